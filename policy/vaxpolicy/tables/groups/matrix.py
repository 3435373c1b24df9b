"""Contact matrices as they are published: a square, a row for each pair of groups, or several by setting."""

import re
from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from vaxpolicy.tables.ages import age_bands
from vaxpolicy.tables.groups.breakdown import settle_breakdowns
from vaxpolicy.tables.groups.columns import AGE, Column, columns_of, is_ruler, means_all
from vaxpolicy.tables.groups.labelled import Labelled, by_age, labels_of
from vaxpolicy.tables.groups.layout import Table, find_table
from vaxpolicy.tables.groups.square import read_square
from vaxpolicy.tables.numbers import read_numbers
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.sheets import find_column, is_total, plain_name

MAIN_SETTING = r"(at|cnt)?(home|household|work|school)(s|places?)?$|家庭|学校|職場"
SETTING = rf"{MAIN_SETTING}|(cnt)?(other|community|leisure|transport)|その他"
PARTICIPANT = r"\b(part|participants?|contactor|contacter|respondents?|from|ego|row|i|individual)\b"
CONTACT = r"\b(contacts?|cnt|contactee|cotactee|contacted|to|alter|col|column|j)\b"
AMOUNT = r"contact|mean|value|rate|freq"
SPREAD = r"\b(sd|se|var|low|lower|high|upper|lci|uci|ci)\b"


def read_matrix(selection: Selection, names: Sequence[str] | None = None, decimal: str | None = None) -> Labelled:
    table = find_table(selection)
    sums = [n for n, row in enumerate(table.grid.rows) if is_total(row[0]) and row[1:2] == [""]]
    table = table.without(sums, "a total")
    columns = columns_of(table)
    if sides := _sides(columns):
        return _read_pairs(table, columns, *sides, decimal)
    if selection.column is not None:
        raise table.grid.error(None, "'column' is for a matrix with a row for each pair of groups. Leave it out.")
    if side := _stacked_side(table, columns):
        return _read_stack(table, columns, side, decimal)
    return read_square(table, names, decimal)


def _sides(columns: list[Column]) -> tuple[Column, Column] | None:
    """In long form, the column of those who have the contacts and the column of those whom they meet."""
    height = len(columns[0].cells)
    if sum(not column.is_category and column.is_numeric for column in columns) >= height:
        return None
    repeating = [column for column in columns if 1 < len(column.distinct) <= (2 * height) ** 0.5]
    groups = {column.place: set(_identities(column).values()) for column in repeating}
    for one, other in combinations(repeating, 2):
        pairs = set(zip(one.cells, other.cells))
        if groups[one.place] == groups[other.place] and 2 * len(pairs) > len(one.distinct) ** 2:
            return (other, one) if _activity(other) > _activity(one) else (one, other)
    return None


def _identities(column: Column) -> dict[Any, Hashable]:
    """What stays the same for a group, however its label is spelled."""
    labels = labels_of(column.distinct)
    bands = age_bands(labels)
    return dict(zip(column.distinct, [start for start, _ in bands] if bands else map(plain_name, labels)))


def _activity(column: Column) -> int:
    """How surely the heading names those who report the contacts."""
    if column.is_headed(PARTICIPANT):
        return 1
    return -1 if column.is_headed(CONTACT) else 0


def _read_pairs(table: Table, columns: list[Column], own: Column, met: Column, decimal: str | None) -> Labelled:
    rest = [column for column in columns if column not in (own, met)]
    chosen = _amounts(table, rest)
    down, across = _identities(own), _identities(met)
    spelled = dict(zip(down.values(), labels_of(own.distinct)))
    pairs = [(spelled[down[one]], spelled[across[other]]) for one, other in zip(own.cells, met.cells)]
    others = [column for column in rest if column.may_split and column not in chosen]
    amounts = list(zip(*(column.cells for column in chosen)))
    rows, said = settle_breakdowns(table, pairs, amounts, others, _holds_settings)

    grid, headings = table.grid.take(rows), [column.heading for column in chosen]
    values = read_numbers(grid, [column.place for column in chosen], headings, decimal=decimal).sum(axis=1)
    groups = by_age(list(dict.fromkeys(label for n in rows for label in pairs[n])))
    place = {label: n for n, label in enumerate(groups)}
    cells = tuple(np.array([place[pairs[n][end]] for n in rows]) for end in (0, 1))
    matrix, given = np.zeros((len(groups), len(groups))), np.zeros((len(groups), len(groups)), bool)
    np.add.at(matrix, cells, values)
    given[cells] = True
    if not given.all():
        i, j = np.argwhere(~given)[0]
        raise grid.error(
            None, f"there is no row for '{groups[i]}' with '{groups[j]}'. Add it, with 0 if they never meet."
        )
    named = " + ".join(f"'{heading}'" for heading in headings)
    which = f"column {named}, as the contacts that one of '{own.heading}' has with '{met.heading}'"
    return Labelled(matrix, groups, groups, grid, (which, *said))


def _amounts(table: Table, columns: list[Column]) -> list[Column]:
    """The column of contacts, or one for each setting."""
    if table.selection.column is not None:
        return [columns_of(table)[find_column(table.grid, table.headings, table.selection.column)]]
    numeric = [c for c in columns if c.is_numeric and not c.is_category and c.heading and not c.is_headed(AGE)]
    numeric = [column for column in numeric if not column.is_headed(SPREAD) and not is_ruler(column.cells)] or numeric
    settings = [column for column in numeric if re.match(SETTING, plain_name(column.heading))]
    totals = [column for column in numeric if means_all(column.heading)]
    if len(settings) == len(numeric) > 1:
        return settings
    numeric = totals or [column for column in numeric if column.is_headed(AMOUNT)] or numeric
    if len(numeric) != 1:
        choices = [column.heading for column in numeric or columns]
        raise table.selection.ask("say which column holds the contacts.", "column", choices)
    return numeric


def _holds_settings(column: Column) -> bool:
    """Home and work add up, whereas rural and urban, which also go by the name of setting, do not."""
    names = [plain_name(cell) for cell in column.distinct]
    if any(name.startswith(("all", "total", "non", "not", "rural", "urban")) for name in names):
        return False
    if column.is_headed(r"^(contact )?(settings?|layers?)$"):
        return True
    return any(re.match(MAIN_SETTING, name) for name in names) or all(re.match(SETTING, name) for name in names)


def _stacked_side(table: Table, columns: list[Column]) -> Column | None:
    """Where squares stand one below another, the column that repeats the headings for each."""
    headings = set(map(plain_name, labels_of(table.header or [])))
    for column in columns:
        repeats = column.is_wordy and len(column.distinct) < len(column.cells)
        if repeats and set(map(plain_name, labels_of(column.distinct))) <= headings:
            return column
    return None


def _read_stack(table: Table, columns: list[Column], side: Column, decimal: str | None) -> Labelled:
    labels, headings = labels_of(side.cells), labels_of(table.headings)
    groups = list(dict.fromkeys(labels))
    places = [find_column(table.grid, headings, group) for group in groups]
    others = [column for column in columns if column.place not in (side.place, *places) and column.is_category]
    entries = [tuple(row[n] for n in places) for row in table.grid.rows]
    rows, said = settle_breakdowns(table, labels, entries, others, _holds_settings)
    grid = table.grid.take(rows)
    matrix = np.zeros((len(groups), len(groups)))
    np.add.at(matrix, [groups.index(labels[n]) for n in rows], read_numbers(grid, places, groups, decimal=decimal))
    return Labelled(matrix, groups, groups, grid, tuple(said))
