"""Demand for orders that is not written out: from a file, or from another question of the study."""
