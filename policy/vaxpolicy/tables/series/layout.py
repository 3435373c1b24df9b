"""Finding a series in a sheet: its headings, and the rows that are meant, with one date to a row."""

from dataclasses import dataclass, replace
from typing import Any

from vaxpolicy.tables.dates import readings
from vaxpolicy.tables.numbers import is_number
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.series import headings as words
from vaxpolicy.tables.series.calendars import as_year, month_named, numbered
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.sheets import Grid, find_column, is_total, keep_rows, read_grid

EVERY = "*"
"""As a value of `where`, keeps every row, so that they are summed."""
HEADER_WITHIN = 30
SAMPLE = 100
FEW_DATES = 4


@dataclass(frozen=True)
class Layout:
    selection: Selection
    grid: Grid
    """The rows that `where` keeps, without titles, totals and footnotes."""
    headings: list[Any]
    across: bool = False
    """The dates stood across the top. They are now the last column but one, and the values are the last."""

    def sample(self, column: int) -> list[Any]:
        """Some of a column's filled cells, from all through the table."""
        return [row[column] for row in _sample(self.grid) if row[column] != ""]


def find_layout(selection: Selection) -> Layout:
    narrowed = replace(selection, where={name: v for name, v in selection.where.items() if EVERY not in v})
    grid = read_grid(narrowed)
    layout = _dates_across(grid, narrowed) or _dates_down(grid, narrowed)
    for name in selection.where.keys() - narrowed.where.keys():
        find_column(layout.grid, layout.headings, name)
    return replace(layout, selection=selection)


def is_dated(cell: Any, heading: Any = "") -> bool:
    """Whether a cell names a day, week or month. Some forms do so only under a heading that says it."""
    if readings(cell, says(heading, words.ABOUT_DATES) if heading else False) is not None:
        return True
    return numbered(cell, bool(heading) and says(heading, words.ABOUT_WEEKS, words.ABOUT_MONTHS)) is not None


def _sample(grid: Grid) -> list[list[Any]]:
    rest = grid.rows[SAMPLE:]
    return grid.rows[:SAMPLE] + rest[:: len(rest) // SAMPLE + 1]


def _dates_across(grid: Grid, selection: Selection) -> Layout | None:
    for header, headings in enumerate(grid.rows[:HEADER_WITHIN]):
        columns = [n for n, cell in enumerate(headings) if is_dated(cell)]
        unit = "date"
        if len(columns) < 2 and any(says(cell, words.YEAR) for cell in headings):
            columns, unit = [n for n, cell in enumerate(headings) if month_named(cell)], "month"
        if len(columns) >= 2 and _heads_numbers(grid, header, columns):
            body = grid.take(range(header + 1, len(grid.rows)))
            return _unfolded(keep_rows(body, headings, selection), headings, columns, unit, selection)
    return None


def _heads_numbers(grid: Grid, header: int, columns: list[int]) -> bool:
    """A few dates in a row may as well be a title's, or those of one row of data."""
    below = grid.rows[header + 1 : header + 6]
    cells = [row[n] for row in below for n in columns[-SAMPLE:] if row[n] != ""]
    if 2 * sum(is_number(cell) and not is_dated(cell) for cell in cells) <= len(cells):
        return False
    if len(columns) > FEW_DATES:
        return True
    has_headings_above = any(all(row[n] != "" for n in columns) for row in grid.rows[:header])
    return not has_headings_above and not any(is_dated(cell) for row in below for cell in row)


def _unfolded(grid: Grid, headings: list[Any], columns: list[int], unit: str, selection: Selection) -> Layout:
    notes = [n for n, row in enumerate(grid.rows) if row == headings or all(row[c] == "" for c in columns)]
    grid = grid.without(notes, "a note, a repeated heading or a row without counts")
    if not grid.rows:
        raise grid.error(None, "no row has a number below the dates.")
    dated = set(columns)
    others = [n for n in range(len(headings)) if n not in dated]
    rows, lines = [], []
    for row, line in zip(grid.rows, grid.lines):
        labels = [row[n] for n in others]
        rows += [[*labels, headings[n], row[n]] for n in columns]
        lines += [line] * len(columns)
    names = [headings[n] or f"column {n + 1}" for n in others]
    return Layout(selection, replace(grid, rows=rows, lines=lines), [*names, unit, "counts"], across=True)


def _dates_down(grid: Grid, selection: Selection) -> Layout:
    column, hint = _date_column(grid)

    def dated(row: list[Any]) -> bool:
        return as_year(row[column]) is not None if says(hint, words.YEAR) else is_dated(row[column], hint)

    def has_counts(row: list[Any]) -> bool:
        return any(is_number(cell) for n, cell in enumerate(row) if n != column)

    top = grid.rows[: 10 * SAMPLE]
    first = next((n for n, row in enumerate(top) if dated(row) and has_counts(row)), None)
    if first is None:
        # A list of cases need hold no number at all.
        first = max(n for n, row in enumerate(top[:HEADER_WITHIN]) if dated(row) or not n)
    filled = [sum(cell != "" and not is_dated(cell) for cell in row) for row in top[:first]]
    above = [n for n in range(first) if not dated(top[n]) and not is_total(top[n][column])]
    # The fullest row above the data is its header; a second row of units or translations may follow it.
    header = max(above, key=lambda n: (filled[n], not has_counts(top[n]), -n if filled[n] > 2 else n), default=None)
    if header is None or (filled[header] == 1 and top[header][0] != "" and len(top[0]) > 1):
        headings = [f"column {n + 1}" for n in range(len(top[0]))]
    else:
        headings = top[header]
    grid = keep_rows(grid.take(range(0 if header is None else header + 1, len(grid.rows))), headings, selection)

    undated = {cell for cell, row in {row[column]: row for row in grid.rows}.items() if not dated(row)}
    parts = [n for n, heading in enumerate(headings) if says(heading, words.WEEK, words.MONTH, words.DAY)]
    totals = {cell for n in parts for cell in set(grid.column(n)) if is_total(cell)}

    def is_extra(row: list[Any]) -> bool:
        if row[column] not in undated:
            return bool(totals) and any(row[n] in totals for n in parts)
        if row == headings or any(map(is_total, row[: column + 1])):
            return True
        return not has_counts(row) and not any(map(is_dated, row))

    grid = grid.without(
        [n for n, row in enumerate(grid.rows) if is_extra(row)], "a total, a note or a repeated heading"
    )
    if not grid.rows:
        raise grid.error(None, "no row has both a date and a number.")
    width = max(n for n, heading in enumerate(headings) if heading != "") + 1
    if grid.delimiter == "," and width < len(headings):
        for n, row in enumerate(grid.rows):
            if is_number(row[width]):
                raise grid.error(n, "this row has more cells than the heading. Put numbers with commas in quotes.")
    return Layout(selection, grid, headings)


def _date_column(grid: Grid) -> tuple[int, Any]:
    """A column by which to tell data from titles, and its heading if only that shows its cells to be dates."""
    columns = list(zip(*_sample(grid)))
    scores = [sum(map(is_dated, set(cells))) for cells in columns]
    if max(scores) >= 2:
        return scores.index(max(scores)), ""
    for n, cells in enumerate(columns):
        for row, heading in enumerate(cells[:HEADER_WITHIN]):
            below = cells[row + 1 : row + 4]
            if says(heading, words.YEAR) and any(map(as_year, below)):
                return n, heading
            if any(is_dated(cell, heading) and not is_dated(cell) for cell in below):
                return n, heading
    if max(scores):
        return scores.index(1), ""
    raise grid.error(
        None,
        "no column holds dates. Give dates such as 2021-06-14, weeks such as 2021-W24, months such as 2021-06, "
        "or columns headed year and week or month.",
    )
