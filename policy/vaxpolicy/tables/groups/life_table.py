"""Death rates for age bands from a life table, whose rate m is taken as constant within each row.

People leave a band of width w at the rate 1 / w, so in a model e_g = (1 + e_(g+1) / w) / (1 / w + m_g) is the life
expectancy on entering it. A band that spans several rows gets the m_g with which that holds for the table's own
expectancies: (w + e_(g+1) - e_g) / (w e_g), and 1 / e_g in the last band. A plain mean would let the few very old
set the rate of everyone over 65. A band inside one row takes that row's rate as it is.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.tables.groups.rebanding import from_starts

HEADINGS = {
    "mx": r"(?<![a-z])n?m ?[(_]?x(?![a-z])|m\(x, ?n\)|central (death )?rate",
    "qx": r"(?<![a-z])n?q ?[(_]?x(?![a-z])|q\(x, ?n\)|probability of d(ying|eath)",
    "lx": r"(?<![a-z])l ?[(_]?x(?![a-z])|survivors",
}


def measure_in(heading: str) -> str | None:
    """A capital L stands for years lived, which are not survivors."""
    found = [measure for measure, pattern in HEADINGS.items() if re.search(pattern, heading.casefold())]
    return found[0] if found and not re.search(r"L ?[(_]?x", heading) else None


def yearly_rates(measure: str, starts: Sequence[float], values: Array) -> Array:
    """From chances of dying or from survivors. Rows where all die have no rate, and continue the rise before them."""
    widths = np.diff(starts)
    with np.errstate(all="ignore"):
        surviving = 1 - values if measure == "qx" else np.append(values[1:] / values[:-1], 0)
        rates = -np.log(surviving) / np.append(widths, widths[-1])
    for n in np.flatnonzero(~np.isfinite(rates)):
        rise = rates[n - 1] / rates[n - 2] if n > 1 and rates[n - 2] else 1
        rates[n] = rates[n - 1] * np.clip(rise, 1, 2)
    return np.array(rates)


def expectancy(starts: Sequence[float], rates: Array, age: float) -> float:
    ahead = 1 / rates[-1]
    for (start, end), rate in reversed(list(zip(from_starts(starts)[:-1], rates))):
        if (width := end - max(start, age)) > 0:
            ahead = (-math.expm1(-rate * width) / rate if rate else width) + math.exp(-rate * width) * ahead
    return float(ahead)


def expectancy_in_bands(ages: Sequence[float], rates: Array) -> float:
    ahead = 1 / rates[-1]
    for width, rate in zip(np.diff(ages)[::-1], rates[-2::-1]):
        ahead = (width + ahead) / (1 + rate * width)
    return float(ahead)


def rates_in_bands(ages: Sequence[float], starts: Sequence[float], rates: Array) -> Array:
    found = []
    for start, end in from_starts(ages):
        first, last = (bisect_right(starts, age) - 1 for age in (start + 1e-6, end - 1e-6))
        here = expectancy(starts, rates, start)
        if first == last:
            found.append(rates[first])
        elif end == math.inf:
            found.append(1 / here)
        else:
            found.append(max(end - start + expectancy(starts, rates, end) - here, 0) / ((end - start) * here))
    return np.array(found)


def of_both_sexes(starts: Sequence[float], by_sex: Array) -> Array:
    """Deaths over years lived, with as many girls born as boys. `by_sex` has a row of rates for each."""
    exposure = by_sex * np.append(np.diff(starts), math.inf)
    entering = np.exp(-np.cumsum(np.insert(exposure[:, :-1], 0, 0, axis=1), axis=1))
    deaths = -entering * np.expm1(-exposure)
    return np.array(deaths.sum(axis=0) / (deaths / by_sex).sum(axis=0))
