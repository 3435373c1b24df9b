"""Whether a population is counted in people, in thousands or in shares, as the file itself says."""

import re
from dataclasses import dataclass

from vaxpolicy.tables.groups.columns import SHARE, Column, columns_of, words_of
from vaxpolicy.tables.groups.layout import Table
from vaxpolicy.tables.selection import cell_text

MULTIPLES = (
    (
        1e3,
        "thousands",
        r"thousands?\b|['’(]000s?\b|\b000s|(\(|\bin |[x×] ?)1[ ,]?000s?\b|千人|tausend|\b(tsd|ths|milliers)\b",
    ),
    (1e4, "ten thousands", r"万人"),
    (1e6, "millions", r"\bmillions?\b|\bmio\b|百万人"),
)
NOT_THE_UNIT = (
    r"(nearest|rounded to|per|\d|than|over|under) ?(thousand|million|1[ ,]?000|千人|万人)|thousands? sep|未満"
)
PROSE = r"(?<!\()(?<!in )(thousands|millions) of|(?<=\w )(?<!in )(thousand|million)\b"
"""As in "a city of a million", where the word is no unit."""
UN_COLUMNS = {"PopMale", "PopFemale", "PopTotal"}
"""The UN's CSV files are in thousands, and do not say so."""


@dataclass(frozen=True)
class Unit:
    size: float = 1
    words: str = ""
    is_share: bool = False


def unit_of(table: Table, chosen: list[Column]) -> Unit:
    """The column's own heading counts first, then a column of units, then the titles and notes."""
    for column in chosen:
        if unit := _multiple(column.heading, "its heading"):
            return unit
        if column.holds_shares:
            return Unit(words="as shares", is_share=True)
        if column.heading in UN_COLUMNS and any(heading.startswith("AgeGrp") for heading in table.headings):
            return Unit(1e3, "in thousands, as the UN publishes them")
    columns = [column for column in columns_of(table) if len(column.distinct) == 1]
    for column in columns:
        if column.is_headed("^unit mult$") and (power := cell_text(column.cells[0])) in ("3", "6"):
            return Unit(10 ** int(power), f"in units of {10 ** int(power):,}, as column '{column.heading}' says")
    for column in columns:
        if column.is_headed(r"^(unit|units|unit of measure|einheit|単位)$"):
            text = str(column.distinct[0])
            if re.search(SHARE, words_of(text)):
                return Unit(words="as shares", is_share=True)
            return _multiple(text, f"column '{column.heading}'") or Unit()
    texts = [*table.margins, *(heading for heading in table.headings[:1] if chosen and chosen[0].place)]
    texts = [re.sub(PROSE, "", words_of(text)) for text in texts]
    return next(filter(None, (_multiple(text, "the text around the table") for text in texts)), Unit())


def _multiple(text: str, place: str) -> Unit | None:
    words = re.sub(NOT_THE_UNIT, "", words_of(text))
    for size, name, pattern in reversed(MULTIPLES):
        if re.search(pattern, words):
            return Unit(size, f"in {name}, as {place} says")
    return None
