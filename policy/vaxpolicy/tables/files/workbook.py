"""The sheet of an xlsx workbook that is meant, as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from vaxpolicy.errors import InputError, listing
from vaxpolicy.tables.files.cells import is_total, is_value, plain_name, trimmed
from vaxpolicy.tables.selection import Selection

MAX_UNPACKED_BYTES = 500 * 2**20
MAX_SHEET_CELLS = 30_000_000
SAMPLE_ROWS = 300
"""Sheets are compared by these first rows."""
FORMULA = re.compile(
    rb"<(?:\w+:)?c (?P<attributes>[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
    rb"(?P<has_value><(?:\w+:)?v\b[^<>]*>(?P<value>[^<]*))?"
)
Rows = list[list[Any]]


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: Rows
    notes: tuple[str, ...]


def read_workbook(raw: bytes, selection: Selection) -> Sheet:
    import openpyxl

    with _reading(selection):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if max(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{selection}: unpacked, it is larger than the limit of {MAX_UNPACKED_BYTES // 2**20} MB.")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        notes: tuple[str, ...] = ()
        if selection.sheet is not None:
            name = _named(list(sheets), selection.sheet, selection)
        else:
            samples = {name: list(islice(_rows(sheets[name]), SAMPLE_ROWS)) for name in visible}
            samples = {name: rows for name, rows in samples.items() if any(map(_filled, rows))}
            if not samples:
                raise InputError(f"{selection}: the file is empty. If it holds only formulas, open it and save it.")
            name = _only_table(samples, selection)
            if others := [other for other in samples if other != name]:
                notes = (f"{selection}: read the sheet '{name}', and not {listing(others)}.",)
        rows = list(_rows(sheets[name]))
        # openpyxl gives a cell's formula or its value, and never both.
        unsaved = _unsaved_formulas(archive, sheets[name]._worksheet_path)
    _refuse_unsaved(unsaved, rows, name, selection)
    return Sheet(name, rows, notes)


@contextmanager
def _reading(selection: Selection) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, deep in other libraries.
        raise InputError(f"{selection}: this cannot be read as an xlsx workbook ({error}).") from None


def _rows(sheet: Any) -> Iterator[list[Any]]:
    # Some programs write a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + max(len(row), 1)) > MAX_SHEET_CELLS:
            raise ValueError(f"it has over {MAX_SHEET_CELLS:,} cells")
        yield [trimmed(cell) for cell in row]


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _named(names: list[str], wanted: str, selection: Selection) -> str:
    found = [wanted] if wanted in names else [name for name in names if plain_name(name) == plain_name(wanted)]
    if len(found) != 1:
        raise selection.ask(f"there is no sheet '{wanted}'.", "sheet", names)
    return found[0]


def _only_table(samples: dict[str, Rows], selection: Selection) -> str:
    """The one sheet that could be meant. Notes, and sheets that lack a column that was named, could not."""
    named = {plain_name(name) for name in (*selection.where, selection.column) if name}
    if named:
        having = [name for name, rows in samples.items() if named <= {plain_name(c) for row in rows for c in row}]
        samples = {name: samples[name] for name in having or samples}
    values = {name: [sum(map(is_value, _filled(row))) for row in rows] for name, rows in samples.items()}
    cells = {name: sum(len(_filled(row)) for row in rows) for name, rows in samples.items()}
    fullest = max(samples, key=lambda name: (sum(values[name]), cells[name]))

    def headings(name: str) -> list[str]:
        return next(([*map(plain_name, row)] for row in map(_filled, samples[name]) if len(row) > 1), [name])

    def is_rival(name: str) -> bool:
        count = sum(values[name])
        is_a_table = sum(map(bool, values[name])) >= 3 and 3 * count >= cells[name]
        return is_a_table or 2 * count >= sum(values[fullest]) or (count > 0 and headings(name) == headings(fullest))

    rivals = [name for name in samples if is_rival(name)]
    agree = len(samples[fullest]) < SAMPLE_ROWS and all(samples[name] == samples[fullest] for name in rivals)
    if len(rivals) > 1 and not agree:
        raise selection.ask(f"{len(rivals)} sheets hold a table, so say which one is meant.", "sheet", rivals)
    return fullest


def _unsaved_formulas(archive: zipfile.ZipFile, part: str) -> list[str]:
    """The cells, such as C2, whose formulas no spreadsheet program has worked out."""
    xml = archive.read(part)
    formulas = list(FORMULA.finditer(xml)) if re.search(rb"[<:]f[ >]", xml) else []
    # XlsxWriter puts 0 for every value, and asks for all to be worked out on opening.
    is_stale = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    if not (is_stale and all(formula["value"] == b"0" for formula in formulas)):
        formulas = [
            formula
            for formula in formulas
            if not (formula["value"] or "").strip()
            and not (formula["has_value"] and b't="str"' in formula["attributes"])
        ]
    places = (re.search(rb'\br="([A-Z]{1,3}[1-9]\d*)"', formula["attributes"]) for formula in formulas)
    return [place[1].decode() if place else "A1" for place in places]


def _refuse_unsaved(places: list[str], rows: Rows, sheet: str, selection: Selection) -> None:
    """They would look empty, and another column might be read in their place."""
    from openpyxl.utils import coordinate_to_tuple

    wanted = plain_name(selection.column) if selection.column else None
    named = {n for row in rows[:SAMPLE_ROWS] for n, cell in enumerate(row, 1) if wanted and plain_name(cell) == wanted}
    for place in places:
        line, column = coordinate_to_tuple(place)
        row = rows[line - 1] if line <= len(rows) else []
        if not any(map(is_total, _filled(row)[:1])) and (not named or column in named):
            raise InputError(
                f"{selection}: the formula in cell {place} of sheet '{sheet}' has no saved value. "
                "Open the workbook in a spreadsheet program and save it, so that its formulas are worked out."
            )
        row[column - 1 : column] = [""]
