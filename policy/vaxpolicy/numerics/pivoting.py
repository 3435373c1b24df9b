"""Equilibria of linear gains on a box, by principal pivoting (Murty 1974), for many rows at once.

Each row asks for a step s such that every entry of gain + slopes s is zero, or points out of the box at a bound.
"""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.linear import solve_rows

ALL_AT_ONCE = 15
"""Switching every wrong entry is quick but can cycle. After this many turns only one is switched, which cannot
cycle where the equilibrium is stable."""


def violation(point: Array, gain: Array) -> Array:
    """The natural residual of the complementarity problem: zero exactly at an equilibrium."""
    return np.clip(point + gain, 0, 1) - point


def on_the_box(point: Array) -> Array:
    return np.where(point < 1e-15, 0.0, np.where(point > 1 - 1e-15, 1.0, point))


def linearised_steps(slopes: Array, gains: Array, points: Array, upper: Array | float = 1.0) -> Array:
    """(row, entry), on the box from 0 to `upper`; NaN where there is no such step, or none was found."""
    size, steps = points.shape[1], np.full(points.shape, np.nan)
    rows = np.flatnonzero(np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(gains).all(axis=1))
    matrices, gains, points = -slopes[rows], gains[rows], points[rows]
    # Interchangeable choices make the slopes singular; the shift picks the nearest of their equilibria.
    diagonal = np.arange(size)
    matrices[:, diagonal, diagonal] += 1e-9 * np.abs(matrices).max(axis=2) + 1e-14
    pushed = points + gains / np.abs(matrices[:, diagonal, diagonal])
    sides = ((pushed > upper) & (points > 0.99 * upper)) * 1.0 - ((pushed < 0) & (points < 0.01))
    for turn in range(60 + 2 * size):
        if not rows.size:
            break
        free = sides == 0
        step = np.where(sides < 0, -points, upper - points) * ~free
        used = np.flatnonzero(free.any(axis=0))
        among_free = np.where(free[:, used, None], matrices[:, used[:, None], used], np.eye(len(used)))
        left = (gains - _times(matrices, step)) * free
        step[:, used] += solve_rows(among_free, left[:, used]) * free[:, used]
        outside = (points + step > upper) * 1.0 - (points + step < 0)
        still_held = (gains - _times(matrices, step)) * sides >= 0
        wanted = np.where(free, outside, sides * still_held)
        wrong = wanted != sides
        going = wrong.any(axis=1)
        steps[rows[~going]] = step[~going]
        if turn >= ALL_AT_ONCE:
            wrong &= np.cumsum(wrong, axis=1) == 1
        sides = np.where(wrong, wanted, sides)
        rows, matrices, gains, points, sides = (values[going] for values in (rows, matrices, gains, points, sides))
    return steps


def _times(matrices: Array, vectors: Array) -> Array:
    return np.array((matrices @ vectors[..., None])[..., 0])
