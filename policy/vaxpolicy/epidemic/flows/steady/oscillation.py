"""Cycles round a steady state, from the eigenvalues of its Jacobian.

Near the state, a pair -a +- i w swings with the period 2 pi / w and fades as exp(-a t). The pair that fades most slowly
is the one that is seen. Age bands add pairs of their own, waves of cohorts in which infection plays no part; these are
told by their participation factors, the products of the left and right eigenvectors.
"""

import numpy as np

from vaxpolicy.arrays import Array

REAL = 1e-5
"""Relative. Rounding splits a repeated real eigenvalue into a pair with an imaginary part below this."""
LEAST_PART = 0.01
"""The part that the infected must play in a pair."""


def oscillation(jacobian: Array, infected: Array) -> dict[str, float] | None:
    """The period and the rate of damping, which is negative if swings grow. None if nothing swings."""
    from scipy.linalg import eig

    if not np.isfinite(jacobian).all():
        return None
    values, left, right = eig(jacobian, left=True)
    parts = np.abs(left * right)
    swings = (values.imag > REAL * np.abs(values)) & (parts[infected].sum(axis=0) > LEAST_PART * parts.sum(axis=0))
    # Each conserved total gives a zero, which rounding may also split.
    swings &= np.abs(values) > 1e-11 * np.abs(values).max()
    if not swings.any():
        return None
    leading = values[swings][np.argmax(values[swings].real)]
    return {"period": float(2 * np.pi / leading.imag), "damping": float(-leading.real)}
