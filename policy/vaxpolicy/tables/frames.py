"""A DataFrame, Series or array as CSV.

An object is read from the same CSV that is saved with the report, so a repeat from that file sees the same cells.
"""

import csv
import io
import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from vaxpolicy.errors import InputError


def as_csv(table: Any, origin: str, by_group: bool) -> tuple[bytes, bool]:
    """The file's content, and whether a row of headings was put above the table's own rows.

    `by_group` says that the rows are groups, whose labels may be whole numbers such as ages.
    """
    frame = _as_frame(table, origin)
    if frame.empty:
        raise InputError(f"{origin}: the table is empty.")
    # The reader passes over empty rows, and a missing value must not vanish with one.
    if frame.shape[1] == 1 and (missing := frame.iloc[:, 0].isna().to_numpy()).any():
        raise InputError(f"{origin}, row {missing.argmax() + 1}: the value is missing. Fill it in, or drop the row.")
    headings = [" ".join(map(_cell, name)) if isinstance(name, tuple) else _cell(name) for name in frame.columns]
    columns = [_cells(frame.iloc[:, n].tolist()) for n in range(frame.shape[1])]
    is_matrix = len(frame) == len(headings) and sorted(map(_cell, frame.index)) == sorted(headings)
    has_labels = _has_labels(frame, is_matrix, by_group)
    has_headings = (is_matrix and has_labels) or _has_headings(frame)
    if not is_matrix:
        # A bare number would be taken for data.
        headings = [f"column {name}" if re.fullmatch(r"-?[\d.]+", name) else name for name in headings]
    if has_labels:
        levels = range(frame.index.nlevels)
        headings = [name if isinstance(name, str) else "index" for name in frame.index.names] + headings
        columns = [_cells(frame.index.get_level_values(n).tolist()) for n in levels] + columns
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if has_headings:
        writer.writerow(headings)
    writer.writerows(zip(*columns))
    return text.getvalue().encode(errors="replace"), has_headings


def only_counts(labels: Any) -> bool:
    """Whether these are the labels 0, 1, 2... that pandas makes up when it is given none."""
    return labels.dtype.kind in "iu" and labels.tolist() == list(range(len(labels)))


def _as_frame(table: Any, origin: str) -> Any:
    import pandas as pd

    if isinstance(table, pd.DataFrame):
        return table
    try:
        if isinstance(table, Mapping) and all(map(pd.api.types.is_scalar, table.values())):
            table = pd.Series(dict(table))
        if isinstance(table, pd.Series):
            return table.to_frame("value" if table.name is None else table.name)
        return pd.DataFrame(dict(table) if isinstance(table, Mapping) else table)
    except (ValueError, TypeError) as error:
        raise InputError(f"{origin}: this cannot be read as a table of rows and columns ({error}).") from None


def _has_headings(frame: Any) -> bool:
    """Made-up headings are left out above a square of numbers, and above rows that begin with their own."""
    if not only_counts(frame.columns):
        return True
    is_square = len(frame) == len(frame.columns) and all(kind.kind in "iuf" for kind in frame.dtypes)
    begins_with_words = all(isinstance(cell, str) and not cell[:1].isdigit() for cell in frame.iloc[0])
    return not (is_square or begins_with_words)


def _has_labels(frame: Any, is_matrix: bool, by_group: bool) -> bool:
    """Unnamed whole numbers are left over from sorting or filtering, unless nothing else could label the groups."""
    index = frame.index
    if index.dtype.kind not in "iu":
        return True
    if is_matrix:
        return not (only_counts(index) and only_counts(frame.columns))
    has_words = any(kind.kind not in "iuf" for kind in frame.dtypes)
    has_ages = len(frame.columns) > 1 and any(re.match("(?i)age|group", str(name)) for name in frame.columns)
    return index.name is not None or (by_group and not (only_counts(index) or has_words or has_ages))


def _cells(values: list[Any]) -> list[str]:
    from pandas import isna

    cells = ["" if isna(value) is True else _cell(value) for value in values]
    if all(cell.endswith(" 00:00:00") for cell in cells if cell):
        return [cell.removesuffix(" 00:00:00") for cell in cells]
    return cells


def _cell(value: Any) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        text = repr(float(value))
        # With just three decimals, the point could pass for a thousands separator.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
