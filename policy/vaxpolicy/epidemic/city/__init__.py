"""The individual-based city. Only this package imports Numba."""
