"""Dates in a table. One order of day, month and year must fit the whole column."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.sheets import Grid

ORDERS = ("ymd", "dmy", "mdy")
ERAS = {"令和": 2018, "R": 2018, "平成": 1988, "H": 1988}
_TIME = r"(?:[T ,]+\d{1,2}[:時].*|\s*\(.{1,4}\)|\s+\D{1,9})?"
_NUMERIC = re.compile(
    rf"(令和|平成|R|H)?(\d{{1,4}}|元) ?([-/.年년]) ?(\d{{1,2}}) ?[-/.月월] ?(\d{{1,4}})[日일.]?{_TIME}"
)
_SHORT_NAMED = re.compile(rf"(\d\d)[-/ .]?([A-Za-z]{{3,9}})[-/ .]?(\d\d){_TIME}")


def has_month_name(cell: Any) -> bool:
    """Whether this is like 21-Jun-14, where either number could be the year."""
    return bool(_SHORT_NAMED.fullmatch(str(cell)))


@lru_cache(maxsize=2**16)
def _readings(cell: str) -> dict[str, date] | None:
    """What the text means under each order in which it is a date; None if it does not look like one."""
    text = unicodedata.normalize("NFKC", cell).lstrip("'")
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if short := _SHORT_NAMED.fullmatch(text):
        return _either_end(*short.groups())
    if not (match := _NUMERIC.fullmatch(text)):
        return _with_month_name(text)
    era, first, separator, second, third = match.groups()
    a, b, c = int(first.replace("元", "1")) + ERAS.get(era, 0), int(second), int(third)
    triples = {"ymd": (a, b, c), "dmy": (c, b, a), "mdy": (c, a, b)}
    if era or len(first) == 4 or separator in "年년":
        triples = dict.fromkeys(ORDERS, triples["ymd"])
    elif len(third) == 4 or separator == "." or len(first) == 1:
        del triples["ymd"]
    found = {}
    for order, (year, month, day) in triples.items():
        try:
            found[order] = date(year if year > 99 else year + (2000 if year < 69 else 1900), month, day)
        except ValueError:
            continue
    return found


def _either_end(first: str, month: str, last: str) -> dict[str, date] | None:
    found = {}
    for order, day, year in (("ymd", last, first), ("dmy", first, last), ("mdy", first, last)):
        if meanings := _with_month_name(f"{day} {month} {int(year) + (2000 if int(year) < 69 else 1900)}"):
            found[order] = meanings["dmy"]
    return found or None


def _with_month_name(text: str) -> dict[str, date] | None:
    if not (re.search("[A-Za-z]{3}", text) and len(re.findall(r"\d+", text)) >= 2 and len(text) < 45):
        return None
    from dateutil import parser

    try:
        # A part that the text leaves out would be filled from the default, and the two would differ.
        one, other = (
            parser.parse(text, default=datetime(n, n, n), dayfirst=not text[:4].isdigit(), ignoretz=True)
            for n in (4, 8)
        )
    except (ValueError, OverflowError):
        return None
    return dict.fromkeys(ORDERS, one.date()) if one.date() == other.date() else None


def readings(cell: Any, serial: bool = False) -> dict[str, date] | None:
    """`serial` admits a spreadsheet's day numbers, which only a heading can tell from counts."""
    if isinstance(cell, date):
        return dict.fromkeys(ORDERS, cell.date() if isinstance(cell, datetime) else cell)
    if serial and re.fullmatch(r"[2-6]\d{4}([.,]0*)?", str(cell)):
        return dict.fromkeys(ORDERS, date(1899, 12, 30) + timedelta(int(str(cell)[:5])))
    return _readings(str(cell))


def read_dates(grid: Grid, column: int, order: str | None, serial: bool, selection: Selection) -> list[date]:
    cells = grid.column(column)
    options = [readings(cell, serial) or {} for cell in cells]
    possible = [order] if order else list(ORDERS)
    for n, (cell, found) in enumerate(zip(cells, options)):
        possible = [candidate for candidate in possible if candidate in found]
        if not possible:
            cause = "is not written in the same order as the other dates" if found else "is not a date"
            raise grid.error(n, f"{cell!r} {cause}." if cell != "" else "the date is empty.")
    # Dots mean day first wherever they are used.
    if "dmy" in possible and all(re.match(r"\d+\.", str(cell)) for cell in cells):
        possible = ["dmy"]
    # Spreadsheets write 14-Jun-21 day first. The year may come first only if that brings the dates closer together.
    if {"ymd", "dmy"} <= set(possible) and any(map(has_month_name, cells)):
        by_year, by_day = ([found[candidate] for found in options] for candidate in ("ymd", "dmy"))
        possible = ["ymd", "dmy"] if _is_closer(by_year, by_day) else ["dmy"]
    for n, found in enumerate(options):
        if len(meanings := sorted({found[candidate] for candidate in possible})) > 1:
            # Flags take a bare word, and a study's keys a quoted one.
            others = [f'"{other}"' if selection.key else other for other in possible[1:]]
            ways = " or ".join([selection.spell("date_order", possible[0]), *others])
            raise grid.error(
                n,
                f"the date {cells[n]!r} is ambiguous: it could be {' or '.join(map(str, meanings))}. "
                f"Say which with {ways}, or write dates like {meanings[0]}.",
            )
    return [found[possible[0]] for found in options]


def _is_closer(these: list[date], those: list[date]) -> bool:
    return max(these) - min(these) < max(those) - min(those)
