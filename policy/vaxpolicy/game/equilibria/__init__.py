"""What people choose, and the subsidy that changes it."""
