"""Every table in one Excel workbook, behind a sheet of contents."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import count
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from vaxpolicy.questions.answer import Answer, Column, Table, plain
from vaxpolicy.report.outline import outline

MOST_CELLS, SAMPLE_CELLS = 100_000, 10_000
"""A larger table would take seconds to write and to open, so its sheet holds only its first rows, and says so."""
LONGEST_NAME, LONGEST_TEXT, MOST_COLUMNS = 31, 32_767, 16_384
"""Excel's own limits."""
CONTENTS = "Contents"
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
NO_DATE = (1980, 1, 1, 0, 0, 0)


def as_workbook(answer: Answer, tables: Mapping[str, Table]) -> bytes:
    """`tables` are keyed by the stems of their CSV files."""
    book, listed = Workbook(write_only=True), []
    contents = book.create_sheet(CONTENTS)
    for name, (stem, table) in zip(sheet_names(tables), tables.items()):
        rows, note = _rows_kept(table, f"{stem}.csv")
        _fill(book.create_sheet(name), table, rows, note)
        listed.append((name, table.title, note))
    found = outline(answer)
    for letter, width in zip("ABC", (LONGEST_NAME + 2, 60, 70)):
        contents.column_dimensions[letter].width = width
    contents.append([_heading(contents, answer.title, wrapped=False)])
    for text in (*(line for line, _ in found.lead), *(f"Warning: {text}" for text in answer.warnings)):
        contents.append([_text(contents, text)])
    contents.append([])
    contents.append([_heading(contents, text) for text in ("sheet", "table", "note")])
    for row in listed:
        contents.append([_text(contents, text) for text in row])
    return _saved(book)


def sheet_names(stems: Iterable[str]) -> list[str]:
    """A stem has none of the signs that Excel forbids, but may be too long, or the same as another once cut."""
    names: list[str] = []
    for stem in stems:
        taken = {name.casefold() for name in (CONTENTS, "History", *names)}
        endings = (f"-{n}" if n > 1 else "" for n in count(1))
        tries = (stem[: LONGEST_NAME - len(ending)] + ending for ending in endings)
        names.append(next(name for name in tries if name.casefold() not in taken))
    return names


def _rows_kept(table: Table, file: str) -> tuple[int, str]:
    width = len(table.columns)
    if width > MOST_COLUMNS:
        return 0, f"Incomplete: its {width:,} columns are too many for a sheet. {file} has them all."
    if len(table) * width <= MOST_CELLS:
        return len(table), ""
    rows = max(1, SAMPLE_CELLS // width)
    return rows, f"Incomplete: only the first {rows:,} of {len(table):,} rows. {file} has them all."


def _fill(sheet: Any, table: Table, rows: int, note: str) -> None:
    headings = list(table.columns)[:MOST_COLUMNS]
    columns = [_values(table.columns[heading][:rows]) for heading in headings]
    # One cell serves a whole column, since a row is written out as soon as it is added.
    numbers = [WriteOnlyCell(sheet) for _ in headings]
    for n, (heading, values, cell) in enumerate(zip(headings, columns, numbers), 1):
        cell.number_format = "0.0%" if heading in table.percent else number_format(heading, values, table.digits)
        widest = max((len(v) if isinstance(v, str) else len(f"{v or 0:,.0f}") for v in values), default=0)
        sheet.column_dimensions[get_column_letter(n)].width = min(60, 3 + max(10, widest, min(len(heading), 24)))
    sheet.freeze_panes = "A2"
    warning = [_heading(sheet, note, wrapped=False)] if note else []
    sheet.append([*(_heading(sheet, heading) for heading in headings), *warning][:MOST_COLUMNS])
    for row in zip(*columns):
        for cell, value in zip(numbers, row):
            cell.value = None if isinstance(value, str) else value
        sheet.append([_text(sheet, v) if isinstance(v, str) else cell for cell, v in zip(numbers, row)])
    if note:
        sheet.append(warning)


def _values(column: Column) -> list[Any]:
    """A sheet has no number for what is infinite or missing."""
    values = column.tolist() if hasattr(column, "tolist") else column
    infinite = {math.inf: "infinite", -math.inf: "minus infinite"}
    values = [infinite[v] if isinstance(v, float) and math.isinf(v) else plain(v) for v in values]
    return [str(value) if isinstance(value, list | dict) else value for value in values]


def number_format(heading: str, values: Sequence[Any], digits: int) -> str:
    """One format for a column. It changes what is shown, and every digit is kept."""
    sizes = sorted(abs(v) for v in values if isinstance(v, int | float) and not isinstance(v, bool) and v)
    if not sizes:
        return "General"
    if all(size == int(size) for size in sizes):
        return "0" if heading in ("year", "time", "at") else "#,##0"
    decimals = max(0, digits - 1 - math.floor(math.log10(sizes[len(sizes) // 2])))
    if decimals > 8 or sizes[0] < 10.0**-decimals:
        # A fixed number of decimals would show the smallest as zero.
        return "[>=1000]#,##0;[<=-1000]-#,##0;General"
    return "#,##0" + ("." + "0" * decimals) * bool(decimals)


def _text(sheet: Any, text: str) -> Any:
    text = NOT_IN_XML.sub(" ", text)
    cell = WriteOnlyCell(sheet, (text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…") or None)
    # Marked as text in every way, so that it stays text even after it is edited.
    cell.data_type, cell.number_format, cell.quotePrefix = "s", "@" if len(text) < 256 else "General", True
    return cell


def _heading(sheet: Any, text: str, wrapped: bool = True) -> Any:
    cell = _text(sheet, text)
    cell.font, cell.alignment = Font(name="Calibri", size=11, bold=True), Alignment(wrap_text=wrapped)
    return cell


def _saved(book: Any) -> bytes:
    """Without the time of day, so that the same result is the same file."""
    book.properties.creator = "vaxpolicy"
    book.properties.created = book.properties.modified = datetime(*NO_DATE)
    dated, undated = io.BytesIO(), io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(dated, "w")).save()
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name, NO_DATE), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
