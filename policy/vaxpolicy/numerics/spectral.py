"""Spectral radii of many matrices at once.

LAPACK finds every eigenvalue of each. Many small matrices K without negative entries take the power method instead,
by repeated squaring of K + s I, where the shift s stops a cycle, such as that of hosts and vectors, from swinging.
For the vector v that it finds, the radius lies between the least and the greatest of (K v)_i / v_i (Collatz and
Wielandt). LAPACK takes any matrix for which those differ by more than rounding.
"""

from functools import cache

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import MANY_SYSTEMS, all_of

LARGEST, SQUARINGS = 6, 9
SOME_ROWS, LARGEST_IN_NUMPY = 8, 120
SHIFT = 0.1
"""As a share of the sum of a matrix's entries."""
AGREEMENT = 2e-15
"""Of the bounds, relative."""


def spectral_radii(matrices: Array) -> Array:
    """NaN for a matrix that is not finite."""
    rows, size, _ = matrices.shape
    if size == 1:
        return np.where(np.isfinite(matrices), np.abs(matrices), np.nan)[:, 0, 0]
    radii, left = np.full(rows, np.nan), np.arange(rows)
    if rows >= MANY_SYSTEMS and size <= LARGEST:
        found, is_sound = _power_method(size)(matrices.reshape(rows, -1))
        radii, left = np.where(is_sound, found, np.nan)[:, 0], np.flatnonzero(is_sound == 0)
    elif rows >= SOME_ROWS and LARGEST < size <= LARGEST_IN_NUMPY:
        radii = _by_squaring(matrices)
        left = np.flatnonzero(np.isnan(radii))
    left = left[np.isfinite(matrices[left]).all(axis=(1, 2))]
    radii[left] = np.abs(np.linalg.eigvals(matrices[left])).max(axis=1)
    return radii


def _by_squaring(matrices: Array) -> Array:
    """The same method for matrices that are too large to write out. NaN where the bounds differ."""
    with np.errstate(all="ignore"):
        power = matrices / matrices.sum(axis=2).max(axis=1)[:, None, None] + SHIFT * np.eye(matrices.shape[1])
        for _ in range(SQUARINGS // 3):
            for _ in range(3):
                power = power @ power
            power /= power.sum(axis=(1, 2), keepdims=True)
        vector = matrices @ power.sum(axis=2, keepdims=True)
        image = matrices @ vector
        radii = image.sum(axis=1, keepdims=True) / vector.sum(axis=1, keepdims=True)
        is_sound = (np.abs(image - radii * vector) <= AGREEMENT * image) & (matrices >= 0)
    return np.where(is_sound.all(axis=(1, 2)), radii[:, 0, 0], np.nan)


@cache
def _power_method(size: int) -> Kernel:
    entries = ca.SX.sym("entries", size * size)
    matrix = ca.reshape(entries, size, size).T
    power = matrix * (1 / ca.sum1(entries)) + SHIFT * ca.SX.eye(size)
    for _ in range(SQUARINGS):
        power = ca.mtimes(power, power)
        power = power * (1 / ca.sum1(ca.vec(power)))
    # A product with K clears the entries that only the shift kept above zero.
    vector = ca.mtimes(matrix, ca.sum2(power))
    image = ca.mtimes(matrix, vector)
    radius = ca.sum1(image) / ca.sum1(vector)
    agree = ca.fabs(image - radius * vector) <= AGREEMENT * image
    return Kernel([entries], [radius, all_of(ca.vertcat(agree, entries >= 0, radius < np.inf))])
