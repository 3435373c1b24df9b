"""Matches the labels of a table to the groups: by name, by age, or by place."""

import re
from collections.abc import Sequence

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import listing
from vaxpolicy.tables.ages import Band, age_bands, is_a_band
from vaxpolicy.tables.groups.labelled import Labelled, Labels
from vaxpolicy.tables.sheets import plain_name

FEW_YEARS = 20


def names_in(population: Labelled, matrix: Labelled) -> tuple[str, ...]:
    """The labels that say most: words before ages, and ages before numbers that only count the groups."""
    sides = (population.rows, matrix.rows, matrix.columns)
    named = [labels for labels in sides if labels and says_more_than_places(labels)]
    worded = [labels for labels in named if not "".join(labels).isdigit()]
    if named:
        return tuple((worded or named)[0])
    if population.rows:
        return tuple(sorted(population.rows, key=_number))
    return tuple(str(n) for n in range(1, len(population.values) + 1))


def says_more_than_places(labels: Labels) -> bool:
    return bool(labels and _positions(labels) is None)


def bands_of(labels: Labels) -> list[Band] | None:
    """Labels that count 0, 1, 2... are single years of age only if there are many."""
    are_years = bool(labels and len(labels) > FEW_YEARS and "0" in labels)
    return age_bands(labels or ()) if are_years or says_more_than_places(labels) else None


def matrix_in_order(table: Section, matrix: Labelled, names: Sequence[str]) -> Array:
    rows = order(table, "contacts", matrix.rows or matrix.columns, len(matrix.values), names)
    columns = order(table, "contacts", matrix.columns or matrix.rows, len(matrix.values), names)
    return matrix.values[np.ix_(rows, columns)]


def order(table: Section, key: str, labels: Labels, size: int, names: Sequence[str]) -> list[int]:
    """For each group, its place in a table: by label where there are labels."""
    if size != len(names):
        counted = {"contacts": f"the matrix is {size} by {size}", "population": f"there are {size} populations"}
        what = counted.get(key, f"there are {size} values")
        raise table.error(key, f"{what}, but there are {len(names)} groups ({listing(names, 6)}).")
    if labels is None:
        return list(range(size))
    plain, wanted = [plain_name(label) for label in labels], [plain_name(name) for name in names]
    if len(set(plain)) < size:
        raise table.error(
            key, f"the label '{next(a for a, b in zip(labels, plain) if plain.count(b) > 1)}' appears twice."
        )
    if set(plain) == set(wanted):
        return [plain.index(name) for name in wanted]
    if places := _by_start(labels, names) or _positions(labels):
        return places
    strange = [label for label, text in zip(labels, plain) if text not in wanted]
    missing = [name for name, text in zip(names, wanted) if text not in plain]
    raise table.error(
        key, f"the labels do not match the groups: it has {listing(strange, 6)} and lacks {listing(missing, 6)}."
    )


def _by_start(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Two spellings of the same bands agree on the age at which each starts."""
    starts, wanted = _starts(labels), _starts(names)
    if len(set(starts)) < len(starts) or min(starts) < 0:
        return None
    if set(starts) == set(wanted):
        return [starts.index(start) for start in wanted]
    # Some matrices number their bands by where they end: 5, 10, 15 for 0-4, 5-9, 10+.
    ends, ascending = sorted(starts), sorted(wanted)
    if not any(map(is_a_band, labels)) and ascending[0] == 0 and ends[:-1] == ascending[1:] and age_bands(names):
        return [starts.index(ends[ascending.index(start)]) for start in wanted]
    return None


def _starts(labels: Sequence[str]) -> list[float]:
    """Labels that are more than ages, such as "children (0-17)", are known by their first number."""
    if bands := age_bands(labels):
        return [start for start, _ in bands]
    return [_number(label) for label in labels]


def _number(label: str) -> int:
    digits = re.search(r"[0-9]{1,9}", label)
    return int(digits[0]) if digits else -1


def _positions(labels: Sequence[str]) -> list[int] | None:
    """The order of labels that only count places, such as 0, 1, 2 or V1, V2, V3."""
    numbers = [_number(label) for label in labels]
    counting = all(re.fullmatch(r"(v|x|x\.|col|column)?[0-9]+", plain_name(label)) for label in labels)
    if counting and min(numbers) <= 1 and sorted(numbers) == list(range(min(numbers), min(numbers) + len(labels))):
        return [numbers.index(number) for number in sorted(numbers)]
    return None
