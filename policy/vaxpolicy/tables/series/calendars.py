"""Numbered weeks and months. Week 1 holds 4 January: ISO weeks start on Monday, and MMWR weeks on Sunday."""

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

from vaxpolicy.tables.selection import cell_text

CALENDARS = ("iso", "mmwr")
_MONTHS = (
    "january jan januar janvier enero",
    "february feb februar février febrero",
    "march mar märz mars marzo",
    "april apr avril abril",
    "may mai mayo",
    "june jun juni juin junio",
    "july jul juli juillet julio",
    "august aug août agosto",
    "september sep sept septembre septiembre",
    "october oct oktober octobre octubre",
    "november nov novembre noviembre",
    "december dec dezember décembre diciembre",
)
MONTH_NAMES = {name: n for n, names in enumerate(_MONTHS, 1) for name in names.split()}
_YEAR = r"(?P<year>(?:18|19|20)\d\d)"
_GAP = r"[-/._, ]*"
_WEEK = rf"(?:w|wk|kw|cw|ew|se?|week){_GAP}(?P<n>\d\d?)"
_FORMS = [
    ("week", rf"{_YEAR}{_GAP}{_WEEK}"),
    ("week", rf"{_WEEK}[-/._, ]+{_YEAR}"),
    ("week", rf"{_YEAR}年 ?第?(?P<n>\d\d?)週"),
    ("month", rf"{_YEAR}{_GAP}m(?P<n>\d\d?)"),
    ("month", rf"{_YEAR}年 ?(?P<n>\d\d?)月"),
    ("month", rf"{_YEAR}{_GAP}(?P<n>[^\W\d]+)\.?"),
    ("month", rf"(?P<n>[^\W\d]+){_GAP}{_YEAR}"),
    ("", rf"{_YEAR}[-/_](?P<n>\d\d?)"),
    ("", rf"(?P<n>\d\d?)[-/]{_YEAR}"),
]
_UNDER_A_HEADING = [
    ("", rf"{_YEAR}[. ]?(?P<n>\d\d)"),
    ("month", r"(?P<n>[^\W\d]+)[- ](?P<year>\d\d)"),
]
"""These could as well be a count and a day."""


def _text(cell: Any) -> str:
    return unicodedata.normalize("NFKC", cell_text(cell)).lstrip("'").casefold()


@lru_cache(maxsize=2**14)
def numbered(cell: Any, headed: bool = False) -> tuple[str, int, int] | None:
    """The unit, year and number of a cell such as 2024-W05. The unit is "" where the cell leaves it open."""
    text = _text(cell)
    for unit, form in (_FORMS + _UNDER_A_HEADING) if headed else _FORMS:
        if match := re.fullmatch(form, text):
            number = int(match["n"]) if match["n"].isdecimal() else MONTH_NAMES.get(match["n"])
            year = int(match["year"])
            if year < 100:
                year += 2000 if year < 69 else 1900
            if number is not None:
                return unit, year, number
    return None


def as_year(cell: Any) -> int | None:
    match = re.fullmatch(rf"{_YEAR}(\.0*|年)?", _text(cell))
    return int(match["year"]) if match else None


def as_part(cell: Any) -> int | None:
    """A week, month or day that stands in a column of its own."""
    text = _text(cell)
    match = re.fullmatch(r"(?:w|wk|kw|week|m|第)? ?(\d\d?)(?:\.0*|[週月日])?", text)
    return int(match[1]) if match else month_named(cell)


def month_named(cell: Any) -> int | None:
    return MONTH_NAMES.get(_text(cell).rstrip("."))


def week_start(year: int, week: int, calendar: str) -> date | None:
    """None if the year has no such week."""
    start = _first_week(year, calendar) + timedelta(weeks=week - 1)
    return start if week >= 1 and start < _first_week(year + 1, calendar) else None


def _first_week(year: int, calendar: str) -> date:
    fourth = date(year, 1, 4)
    return fourth - timedelta(fourth.weekday() if calendar == "iso" else fourth.isoweekday() % 7)
