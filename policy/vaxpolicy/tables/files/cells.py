"""Single cells: tidied, and compared as a reader would compare them."""

import re
import unicodedata
from typing import Any

from vaxpolicy.tables.selection import cell_text


def trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    cell = cell.strip() if cell.isascii() else re.sub("[\u200b-\u200f\u2060\ufeff]", "", cell).strip()
    # Exports write ="007" to stop Excel from reformatting a value.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def plain_name(text: Any) -> str:
    """A heading or label without what makes no difference to a reader: case, width, spacing, kind of dash."""
    text = f"{text:g}" if isinstance(text, float) else unicodedata.normalize("NFKC", str(text))
    return re.sub(r"[\s_]+", "", re.sub("[‐‑‒–—―−~〜]", "-", text)).casefold()


def comparable(cell: Any) -> str:
    """The same for cells that a reader would call equal, such as 2020 and "2020.0"."""
    text = plain_name(cell_text(cell))
    if number := re.fullmatch(r"(-?)(\d+)(?:\.(\d*))?", text):
        return f"{number[1]}{number[2].lstrip('0')}.{(number[3] or '').rstrip('0')}"
    return text


def is_total(cell: Any) -> bool:
    return bool(
        re.fullmatch(r"((grand|sub)-?)?(totals?|sum|summe|gesamt|all(ages)?|合計|総計|計|総数):?", plain_name(cell))
    )


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number, a date or a time, and not like words."""
    return not isinstance(cell, str) or bool(re.fullmatch(r"[-+.]?\d[\d\s.,:/'eETW+\-年月日]*", cell))
