"""Finds the headings and rows of a table in which every row counts, so that none may be passed over unseen."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from vaxpolicy.arrays import Array
from vaxpolicy.tables.groups.columns import Column, columns_of, means_all
from vaxpolicy.tables.groups.layout import NOTE, Table, filled, is_year
from vaxpolicy.tables.groups.units import unit_of
from vaxpolicy.tables.numbers import is_number, read_numbers
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.sheets import find_column, is_total, keep_rows, plain_name, read_grid

HEADER_WITHIN = 50
LONGEST_NAME = 4
"""In words. More, alone in a row, are a title or a note."""
PLACE = (
    r"district|distrito|region|région|province|provincia|county|state$|prefecture|municip|commune|ward$|zone|^lga"
    r"|woreda|facility|clinic|area$|place|location|city|town|village|country|kreis|admin\d|^name$|地域|市区町村|都道府県"
)


def find_rows(selection: Selection) -> Table:
    grid = read_grid(selection)
    rows = grid.rows
    first = next((n for n, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise grid.error(None, "there are no numbers in this file.")
    above = [n for n in range(min(first, HEADER_WITHIN)) if _could_head(rows[n], rows[first])]
    wanted = {plain_name(name) for name in (selection.column, *selection.where) if name}
    top = max(above, key=lambda n: (len(wanted & set(map(plain_name, rows[n]))), filled(rows[n]), -n), default=None)
    header, start = (None, first) if top is None else (rows[top], top + 1)
    table = Table(selection, header, grid.take(range(start, len(rows))))
    body = table.grid.rows
    notes = [n for n, row in enumerate(body) if row == header or _is_note(row)]
    margins = [*(row for row in rows[:start] if row is not header), *(body[n] for n in notes)]
    table = table.without(notes, "a note or a repeated heading")
    table = replace(table, grid=keep_rows(table.grid, table.headings, selection))
    table = table.without(_totals(table), "a total")
    if header and grid.delimiter == ",":
        width = max(n for n, heading in enumerate(header) if heading != "") + 1
        for n in (n for n, row in enumerate(table.grid.rows) if any(map(is_number, row[width:]))):
            raise table.grid.error(n, "this row has more cells than the heading. Put numbers with commas in quotes.")
    texts = [cell for row in margins for cell in row if isinstance(cell, str) and cell]
    return replace(table, margins=(*texts, *(comment for _, comment in grid.comments)))


def _totals(table: Table) -> list[int]:
    """A word such as "all" marks no total where it stands in every row, or where the user picked it."""
    picked = {find_column(table.grid, table.headings, name) for name in table.selection.where}
    rows: set[int] = set()
    for column in columns_of(table):
        words = {cell for cell in column.distinct if is_total(cell)}
        if words and len(words) < len(column.distinct) and column.place not in picked:
            rows.update(n for n, cell in enumerate(column.cells) if cell in words)
    return sorted(rows)


def _is_note(row: list[Any]) -> bool:
    text = str(next(cell for cell in row if cell != ""))
    if any(map(is_number, row)):
        return False
    return bool(NOTE.match(text)) or (filled(row) == 1 and len(text.split()) > LONGEST_NAME)


def _is_data(row: list[Any]) -> bool:
    numbers = [cell for cell in row if is_number(cell)]
    if not numbers or not all(map(is_year, numbers)) or is_number(row[0]):
        return bool(numbers)
    years = [int(cell_text(cell)) for cell in numbers]
    is_a_run = len(years) > 2 and {b - a for a, b in pairwise(years)} <= {1, 5}
    is_a_corner = row[0] == "" or (says(row[0], f"^({PLACE})(s|name|code)?$"))
    return not (is_a_run or is_a_corner)


def _could_head(row: list[Any], data: list[Any]) -> bool:
    is_a_title = filled(row) == 1 and (_is_note(row) or (row[0] != "" and filled(data) > 1))
    return not is_a_title and any(heading != "" and is_number(cell) for heading, cell in zip(row, data))


def value_column(table: Table, others: list[Column], what: str) -> Column:
    """The column that was named, or else the only one among `others` that holds numbers."""
    selection = table.selection
    if selection.column is not None:
        return columns_of(table)[find_column(table.grid, table.headings, selection.column)]
    numeric = [column for column in others if any(map(is_number, column.cells))]
    if len(numeric) > 1:
        numeric = [column for column in numeric if column.is_numeric and not column.is_headed(r"\b(code|id|index|no)$")]
    if len(numeric) != 1:
        raise selection.ask(f"say which column holds the {what}.", "column", [c.heading for c in numeric or others])
    return numeric[0]


def amounts(table: Table, chosen: list[Column], decimal: str | None, whole: bool) -> tuple[Array, str]:
    """(row, column), none of them negative, and the words for any unit such as thousands."""
    unit, headings = unit_of(table, chosen), [column.heading for column in chosen]
    if unit.is_share:
        raise table.grid.error(None, f"column '{headings[0]}' holds shares, and this needs counts.")
    values = read_numbers(table.grid, [column.place for column in chosen], headings, whole and unit.size == 1, decimal)
    for row, column in zip(*(values < 0).nonzero()):
        raise table.grid.error(row, f"the cell in column '{headings[column]}' is negative.")
    return values * unit.size, unit.words


def require_summable(table: Table, keys: list[Any], others: list[Column], what: str) -> None:
    """Rows of one key are summed only if `where` picked each of the values that tell them apart."""
    picked = {find_column(table.grid, table.headings, name) for name in table.selection.where}
    chosen = [column for column in others if column.place in picked]
    seen: dict[Any, int] = {}
    for row, key in enumerate(keys):
        earlier = seen.setdefault((key, *(column.cells[row] for column in chosen)), row)
        if earlier == row:
            continue
        problem = f"rows {table.grid.lines[earlier]} and {table.grid.lines[row]} are for the same {what}"
        for column in others:
            if column.is_category and column.cells[earlier] != column.cells[row]:
                problem += f", and differ in '{column.heading}'. Pick one value, or several to sum."
                raise table.selection.ask(problem, "where", column.distinct, column.heading)
        raise table.grid.error(None, f"{problem}. Remove one, or add them up.")
    for column in chosen:
        if len(column.distinct) > 1 and any(map(means_all, column.distinct)):
            raise table.grid.error(None, f"the values picked in '{column.heading}' include both a total and its parts.")
