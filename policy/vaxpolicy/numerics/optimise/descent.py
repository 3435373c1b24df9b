"""Spectral projected gradient descent from many starts at once.

    x <- project(x - length * slope / metric),    length = s . (metric * s) / (s . y),

where s is the last step and y the change of slope over it (the Barzilai-Borwein length). The method needs only
slopes and a projection and solves no linear system, so all starts can move together.
"""

from collections.abc import Callable

import numpy as np

from vaxpolicy.arrays import Array

MEMORY = 8
"""How many recent costs a step is compared with."""
SUFFICIENT_DECREASE = 1e-4
"""Armijo's condition: the share of the fall promised by the slope that a step must deliver."""
SHORTEST = 1e-12
"""A start whose steps are refused down to this length has stalled, as it may at a kink."""


def descend(
    cost_and_slope: Callable[[Array, Array], tuple[Array, Array]],
    project: Callable[[Array], Array],
    starts: Array,
    metric: Array,
    tolerance: float = 1e-9,
    rounds: int = 400,
) -> tuple[Array, Array]:
    """Local minima and their costs. `cost_and_slope(points, which)` gives values of order 1, and
    `project` finds the nearest allowed point when each coordinate is weighted by `metric`."""
    points = project(starts)
    which = np.arange(len(points))
    costs, slopes = cost_and_slope(points, which)
    recent, length = np.tile(costs[:, None], MEMORY), np.full(len(points), 0.1)
    best, least = points.copy(), np.nan_to_num(costs, nan=np.inf)
    for turn in range(rounds):
        unit_step = project(points[which] - slopes[which] / metric) - points[which]
        promised = -(unit_step * slopes[which]).sum(axis=1)
        which = which[(promised > tolerance**1.5) & (length[which] > SHORTEST)]
        if not which.size:
            break
        step = project(points[which] - length[which, None] * slopes[which] / metric) - points[which]
        cost, slope = cost_and_slope(points[which] + step, which)
        # Comparing with the worst of several recent costs lets the long spectral steps through.
        good = cost <= recent[which].max(axis=1) + SUFFICIENT_DECREASE * (step * slopes[which]).sum(axis=1)
        length[which[~good]] /= 5
        moved, step = which[good], step[good]
        curvature = ((slope[good] - slopes[moved]) * step).sum(axis=1)
        spectral = (step**2 @ metric) / np.maximum(curvature, 1e-300)
        longest = np.minimum(30 * length[moved], 1e6)
        length[moved] = np.minimum(np.where(curvature > 0, spectral, np.inf), longest)
        points[moved] += step
        costs[moved], slopes[moved] = cost[good], slope[good]
        recent[moved, turn % MEMORY] = cost[good]
        improved = moved[costs[moved] < least[moved]]
        best[improved], least[improved] = points[improved], costs[improved]
    return best, least
