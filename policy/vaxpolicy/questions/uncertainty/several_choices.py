"""The least expected cost over several choices.

Each draw's cost has a kink where it reaches elimination. Over many draws with thresholds of their own the mean is as
good as smooth: its curvature is learnt on a few of them, and a handful of passes over all then finish. Otherwise the
least cost often lies on a kink, and is found by BFGS with a weak Wolfe line search, which converges there too.
"""

from collections.abc import Callable

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.optimise.sqp import Descent, minimise_rows
from vaxpolicy.questions.uncertainty.expected_cost import SMALLEST, ExpectedCost, Trial

FEW_DRAWS, MANY_DRAWS = 64, 200
MOST_PASSES = 2000
NO_GAIN = 1e-8
"""Of the costs, over several passes. The sampling error of many draws is a thousand times as large."""


def least_over_many_draws(expected: ExpectedCost, start: Trial, scale: float, weights: Array) -> tuple[Trial, bool]:
    """The minimum downhill of `start`, and whether the search finished."""
    trials: dict[bytes, Trial] = {}

    def descend(price: Callable[[Array], Trial], point: Array, curvature: Array, rounds: int) -> Descent:
        def function(points: Array, _: Array) -> tuple[Array, Array]:
            trial = price(points[0])
            return np.array([[trial.cost / scale, -1]]), np.array([[trial.slope / scale, np.zeros(len(weights))]])

        return minimise_rows(function, point[None], curvature[None], weights, rounds, 1e-13, np.full(1, np.inf))

    def on_all(point: Array) -> Trial:
        if point.tobytes() not in trials:
            trials[point.tobytes()] = expected.at(point)
        return trials[point.tobytes()]

    found = descend(expected.of_the_first(FEW_DRAWS).at, start.position, np.diag(weights), 40)
    best = on_all(found.points[0])
    for _ in range(MOST_PASSES // 40):
        found, before = descend(on_all, best.position, found.curvatures[0], 4), best
        best = min(trials.values(), key=lambda trial: trial.cost)
        if found.converged[0] or not before.cost - best.cost > NO_GAIN * scale:
            return min(start, best, key=lambda trial: trial.cost), bool(np.isfinite(best.cost))
    return min(start, best, key=lambda trial: trial.cost), False


def least_in_a_box(
    price: Callable[[Array], Trial], start: Trial, scale: float, patience: int = MOST_PASSES
) -> tuple[Trial, bool]:
    """The minimum downhill of `start`, and whether the search finished. Positions are the squared sines of free
    angles, which makes a minimum on a bound an ordinary one. It ends once `patience` passes have gained nothing."""
    trials = [start]

    def cost_and_slope(angles: Array) -> tuple[float, Array]:
        trials.append(trial := price(np.sin(angles) ** 2))
        return trial.cost / scale, trial.slope * np.sin(2 * angles) / scale

    # On a bound an angle has no slope, so the search starts just inside.
    angles = np.arcsin(np.sqrt(np.clip(start.position, 1e-4, 1 - 1e-4)))
    (cost, slope), inverse = cost_and_slope(angles), np.eye(len(angles))
    finished = bool(np.isfinite(cost) and np.isfinite(slope).all())
    while finished and -slope @ (direction := -inverse @ slope) > 1e-15:
        direction *= min(1, 0.3 / np.abs(direction).max())
        if (found := _wolfe_step(cost_and_slope, angles, cost, slope, direction)) is None:
            break
        step, cost, turn = found[0], found[1], found[2] - slope
        angles, slope = angles + step, found[2]
        keep = np.eye(len(step)) - np.outer(step, turn) / (step @ turn)
        inverse = keep @ inverse @ keep.T + np.outer(step, step) / (step @ turn)
        finished = len(trials) < MOST_PASSES
        costs = [trial.cost for trial in trials]
        if min(costs[:-patience], default=np.inf) - min(costs) < NO_GAIN * scale:
            break
    best = min(trials, key=lambda trial: trial.cost)
    on_bounds = np.where(np.abs(best.position - 0.5) > 0.5 - 1e-6, best.position.round(), best.position)
    tidy = [price(on_bounds)] if (on_bounds != best.position).any() else []
    return next(t for t in [start, *tidy, best] if t.cost <= best.cost + 1e-12 * scale), finished


def _wolfe_step(
    cost_and_slope: Callable[[Array], tuple[float, Array]], point: Array, cost: float, slope: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """A step that lowers the cost and ends on a gentler slope, with the cost and slope there."""
    short, long, length, descent = 0.0, np.inf, 1.0, slope @ direction
    while (long - short) * np.abs(direction).max() > SMALLEST:
        new_cost, new_slope = cost_and_slope(point + length * direction)
        if not new_cost < cost + 1e-4 * length * descent or not np.isfinite(new_slope).all():
            long = length
        elif new_slope @ direction < 0.9 * descent:
            short = length
        else:
            return length * direction, new_cost, new_slope
        length = 2 * length if np.isinf(long) else (short + long) / 2
    return None
