"""A daily or cumulative case series, from a user's table."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import listing
from vaxpolicy.tables.dates import ORDERS, read_dates, readings
from vaxpolicy.tables.numbers import is_number, read_numbers
from vaxpolicy.tables.sheets import Grid, find_column, is_total, plain_name, read_grid
from vaxpolicy.tables.text import Source

DATE_WORDS = r"date|day|datum|fecha|data|jour|tag|time|日"
CUMULATIVE_WORDS = r"cum(?!bria|berland)|kumul|acumul|todate|running|累計|累積|total(cases|confirmed)"
DAILY_WORDS = r"daily|^new(cases|confirmed|infections|ly|$)|新規"


@dataclass(frozen=True)
class Cases:
    origin: str
    column: str
    days: Array
    """Rising, as datetime64[D]."""
    counts: Array
    """New cases since the day before it in `days`."""
    single_day: Array
    """False where a cumulative count spans more than one day."""
    warnings: tuple[str, ...]


def date_at(table: Section, key: str, value: Any) -> np.datetime64:
    """A date that a flag or a study file gives."""
    meanings = set((readings(value) or {}).values())
    if re.match(r"\d\d?\.", str(value)) and "dmy" in (found := readings(value) or {}):
        meanings = {found["dmy"]}
    if len(meanings) != 1:
        raise table.error(key, f"{value!r} is {'ambiguous' if meanings else 'not a date'}. Write it like 2021-06-14.")
    return np.datetime64(meanings.pop(), "D")


def read_cases(path: Source, options: Section) -> Cases:
    grid = read_grid(path)
    date_column, serial = _date_column(grid)
    headings, grid = _body(grid, date_column, serial)
    column = _count_column(grid, headings, date_column, options.heading("column"))
    dates = read_dates(grid, date_column, options.text("date_order", None, ORDERS), serial)
    decimal = options.text("decimal", None, (".", ","))
    counts = read_numbers(grid, [column], [headings[column]], whole=True, decimal=decimal)[:, 0]
    if (broken := np.flatnonzero(counts % 1)).size:
        raise grid.error(broken[0], f"{grid.rows[broken[0]][column]!r} is not a whole number of cases.")
    _require_distinct(grid, dates)
    days = np.array([day.toordinal() - date(1970, 1, 1).toordinal() for day in dates]).astype("datetime64[D]")
    order = np.argsort(days)
    days, counts, warnings = days[order], counts[order], list(grid.notes)

    name = str(headings[column])
    series = options.text("series", None, ("daily", "cumulative"))
    cumulative = series == "cumulative" if series else _is_cumulative(grid.origin, name, counts, warnings)
    gaps = np.diff(days).astype(int) - 1
    if gaps.any():
        effect = "The total is not affected." if cumulative else "They count as no cases."
        first = days[np.argmax(gaps > 0)] + np.timedelta64(1, "D")
        warnings.append(f"{grid.origin}: days are missing: {gaps.sum():,} in all, the first {first}. {effect}")
    counts = np.diff(counts, prepend=0) if cumulative else counts
    if (falls := np.flatnonzero(counts < 0)).size:
        shown = listing([f"{counts[n]:,.0f} on {days[n]}" for n in falls], 3)
        warnings.append(f"{grid.origin}: negative corrections are counted as they stand: {shown}.")
    single_day = np.append(False, gaps == 0) if cumulative else np.ones(len(days), bool)
    return Cases(grid.origin, name, days, counts, single_day, tuple(warnings))


def _date_column(grid: Grid) -> tuple[int, bool]:
    """The column that holds the most different dates, whatever its heading."""
    sample = grid.rows[:200]
    for serial in (False, True):
        scores = [
            len({str(cell) for cell in cells if readings(cell, serial) is not None})
            * (not serial or any(re.search(DATE_WORDS, plain_name(cell)) for cell in cells[:10]))
            for cells in zip(*sample)
        ]
        if max(scores) >= min(2, len(sample) - 1) and max(scores):
            return int(np.argmax(scores)), serial
    raise grid.error(None, "no column holds dates. Give one row a day, with dates such as 2021-06-14.")


def _body(grid: Grid, column: int, serial: bool) -> tuple[list[Any], Grid]:
    """The headings and the rows of data, without titles, totals and footnotes."""
    dated = [readings(row[column], serial) is not None for row in grid.rows]

    def has_counts(row: list[Any]) -> bool:
        return any(is_number(cell) for n, cell in enumerate(row) if n != column)

    first = next((n for n, row in enumerate(grid.rows) if dated[n] and has_counts(row)), None)
    if first is None:
        raise grid.error(None, "no row has both a date and a number.")
    filled = [len(row) - row.count("") for row in grid.rows[:first]]
    above = [n for n in range(first) if not dated[n] and not is_total(grid.rows[n][column])]
    # The fullest row above the data is its header; a second row of units or translations may follow it.
    header = max(
        above, key=lambda n: (filled[n], not has_counts(grid.rows[n]), -n if filled[n] > 2 else n), default=None
    )
    if header is None or (filled[header] == 1 and grid.rows[header][0] != ""):
        headings, start = [f"column {n + 1}" for n in range(len(grid.rows[0]))], 0 if header is None else header + 1
    else:
        headings, start = grid.rows[header], header + 1
    grid, dated = grid.take(range(start, len(grid.rows))), dated[start:]
    extra = [
        n
        for n, row in enumerate(grid.rows)
        if not dated[n] and (row == headings or any(map(is_total, row[: column + 1])) or not has_counts(row))
    ]
    grid = grid.without(extra, "a total, a note or a repeated heading")
    width = max(n for n, heading in enumerate(headings) if heading != "") + 1
    for n, row in enumerate(grid.rows):
        if grid.delimiter == "," and len(row) > width and is_number(row[width]):
            raise grid.error(n, "this row has more cells than the heading. Put numbers with commas in quotes.")
    return headings, grid


def _count_column(grid: Grid, headings: list[Any], date_column: int, name: str | None) -> int:
    if name is not None:
        return find_column(grid, headings, name)
    numeric = [
        n
        for n, heading in enumerate(headings)
        if n != date_column
        and (heading != "" or len(headings) == 2)
        and any(is_number(row[n]) for row in grid.rows[:50])
    ]
    if len(numeric) != 1:
        raise grid.error(
            None, f"say which column holds the cases with --column. The columns are: {listing(headings, 100)}."
        )
    return numeric[0]


def _require_distinct(grid: Grid, dates: list[date]) -> None:
    first: dict[date, int] = {}
    for n, day in enumerate(dates):
        if first.setdefault(day, n) != n:
            raise grid.error(n, f"duplicate day: {day} is also in row {grid.lines[first[day]]}. Give each day once.")


def _is_cumulative(origin: str, heading: str, counts: Array, warnings: list[str]) -> bool:
    steps = np.diff(counts)
    rising = len(counts) >= 5 and -steps[steps < 0].sum() < 0.05 * steps[steps > 0].sum()
    if re.search(DAILY_WORDS, plain_name(heading)):
        return False
    # Daily counts can rise for a while, but not for weeks while their rises jump about.
    if re.search(CUMULATIVE_WORDS, plain_name(heading)) or (
        rising and len(counts) >= 21 and (np.diff(steps) < -1).mean() > 0.15
    ):
        warnings.append(f"{origin}: '{heading}' is read as a cumulative count. If it is daily, add --series daily.")
        return True
    if rising:
        warnings.append(
            f"{origin}: '{heading}' hardly ever falls, but is read as daily. If it is cumulative, add "
            "--series cumulative."
        )
    return False
