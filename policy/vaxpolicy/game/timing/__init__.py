"""Campaigns in which rates of vaccination vary over time."""
