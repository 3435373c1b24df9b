"""Subsidies that a planner sets first, knowing how people will answer."""
