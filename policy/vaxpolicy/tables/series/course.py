"""A column of values beside a column of times that are plain numbers."""

import numpy as np

from vaxpolicy.tables.groups.columns import columns_of
from vaxpolicy.tables.groups.layout import find_table
from vaxpolicy.tables.log import tell_doubt
from vaxpolicy.tables.numbers import read_numbers
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.sheets import find_column


def read_over_time(selection: Selection, time: str, decimal: str | None) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The times, rising, and their values."""
    table = find_table(selection, by_label=True)
    grid, headings = table.grid, table.headings
    clock = find_column(grid, headings, time)
    if selection.column is None:
        others = [column for column in columns_of(table) if column.is_numeric and column.place != clock]
        if len(others) != 1:
            raise selection.ask("say which column holds the values.", "column", [column.heading for column in others])
        place = others[0].place
    else:
        place = find_column(grid, headings, selection.column)
    numbers = read_numbers(grid, [clock, place], [headings[clock], headings[place]], False, decimal)
    times, values = numbers[np.argsort(numbers[:, 0])].T
    grid.tell(f"column '{headings[place]}'", f"{len(times)} times from {times[0]:g} to {times[-1]:g}")
    for note in grid.notes:
        tell_doubt(note)
    return tuple(times.tolist()), tuple(values.tolist())
