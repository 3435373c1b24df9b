"""Rows that share a date: the places, ages or measures that tell them apart, and whether they may be summed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import InputError, listing
from vaxpolicy.tables.numbers import is_number
from vaxpolicy.tables.selection import cell_text
from vaxpolicy.tables.series import headings as words
from vaxpolicy.tables.series.headings import says
from vaxpolicy.tables.series.layout import EVERY, Layout, is_dated
from vaxpolicy.tables.series.timing import Timing
from vaxpolicy.tables.sheets import is_total, plain_name

EVERYONE = ("00+", "0+", "world", "allsexes", "bothsexes", "both", "allagegroups", "overall", "national", "全国")


@dataclass(frozen=True)
class Label:
    """A column that differs among the rows, and holds neither dates nor counts."""

    heading: Any
    values: list[Any]
    of_row: Array


def varying_labels(layout: Layout, taken: set[int]) -> list[Label]:
    """Those that most look like places come first."""
    labels = []
    for n, heading in enumerate(layout.headings):
        cells = set(layout.sample(n))
        is_text = 2 * sum(is_number(cell) or is_dated(cell) or cell == "NA" for cell in cells) < len(cells)
        if n not in taken and (is_text or says(heading, words.CODE, words.PERSON)):
            places: dict[Any, int] = {}
            of_row = np.array([places.setdefault(row[n], len(places)) for row in layout.grid.rows])
            if len(places) > 1:
                labels.append(Label(heading or f"column {n + 1}", list(places), of_row))

    def rank(label: Label) -> tuple[bool, int]:
        kinds = [says(label.heading, kind) for kind in words.PLACES]
        return says(label.heading, words.CODE, r"iso\d"), [*kinds, True].index(True)

    return sorted(labels, key=rank)


def _joined(first: Array, second: Array) -> Array:
    """A number from 0 up for each different pair."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def telling_apart(labels: list[Label], timing: Timing) -> tuple[list[Label], Array]:
    """The labels that separate rows of one date, and each row's strand: the rows that agree in all of them."""
    used, strands, cells = [], np.zeros(len(timing.of_row), int), timing.of_row
    for label in labels:
        if cells.max() + 1 < len(cells) and (finer := _joined(cells, label.of_row)).max() > cells.max():
            used.append(label)
            strands, cells = _joined(strands, label.of_row), finer
    return used, strands


def repeated_row(timing: Timing, strands: Array) -> tuple[int, int] | None:
    """The first row with the date and the strand of an earlier one, and that one."""
    cells = _joined(strands, timing.of_row)
    firsts = np.unique(cells, return_index=True)[1][cells]
    repeats = np.flatnonzero(firsts != np.arange(len(cells)))
    return (int(repeats[0]), int(firsts[repeats[0]])) if repeats.size else None


def duplicate(layout: Layout, timing: Timing, rows: tuple[int, int]) -> InputError:
    periods, place = timing.periods, timing.of_row[rows[0]]
    day = (periods.starts if periods.numbered else periods.days)[place]
    return layout.grid.error(
        rows[0],
        f"duplicate {periods.unit}: {day} is also in row {layout.grid.lines[rows[1]]}. Give each {periods.unit} once.",
    )


def ask_for_place(layout: Layout, labels: list[Label]) -> InputError:
    label, selection = labels[0], layout.selection
    others = f" and {listing(repr(str(other.heading)) for other in labels[1:])}" if labels[1:] else ""
    problem = (
        f"rows share dates, and differ in '{label.heading}'{others}. Say which '{label.heading}' is meant, "
        f"or sum them all with {selection.spell('where', EVERY, label.heading)}."
    )
    return selection.ask(problem, "where", label.values, label.heading)


def require_summable(layout: Layout, labels: list[Label], timing: Timing, values: Array) -> None:
    """Refuses to add cases to deaths, or a total to its own parts."""
    selection, values = layout.selection, np.nan_to_num(values)
    listed = {plain_name(name) for name, picked in selection.where.items() if EVERY not in picked}
    by_period = np.bincount(timing.of_row, values)
    for label in labels:
        if plain_name(label.heading) in listed:
            continue
        if says(label.heading, words.MEASURE):
            problem = f"the rows kept differ in '{label.heading}', so they cannot be summed."
            raise selection.ask(problem, "where", label.values, label.heading)
        totals = [value for value in label.values if is_total(value) or plain_name(value) in EVERYONE]
        # With just two, equal halves would pass for a total and its part.
        if len(label.values) > 2 and values.any():
            for n in np.flatnonzero(2 * np.bincount(label.of_row, values) == values.sum()):
                if (2 * np.bincount(timing.of_row, values * (label.of_row == n)) == by_period).all():
                    totals.append(label.values[n])
        if totals:
            problem = f"'{cell_text(totals[0])}' in '{label.heading}' is a total of other rows, and would count twice."
            if totals[0] == "":
                raise layout.grid.error(None, f"{problem} Pick it with {selection.spell('where', '', label.heading)}")
            raise selection.ask(problem, "where", [*totals, *label.values], label.heading)
