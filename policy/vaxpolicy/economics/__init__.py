"""Programmes over a horizon, the frontier among them, and the value of information."""
