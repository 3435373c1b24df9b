"""Local descent, and the bridges from Pyomo to Ipopt and HiGHS."""
