"""A table as CSV that Excel opens properly."""

import csv
import io
from typing import Any

from vaxpolicy.questions.answer import Table

FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r", "＝", "＋", "－", "＠")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # The apostrophe stops a spreadsheet from running a user's text as a formula.
        return "'" + value if value.lstrip(" ").startswith(FORMULA_SIGNS) else value
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return "" if value != value else int(value) if value.is_integer() and abs(value) < 1e15 else value
    return value


def as_csv(table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, table.columns))
    columns = [column.tolist() if hasattr(column, "tolist") else column for column in table.columns.values()]
    writer.writerows(zip(*(map(_cell, column) for column in columns)))
    # Excel needs the byte-order mark to read anything but ASCII, and other readers are better off without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
