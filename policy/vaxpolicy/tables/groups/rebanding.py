"""Carries values, people and contacts from one set of age bands to another.

Both sets are cut at every edge of either, and each piece gets its number of people n. A value is then the mean over
a band's pieces, weighted by n. A piece keeps the contacts of its old band, and those with another band are shared
among that band's pieces by n, which keeps everybody's total and, with the matrix's own population, reciprocity.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.tables.ages import Band

USUAL_AGE_AT_DEATH, SPREAD = 80.0, 12.0
"""Of the Gompertz survival curve that spreads people over ages where no table does."""
AGES = np.arange(0, 152, 0.25)
YEARS_AHEAD = 0.25 * np.cumsum(np.exp(-np.exp((AGES[::-1] - USUAL_AGE_AT_DEATH) / SPREAD)))[::-1]


def from_starts(starts: Sequence[float]) -> list[Band]:
    return list(pairwise([*starts, math.inf]))


def first_gap(given: Sequence[Band], wanted: Sequence[Band]) -> Band | None:
    """Ages that are wanted and not given. A table may stop anywhere in a band that has no end."""
    edges = [(0.0, 0.0), *sorted(given), (math.inf, math.inf)]
    for (_, low), (high, _) in pairwise(edges):
        for start, end in wanted:
            if max(low, start) < min(high, end) - 1e-6 and not (high == end == math.inf and start < low):
                return max(low, start), min(high, end)
    return None


def averaged(values: Array, old: Sequence[Band], new: Sequence[Band]) -> Array:
    shared = _in_both(new, old)
    means = (shared / shared.sum(axis=1, keepdims=True)) @ values
    return np.array(np.clip(means, values.min(), values.max()))


def people_in(new: Sequence[Band], old: Sequence[Band], people: Array) -> Array:
    return np.array(_in_both(new, old) @ (people / _usual(old)))


def contacts_in(
    new: Sequence[Band], old: Sequence[Band], contacts: Array, census: tuple[Sequence[Band], Array] | None
) -> Array:
    pieces = from_starts(sorted({start for start, _ in (*new, *old)}))
    people = people_in(pieces, *census) if census else np.zeros(len(pieces))
    # A piece that the census leaves empty still needs contacts.
    people = np.maximum(people, (1e-12 * people.sum() or 1) * _usual(pieces))
    shared = (_in_both(new, pieces) > 0) * people @ (_in_both(pieces, old) > 0)
    of_old = people @ (_in_both(pieces, old) > 0)
    return np.array((shared / shared.sum(axis=1, keepdims=True)) @ contacts @ (shared / of_old).T)


def _in_both(rows: Sequence[Band], columns: Sequence[Band]) -> Array:
    """The years that a newborn lives in both of two bands, on the usual survival curve."""
    one, other = np.array(rows)[:, None], np.array(columns)[None]
    start, end = np.maximum(one[..., 0], other[..., 0]), np.minimum(one[..., 1], other[..., 1])
    years = np.interp(start, AGES, YEARS_AHEAD) - np.interp(end, AGES, YEARS_AHEAD)
    return np.where(end - start > 1e-6, years, 0.0)


def _usual(bands: Sequence[Band]) -> Array:
    return _in_both(bands, from_starts([0]))[:, 0]
