"""Sums a population in fine age bands into the coarser ones of the groups."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from vaxpolicy.definition.groups.labels import says_more_than_places
from vaxpolicy.definition.section import Section
from vaxpolicy.tables.ages import Band, age_bands, band_label
from vaxpolicy.tables.groups.labelled import Labelled

OLD_AGE = 100
"""So few live longer that a population may end here."""


def summed_into(table: Section, population: Labelled, groups: Sequence[str] | None, size: int) -> Labelled:
    """`groups` are the names or the matrix's labels, and `size` is the matrix's. Anything else is left as it is."""
    fine = age_bands(population.rows or ())
    if not fine or len(fine) <= size:
        return population
    if not groups:
        raise table.error(
            "contacts",
            f"the matrix is {size} by {size} and has no ages, but the population has {len(fine)} bands. "
            'To sum them, give the bands of the matrix in its order, such as names = ["0-4", "5-17", "18+"].',
        )
    coarse = age_bands(groups)
    if not coarse or len(coarse) != size or not says_more_than_places(list(groups)):
        return population
    labels, people = population.rows or [], population.values
    if (people < 0).any():
        raise table.error("population", f"the count for '{labels[int(np.argmin(people))]}' is negative.")
    oldest = fine.index(max(fine))
    if labels[oldest].isdigit() and fine[oldest][0] < max(coarse)[1] < math.inf:
        # A bare last age need not stand for everyone older, if the groups end too.
        start, end = sorted(fine)[-2]
        fine[oldest] = (end, 2 * end - start)
    _refuse_gaps(table, fine, coarse, groups)
    sums, outside = np.zeros(size), 0.0
    for label, (start, end), count in zip(labels, fine, people):
        touched = [n for n, (low, high) in enumerate(coarse) if low < end and start < high]
        if not touched:
            outside += count
        elif coarse[touched[0]][0] <= start and end <= coarse[touched[0]][1]:
            sums[touched[0]] += count
        else:
            cause = f"the band '{label}' lies only partly in the group '{groups[touched[0]]}', and cannot be split."
            raise table.error("population", f"{cause} Give a population in finer bands, such as single years.")
    summed = replace(population, values=sums, rows=list(groups)).saying(f"summed into {size} bands")
    if fine[oldest][1] < OLD_AGE and max(coarse)[1] == math.inf:
        note = f"{table.where('population')}: it ends at '{labels[oldest]}', so the last group lacks anyone older."
        summed = replace(summed, doubts=(*summed.doubts, note))
    return _without_the_rest(table, summed, coarse, max(fine)[1], outside) if outside else summed


def _refuse_gaps(table: Section, fine: list[Band], coarse: list[Band], groups: Sequence[str]) -> None:
    """The population may stop anywhere in a band that has no end, but nowhere else."""
    edges = [(0.0, 0.0), *sorted(fine)]
    gaps = [(low[1], high[0]) for low, high in pairwise(edges) if low[1] < high[0]]
    for name, (start, end) in zip(groups, coarse):
        stops_short = edges[-1][1] < end < math.inf or edges[-1][1] <= start
        lacking = [gap for gap in gaps if gap[0] < end and start < gap[1]]
        if lacking or stops_short:
            ages = band_label(lacking[0] if lacking else (edges[-1][1], math.inf))
            raise table.error("population", f"the group '{name}' needs the ages {ages}, which are missing.")


def _without_the_rest(table: Section, summed: Labelled, coarse: list[Band], oldest: float, outside: float) -> Labelled:
    """A matrix often closes its last band, as 75-79, and means everyone older too."""
    start, end = max(coarse)
    if "names" not in table and end < oldest:
        closed = [band_label(band) for band in sorted(coarse)]
        opened = [*closed[:-1], band_label((start, math.inf))]
        raise table.error(
            "population",
            f"it has people of {end:g} and over, where the matrix ends. To count them in the last band, set names = "
            f"{json.dumps(opened)}. To leave them out, end that list with {json.dumps(closed[-1])}.",
        )
    note = f"{table.where('population')}: left out {outside:,.0f} people whose ages are in none of the groups."
    return replace(summed, doubts=(*summed.doubts, note))
