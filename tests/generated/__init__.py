"""Ordinary models from a seed, answered by vaxpolicy and by a reference that shares no code with it."""
