"""The one reader of users' tables: CSV, TSV and xlsx, as people really save them."""

import gc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from vaxpolicy.errors import InputError, listing, suggest
from vaxpolicy.tables.files.cells import comparable as comparable
from vaxpolicy.tables.files.cells import is_total as is_total
from vaxpolicy.tables.files.cells import plain_name as plain_name
from vaxpolicy.tables.files.delimited import MAX_CELLS, read_delimited
from vaxpolicy.tables.files.workbook import read_workbook
from vaxpolicy.tables.log import tell_read
from vaxpolicy.tables.selection import MOST_CHOICES, Selection, cell_text
from vaxpolicy.tables.text import MemoryFile, Source, decode, read_bytes

MAX_BYTES = 500 * 2**20


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, cells trimmed, all of one width. An empty cell is ""."""

    origin: str
    rows: list[list[Any]]
    lines: list[int]
    """Each row's number in the file."""
    delimiter: str = ""
    notes: tuple[str, ...] = ()
    part: tuple[str, ...] = ()
    """The sheet and the rows that were picked, in words."""
    passed_over: int = 0
    """Rows of a long file that `where` cannot keep, and that were therefore never made."""
    comments: Sequence[tuple[int, str]] = ()
    """The lines that begin with #, each with its number."""

    def tell(self, *details: str) -> None:
        """Gives the result its line on this table. The reader adds the column, the span and the total."""
        tell_read(f"Read {self.origin}: {'; '.join(filter(None, (*self.part, *details)))}.")

    def error(self, row: int | None, cause: str) -> InputError:
        return InputError(f"{self.origin}{'' if row is None else f', row {self.lines[row]}'}: {cause}")

    def take(self, indices: Sequence[int]) -> "Grid":
        return replace(self, rows=[self.rows[n] for n in indices], lines=[self.lines[n] for n in indices])

    def column(self, index: int) -> list[Any]:
        return [row[index] for row in self.rows]

    def without(self, indices: Sequence[int], what: str) -> "Grid":
        """Leaves rows out, and says so."""
        if not indices:
            return self
        dropped = set(indices)
        first = " ".join(str(cell) for cell in self.rows[indices[0]] if cell != "")[:40]
        lines = f"row{'s' * (len(indices) > 1)} {listing([self.lines[n] for n in indices], 5)}"
        note = f"{self.origin}: left out {lines} ({first!r}) as {what}."
        kept = self.take([n for n in range(len(self.rows)) if n not in dropped])
        return replace(kept, notes=(*self.notes, note))


def find_column(grid: Grid, headings: Sequence[Any], name: str) -> int:
    exact = [n for n, heading in enumerate(headings) if str(heading) == name]
    found = exact or [n for n, heading in enumerate(headings) if plain_name(heading) == plain_name(name)]
    if not found and name.isdigit():
        found = [n for n, heading in enumerate(headings) if heading == f"column {name}"]
    if len(found) > 1:
        raise grid.error(None, f"{len(found)} columns are headed '{name}'. Rename all but one.")
    if not found:
        raise grid.error(None, f"there is no column '{name}'. The columns are: {listing(filter(None, headings), 100)}.")
    return found[0]


def keep_rows(grid: Grid, headings: Sequence[Any], selection: Selection) -> Grid:
    """The rows that `where` picks. `grid` holds the rows below the headings."""
    if not selection.where:
        return grid
    kept = grid
    conditions: list[str] = []
    for name, values in selection.where.items():
        cells = kept.column(find_column(grid, headings, name))
        keys = {cell: comparable(cell) for cell in dict.fromkeys(cells)}
        for value in values:
            if comparable(value) not in keys.values():
                among = f" where {' and '.join(conditions)}" if conditions else ""
                near = suggest(value, [cell_text(cell) for cell in keys][: 10 * MOST_CHOICES])
                hint = f" {near}" if near.startswith("Did") else ""
                raise selection.ask(f"no row{among} has '{value}' in column '{name}'.{hint}", "where", keys, name)
        wanted = set(map(comparable, values))
        kept = kept.take([n for n, cell in enumerate(cells) if keys[cell] in wanted])
        conditions.append(f"{name} is {' or '.join(value or 'empty' for value in values)}")
    picked = f"{len(kept.rows):,} of {len(grid.rows) + grid.passed_over:,} rows, where {' and '.join(conditions)}"
    return replace(kept, part=(*grid.part, picked), passed_over=0)


def read_grid(selection: Selection | Source) -> Grid:
    """The cells of the sheet that is meant. The caller finds the headings, and must then call `keep_rows`."""
    # The collector would walk all rows so far again and again, which makes long files slower by the row.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _read_grid(selection if isinstance(selection, Selection) else Selection(selection))
    finally:
        if collecting:
            gc.enable()


def _read_grid(selection: Selection) -> Grid:
    grid = _cells(selection)
    if isinstance(selection.source, MemoryFile) and selection.source.added_headings:
        grid = replace(grid, lines=[line - 1 for line in grid.lines])
    grid = grid.take([n for n, row in enumerate(grid.rows) if row.count("") < len(row)])
    if not grid.rows:
        raise grid.error(None, "the file is empty.")
    width = max(map(len, grid.rows))
    if width * len(grid.rows) > MAX_CELLS:
        raise grid.error(None, f"{len(grid.rows):,} rows of up to {width:,} cells are too many.")
    for row in grid.rows:
        if len(row) < width:
            row += [""] * (width - len(row))
    used = [n for n in range(width) if any(row[n] != "" for row in grid.rows)]
    return grid if len(used) == width else replace(grid, rows=[[row[n] for n in used] for row in grid.rows])


def _cells(selection: Selection) -> Grid:
    raw, origin = read_bytes(selection.source, MAX_BYTES), str(selection)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin}: this is an old or locked Excel file. Save it as .xlsx or CSV.")
    if raw.startswith((b"\x1f\x8b", b"\x89HDF", b"CDF\x01", b"PAR1")):
        raise InputError(f"{origin}: this is a compressed or binary file. Unpack it, or save the table as CSV.")
    if raw.startswith(b"PK\x03\x04"):
        sheet = read_workbook(raw, selection)
        lines = list(range(1, len(sheet.rows) + 1))
        return Grid(origin, sheet.rows, lines, notes=sheet.notes, part=(f"sheet '{sheet.name}'",))
    if selection.sheet is not None:
        raise InputError(f"{origin}: this is not a workbook, so it has no sheet '{selection.sheet}'.")
    text = read_delimited(decode(raw, origin), selection)
    return Grid(origin, text.rows, text.lines, text.delimiter, passed_over=text.passed_over, comments=text.comments)
