"""Finds the table in a sheet: its headings and its rows, without the titles above and the notes below."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from statistics import median
from typing import Any

from vaxpolicy.tables.ages import is_a_band
from vaxpolicy.tables.groups.labelled import label_of
from vaxpolicy.tables.numbers import is_number
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.sheets import Grid, is_total, keep_rows, read_grid

OPENING_ROWS = 500
"""The headings are sought in these, so that a long file is filtered before its cells are looked at."""
NOTE = re.compile(r"(?i)(sources?|(foot)?notes?|quellen?)\s*(:|\d|$)|copyright|last updated|[©*※]|\(?(注|資料|出典)")
BARE_LABEL = re.compile(r"[\d.,+\- ]+")


@dataclass(frozen=True)
class Table:
    selection: Selection
    header: list[Any] | None
    grid: Grid
    """The rows below the headings."""
    margins: tuple[str, ...] = ()
    """The text above and below, where a unit may be stated."""

    @property
    def width(self) -> int:
        return len(self.grid.rows[0])

    @property
    def headings(self) -> list[str]:
        if self.header is None:
            return [f"column {n + 1}" for n in range(self.width)]
        return [cell_text(cell) for cell in self.header]

    def take(self, rows: Sequence[int]) -> "Table":
        return replace(self, grid=self.grid.take(rows))

    def with_columns(self, columns: Sequence[int]) -> "Table":
        grid = replace(self.grid, rows=[[row[n] for n in columns] for row in self.grid.rows])
        return replace(self, header=self.header and [self.header[n] for n in columns], grid=grid)

    def without(self, rows: Sequence[int], what: str) -> "Table":
        if len(rows) == len(self.grid.rows):
            raise self.grid.error(None, "there is nothing in this file but totals.")
        return replace(self, grid=self.grid.without(rows, what))

    def without_totals(self, column: int) -> "Table":
        return self.without([n for n, cell in enumerate(self.grid.column(column)) if is_total(cell)], "a total")


def filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def is_amount(cell: Any) -> bool:
    return is_number(without_percent_sign(cell)) and cell not in ("'000", "000")


def without_percent_sign(cell: Any) -> Any:
    return cell.rstrip("% ") if isinstance(cell, str) else cell


def is_year(cell: Any) -> bool:
    return bool(re.fullmatch(r"(19|20|21)\d\d", cell_text(cell)))


def find_table(selection: Selection, by_label: bool = False, size: int = 0) -> Table:
    """`by_label` is for values by group, whose headings may be years or ages, and may take several rows.

    `size` is the number of groups, where that is known.
    """
    grid = _unpacked(read_grid(selection))
    counts = [_numbers_in(row) for row in grid.rows[:OPENING_ROWS]]
    usual = int(median([count for count in counts if count] or [0]))
    if not usual:
        raise grid.error(None, "there are no numbers in this file.")
    first, top = _opening(grid.rows, counts, usual)
    if by_label and _heads_the_rest(grid.rows[first : first + 4], top is not None):
        first, top = first + 1, first
    header = None if top is None else grid.rows[top]
    if by_label and top is not None:
        header = _with_upper_rows(grid.rows[: top + 1])
    body = range(first, first + _end(grid.rows[first:], usual))
    if size > len(body) - 2 and not selection.where:
        body = _with_lone_labels(grid.rows, body, top, size)
    first, last = body.start, len(body)
    table = Table(selection, header, grid.take(range(first, len(grid.rows))))
    margins = [*(row for n, row in enumerate(grid.rows[:first]) if n != top), *table.grid.rows[last:]]
    repeated = [n for n, row in enumerate(table.grid.rows[:last]) if top is not None and row == grid.rows[top]]
    table = table.without([*repeated, *range(last, len(table.grid.rows))], "a note or a repeated heading")
    table = replace(table, grid=keep_rows(_unmerged(table.grid), table.headings, selection))
    used = [n for n in range(table.width) if (header and header[n] != "") or filled(table.grid.column(n))]
    texts = [cell for row in margins for cell in row if isinstance(cell, str) and cell]
    return replace(table.with_columns(used), margins=(*texts, *(comment for _, comment in grid.comments)))


def _numbers_in(row: list[Any]) -> int:
    return sum(map(is_amount, row))


def _holds_data(count: int, usual: int) -> bool:
    return count > 0 and 2 * count >= usual


def _opening(rows: list[list[Any]], counts: list[int], usual: int) -> tuple[int, int | None]:
    """The first row of data, and the row of headings if there is one."""
    first = next((n for n, count in enumerate(counts) if _holds_data(count, usual) and not _is_note(rows[n])), 0)
    if usual > 2:
        full = [n for n in range(first) if filled(rows[n]) >= filled(rows[first]) - 1]
        return first, full[0] if full else None
    full = [n for n in range(first) if filled(rows[n]) >= filled(rows[first])]
    # Below the headings, a row that begins with an age is data, even if its number is unreadable.
    full = full[:1] + [n for n in full[1:] if not is_a_band(rows[n][0])]
    if not full:
        while first > 1 and BARE_LABEL.fullmatch(str(rows[first - 1][0])):
            first -= 1
            full = [first - 1]
        return first, full[0] if full else None
    while first - 1 > full[-1] and is_a_band(rows[first - 1][0]):
        first -= 1
    return first, full[-1]


def _is_note(row: list[Any]) -> bool:
    """A group may be called "Source", but then it has a number and no colon."""
    return bool(NOTE.match(str(row[0]))) and (not _numbers_in(row) or not str(row[0]).replace(" ", "").isalnum())


def _with_lone_labels(rows: list[list[Any]], body: range, top: int | None, size: int) -> range:
    """A label alone is a subheading or a footnote, unless a group is lacking: then its number was left out."""
    lacking = size - sum(not is_total(rows[n][0]) for n in body)
    above = range(body.start if top is None else top + 1, body.start)
    lone = [n for n in (*above, *range(body.stop, len(rows))) if rows[n][0] != "" and not _is_note(rows[n])]
    if not 0 < lacking <= len(lone) or len(rows[0]) < 2 or (len(body) == 1 and _numbers_in(rows[body.start]) > 1):
        return body
    return range(min(body.start, lone[0]), max(body.stop, lone[0] + 1))


def _end(rows: list[list[Any]], usual: int) -> int:
    """Where the notes below the table begin."""
    notes = len(rows)
    for n in reversed(range(max(1, len(rows) - OPENING_ROWS), len(rows))):
        if is_a_band(rows[n][0]) or (usual > 1 and _numbers_in(rows[n]) >= usual):
            break
        if _is_note(rows[n]):
            notes = n
    last = notes
    while last > 1 and (not _holds_data(_numbers_in(rows[last - 1]), usual) or _is_footnote(rows[last - 1], rows[0])):
        last -= 1
    # A row that has its label and nothing else is a group whose numbers are missing.
    while last < notes and len(rows[0]) > 1 and not _is_footnote(rows[last], rows[0]) and _is_label(rows[last][0]):
        last += 1
    return last


def _is_label(cell: Any) -> bool:
    return is_a_band(cell) or bool(BARE_LABEL.fullmatch(str(cell)))


def _is_footnote(row: list[Any], usual_row: list[Any]) -> bool:
    """Whether a sentence stands where the table has numbers."""
    return any(is_number(usual) and len(re.findall(r"[^\W\d]+", str(cell))) > 2 for cell, usual in zip(row, usual_row))


def _heads_the_rest(rows: list[list[Any]], has_header: bool) -> bool:
    """Whether the first row of numbers holds the years or the single ages that head the columns."""
    numbers = [label_of(cell) for cell in rows[0] if is_number(cell)]
    corner = rows[0][0]
    if len(rows) < 2 or not all(map(str.isdigit, numbers)) or is_a_band(corner) or is_total(corner):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(numbers)}
    if all(map(is_year, numbers)) and not is_number(corner):
        above_ages = any(is_a_band(cell) or cell_text(cell) == "0" for row in rows[1:] for cell in row)
        if has_header:
            return len(numbers) > 2 and steps <= {1, 5, 10} and not all(map(is_year, filter(is_number, rows[1])))
        is_named = re.match(r"(?i)ages?\b|group|freq$|$", str(corner))
        return bool(
            is_named or (len(numbers) > 2 and steps <= {1, 5, 10}) or (above_ages and not is_number(rows[1][0]))
        )
    return numbers[0] == "0" and steps in ({1}, {5}, {1, 4, 5}, {10}) and len(numbers) > (10 if has_header else 2)


def _with_upper_rows(rows: list[list[Any]]) -> list[Any]:
    """The last row, completed from the merged cells above it where it is blank or repeats itself."""
    header = rows[-1]
    for upper in reversed(rows[-4:-1]):
        if not filled(upper[1:]):
            break
        named = [cell for cell in header if cell != ""]
        if len(set(named)) < len(named):
            spread: list[Any] = list(accumulate(upper, lambda left, cell: left if cell == "" else cell))
            header = [f"{cell_text(above)} {cell_text(own)}".strip() for above, own in zip(spread, header)]
        else:
            header = [above if own == "" else own for above, own in zip(upper, header)]
    return header


def _unmerged(grid: Grid) -> Grid:
    """To the left of the ages, a merged cell such as "Male" stands in the first of its rows only."""
    ages = next((n for n, cell in enumerate(grid.rows[-1]) if is_a_band(cell)), 0)
    merged = [n for n in range(ages) if grid.rows[0][n] != "" and 2 * filled(grid.column(n)) <= len(grid.rows)]
    if not merged:
        return grid
    rows = [list(row) for row in grid.rows]
    for above, row in pairwise(rows):
        for n in merged:
            row[n] = above[n] if row[n] == "" else row[n]
    return replace(grid, rows=rows)


def _unpacked(grid: Grid) -> Grid:
    r"""Eurostat packs several columns into the first, as in "sex,age,geo\TIME_PERIOD", and puts flags after numbers."""
    corner = str(grid.rows[0][0])
    if not re.fullmatch(r"\w+(,\w+)+\\\w+", corner):
        return grid
    names = corner.partition("\\")[0].split(",")
    rows = [[*names, *grid.rows[0][1:]]]
    for row in grid.rows[1:]:
        keys = [*str(row[0]).split(","), *[""] * len(names)][: len(names)]
        rows.append([*keys, *(str(cell).partition(" ")[0] for cell in row[1:])])
    return replace(grid, rows=rows)
