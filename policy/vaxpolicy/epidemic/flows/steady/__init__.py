"""Their steady states."""
