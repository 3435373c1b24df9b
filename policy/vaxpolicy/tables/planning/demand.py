"""Doses by period: rows that are numbered, dated or simply in order."""

from itertools import pairwise

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import InputError
from vaxpolicy.tables.groups.columns import Column, columns_of
from vaxpolicy.tables.groups.layout import Table
from vaxpolicy.tables.groups.units import unit_of
from vaxpolicy.tables.log import tell_doubt
from vaxpolicy.tables.numbers import as_number
from vaxpolicy.tables.planning.layout import amounts, find_rows, require_summable, value_column
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.series import headings as words
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.series.layout import is_dated
from vaxpolicy.tables.series.observed import read_observed
from vaxpolicy.tables.series.timing import Hints

PERIOD = r"^(period|periode|période|periodo|período|t|time|step|期)(no|nr|number)?$"
CLOCKS = (PERIOD, words.YEAR, "^(quarter|qtr)$", words.MONTH, words.WEEK, words.DAY)


def read_doses(selection: Selection, hints: Hints) -> Array:
    """The first period of the table is the first of the plan, and none may be missing."""
    table = find_rows(selection)
    columns = [column for column in columns_of(table) if not column.is_blank]
    clocks = [column for pattern in CLOCKS for column in columns if says(column.heading, pattern)]
    is_numbered = bool(clocks) and says(clocks[0].heading, PERIOD) and clocks[0].is_numeric
    has_calendar = all(any(says(c.heading, *parts) for c in clocks) for parts in ([words.YEAR], CLOCKS[3:5]))
    if (has_calendar or _has_dates(table, columns)) and not is_numbered:
        return _by_date(selection, hints, table)
    if hints != Hints(decimal=hints.decimal):
        raise table.grid.error(None, "no column holds dates, so leave out the keys that say how to read them.")
    if not clocks and table.header is None and len(columns) == 2 and selection.column is None:
        clocks, is_numbered = columns[:1], columns[0].is_numeric
    others = [column for column in columns if column not in clocks]
    chosen = value_column(table, others, "doses")
    values, unit = amounts(table, [chosen], hints.decimal, whole=False)
    labels = [column for column in others if column.place != chosen.place]
    places = _places(table, clocks[:1] if is_numbered else clocks, labels)
    require_summable(table, places, labels, "period")
    doses = np.bincount(places, values[:, 0])
    table.grid.tell(f"column '{chosen.heading}'", unit, f"{len(doses):,} periods", f"{doses.sum():,.10g} doses in all")
    for note in table.grid.notes:
        tell_doubt(note)
    return doses


def _has_dates(table: Table, columns: list[Column]) -> bool:
    if sum(map(is_dated, table.header or ())) > 1:
        return True
    return any(all(is_dated(cell, column.heading) for cell in column.distinct[:2]) for column in columns)


def _by_date(selection: Selection, hints: Hints, table: Table) -> Array:
    found = read_observed(selection, hints)
    periods = found.periods
    for day in (*periods.left_out().days, *periods.days[np.isnan(found.values)]):
        raise InputError(f"{found.origin}: the {periods.unit} of {day} has no demand. Give 0 if there is none.")
    for day in periods.days[found.values < 0]:
        raise InputError(f"{found.origin}: the demand for the {periods.unit} of {day} is negative.")
    unit = unit_of(table, [column for column in columns_of(table) if column.heading == found.column])
    if unit.is_share:
        raise table.grid.error(None, f"column '{found.column}' holds shares, and this needs counts.")
    if unit.words:
        table.grid.tell(f"doses {unit.words}")
    for note in found.warnings:
        tell_doubt(note)
    return found.values * unit.size


def _places(table: Table, clocks: list[Column], labels: list[Column]) -> list[int]:
    """Each row's period, from 0."""
    grid = table.grid
    if not clocks:
        steps = [after - before for before, after in pairwise(grid.lines)]
        for row in (row for row, step in enumerate(steps, 1) if step > min(steps) and not labels):
            raise grid.error(row, "the row above is empty, and may be a period. Give it 0, or remove it.")
        names = next((column.cells for column in labels if column.is_wordy and len(column.distinct) > 1), None)
        return _in_order(names or list(range(len(grid.rows))))
    for clock in (clock for clock in clocks if "" in clock.cells):
        raise grid.error(clock.cells.index(""), f"the cell in column '{clock.heading}' is empty.")
    if len(clocks) > 1 or clocks[0].is_wordy:
        return _in_order(list(zip(*(clock.cells for clock in clocks))))
    heading, numbers = clocks[0].heading, [as_number(str(cell).replace(",", ".")) for cell in clocks[0].cells]
    for row in (row for row, number in enumerate(numbers) if not number.is_integer()):
        raise grid.error(row, f"{clocks[0].cells[row]!r} in column '{heading}' is not a whole number.")
    present = sorted(set(map(int, numbers)))
    first = 1 if says(heading, "^period") and 1 < present[0] < 1900 else present[0]
    for wanted in (wanted for wanted, number in enumerate(present, first) if wanted != number):
        raise grid.error(None, f"no row has {wanted} in column '{heading}'. Give it one, with 0 if there is no demand.")
    wraps = numbers[0] != first and numbers != sorted(numbers, reverse=True)
    if wraps and says(heading, words.MONTH, words.WEEK, "^quarter"):
        raise grid.error(None, f"column '{heading}' may run into a second year. Add a column headed 'year'.")
    return [int(number) - first for number in numbers]


def _in_order(keys: list[object]) -> list[int]:
    places = {key: n for n, key in enumerate(dict.fromkeys(keys))}
    return [places[key] for key in keys]
