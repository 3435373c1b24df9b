"""The release, and the newest file format that it reads."""

__version__ = "0.1.0"
FORMAT = 1
LIBRARIES = ("numpy", "scipy", "casadi", "pyomo", "highspy", "numba")
"""Those whose versions can change a number."""
