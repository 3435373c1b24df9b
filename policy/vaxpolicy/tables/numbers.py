"""Numbers in a table, with a decimal point or a decimal comma and any thousands separator."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.tables.sheets import Grid

_PLAIN = re.compile(r"-?[0-9]+")
_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]+(?:[eE][+-]?[0-9]+)?")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{2,3}})*[{group} '’][0-9]{{3}}|[0-9]+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}


def as_number(cell: Any, mark: str = ".") -> float:
    """NaN unless the cell is a finite number written with this decimal mark."""
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else math.nan
    elif _PLAIN.fullmatch(cell) or (mark == "." and _DECIMAL.fullmatch(cell)):
        value = float(cell)
    else:
        text = re.sub("^[−–▲△]", "-", unicodedata.normalize("NFKC", cell).lstrip("'"))
        text = re.sub(r"^\((.*)\)$", r"-\1", text)
        if not _FORMS[mark].fullmatch(text):
            return math.nan
        value = float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else math.nan


def is_number(cell: Any) -> bool:
    return not (math.isnan(as_number(cell)) and math.isnan(as_number(cell, ",")))


def read_numbers(
    grid: Grid, columns: Sequence[int], names: Sequence[Any], whole: bool = False, decimal: str | None = None
) -> Array:
    """(row, column). One decimal mark must fit every cell; `whole` says that they are counts."""
    cells = [row[n] for row in grid.rows for n in columns]
    first = np.array([as_number(cell, decimal or ".") for cell in cells])
    marked = [n for n, cell in enumerate(cells) if isinstance(cell, str) and ("," in cell or "." in cell)]
    readings = {decimal or ".": first}
    if marked and not decimal and (np.isnan(first).any() or all(_could_be_grouped(cells[n]) for n in marked)):
        readings[","] = np.array([as_number(cell, ",") for cell in cells])
    valid = {mark: values for mark, values in readings.items() if not np.isnan(values).any()}
    if not valid:
        bad = int(np.argmax(np.isnan(min(readings.values(), key=lambda values: np.isnan(values).sum()))))
        cause = (
            "is empty. Fill it in, with 0 if there were none"
            if cells[bad] == ""
            else f"holds {cells[bad]!r}, not a number"
        )
        cause += " written like the others" * is_number(cells[bad])
        raise grid.error(bad // len(columns), f"the cell in column '{names[bad % len(columns)]}' {cause}.")
    mark = next(iter(valid)) if len(valid) == 1 else _settle_mark(grid, cells, marked, valid, whole)
    if mark is None:
        raise grid.error(
            marked[0] // len(columns),
            f"{cells[marked[0]]!r} could be {valid['.'][marked[0]]:g} or {valid[','][marked[0]]:g}. "
            'Save the file without thousands separators, or say which mark is the decimal one: decimal = "." or ",".',
        )
    return valid[mark].reshape(len(grid.rows), len(columns))


def _could_be_grouped(cell: str) -> bool:
    return bool(re.search(r"[.,]\d{3}\)?$", cell))


def _settle_mark(grid: Grid, cells: list[Any], marked: list[int], valid: dict[str, Array], whole: bool) -> str | None:
    """Every marked cell looks like 1,234 or 1.234."""
    seen = "," if "," in cells[marked[0]] else "."
    other = "." if seen == "," else ","
    # With three decimals, every number would carry the mark; with thousands, the small ones do not.
    if whole and (len(marked) < len(cells) or (valid[seen] % 1).any()):
        return other if len(marked) < len(cells) or (seen, grid.delimiter) != (".", ",") else None
    if grid.delimiter == ",":
        return "."
    return seen if (seen, grid.delimiter) == (",", ";") else None
