"""The cost-effectiveness frontier: the lower convex hull of cost against health gained.

A strategy is dominated if another costs no more and gains no less. It is extendedly dominated if a mix of two
others does, which shows as an ICER above that of the next step up.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vaxpolicy.arrays import Array

FRONTIER, DOMINATED, EXTENDEDLY_DOMINATED = "frontier", "dominated", "extendedly dominated"
TIED = 1e-8
"""Of the largest total. Closer costs or QALYs differ only by the integrator's error."""


@dataclass(frozen=True)
class Frontier:
    status: list[str]
    icer: Array
    """Against the next cheaper strategy on the frontier; NaN for the cheapest, and off the frontier."""
    steps: list[int]
    """The strategies on it, cheapest first. Of several that tie, the first listed stands for all."""
    twin: list[int]
    """For each strategy, the first listed with the same cost and health."""


def levelled(values: Array) -> Array:
    """With those that tie made exactly equal."""
    tolerance, result = TIED * np.abs(values).max(), values.copy()
    for n in range(len(values)):
        result[n] = result[np.argmax(np.abs(result[: n + 1] - values[n]) <= tolerance)]
    return result


def frontier(costs: Array, qalys_lost: Array) -> Frontier:
    costs, gains = levelled(costs), -levelled(qalys_lost)
    twin = [int(np.argmax((costs == cost) & (gains == gain))) for cost, gain in zip(costs, gains)]

    def ratio(cheaper: int, dearer: int) -> float:
        return float((costs[dearer] - costs[cheaper]) / (gains[dearer] - gains[cheaper]))

    status, steps = [FRONTIER] * len(costs), list[int]()
    for n in sorted(set(twin), key=lambda n: (costs[n], -gains[n])):
        if steps and gains[n] <= gains[steps[-1]]:
            status[n] = DOMINATED
            continue
        while len(steps) > 1 and ratio(steps[-2], steps[-1]) > ratio(steps[-1], n) * (1 + TIED):
            status[steps.pop()] = EXTENDEDLY_DOMINATED
        steps.append(n)
    icer = np.full(len(costs), np.nan)
    icer[steps[1:]] = [ratio(*pair) for pair in pairwise(steps)]
    return Frontier([status[n] for n in twin], icer[twin], steps, twin)


def net_benefits(costs: Array, qalys_lost: Array, qaly_value: float | Array) -> Array:
    """Against the first strategy, which is along the last axis."""
    return np.array(qaly_value * (qalys_lost[..., :1] - qalys_lost) - (costs - costs[..., :1]))


def best_of(costs: Array, qalys_lost: Array, qaly_value: float) -> int:
    """The step of the frontier with the most net benefit; the cheaper of two that tie."""
    found = frontier(costs, qalys_lost)
    return next(n for n in found.steps[::-1] if not found.icer[n] >= qaly_value)
