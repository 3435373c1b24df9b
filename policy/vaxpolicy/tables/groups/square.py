"""A matrix laid out as a square, with or without labels along either side."""

from collections.abc import Sequence
from dataclasses import replace

from vaxpolicy.tables.groups.columns import columns_of, is_ruler
from vaxpolicy.tables.groups.labelled import Labelled, label_of, labels_of
from vaxpolicy.tables.groups.layout import Table, filled
from vaxpolicy.tables.numbers import is_number, read_numbers
from vaxpolicy.tables.sheets import is_total, plain_name


def read_square(table: Table, names: Sequence[str] | None, decimal: str | None) -> Labelled:
    table = _without_remarks(_without_totals(_with_numbers_as_headings(table, names)))
    header, side = table.header, table.grid.column(0)
    has_side = _has_side(table, names)
    if header and has_side:
        # R leaves the corner out, which shifts the headings one place to the left.
        header = header[:-1] if header[-1] == "" and header[0] != "" else header[1:]
    entries = range(1 if has_side else 0, table.width)
    if len(entries) != len(side):
        cause = f"the contact matrix is not square: it has {len(side)} rows and {len(entries)} columns."
        raise table.grid.error(None, cause)
    values = read_numbers(table.grid, entries, header or [n + 1 for n in entries], decimal=decimal)
    down = labels_of(side) if has_side and filled(side) else None
    across = labels_of(header) if header and filled(header) else None
    return Labelled(values, down, across, table.grid)


def _with_numbers_as_headings(table: Table, names: Sequence[str] | None) -> Table:
    """Labels such as 0, 20, 65 were taken for the first row of entries."""
    rows = table.grid.rows
    if table.header or len(rows) < 2:
        return table
    top = rows[0]
    labels = [label_of(cell) for cell in top[1:]]
    mirrored = sorted(labels) == sorted(label_of(row[0]) for row in rows[1:]) and len(set(labels)) == len(labels)
    has_corner = not is_number(top[0]) and (mirrored or is_ruler(top[1:], names))
    if has_corner or (len(rows) == len(top) + 1 and is_ruler(top, names)):
        return replace(table.take(range(1, len(rows))), header=top)
    return table


def _without_totals(table: Table) -> Table:
    if table.header and is_total(table.header[-1]) and table.width > 1:
        table = table.with_columns(range(table.width - 1))
    return table if table.headings[0] in table.selection.where else table.without_totals(0)


def _without_remarks(table: Table) -> Table:
    """Puts the labels first, and leaves out other columns of words."""
    columns = columns_of(table)
    wordy = [column for column in columns if column.is_wordy]
    unnumbered = [column for column in columns if not column.is_numeric]
    # A blank column is a remark only if the matrix is whole without it; otherwise its entries are missing.
    remarks = unnumbered if table.width - len(unnumbered) == len(table.grid.rows) else wordy
    if not table.header or not wordy or remarks == columns[:1]:
        return table
    headings = set(map(plain_name, table.header))
    side = max(wordy, key=lambda c: (len(headings.intersection(map(plain_name, c.cells))), len(c.distinct)))
    return table.with_columns([side.place, *(column.place for column in columns if column not in remarks)])


def _has_side(table: Table, names: Sequence[str] | None) -> bool:
    side = columns_of(table)[0]
    has_room = table.width == len(side.cells) + 1
    return side.is_wordy or (has_room and (bool(table.header) or is_ruler(side.cells, names)))
