"""Local minima on the unit box under one constraint, for many rows at once, by sequential quadratic programming.

Each step solves the quadratic model with the constraint linearised. Curvature is learnt by Powell's damped BFGS, and
can be handed from a solved row to its neighbour, which then needs few steps. A step is accepted against the worst of
the last few merits (Grippo, Lampariello and Lucidi 1986), so that a curved valley or constraint does not stall it.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.pivoting import linearised_steps, on_the_box, violation

STATIONARY = 1e-7
"""The projected slope, for each unit of weight, at which a row is done."""
STALLED = 1e-4
"""The same, where rounding leaves no step that helps."""
LEVEL = 1e-11
FEASIBLE = 1e-9
MOST_MULTIPLIER = 1e4
"""Where the linearised constraint cannot be met, it becomes a penalty of this size."""
MEMORY = 4
MOST_STRAYS = 3

Function = Callable[[Array, Array], tuple[Array, Array]]
"""From points and their rows to (n, 2) values and (n, 2, size) slopes: of the objective, which is of order 1, and of
the constraint, which must be at most 0. A point with NaN slopes is out of bounds."""


@dataclass
class Descent:
    points: Array
    curvatures: Array
    values: Array
    """Infinite where a row breaks the constraint, or was abandoned."""
    converged: Array
    abandoned: Array

    def __getitem__(self, index: Array) -> "Descent":
        return Descent(*(getattr(self, field.name)[index] for field in fields(self)))

    def __setitem__(self, index: Array, other: "Descent") -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)


def minimise_rows(
    function: Function, points: Array, curvatures: Array, weights: Array, rounds: int, noise: float, to_beat: Array
) -> Descent:
    """`weights` are the natural sizes of the slopes, and `noise` is the error of a value. A row that keeps stepping
    out of bounds, while it is still above the value that it has to beat, is abandoned."""
    count, points, curvatures = len(points), points.copy(), curvatures.copy()
    values, slopes = function(points, np.arange(count))
    past = np.repeat(values[:, None], MEMORY, axis=1)
    steps, multipliers, errors = np.zeros(points.shape), np.zeros(count), np.full(count, np.inf)
    lengths, converged = np.ones(count), np.zeros(count, bool)
    strays = np.zeros(count, int)
    values[~np.isfinite(slopes).all(axis=(1, 2))] = np.inf
    rows = moved = np.flatnonzero(np.isfinite(values).all(axis=1))
    for turn in range(rounds + 1):
        steps[moved], multipliers[moved] = _steps(
            points[moved], values[moved, 1], slopes[moved], curvatures[moved], multipliers[moved]
        )
        lengths[moved] = 1
        errors[moved] = _errors(points[moved], values[moved, 1], slopes[moved], multipliers[moved], weights)
        is_stuck = ~(lengths[rows] * np.abs(steps[rows]).max(axis=1) > 1e-12)
        # Among ties, the error of slopes by differences would lead a row to and fro for ever.
        is_level = np.ptp(past[rows, :, 0] + multipliers[rows, None] * past[rows, :, 1], axis=1) < LEVEL
        converged[rows] = errors[rows] < np.where(
            is_stuck | (is_level & (turn >= MEMORY)), STALLED, max(STATIONARY, 1e3 * noise)
        )
        rows = rows[~converged[rows] & ~is_stuck]
        if not rows.size or turn == rounds:
            break
        trials = on_the_box(points[rows] + lengths[rows, None] * steps[rows])
        new_values, new_slopes = function(trials, rows)
        penalty = 1.5 * multipliers[rows]
        before, after = _merit(past[rows], penalty[:, None]), _merit(new_values, penalty)
        descent = (slopes[rows, 0] * steps[rows]).sum(axis=1) - penalty * np.maximum(values[rows, 1], 0)
        has_slopes = np.isfinite(new_slopes).all(axis=(1, 2))
        strays[rows] += ~has_slopes
        is_hopeless = (strays[rows] >= MOST_STRAYS) | (after < before[:, -1])
        is_abandoned = ~has_slopes & is_hopeless & (values[rows, 0] > to_beat[rows])
        is_better = has_slopes & (after <= before.max(axis=1) + 1e-4 * lengths[rows] * descent + 10 * noise)
        lengths[rows] *= _shortening(after - before[:, -1], lengths[rows] * descent)
        moved, turned = rows[is_better], new_slopes[is_better] - slopes[rows[is_better]]
        turned = turned[:, 0] + multipliers[moved, None] * turned[:, 1]
        curvatures[moved] = _learnt(curvatures[moved], trials[is_better] - points[moved], turned)
        points[moved], values[moved], slopes[moved] = trials[is_better], new_values[is_better], new_slopes[is_better]
        past[moved] = np.concatenate([past[moved, 1:], values[moved, None]], axis=1)
        values[rows[is_abandoned]], rows = np.inf, rows[~is_abandoned]
    abandoned = ~np.isfinite(values.sum(axis=1))
    is_sound = ~abandoned & (values[:, 1] <= FEASIBLE)
    return Descent(points, curvatures, np.where(is_sound, values[:, 0], np.inf), converged & is_sound, abandoned)


def _steps(points: Array, excess: Array, slopes: Array, curvatures: Array, multipliers: Array) -> tuple[Array, Array]:
    """The quadratic model's optimality conditions are a complementarity problem, with the multiplier as one more
    unknown."""
    count, size = points.shape
    matrices = np.zeros((count, size + 1, size + 1))
    matrices[:, :size, :size] = -curvatures
    matrices[:, :size, size], matrices[:, size, :size] = -slopes[:, 1], slopes[:, 1]
    gains = np.column_stack([-slopes[:, 0] - multipliers[:, None] * slopes[:, 1], excess])
    upper = np.append(np.ones(size), MOST_MULTIPLIER)
    steps = linearised_steps(matrices, gains, np.column_stack([points, multipliers]), upper)
    return steps[:, :size], np.maximum(multipliers + np.nan_to_num(steps[:, size]), 0)


def _errors(points: Array, excess: Array, slopes: Array, multipliers: Array, weights: Array) -> Array:
    """How far the optimality conditions are from holding; infinite off a constraint that binds."""
    pull = -(slopes[:, 0] + multipliers[:, None] * slopes[:, 1]) / weights
    is_kept = np.where(multipliers > 1e-12, np.abs(excess), excess) <= FEASIBLE
    return np.where(is_kept, np.abs(violation(points, pull)).max(axis=1), np.inf)


def _merit(values: Array, penalty: Array) -> Array:
    return values[..., 0] + penalty * np.maximum(values[..., 1], 0)


def _shortening(rise: Array, expected: Array) -> Array:
    """To the lowest point of the parabola through what was expected and what was found."""
    return np.clip(np.nan_to_num(expected / (2 * (expected - rise)), nan=0.3), 0.1, 0.5)


def _learnt(curvatures: Array, steps: Array, turns: Array) -> Array:
    expected = (curvatures @ steps[..., None])[..., 0]
    modelled, seen = (steps * expected).sum(axis=1), (steps * turns).sum(axis=1)
    # Damping keeps the matrix positive definite where the cost curves downward.
    trust = np.where(seen < 0.2 * modelled, 0.8 * modelled / (modelled - seen), 1.0)[:, None]
    turns = trust * turns + (1 - trust) * expected
    added = turns[:, :, None] * (turns / (steps * turns).sum(axis=1, keepdims=True))[:, None]
    learnt = curvatures + added - expected[:, :, None] * (expected / modelled[:, None])[:, None]
    is_informative = np.isfinite(learnt).all(axis=(1, 2)) & (np.abs(steps).max(axis=1) > 1e-9)
    return np.where(is_informative[:, None, None], learnt, curvatures)
