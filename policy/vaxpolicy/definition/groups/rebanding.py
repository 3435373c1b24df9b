"""Brings a matrix and a population that are labelled with other ages to the bands that `ages` lists."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vaxpolicy.definition.groups.labels import bands_of, matrix_in_order
from vaxpolicy.definition.section import Section
from vaxpolicy.tables.ages import Band, band_label
from vaxpolicy.tables.groups.labelled import Labelled, by_age
from vaxpolicy.tables.groups.rebanding import contacts_in, first_gap, from_starts, people_in
from vaxpolicy.tables.log import tell_read


def matrix_in_bands(
    table: Section, matrix: Labelled, population: Labelled | None, ages: Sequence[float], names: Sequence[str]
) -> Labelled:
    labels = by_age(matrix.rows or matrix.columns or [])
    old = _other_bands(table, "contacts", labels, ages)
    if not old:
        if (size := len(matrix.values)) != len(ages):
            cause = f"there are {len(ages)} ages, but the contact matrix is {size} by {size}."
            raise table.error("ages", f"{cause} To have it re-banded, label its rows with their ages.")
        return matrix
    contacts = matrix_in_order(table, matrix, labels)
    if (contacts < 0).any():
        raise table.error("contacts", f"an entry is negative ({contacts.min():g}).")
    census = None
    if population:
        counted = bands_of(population.rows) or from_starts(ages)
        census = (counted, population.values) if len(counted) == len(population.values) else None
    values = contacts_in(from_starts(ages), from_starts([start for start, _ in old]), contacts, census)
    weights = "the population" if census else "a usual survival curve"
    said = f"re-banded from {len(old)} to {len(ages)} bands, weighted by {weights}"
    return _saying(table, "contacts", replace(matrix, values=values, rows=list(names), columns=list(names)), said)


def population_in_bands(table: Section, population: Labelled, ages: Sequence[float], names: Sequence[str]) -> Labelled:
    """Splits bands where it must. A population that only needs summing is left as it is."""
    old = _other_bands(table, "population", population.rows or [], ages)
    if not old or all(any(math.isclose(age, start, abs_tol=1e-6) for start, _ in old) for age in ages):
        return population
    if (population.values < 0).any():
        raise table.error("population", f"a count is negative ({population.values.min():g}).")
    if gap := first_gap(old, from_starts(ages)):
        raise table.error("population", f"the ages {band_label(gap)} are missing.")
    values = people_in(from_starts(ages), old, np.array(population.values))
    said = f"re-banded from {len(old)} to {len(ages)} bands, split along a usual survival curve"
    return _saying(table, "population", replace(population, values=values, rows=list(names)), said)


def _other_bands(table: Section, key: str, labels: list[str], ages: Sequence[float]) -> list[Band] | None:
    old = bands_of(labels)
    if not old or min(old)[0] > ages[0]:
        return None
    if len(old) == len(ages) and np.allclose(sorted(start for start, _ in old), ages, rtol=0, atol=0.01):
        return None
    if (gap := first_gap(old, from_starts(ages))) and gap[0] < max(old)[0]:
        raise table.error(key, f"the ages {band_label(gap)} are missing.")
    return old


def _saying(table: Section, key: str, read: Labelled, said: str) -> Labelled:
    if not read.grid:
        tell_read(f"Read the {key} of {table.text('country', 'the study')}: {said}.")
    return read.saying(said)
