"""Contact matrices and populations as they are published: with labels or without."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import listing
from vaxpolicy.tables.numbers import as_number, is_number, read_numbers
from vaxpolicy.tables.sheets import Grid, find_column, is_total, plain_name, read_grid
from vaxpolicy.tables.text import Source

Labels = list[str] | None
POPULATION_WORDS = r"pop|people|persons|count$|size|value|total|einwohner|人口|人数|総数"


@dataclass(frozen=True)
class Labelled:
    values: Array
    rows: Labels = None
    columns: Labels = None
    notes: tuple[str, ...] = ()


def _label(cell: Any) -> str:
    number = as_number(cell) if not np.isnan(as_number(cell)) else as_number(cell, ",")
    return str(int(number)) if number % 1 == 0 else str(cell)


def _filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def _is_words(cells: list[Any]) -> bool:
    return 2 * sum(cell != "" and not is_number(cell) for cell in cells) > len(cells)


def _blank_columns(grid: Grid) -> list[int]:
    return [n for n in range(len(grid.rows[0])) if not _filled(grid.column(n))]


def _split(grid: Grid) -> tuple[list[Any] | None, Grid]:
    """The heading row, if it is text, and the rows of numbers without titles, totals and footnotes."""
    counts = [sum(map(is_number, row)) for row in grid.rows]
    usual = int(np.median([count for count in counts if count] or [0]))
    if not usual:
        raise grid.error(None, "there are no numbers in this file.")
    is_data = [2 * count >= usual and count > 0 for count in counts]
    first, last = is_data.index(True), len(is_data) - is_data[::-1].index(True)
    above = [row for row in grid.rows[:first] if _filled(row) >= _filled(grid.rows[first]) - (usual > 2)]
    header = (above[0] if usual > 2 else above[-1]) if above else None
    # A row that has its label and nothing else is a group whose numbers are missing.
    while last < len(is_data) and len(grid.rows[0]) > 1 and re.fullmatch(r"[\d.,+\- ]+", str(grid.rows[last][0])):
        last += 1
    while first > 1 and re.fullmatch(r"[\d.,+\- ]+", str(grid.rows[first - 1][0])) and usual <= 2:
        first -= 1
        header = grid.rows[first - 1]
    body = grid.take(range(first, len(grid.rows)))
    extra = [n for n, row in enumerate(body.rows) if n >= last - first or is_total(row[0]) or row == header]
    body = body.without(extra, "a total, a note or a repeated heading")
    used = [n for n in range(len(grid.rows[0])) if _filled(body.column(n)) or (header and header[n] != "")]
    if not body.rows:
        raise grid.error(None, "there is nothing in this file but totals.")
    return header and [header[n] for n in used], replace(body, rows=[[row[n] for n in used] for row in body.rows])


def _is_ruler(cells: list[Any], names: tuple[str, ...] | None) -> bool:
    """Whether numbers are the labels of a matrix's side rather than its entries."""
    labels = [_label(cell) for cell in cells]
    if names and sorted(labels) == sorted(names):
        return True
    return (
        len(labels) > 2
        and all(map(str.isdigit, labels))
        and labels[0] in "01"
        and len(set(np.diff(list(map(int, labels))))) == 1
        and labels[0] != labels[1]
    )


def read_matrix(path: Source, names: tuple[str, ...] | None, decimal: str | None) -> Labelled:
    header, grid = _split(read_grid(path))
    if header is None and len(grid.rows) > 1:
        top, side = grid.rows[0], grid.column(0)
        labels = [_label(cell) for cell in top[1:]]
        mirrored = sorted(labels) == sorted(_label(cell) for cell in side[1:]) and len(set(labels)) == len(labels)
        cornered = not is_number(top[0]) and (mirrored or _is_ruler(top[1:], names))
        if cornered or (len(grid.rows) == len(top) + 1 and _is_ruler(top, names)):
            header, grid = top, grid.take(range(1, len(grid.rows)))
    if header and is_total(header[-1]):
        header, grid = header[:-1], replace(grid, rows=[row[:-1] for row in grid.rows])
    wordy = [n for n in range(len(grid.rows[0])) if _is_words(grid.column(n))]
    unnumbered = wordy + _blank_columns(grid)
    # A blank column is a remark only if the matrix is whole without it; otherwise its entries are missing.
    remarks = unnumbered if len(grid.rows[0]) - len(unnumbered) == len(grid.rows) else wordy
    if header and wordy and remarks != [0]:
        # The labels go first; other columns of words are remarks.
        headings = set(map(plain_name, header))
        first = max(wordy, key=lambda n: len(headings.intersection(map(plain_name, grid.column(n)))))
        kept = [first, *(n for n in range(len(header)) if n not in remarks)]
        header, grid = [header[n] for n in kept], replace(grid, rows=[[row[n] for n in kept] for row in grid.rows])
    width, side = len(grid.rows[0]), grid.column(0)
    has_side = _is_words(side) or (width == len(side) + 1 and (bool(header) or _is_ruler(side, names)))
    if header and has_side:
        # R leaves the corner out, which shifts the headings one place to the left.
        header = header[:-1] if header[-1] == "" and header[0] != "" else header[1:]
    columns = list(range(int(has_side), width))
    if len(columns) != len(side):
        raise grid.error(None, f"the contact matrix is not square: it has {len(side)} rows and {len(columns)} columns.")
    values = read_numbers(grid, columns, header or [n + 1 for n in columns], decimal=decimal)
    edges = (side * has_side, header or [])
    down, across = ([_label(cell) for cell in cells] if _filled(cells) else None for cells in edges)
    return Labelled(values, down, across, grid.notes)


def _people_column(grid: Grid, header: list[Any] | None, wordy: list[int]) -> int:
    width = len(grid.rows[0])
    named = [n for n in range(width) if header and re.search(POPULATION_WORDS, plain_name(header[n]))]
    blank = _blank_columns(grid)
    numeric = [n for n in range(width) if n not in wordy + blank]
    if blank and not set(named) & set(numeric):
        # The counts may have been left out, and then codes or ages must not stand in for them.
        if missing := [n for n in blank if n in named]:
            return missing[0]
        if width - len(blank) == 1:
            numeric = []
    if len(numeric) > 1 and numeric[0] not in named:
        evenly_spaced = len(set(np.diff([as_number(cell) for cell in grid.column(numeric[0])]))) == 1
        numeric = numeric[1:] if not wordy or evenly_spaced else numeric
    numeric = [n for n in numeric if n in named] or numeric
    if len(numeric) != 1:
        columns = listing(header) if header else f"{width}, without headings"
        raise grid.error(None, f"say which column holds the people with population_column. The columns are: {columns}.")
    if numeric[0] not in named and _is_ruler(grid.column(numeric[0]), None):
        raise grid.error(None, "these numbers only count the groups. Give the people in a column headed 'population'.")
    return numeric[0]


def read_population(path: Source, column: str | None, decimal: str | None) -> Labelled:
    header, grid = _split(read_grid(path))
    if len(grid.rows) == 1 and len(grid.rows[0]) > 1:
        across = [
            n for n, cell in enumerate(grid.rows[0]) if (n or is_number(cell)) and not (header and is_total(header[n]))
        ]
        labels = [_label(header[n]) for n in across] if header else None
        counts = read_numbers(grid, across, labels or across, True, decimal)[0]
        return Labelled(counts, labels, notes=grid.notes)
    width = len(grid.rows[0])
    wordy = [n for n in range(width) if _is_words(grid.column(n))]
    people = _people_column(grid, header, wordy) if column is None else find_column(grid, header or [], column)
    counts = read_numbers(grid, [people], [header[people] if header else people + 1], True, decimal)[:, 0]
    distinct = [n for n in range(width) if n != people and len(set(map(str, grid.column(n)))) == len(grid.rows)]
    side = next(iter([n for n in distinct if n in wordy] or [n for n in distinct if n < people] or wordy), None)
    if side is None:
        side = next((n for n in range(people) if _filled(grid.column(n))), None)
    return Labelled(counts, None if side is None else [_label(cell) for cell in grid.column(side)], notes=grid.notes)
