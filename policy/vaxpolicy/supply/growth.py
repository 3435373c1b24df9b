"""Troughs in a case series, and the reproduction number behind its growth.

Cases that grow at the rate r add up to A exp(r t) (exp(r L) - 1) / r over the L days from t. This is fitted to
log(cases) by least squares, which for periods of one length is a straight line of slope r. A zero count has no
logarithm, so a series with one, or with very unequal periods, is fitted as a quasi-Poisson regression, by iteratively
reweighted least squares. For a gamma generation time of mean m and standard deviation s,
R = (1 + r s^2 / m)^(m^2 / s^2).
"""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.stock import Window
from vaxpolicy.errors import InputError
from vaxpolicy.tables.series.counts import Cases

WEEK = np.timedelta64(7, "D")
MOSTLY = 0.75
ITERATIONS = 50


@dataclass(frozen=True)
class Growth:
    """Each holds an estimate, then the ends of its 95% interval."""

    rate: Array
    reproduction: Array
    chosen: Array
    """The places in the series of the counts that were fitted."""
    fitted: Array


def _within(cases: Cases, window: Window, least: int) -> Array:
    """Where most counts cover one day, week or month each, the few that span a gap are left out."""
    periods = cases.periods
    chosen = np.flatnonzero((cases.days >= window[0]) & (cases.days <= window[1]) & cases.known)
    single = chosen[_is_single(cases)[chosen]]
    if len(single) >= max(least, MOSTLY * len(chosen)):
        return single
    if len(chosen) < least:
        kind = {"day": "daily", "week": "weekly", "month": "monthly"}.get(periods.unit, "whole")
        raise InputError(
            f"{cases.origin}: {window[0]} to {window[1]} holds {len(chosen)} {kind} counts, and {least} are needed. "
            f"The file runs from {periods.span[0]} to {periods.span[1]}."
        )
    return chosen


def _is_single(cases: Cases) -> Array:
    """The first period is never stretched over a gap, so it shows the usual length."""
    return cases.known & (cases.periods.lengths < 1.5 * cases.periods.lengths[0])


def lowest_day(cases: Cases, window: Window) -> int:
    """A negative correction is no trough."""
    chosen = _within(cases, window, 1)
    a_day = cases.counts[chosen] / cases.periods.lengths[chosen]
    return int(chosen[np.argmin(np.where(a_day < 0, np.inf, a_day))])


def troughs(cases: Cases) -> list[int]:
    """The lowest count between each pair of waves. A wave is a peak of the mean over a week or more that is at
    least twice as high as the dips on both sides of it."""
    usable = np.flatnonzero(_is_single(cases))
    width = 7 if cases.periods.unit == "day" else 1
    if len(usable) < 3 * width:
        return []
    a_day = np.maximum(cases.counts[usable], 0) / cases.periods.lengths[usable]
    level = np.convolve(a_day, np.ones(width) / width, "valid") + 10  # A handful of cases is no wave.
    found, high, low = [], 0, 0
    for n in range(len(level)):
        if level[high] >= 2 * level[low] and level[n] >= 2 * level[low]:
            middle = cases.days[usable[low + width // 2]]
            found.append(lowest_day(cases, (middle - WEEK, middle + WEEK)))
            high = low = n
        elif level[n] > level[high]:
            high = low = n
        elif level[n] < level[low]:
            low = n
    return found


def growth(cases: Cases, window: Window, generation: tuple[float, float]) -> Growth:
    """A straight line through the log counts or, where some are zero, a quasi-Poisson regression."""
    from scipy.special import exprel, stdtrit

    unit = cases.periods.unit
    chosen = _within(cases, window, 5 if unit == "day" else 3)
    chosen = chosen[cases.counts[chosen] >= 0]
    counts, lengths = cases.counts[chosen], cases.periods.lengths[chosen]
    if np.count_nonzero(counts) < (4 if unit == "day" else 3):
        raise InputError(f"{cases.origin}: {window[0]} to {window[1]} has too few {unit}s with cases to show growth.")
    time = (cases.periods.starts[chosen] - window[0]).astype(float)
    design = np.column_stack([np.ones(len(time)), time - time.mean()])
    is_poisson = not counts.all() or lengths.max() >= 2 * lengths.min()
    response, weights, line = np.log(np.maximum(counts, 0.5)), np.ones(len(time)), np.zeros(2)
    for _ in range(ITERATIONS):
        offset = np.log(lengths * exprel(line[1] * lengths))
        # The offset moves with r, which to first order dates each count at the middle of its period.
        slopes = design + np.outer(lengths / 2, [0, 1])
        information = slopes.T @ (weights[:, None] * slopes)
        line = line + np.linalg.solve(information, slopes.T @ (weights * (response - offset - design @ line)))
        logs = design @ line + np.log(lengths * exprel(line[1] * lengths))
        variance = weights @ (response - logs) ** 2 / (len(time) - 2)
        if is_poisson:
            weights = np.exp(logs)
            response = logs + counts / weights - 1
    margin = stdtrit(len(time) - 2, 0.975) * np.sqrt(variance * np.linalg.inv(information)[1, 1])
    rates = line[1] + np.array([0, -margin, margin])
    return Growth(rates, reproduction_from(rates, *generation), chosen, np.exp(logs))


def reproduction_from(rates: Array, mean: float, deviation: float) -> Array:
    """The Euler-Lotka equation for a gamma-distributed generation time (Wallinga and Lipsitch 2007)."""
    if not deviation:
        return np.exp(rates * mean)
    shape = (mean / deviation) ** 2
    return np.maximum(1 + rates * deviation**2 / mean, 0) ** shape
