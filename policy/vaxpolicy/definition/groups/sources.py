"""The population and the contacts as the study gives them: written out, in a file, or in several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vaxpolicy.definition.groups.labels import matrix_in_order, says_more_than_places
from vaxpolicy.definition.objects import names_a_part
from vaxpolicy.definition.section import Section
from vaxpolicy.tables.groups.labelled import Labelled, by_age, span
from vaxpolicy.tables.groups.matrix import read_matrix
from vaxpolicy.tables.groups.values import read_population
from vaxpolicy.tables.text import Source

ROUNDING = 1e-3
"""How far a published total may lie from the sum of its published parts, as a share of its largest entry."""


def given_population(table: Section, expected: Sequence[str], size: int) -> Labelled:
    given = table.raw("population")
    if table.names_table("population"):
        return read_population(table.selection("population"), expected, _decimal(table), size)
    if isinstance(given, Mapping) and given:
        return Labelled(np.array([table.table("population").number(name) for name in given]), list(given))
    return Labelled(np.array(table.numbers("population")))


def given_matrix(table: Section, names: Sequence[str] | None) -> Labelled:
    if parts := _settings(table.raw("contacts")):
        return _summed(table, [_one_matrix(replace(table, data={**table.data, "contacts": p}), names) for p in parts])
    return _one_matrix(table, names)


def _decimal(table: Section) -> str | None:
    return table.text("decimal", None, (".", ","))


def _settings(given: Any) -> list[Any]:
    """The matrices to add up, where `contacts` lists several files or sheets."""
    if names_a_part(given) and isinstance(given.get("sheet"), list):
        return [{**given, "sheet": sheet} for sheet in given["sheet"]]
    if isinstance(given, list) and all(isinstance(item, str | Source) or names_a_part(item) for item in given):
        return given
    return []


def _one_matrix(table: Section, names: Sequence[str] | None) -> Labelled:
    if table.names_table("contacts"):
        matrix = read_matrix(table.selection("contacts"), names, _decimal(table))
        return matrix.saying(span(matrix.rows or matrix.columns, len(matrix.values)))
    given = table.raw("contacts")
    if not isinstance(given, list) or not given or not all(isinstance(row, list) for row in given):
        raise table.error(
            "contacts", "give a file, a DataFrame, a list of those, or a list of rows such as [[8, 2], [1, 5]]."
        )
    for n, row in enumerate(given, 1):
        if len(row) != len(given):
            raise table.error(
                "contacts", f"the matrix is not square: it has {len(given)} rows, but row {n} has {len(row)} entries."
            )
    return Labelled(np.array([[table.as_number("contacts", entry) for entry in row] for row in given]))


def _summed(table: Section, parts: list[Labelled]) -> Labelled:
    if len(parts) == 1:
        return parts[0]
    sides = [side for part in parts for side in (part.rows, part.columns)]
    labels = next(filter(says_more_than_places, sides), None)
    names = by_age(labels) if labels else [str(n + 1) for n in range(len(parts[0].values))]
    matrices = [matrix_in_order(table, part, names) for part in parts]
    total = np.sum(matrices, axis=0)
    for n, (part, matrix) in enumerate(zip(parts, matrices), 1):
        if (matrix < 0).any():
            raise table.error("contacts", f"matrix {n} of the list has a negative entry ({matrix.min():g}).")
        if np.abs(total - 2 * matrix).max() < ROUNDING * matrix.max():
            cause = f"matrix {n} of the list equals the rest together, so each contact would count twice."
            raise table.error("contacts", f"{cause} Give it alone, or leave it out.")
        part.tell(f"added to {len(parts) - 1} more, with entries that sum to {matrix.sum():.4g}")
    own_labels = names if labels else None
    return Labelled(total, own_labels, own_labels, doubts=tuple(note for part in parts for note in part.notes))
