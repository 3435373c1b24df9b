"""The one reader of users' tables: CSV, TSV and xlsx, as people really save them."""

import csv
import gc
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from vaxpolicy.errors import InputError, listing, suggest
from vaxpolicy.tables.log import tell_read
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.text import MemoryFile, Source, decode, read_bytes

MAX_BYTES = 500 * 2**20
MAX_SHEET_CELLS = 30_000_000
DELIMITERS = ("\t", ";", "|", ",")
"""In order of trust: a comma also turns up inside numbers."""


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
        note = f"{self.origin}: left out row {listing([self.lines[n] for n in indices], 5)} ({first!r}) as {what}."
        kept = self.take([n for n in range(len(self.rows)) if n not in dropped])
        return replace(kept, notes=(*self.notes, note))


def plain_name(text: Any) -> str:
    """A heading or label without what makes no difference to a reader: case, width, spacing, kind of dash."""
    text = f"{text:g}" if isinstance(text, float) else unicodedata.normalize("NFKC", str(text))
    return re.sub(r"[\s_]+", "", re.sub("[‐‑‒–—―−~〜]", "-", text)).casefold()


def is_total(cell: Any) -> bool:
    return bool(
        re.fullmatch(r"((grand|sub)-?)?(totals?|sum|summe|gesamt|all(ages)?|合計|総計|計|総数):?", plain_name(cell))
    )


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


def comparable(cell: Any) -> str:
    """The same for cells that a reader would call equal, such as 2020 and "2020.0"."""
    text = plain_name(cell_text(cell))
    if number := re.fullmatch(r"(-?)0*(\d+)(?:\.(\d*?)0*)?", text):
        return f"{number[1]}{number[2]}.{number[3] or ''}"
    return text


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
                near = suggest(value, map(cell_text, keys))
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
    path = selection.source
    raw, origin = read_bytes(path, MAX_BYTES), str(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin}: this is an old or locked Excel file. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        grid = _from_workbook(raw, selection)
    elif selection.sheet is not None:
        raise InputError(f"{origin}: this is not a workbook, so it has no sheet '{selection.sheet}'.")
    else:
        grid = _from_text(decode(raw, origin), origin)
    if isinstance(path, MemoryFile) and path.added_headings:
        grid = replace(grid, lines=[line - 1 for line in grid.lines])
    grid = grid.take([n for n, row in enumerate(grid.rows) if row.count("") < len(row)])
    if not grid.rows:
        raise grid.error(None, "the file is empty.")
    width = max(map(len, grid.rows))
    if width * len(grid.rows) > 3 * MAX_SHEET_CELLS:
        raise grid.error(None, f"{len(grid.rows):,} rows of up to {width:,} cells are too many.")
    used = [n for n in range(width) if any(n < len(row) and row[n] != "" for row in grid.rows)]
    rows = [row + [""] * (width - len(row)) for row in grid.rows]
    return replace(grid, rows=rows if len(used) == width else [[row[n] for n in used] for row in rows])


def _trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    cell = cell.strip() if cell.isascii() else re.sub("[\u200b-\u200f\u2060\ufeff]", "", cell).strip()
    # Exports write ="007" to stop Excel from reformatting a value.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _from_text(text: str, origin: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num - line > 3:
                raise csv.Error("a quotation mark opens and does not close")
            comment = row and row[0].startswith(("# ", "// "))
            rows.append([] if comment and not _is_commented_header(row) else [_trimmed(cell) for cell in row])
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{origin}, row {line}: {error}.") from None
    return Grid(origin, rows, lines, delimiter)


def _is_commented_header(row: list[str]) -> bool:
    return len(row) > 1 and all(len(cell.split()) <= 3 and not any(map(str.isdigit, cell)) for cell in row)


def _delimiter(text: str) -> str:
    lines = [line for line in text[:200_000].split("\n") if line.strip() and not line.startswith("#")][:300]

    def regularity(delimiter: str) -> float:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0
        return sum(count for width, count in widths.items() if width > 1) / max(len(lines), 1)

    scores = {delimiter: regularity(delimiter) for delimiter in DELIMITERS}
    # Spaces separate columns only if they do not group the digits of one number.
    grouped = sum(bool(re.fullmatch(r"\s*\d{1,3}( \d{3})+([.,]\d+)?\s*", line)) for line in lines)
    scores[" "] = 0 if grouped else regularity(" ")
    return next(
        (d for d, score in scores.items() if score >= 0.5 and score >= 0.8 * max(scores[k] for k in DELIMITERS)), ","
    )


def _from_workbook(raw: bytes, selection: Selection) -> Grid:
    import openpyxl

    origin = str(selection)
    sheets, cells = {}, 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                # Some programs write a wrong size, which would cut the table short.
                sheet.reset_dimensions()
                rows = []
                for row in sheet.iter_rows(values_only=True) if sheet.sheet_state == "visible" else ():
                    rows.append([_trimmed(cell) for cell in row])
                    if (cells := cells + len(row)) > MAX_SHEET_CELLS:
                        raise ValueError(f"it has over {MAX_SHEET_CELLS:,} cells")
                sheets[sheet.title] = rows
    except Exception as error:  # A damaged archive fails in many ways, deep in other libraries.
        raise InputError(f"{origin}: this cannot be read as an xlsx workbook ({error}).") from None
    filled = {name: sum(len(row) - row.count("") for row in rows) for name, rows in sheets.items()}
    name = max(filled, key=filled.__getitem__, default="")
    if selection.sheet is not None:
        name = next((name for name in sheets if plain_name(name) == plain_name(selection.sheet)), "")
        if not name:
            raise selection.ask(f"there is no sheet '{selection.sheet}'.", "sheet", sheets)
        filled = {}
    others = [other for other, size in filled.items() if size and other != name]
    notes = (f"{origin}: read the fullest sheet, '{name}', and not {listing(others)}.",) if others else ()
    rows = sheets.get(name, [])
    return Grid(origin, rows, list(range(1, len(rows) + 1)), notes=notes, part=(f"sheet '{name}'",))
