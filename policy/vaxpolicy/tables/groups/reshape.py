"""Brings values by group into one shape: a row for each, with its label in a column."""

import re
from dataclasses import replace
from typing import Any

from vaxpolicy.tables.ages import bands_where_known, is_a_band
from vaxpolicy.tables.groups.columns import Column, columns_of, means_all, sex_in
from vaxpolicy.tables.groups.labelled import label_of
from vaxpolicy.tables.groups.layout import Table
from vaxpolicy.tables.numbers import is_number
from vaxpolicy.tables.sheets import is_total

ACROSS = "value"
"""The heading of the numbers that stood across the table."""


def ages_down(table: Table) -> Table | None:
    """A table with ages across the top, turned to have a row for each age. None for any other."""
    if table.header is None or table.selection.column is not None:
        return None
    sexes, labels = zip(*(_sex_and_age(label_of(cell)) for cell in table.header))
    bands = bands_where_known(labels)
    across = [n for n, band in enumerate(bands) if band]
    # One column by sex and age, alone, is a code such as M49.
    across = [n for n in across if not sexes[n] or sexes.count(sexes[n]) > 1]
    from_birth = len(across) > 2 and any(band and band[0] == 0 for band in bands)
    if len(across) < 2 or not (from_birth or any(is_a_band(labels[n]) for n in across)):
        return None
    columns = columns_of(table)
    beside = [column for column in columns if column.place not in across]
    if any(_is_another_group(column, across) for column in beside):
        return None
    kept = [column for column in beside if column.is_category or (column.place < across[0] and not _is_sum(column))]
    rows, lines = [], []
    for row, line in zip(table.grid.rows, table.grid.lines):
        about = [row[column.place] for column in kept]
        rows += [[labels[n], *about, sexes[n] or "both", row[n]] for n in across]
        lines += [line] * len(across)
    header = ["age", *(column.heading for column in kept), "the sexes", ACROSS]
    return replace(table, header=header, grid=replace(table.grid, rows=rows, lines=lines))


def _sex_and_age(heading: str) -> tuple[str, str]:
    sex, rest = sex_in(heading)
    within = re.search(r"(?i)\bage[ds]?:? (.+?)(?: - |$)", rest)
    return sex, within[1] if within and is_a_band(within[1]) else rest


def _is_sum(column: Column) -> bool:
    return means_all(sex_in(column.heading)[1] or "all") or column.is_headed("total")


def _is_another_group(column: Column, ages: list[int]) -> bool:
    """Such as "care homes" after the ages, in a table of one row."""
    is_extra = _is_sum(column) or column.is_headed("unk|not stated|不詳|median|mean")
    return len(column.cells) == 1 and column.place > ages[0] and column.is_numeric and not is_extra


def single_row(table: Table) -> list[int]:
    """The columns that are groups, in a table of one row."""
    row = table.grid.rows[0]
    picked = [column.place for column in columns_of(table) if column.heading in table.selection.where]
    return [
        n
        for n, cell in enumerate(row)
        if (n or is_number(cell)) and n not in picked and not (table.header and is_total(table.header[n]))
    ]


def with_sections(table: Table) -> Table:
    """Where the ages are listed again under "Male" and under "Female", makes a column of that."""
    side = table.grid.column(0)
    sexes = {cell: sex for cell in dict.fromkeys(side) for sex, rest in [sex_in(cell)] if sex and not rest}
    openings = [n for n, cell in enumerate(side) if cell in sexes]
    if len(openings) != 2 or openings[1] - openings[0] < 3 or not any(map(is_a_band, side)):
        return table
    rows: list[list[Any]] = []
    sex = "both"
    for row in table.grid.rows:
        sex = sexes.get(row[0], sex)
        rows.append([*row, sex])
    table = replace(table, header=[*table.headings, "sex"], grid=replace(table.grid, rows=rows))
    return table.take([n for n in range(len(rows)) if n not in openings])
