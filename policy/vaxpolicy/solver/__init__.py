"""Bridges from Pyomo models to Ipopt and HiGHS."""
