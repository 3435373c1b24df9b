"""Observed values to fit: one column, each row with its time, age or group."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.tables.numbers import is_number, read_numbers
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.series.observed import MISSING
from vaxpolicy.tables.sheets import Grid, find_column, is_total, keep_rows, plain_name, read_grid

HEADER_WITHIN = 50


@dataclass(frozen=True)
class Columns:
    grid: Grid
    """The rows below the headings that `where` keeps."""
    headings: list[Any]
    decimal: str | None

    def has(self, name: str) -> bool:
        return plain_name(name) in map(plain_name, self.headings)

    def cells(self, name: str) -> list[Any]:
        return self.grid.column(find_column(self.grid, self.headings, name))

    def labels(self, name: str) -> list[str]:
        return [cell_text(cell) for cell in self.cells(name)]

    def are_numbers(self, name: str) -> bool:
        cells = [cell for cell in self.cells(name) if cell != ""]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def numbers(self, name: str, whole: bool = False, may_be_missing: bool = False) -> Array:
        """NaN stands for a missing value, where that is allowed."""
        column, cells = find_column(self.grid, self.headings, name), self.cells(name)
        filled = [n for n, cell in enumerate(cells) if not (may_be_missing and str(cell).lower() in MISSING)]
        if not filled:
            raise self.grid.error(None, f"column '{name}' is empty in all the rows that are read.")
        for row in (row for row in filled if cells[row] == ""):
            raise self.grid.error(row, f"the cell in column '{name}' is empty.")
        values = np.full(len(cells), np.nan)
        values[filled] = read_numbers(self.grid.take(filled), [column], [name], whole, self.decimal)[:, 0]
        return values


def read_columns(selection: Selection, decimal: str | None) -> Columns:
    """The headings are the first row that holds the selection's column."""
    grid, wanted = read_grid(selection), plain_name(selection.column)
    top = grid.rows[:HEADER_WITHIN]
    fullest = max(range(len(top)), key=lambda n: len(top[n]) - top[n].count(""))
    header = next((n for n, row in enumerate(top) if wanted in map(plain_name, row)), fullest)
    headings = [cell_text(cell) for cell in grid.rows[header]]
    find_column(grid, headings, str(selection.column))
    body = grid.take(range(header + 1, len(grid.rows)))
    remarks = [
        n
        for n, row in enumerate(body.rows)
        if (is_total(row[0]) and not selection.where) or (row.count("") == len(row) - 1 > 0 and _is_prose(row[0]))
    ]
    body = keep_rows(body.without(remarks, "a total or a note"), headings, selection)
    if not body.rows:
        raise grid.error(None, "there are no rows below the headings.")
    return Columns(body, headings, decimal)


def _is_prose(cell: Any) -> bool:
    return isinstance(cell, str) and sum(map(str.isalpha, cell)) > 4
