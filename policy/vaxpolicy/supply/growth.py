"""Troughs in a case series, and the reproduction number behind its growth.

The growth rate r is the slope of log(cases) against time, by least squares. A zero count has no logarithm, so a
series with one is fitted as a quasi-Poisson regression, by iteratively reweighted least squares. For a gamma
generation time of mean m and standard deviation s, R = (1 + r s^2 / m)^(m^2 / s^2).
"""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.cases import Cases
from vaxpolicy.definition.study.stock import Window
from vaxpolicy.errors import InputError

WEEK = np.timedelta64(7, "D")


@dataclass(frozen=True)
class Growth:
    """Each holds an estimate, then the ends of its 95% interval."""

    rate: Array
    reproduction: Array
    days: Array
    fitted: Array


def _within(cases: Cases, window: Window, least: int) -> Array:
    chosen = np.flatnonzero((cases.days >= window[0]) & (cases.days <= window[1]) & cases.single_day)
    if len(chosen) < least:
        raise InputError(
            f"{cases.origin}: {window[0]} to {window[1]} holds {len(chosen)} daily counts, and {least} are needed. "
            f"The file runs from {cases.days[0]} to {cases.days[-1]}."
        )
    return chosen


def lowest_day(cases: Cases, window: Window) -> int:
    """A negative correction is no trough."""
    chosen = _within(cases, window, 1)
    return int(chosen[np.argmin(np.where(cases.counts[chosen] < 0, np.inf, cases.counts[chosen]))])


def troughs(cases: Cases) -> list[int]:
    """The lowest day between each pair of waves. A wave is a peak of the weekly mean at least twice as
    high as the dips on both sides of it."""
    usable = np.flatnonzero(cases.single_day)
    if len(usable) < 21:
        return []
    weekly = np.convolve(np.maximum(cases.counts[usable], 0), np.ones(7) / 7, "valid")
    level = weekly + 10  # A handful of cases is no wave.
    found, high, low = [], 0, 0
    for n in range(len(level)):
        if level[high] >= 2 * level[low] and level[n] >= 2 * level[low]:
            middle = cases.days[usable[low + 3]]
            found.append(lowest_day(cases, (middle - WEEK, middle + WEEK)))
            high = low = n
        elif level[n] > level[high]:
            high = low = n
        elif level[n] < level[low]:
            low = n
    return found


def growth(cases: Cases, window: Window, generation: tuple[float, float]) -> Growth:
    """A straight line through the log counts or, where some are zero, a quasi-Poisson regression."""
    from scipy.special import stdtrit

    chosen = _within(cases, window, 5)
    chosen = chosen[cases.counts[chosen] >= 0]
    counts, time = cases.counts[chosen], (cases.days[chosen] - window[0]).astype(float)
    if np.count_nonzero(counts) < 4:
        raise InputError(f"{cases.origin}: {window[0]} to {window[1]} has too few days with cases to show growth.")
    design = np.column_stack([np.ones(len(time)), time - time.mean()])
    response, weights = np.log(np.maximum(counts, 0.5)), np.ones(len(time))
    for _ in range(1 if counts.all() else 50):
        information = design.T @ (weights[:, None] * design)
        line = np.linalg.solve(information, design.T @ (weights * response))
        variance = weights @ (response - design @ line) ** 2 / (len(time) - 2)
        weights = np.exp(design @ line)
        response = design @ line + counts / weights - 1
    margin = stdtrit(len(time) - 2, 0.975) * np.sqrt(variance * np.linalg.inv(information)[1, 1])
    rates = line[1] + np.array([0, -margin, margin])
    return Growth(rates, reproduction_from(rates, *generation), cases.days[chosen], weights)


def reproduction_from(rates: Array, mean: float, deviation: float) -> Array:
    """The Euler-Lotka equation for a gamma-distributed generation time (Wallinga and Lipsitch 2007)."""
    if not deviation:
        return np.exp(rates * mean)
    shape = (mean / deviation) ** 2
    return np.maximum(1 + rates * deviation**2 / mean, 0) ** shape
