"""Equilibria of several choices at once, as a complementarity problem on the unit box.

A solution has each gain zero, or pointing out of the box. The solver lets people adjust toward
their gains with implicit steps that lengthen until they are Newton's, so it settles on stable points.
"""

from collections.abc import Callable

import numpy as np

from ..definition.scenario import Array

Gains = Callable[[Array], Array]
"""From points (n, d) in the unit box to their gains (n, d), of order 1."""
STEP = 1e-7


def unrest(point: Array, gain: Array) -> Array:
    """Zero exactly at a solution."""
    return np.clip(point + gain, 0, 1) - point


def gain_slopes(gains: Gains, point: Array, gain: Array, columns: Array, step: float = STEP) -> Array:
    """The given columns of the Jacobian, by differences that stay inside the box."""
    steps = np.where(point[columns] > 0.5, -step, step)
    nudged = np.tile(point, (len(columns), 1))
    nudged[np.arange(len(columns)), columns] += steps
    return ((gains(nudged) - gain) / steps[:, None]).T


def settle(
    gains: Gains, start: Array, tolerance: float = 1e-10, rounds: int = 150, step: float = STEP, ascending: bool = True
) -> tuple[Array, float]:
    """The point reached from `start`, and its unrest. Where prices chase quantities, steps need not ascend."""
    point, gain, patience = start, gains(start[None])[0], 0.1
    slopes, known = np.zeros((len(start), len(start))), np.zeros(len(start), bool)
    for _ in range(rounds):
        size = np.abs(unrest(point, gain)).max()
        if not size > tolerance:
            break
        # Choices held at a bound by their gain sit this round out.
        moving = np.flatnonzero(((point > 0) | (gain > 0)) & ((point < 1) | (gain < 0)))
        fresh = moving[~known[moving]]
        if fresh.size:
            slopes[:, fresh], known[fresh] = gain_slopes(gains, point, gain, fresh, step), True
        for attempt in range(30):
            matrix = np.eye(len(moving)) / patience - slopes[np.ix_(moving, moving)]
            move = _box_step(matrix, gain[moving], point[moving])
            if move is not None and (not ascending or move @ gain[moving] > 0):
                trial = point.copy()
                trial[moving] = np.clip(point[moving] + move, 0, 1)
                found, change = gains(trial[None])[0], trial - point
                miss = found - gain - slopes @ change
                surprise = np.abs(unrest(trial, found) - unrest(trial, found - miss)).max() / size
                woken = np.abs(np.delete(unrest(trial, found), moving)).max(initial=0) / size
                if surprise < 0.7 and woken < 2:
                    point, gain = trial, found
                    patience = min(patience * (5 if surprise < 0.25 else 1.5), 1e9)
                    # Slopes are dear, so Broyden's update stands in for as long as they predict well.
                    slopes += np.outer(miss, change) / (change @ change + 1e-300)
                    known &= surprise < 0.4 and not attempt
                    break
            patience /= 4
            if attempt == 1 and len(fresh) < len(moving):
                known[:] = False
                break
        else:
            break
    return point, float(np.abs(unrest(point, gain)).max())


def _box_step(matrix: Array, gain: Array, point: Array) -> Array | None:
    """The step within the box at which gain - matrix @ step is zero or points outward, by pivoting."""
    side = np.zeros(len(point))
    for attempt in range(60 + 2 * len(point)):
        free = side == 0
        step = np.where(side < 0, -point, 1 - point) * ~free
        try:
            step[free] = np.linalg.solve(matrix[np.ix_(free, free)], (gain - matrix @ step)[free])
        except np.linalg.LinAlgError:
            return None
        left = gain - matrix @ step
        wanted = np.where(point + step < 0, -1.0, np.where(point + step > 1, 1.0, 0.0))
        wanted = np.where(free, wanted, np.where(left * side >= 0, side, 0.0))
        wrong = np.flatnonzero(wanted != side)
        if not wrong.size:
            return step if np.isfinite(step).all() else None
        # Switching all at once is quick but can cycle; one at a time cannot.
        wrong = wrong if attempt < 15 else wrong[:1]
        side[wrong] = wanted[wrong]
    return None
