"""New cases in each period, from whatever a table counts."""

from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import InputError, listing
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.series import headings as words
from vaxpolicy.tables.series import places
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.series.layout import find_layout
from vaxpolicy.tables.series.meaning import NEW, RUNNING, YEAR_TO_DATE, kind_of, year_starts
from vaxpolicy.tables.series.observed import Rows, plausible_clocks, read_rows, read_values, value_column
from vaxpolicy.tables.series.periods import DAY, Periods
from vaxpolicy.tables.series.timing import Hints, find_clocks

READ_AS = {RUNNING: "as a running total", YEAR_TO_DATE: "as a total that restarts each year"}
MATCHING_SHARE = 0.9
"""Of a column's counts, the share that must be the rises of a running total for that to be its own."""


@dataclass(frozen=True)
class Cases:
    origin: str
    column: str
    """Empty where the counts have no heading."""
    periods: Periods
    counts: Array
    known: Array
    """False for the first count of a running total, which covers no one knows how long."""
    warnings: tuple[str, ...]
    rivals: tuple["Rival", ...] = ()

    @property
    def days(self) -> Array:
        return self.periods.days


@dataclass(frozen=True)
class Rival:
    """Another reading of the same table, and the question to raise if it gives another answer."""

    cases: Cases
    question: InputError


def read_counts(selection: Selection, hints: Hints) -> Cases:
    layout = find_layout(selection)
    clocks = find_clocks(layout, hints)
    column = value_column(layout, clocks, hints)
    clock, *others = plausible_clocks(layout, clocks, column, hints)
    rows = read_rows(layout, clocks, clock, column, hints, whole=True)
    cases, kind = _new_cases(rows, hints)
    total = f"{cases.counts.sum():,.0f} in all"
    span = rows.describe(cases.periods)
    rows.layout.grid.tell(*rows.details, READ_AS.get(kind, ""), span, total)

    hints = replace(hints, series=kind)
    rivals = []
    if len(rows.timing.calendars) > 1:
        other = read_rows(layout, clocks, clock, column, replace(hints, weeks=rows.timing.calendars[1]), whole=True)
        problem = "the answer depends on whether these are ISO weeks, from Monday, or MMWR weeks, from Sunday."
        rivals.append(Rival(_new_cases(other, hints)[0], selection.ask(problem, "weeks", rows.timing.calendars)))
    names = [each.name(layout) for each in (clock, *others)]
    question = selection.ask("the answer depends on which column dates the cases.", "date_column", names)
    for each in others:
        try:
            other = read_rows(layout, clocks, each, column, hints, whole=True)
            rivals.append(Rival(_new_cases(other, hints)[0], question))
        except InputError:
            continue  # A column that cannot date every count is no plausible reading.
    return replace(cases, rivals=tuple(rivals))


def _new_cases(rows: Rows, hints: Hints) -> tuple[Cases, str]:
    origin, warnings = rows.layout.grid.origin, list(rows.layout.grid.notes)
    kind = kind_of(rows, hints.series, warnings)
    if kind == NEW:
        periods, counts = _with_blanks_settled(rows, hints, warnings)
    else:
        periods, counts = _differenced(rows, kind, warnings)
    missing = periods.left_out()
    if missing.days.size and rows.column is not None:
        effect = "They count as no cases." if kind == NEW else "The total is not affected."
        gaps = f"{missing.days.size:,} in all, the first {missing.span[0]}"
        warnings.append(f"{origin}: {periods.unit}s are missing: {gaps}. {effect}")
    if (falls := np.flatnonzero(counts < 0)).size:
        shown = listing([f"{counts[n]:,.0f} on {periods.days[n]}" for n in falls], 3)
        warnings.append(f"{origin}: negative corrections are counted as they stand: {shown}.")
    if kind == NEW:
        periods, counts = _with_zeros(periods, counts, missing)
    else:
        # A rise in a total covers all the days since the total before it.
        starts = np.append(periods.starts[:1], periods.ends[:-1] + DAY)
        periods = replace(periods, starts=starts, lengths=(periods.ends - starts).astype(int) + 1)
    known = np.ones(len(counts), bool)
    known[0] = kind == NEW
    return Cases(origin, rows.name, periods, counts, known, tuple(warnings)), kind


def _with_zeros(periods: Periods, counts: Array, missing: Periods) -> tuple[Periods, Array]:
    starts, lengths = np.append(periods.starts, missing.starts), np.append(periods.lengths, missing.lengths)
    joined = replace(periods, starts=starts, lengths=lengths, days=np.append(periods.days, missing.days))
    order = np.argsort(starts)
    return joined.take(order), np.append(counts, np.zeros(len(missing.days)))[order]


def _by_strand(rows: Rows) -> list[Array]:
    """The rows of each place, in order of time."""
    order = np.lexsort((rows.timing.of_row, rows.strands))
    return np.split(order, np.flatnonzero(np.diff(rows.strands[order])) + 1)


def _differenced(rows: Rows, kind: str, warnings: list[str]) -> tuple[Periods, Array]:
    """Each place is differenced alone, so that one which skips a report does not look like a fall."""
    layout, timing, blank = rows.layout, rows.timing, np.isnan(rows.values)
    if repeat := places.repeated_row(timing, rows.strands):
        raise places.duplicate(layout, timing, repeat)
    rises = np.zeros(len(blank))
    for strand in _by_strand(rows):
        filled = strand[~blank[strand]]
        totals = rows.values[filled]
        rises[filled] = np.diff(totals, prepend=0)
        if kind == YEAR_TO_DATE:
            firsts = year_starts(timing.periods.take(timing.of_row[filled]), totals)
            rises[filled[firsts]] = totals[firsts]
    if blank.any():
        warnings.append(_blank_warning(rows, blank, "The total before each stands."))
    listed = rows.summed(~blank) > 0
    return timing.periods.take(listed), rows.summed(rises)[listed]


def _with_blanks_settled(rows: Rows, hints: Hints, warnings: list[str]) -> tuple[Periods, Array]:
    """A blank before the first case is none, and one after the last count is yet to come. Others are in doubt."""
    periods, blank, counts = rows.timing.periods, np.isnan(rows.values), rows.summed(np.nan_to_num(rows.values))
    if not blank.any() or hints.blanks:
        return periods, counts
    if witness := _total_beside(rows, hints):
        warnings.append(_blank_warning(rows, blank, f"They count as no cases, as '{witness}' bears out."))
        return periods, counts
    for strand in _by_strand(rows):
        begun = np.logical_or.accumulate(rows.values[strand] > 0)
        ended = np.logical_and.accumulate(blank[strand][::-1])[::-1]
        if (doubtful := strand[blank[strand] & begun & ~ended]).size:
            raise _blank_error(rows, int(doubtful[0]))
    last = rows.timing.of_row[~blank].max()
    is_late = rows.timing.of_row > last
    if (blank & ~is_late).any():
        warnings.append(_blank_warning(rows, blank & ~is_late, "They count as no cases."))
    if is_late.any():
        warnings.append(_blank_warning(rows, is_late, "The series ends before them."))
    return periods.take(slice(last + 1)), counts[: last + 1]


def _total_beside(rows: Rows, hints: Hints) -> str | None:
    """The heading of a running total that rises by these counts, and stands still where they are blank."""
    blank = np.isnan(rows.values)
    for n, heading in enumerate(rows.layout.headings):
        if n == rows.column or not says(heading, words.RUNNING):
            continue
        try:
            totals = read_values(rows.layout, n, hints.decimal, whole=True)
        except InputError:
            continue
        rises = np.zeros(len(totals))
        for strand in _by_strand(rows):
            filled = strand[~np.isnan(totals[strand])]
            rises[filled] = np.diff(totals[filled], prepend=0)
            rises[strand[0]] = np.nan_to_num(rows.values[strand[0]])
        with_cases = rows.values > 0
        matching = (rises == rows.values)[with_cases].sum() >= MATCHING_SHARE * with_cases.sum()
        if matching and not (rises[blank] > 0).any():
            return str(heading)
    return None


def _blank_warning(rows: Rows, blank: Array, effect: str) -> str:
    origin, first = rows.layout.grid.origin, rows.layout.grid.lines[blank.argmax()]
    return f"{origin}: counts are blank: {blank.sum():,} in all, the first in row {first}. {effect}"


def _blank_error(rows: Rows, row: int) -> InputError:
    layout, cells = rows.layout, rows.layout.grid.rows[row]
    cell = cells[rows.column or 0]
    cause = "is empty" if cell == "" else f"holds {cell!r}, not a number"
    return layout.grid.error(
        row,
        f"the cell in column '{cells[-2] if layout.across else rows.name}' {cause}. Fill it in, or add "
        f"{layout.selection.spell('blanks', 'zero')} if such cells mean no cases.",
    )
