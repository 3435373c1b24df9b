"""A column's values as they stand, each with its period."""

import re
from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import listing
from vaxpolicy.tables.numbers import is_number, read_numbers
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.series import headings as words
from vaxpolicy.tables.series import places
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.series.layout import Layout, find_layout
from vaxpolicy.tables.series.periods import Periods
from vaxpolicy.tables.series.timing import Clock, Hints, Timing, find_clocks, named_clock, read_timing
from vaxpolicy.tables.sheets import find_column

LINE_LIST = "line-list"
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—", ".", "..", "..."}


@dataclass(frozen=True)
class Rows:
    """The rows that are meant, before those of one date are summed."""

    layout: Layout
    timing: Timing
    column: int | None
    """None in a line list, where a row is one case."""
    values: Array
    """NaN where the cell is blank."""
    strands: Array
    """Rows of one place, age and so on share a number."""
    details: tuple[str, ...]
    """For the line on what was read."""

    @property
    def name(self) -> str:
        return "" if self.column is None or self.layout.across else str(self.layout.headings[self.column])

    def summed(self, values: Array) -> Array:
        return np.bincount(self.timing.of_row, values, len(self.timing.periods.starts))

    def describe(self, periods: Periods) -> str:
        count, (first, last) = len(periods.starts), periods.span
        wording = self.timing.wording.replace(f"{periods.unit}s", periods.unit) if count == 1 else self.timing.wording
        return f"{count:,} {wording} from {first} to {last}"


@dataclass(frozen=True)
class Observed:
    origin: str
    column: str
    periods: Periods
    """Only those that the table lists."""
    values: Array
    """Summed over the rows of each period, and NaN if one of them is blank."""
    warnings: tuple[str, ...]


def read_observed(selection: Selection, hints: Hints = Hints(), whole: bool = False) -> Observed:  # noqa: B008
    """One column through time, with nothing differenced or filled in. If `whole`, 1.785 is 1,785."""
    layout = find_layout(selection)
    clocks = find_clocks(layout, hints)
    column = value_column(layout, clocks, hints)
    clock, *others = plausible_clocks(layout, clocks, column, hints)
    if others:
        raise selection.ask("several columns hold dates.", "date_column", [c.name(layout) for c in (clock, *others)])
    rows = read_rows(layout, clocks, clock, column, hints, whole)
    grid, periods, values = rows.layout.grid, rows.timing.periods, rows.summed(rows.values)
    warnings = grid.notes
    if len(rows.timing.calendars) > 1:
        doubt = f"{grid.origin}: these are read as ISO weeks. For MMWR weeks, add {selection.spell('weeks', 'mmwr')}."
        warnings = (*warnings, doubt)
    grid.tell(*rows.details, rows.describe(periods), f"{np.nansum(values):,.10g} in all")
    return Observed(grid.origin, rows.name, periods, values, warnings)


def _dating(layout: Layout, clocks: list[Clock]) -> set[int]:
    parts = (words.YEAR, words.MONTH, words.WEEK, words.DAY, words.BIRTH)
    headed = {n for n, heading in enumerate(layout.headings) if says(heading, *parts)}
    return headed | {n for clock in clocks for n in clock.columns}


def value_column(layout: Layout, clocks: list[Clock], hints: Hints) -> int | None:
    """None for a line list."""
    selection, headings = layout.selection, layout.headings
    as_list = selection.spell("series", LINE_LIST)
    if layout.across:
        if selection.column is not None or hints.series == LINE_LIST:
            given = as_list if selection.column is None else "the column"
            raise layout.grid.error(None, f"each date has a column, so leave out {given}. Pick rows with 'where'.")
        return len(headings) - 1
    if hints.series == LINE_LIST:
        if selection.column is not None:
            raise layout.grid.error(None, f"{as_list} counts rows, so leave out the column.")
        return None
    if selection.column is not None:
        return find_column(layout.grid, headings, selection.column)

    dating = _dating(layout, clocks)
    numeric = [
        n
        for n, heading in enumerate(headings)
        if n not in dating
        and (heading != "" or len(headings) == 2)
        and not says(heading, words.PERSON, words.CODE)
        and (any(map(is_number, layout.sample(n))) or says(heading, "cases$"))
    ]
    identities = [n for n in range(len(headings)) if n not in dating and _identifies(layout, n, min(dating))]
    has_age_or_sex = any(says(heading, words.AGE_OR_SEX) for heading in headings)
    of_people = has_age_or_sex or bool(identities)
    if not numeric:
        # Numbers headed "No." may be counts after all.
        if has_age_or_sex or any(not any(map(is_number, layout.sample(n))) for n in identities):
            return None
        problem = f"no column seems to hold counts. If each row is one case, add {as_list}."
        others = [heading for n, heading in enumerate(headings) if n not in dating]
        raise selection.ask(problem, "column", others) if others else layout.grid.error(None, problem)
    if len(numeric) == 1 and (not of_people or says(headings[numeric[0]], words.CASES)):
        return numeric[0]
    problem = "say which column holds the cases."
    if of_people:
        problem += f" If each row is one case, add {as_list} instead."
    numeric.sort(key=lambda n: not says(headings[n], words.CASES))
    raise selection.ask(problem, "column", [headings[n] for n in numeric])


def _identifies(layout: Layout, column: int, first_date: int) -> bool:
    """Whether a column is headed as an id, holds codes that never repeat, or numbers the rows ahead of the dates."""
    heading, cells = layout.headings[column], list(map(cell_text, layout.sample(column)))
    if says(heading, words.IDENTITY):
        return True
    if len(cells) < 3 or heading in ("", "index"):
        return False
    are_codes = len(set(cells)) == len(cells) and all(re.fullmatch(r"[A-Za-z]+[-_]?\d[\d-]*", cell) for cell in cells)
    return are_codes or (column < first_date and cells[:9] == [str(n + 1) for n in range(len(cells[:9]))])


def plausible_clocks(layout: Layout, clocks: list[Clock], column: int | None, hints: Hints) -> list[Clock]:
    """The finest, and others that do not merely follow from it as the end of a week does from its start."""
    clocks = [clock for clock in clocks if column not in clock.columns]
    if not clocks:
        raise layout.grid.error(None, f"column '{layout.selection.column}' holds the dates, not the counts.")
    if hints.date_column:
        return [named_clock(layout, clocks, hints.date_column)]
    if hints.weeks:
        clocks = [clock for clock in clocks if clock.unit == "week"] or clocks
        clocks.sort(key=lambda clock: not says(clock.name(layout), hints.weeks or ""))
        return clocks[:1]
    finest, *others = clocks
    cells = finest.cells(layout)

    def differs(clock: Clock) -> bool:
        other = clock.cells(layout)
        if len(clock.columns) > 1 or clock.unit != finest.unit or len(set(other)) == 1:
            return False
        return column is None or len(set(zip(cells, other))) > len(set(cells))

    return [finest, *filter(differs, others)]


def read_rows(layout: Layout, clocks: list[Clock], clock: Clock, column: int | None, hints: Hints, whole: bool) -> Rows:
    details = [f"dated by '{clock.name(layout)}'"] if len(clocks) > 1 and len(clock.columns) == 1 else []
    if column is None:
        grid = layout.grid
        undated = [n for n, row in enumerate(grid.rows) if any(_is_missing(row[c]) for c in clock.columns)]
        if len(undated) == len(grid.rows):
            raise grid.error(0, "the date is empty.")
        layout = replace(layout, grid=grid.without(undated, f"cases without '{clock.name(layout)}'"))
        ones = np.ones(len(layout.grid.rows))
        timing = read_timing(layout, clock, hints)
        return Rows(layout, timing, None, ones, np.zeros(len(ones), int), ("each row as one case", *details))

    timing = read_timing(layout, clock, hints)
    labels: list[places.Label] = []
    used, strands = labels, np.zeros(len(timing.of_row), int)
    if repeat := places.repeated_row(timing, strands):
        labels = places.varying_labels(layout, {column, *_dating(layout, clocks)})
        used, strands = places.telling_apart(labels, timing)
        if not layout.selection.where:
            raise places.ask_for_place(layout, used) if used else places.duplicate(layout, timing, repeat)
        over = listing(f"{len(label.values):,} values of '{label.heading}'" for label in used)
        details.append(f"summed over {over}" if used else "rows of one date summed")
    values = read_values(layout, column, hints.decimal, whole)
    places.require_summable(layout, used, timing, values)
    source = "dates across the top" if layout.across else f"column '{layout.headings[column]}'"
    return Rows(layout, timing, column, values, strands, (source, *details))


def _is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def read_values(layout: Layout, column: int, decimal: str | None, whole: bool) -> Array:
    grid, name = layout.grid, layout.headings[column]
    filled = [n for n, row in enumerate(grid.rows) if not _is_missing(row[column])]
    if not filled:
        raise grid.error(None, f"column '{name}' is empty in all the rows that are read.")
    values = np.full(len(grid.rows), np.nan)
    values[filled] = read_numbers(grid.take(filled), [column], [name], whole=whole, decimal=decimal)[:, 0]
    if whole and (broken := np.flatnonzero(values % 1 > 0)).size:
        raise grid.error(broken[0], f"{grid.rows[broken[0]][column]!r} is not a whole number of cases.")
    return values
