"""A table as CSV that Excel opens properly."""

import codecs
import csv
import io
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from vaxpolicy.questions.answer import Table

FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r", "＝", "＋", "－", "＠")
BLOCK = 10_000
"""Rows written at a time, since a million rows as Python objects would fill the memory."""


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # The apostrophe stops a spreadsheet from running a user's text as a formula.
        return "'" + value if value.lstrip(" ").startswith(FORMULA_SIGNS) else value
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return "" if value != value else int(value) if value.is_integer() and abs(value) < 1e15 else value
    return value


def _holds_floats(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype == float


def _cells(column: Any) -> Iterable[Any]:
    if not _holds_floats(column):
        return map(_cell, column.tolist() if hasattr(column, "tolist") else column)
    cells, is_whole = column.astype(object), (np.abs(column) < 1e15) & (column == np.floor(column))
    cells[is_whole], cells[np.isnan(column)] = column[is_whole].astype(np.int64), ""
    return list(cells)


def as_csv(table: Table) -> bytes:
    columns = [c if isinstance(c, np.ndarray) else list(c) for c in table.columns.values()]
    content, is_ascii = io.BytesIO(), True
    blocks = (zip(*(_cells(c[start : start + BLOCK]) for c in columns)) for start in range(0, len(table), BLOCK))
    for rows in chain([[map(_cell, table.columns)]], blocks):
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        # Excel needs the byte-order mark to read anything but ASCII, and other readers are better off without.
        if is_ascii and not text.getvalue().isascii():
            content, is_ascii = io.BytesIO(codecs.BOM_UTF8 + content.getvalue()), False
            content.seek(0, io.SEEK_END)
        content.write(text.getvalue().encode())
    return content.getvalue()
