"""Which columns say when, and the period of each row."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.tables.dates import read_dates, readings
from vaxpolicy.tables.selection import cell_text
from vaxpolicy.tables.series import headings as words
from vaxpolicy.tables.series.calendars import CALENDARS, as_part, as_year, numbered, week_start
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.series.layout import Layout, is_dated
from vaxpolicy.tables.series.periods import Periods, months_of, spaced, weeks_from
from vaxpolicy.tables.sheets import find_column


@dataclass(frozen=True)
class Hints:
    """What the user has said about a series. Each is named as its option is."""

    series: str | None = None
    date_column: str | None = None
    date_order: str | None = None
    weeks: str | None = None
    blanks: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Clock:
    """One column of dates, or a year's column followed by those of a week, or of a month and perhaps a day."""

    columns: tuple[int, ...]
    unit: str
    """ "day" for whole dates, else "week" or "month"."""

    def cells(self, layout: Layout) -> list[Any]:
        if len(self.columns) == 1:
            return layout.grid.column(self.columns[0])
        return list(zip(*map(layout.grid.column, self.columns)))

    def name(self, layout: Layout) -> str:
        return str(layout.headings[self.columns[-1]] or f"column {self.columns[-1] + 1}")


@dataclass(frozen=True)
class Timing:
    periods: Periods
    of_row: Array
    """Each row's place in `periods`."""
    wording: str
    """The periods in the plural, such as "ISO weeks"."""
    calendars: tuple[str, ...] = ()
    """Those that fit the numbered weeks. The first is the one used."""


def find_clocks(layout: Layout, hints: Hints) -> list[Clock]:
    """Every way in which the rows are dated, the finest first."""
    whole, split = _whole_clocks(layout), _split_clocks(layout)
    # Day, month and year in columns of their own leave no doubt about their order.
    by_day = [clock for clock in split if clock.unit == "day" and not hints.date_order]
    clocks = list(dict.fromkeys([*by_day, *whole, *split]))
    if not clocks:
        raise layout.grid.error(None, "no column holds dates. Beside a column of years, give the week or the month.")
    return sorted(clocks, key=lambda clock: -len(set(clock.cells(layout))))


def named_clock(layout: Layout, clocks: list[Clock], name: str) -> Clock:
    column = find_column(layout.grid, layout.headings, name)
    for clock in clocks:
        if column in clock.columns:
            return clock
    raise layout.selection.ask(f"column '{name}' holds no dates.", "date_column", [c.name(layout) for c in clocks])


def _whole_clocks(layout: Layout) -> list[Clock]:
    clocks = []
    for n, heading in enumerate(layout.headings):
        if (layout.across and n != len(layout.headings) - 2) or says(heading, words.BIRTH):
            continue
        cells = set(layout.sample(n))
        dated = [cell for cell in cells if is_dated(cell, heading)]
        if not dated or 2 * len(dated) < len(cells):
            continue
        stamps = [stamp for cell in dated if readings(cell) is None and (stamp := numbered(cell, True))]
        units = {unit for unit, _, _ in stamps}
        if 2 * len(stamps) <= len(dated):
            clocks.append(Clock((n,), "day"))
        elif "month" in units or ("week" not in units and says(heading, words.ABOUT_MONTHS)):
            clocks.append(Clock((n,), "month"))
        elif "week" in units or says(heading, words.ABOUT_WEEKS) or _passes_twelve(layout.grid.column(n)):
            clocks.append(Clock((n,), "week"))
        else:
            clocks.append(Clock((n,), "month"))
    return clocks


def _passes_twelve(cells: list[Any]) -> bool:
    return any(stamp[2] > 12 for cell in set(cells) if (stamp := numbered(cell, True)))


def _split_clocks(layout: Layout) -> list[Clock]:
    def headed(pattern: str) -> list[int]:
        parse = as_year if pattern == words.YEAR else as_part
        named = [n for n, heading in enumerate(layout.headings) if says(heading, pattern)]
        return [n for n in named if any(map(parse, layout.sample(n)))]

    years, months = headed(words.YEAR), headed(words.MONTH)
    if not years:
        return []
    clocks = [Clock((years[0], month, day), "day") for month in months[:1] for day in headed(words.DAY)[:1]]
    for week in headed(words.WEEK):
        # A table with both calendars has a year for each, just before its week.
        year = max((n for n in years if n < week), default=years[0])
        clocks.append(Clock((year, week), "week"))
    return clocks + [Clock((years[0], month), "month") for month in months[:1]]


def read_timing(layout: Layout, clock: Clock, hints: Hints) -> Timing:
    if hints.weeks and clock.unit != "week":
        given = layout.selection.spell("weeks", hints.weeks)
        raise layout.grid.error(None, f"the rows are not dated by the numbers of weeks. Leave out {given}.")
    cells = clock.cells(layout)
    first_rows = {cell: n for n, cell in reversed(list(enumerate(cells)))}
    rows = sorted(first_rows.values())
    distinct = Layout(layout.selection, layout.grid.take(rows), layout.headings)
    calendars: tuple[str, ...] = ()
    if clock.unit == "week":
        dates, calendars = _week_starts(distinct, clock, hints.weeks)
    elif clock.unit == "day" and len(clock.columns) == 1:
        serial = says(clock.name(layout), words.ABOUT_DATES)
        dates = read_dates(distinct.grid, clock.columns[0], hints.date_order, serial, layout.selection)
    else:
        dates = _dates_from_parts(distinct, clock)
    days, places = np.unique(np.array(dates, "datetime64[D]"), return_inverse=True)
    place_of = {cells[row]: place for row, place in zip(rows, places.tolist())}
    of_row = np.array([place_of[cell] for cell in cells])
    if clock.unit == "week":
        return Timing(weeks_from(days), of_row, f"{calendars[0].upper()} weeks", calendars)
    periods = months_of(days) if clock.unit == "month" else _spaced(days, clock.name(layout))
    if periods.unit in ("day", "month"):
        return Timing(periods, of_row, f"{periods.unit}s")
    return Timing(periods, of_row, f"{periods.unit}s {'starting' if periods.starts[0] == days[0] else 'ending'}")


def _spaced(days: Array, heading: str) -> Periods:
    unit = "week" if says(heading, words.ABOUT_WEEKS) else "month" if says(heading, words.ABOUT_MONTHS) else ""
    opens_a_week = unit == "week" and days[0].item().isoweekday() in (1, 7) and not says(heading, "end")
    return spaced(days, unit, opens_a_week or says(heading, "start|begin|commenc|weekof"))


def _parts(layout: Layout, clock: Clock) -> list[tuple[int, ...]]:
    """The year and the numbers after it, for each row."""
    found = []
    for n, row in enumerate(layout.grid.rows):
        cells = [row[column] for column in clock.columns]
        if len(cells) > 1:
            parts = [as_year(cells[0]), *map(as_part, cells[1:])]
        else:
            unit, *stamp = numbered(cells[0], True) or ("", None)
            parts = [*stamp] if unit in ("", clock.unit) else [None]
        if None in parts:
            raise layout.grid.error(n, "the date is empty." if "" in cells else _not_a_date(layout, clock, n))
        found.append(tuple(part or 0 for part in parts))
    return found


def _not_a_date(layout: Layout, clock: Clock, row: int) -> str:
    text = " ".join(cell_text(layout.grid.rows[row][column]) for column in clock.columns)
    return f"{text!r} is not a {'date' if clock.unit == 'day' else clock.unit}."


def _dates_from_parts(layout: Layout, clock: Clock) -> list[date]:
    dates = []
    for n, (year, month, *day) in enumerate(_parts(layout, clock)):
        try:
            dates.append(date(year, month, day[0] if day else 1))
        except ValueError:
            raise layout.grid.error(n, _not_a_date(layout, clock, n)) from None
    return dates


def _week_starts(layout: Layout, clock: Clock, given: str | None) -> tuple[list[date], tuple[str, ...]]:
    heading = " ".join(str(layout.headings[n]) for n in clock.columns)
    calendars: tuple[str, ...] = CALENDARS
    if given:
        calendars = (given,)
    elif says(heading, "mmwr|cdc"):
        calendars = ("mmwr",)
    elif says(heading, "iso|woche|kw"):
        calendars = ("iso",)
    weeks = _parts(layout, clock)
    starts = {name: [week_start(year, week, name) for year, week in weeks] for name in calendars}
    fitting = tuple(name for name in calendars if None not in starts[name])
    if not fitting:
        row = max(starts[name].index(None) for name in calendars)
        names = " or ".join(calendars).upper()
        raise layout.grid.error(
            row, f"{weeks[row][0]} has no week {weeks[row][1]} in the {names} calendar of this table."
        )
    if not given and "iso" in fitting and len(clock.columns) == 1 and "-W" in str(clock.cells(layout)[0]):
        fitting = ("iso",)  # 2024-W05 is ISO 8601's own way to write it.
    return [start for start in starts[fitting[0]] if start], fitting
