"""What each column holds: labels, ages, sexes, years, codes, shares or amounts."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from vaxpolicy.tables.ages import bands_where_known, is_a_band
from vaxpolicy.tables.groups.labelled import label_of
from vaxpolicy.tables.groups.layout import Table, filled, is_amount
from vaxpolicy.tables.sheets import is_total, plain_name

MALE = r"m|males?|men|man|boys|männlich|männer|hommes?|hombres|男性?"
FEMALE = r"f|w|females?|fem|wom[ae]n|girls|weiblich|frauen|femmes?|mujeres|女性?"
ALL = (
    r"t|tot|both|both ?sexes|(all ?)?(persons|people)|overall|insgesamt|ensemble|男女計|男女総数|全国|総人口"
    r"|all ?(locations|settings|contacts|sexes)|total ?population"
)
AGE = r"\b(age|ages|agegrp|agegroup|alter|altersgruppe|âge|edad)\b|年齢"
CATEGORY = (
    r"\b(year|time|period|date|jahr|année|año|sex|gender|code|id|index|order|fips|sumlev|variant|wave)\b"
    r"|コード|時間軸|年次|^年$"
)
SHARE = r"%|\b(percent|percentage|pct|pc|perc|share|proportion|prop|fraction|anteil)\b|\bper cent\b|割合|構成比"


@dataclass(frozen=True)
class Column:
    place: int
    heading: str
    cells: list[Any]

    @cached_property
    def distinct(self) -> list[Any]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def is_wordy(self) -> bool:
        words = {cell for cell in self.distinct if cell != "" and not is_amount(cell)}
        return 2 * sum(cell in words for cell in self.cells) > len(self.cells)

    @property
    def is_blank(self) -> bool:
        return not filled(self.cells)

    @property
    def is_numeric(self) -> bool:
        return not self.is_wordy and not self.is_blank

    @cached_property
    def holds_ages(self) -> bool:
        """Bare numbers are ages only under a heading that says so, or beside a band such as 90+."""
        if not self.is_headed(AGE) and not any(map(is_a_band, self.distinct[:200])):
            return False
        labels = [label_of(cell) for cell in self.distinct if not means_all(cell)]
        return 2 * sum(band is not None for band in bands_where_known(labels)) > len(labels)

    @cached_property
    def is_category(self) -> bool:
        """Whether it says what a row is about, rather than how much there is."""
        if self.is_wordy or self.holds_ages:
            return True
        return self.is_headed(CATEGORY) and not re.search(r"\d{4}|pop|people|persons", self.heading.casefold())

    @property
    def may_split(self) -> bool:
        """Whether it may tell apart the rows of one group, as years do under any heading."""
        return self.is_category or 2 * len(self.distinct) <= len(self.cells)

    @property
    def holds_shares(self) -> bool:
        return self.is_headed(SHARE) or all(str(cell).endswith("%") for cell in self.distinct)

    def is_headed(self, pattern: str) -> bool:
        return bool(re.search(pattern, words_of(self.heading)))


def columns_of(table: Table) -> list[Column]:
    return [Column(n, heading, table.grid.column(n)) for n, heading in enumerate(table.headings)]


def words_of(heading: str) -> str:
    """PopMale, pop_male and pop.male all become "pop male"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[_.]", " ", unicodedata.normalize("NFKC", heading))
    return " ".join(spaced.casefold().split())


def means_all(cell: Any) -> bool:
    return is_total(cell) or bool(re.fullmatch(ALL, plain_name(cell)))


def sex_in(text: Any) -> tuple[str, str]:
    """ "male", "female" or "", and the rest of the text."""
    words = re.sub(r"(?<=[a-z])(?=\d)", " ", words_of(re.sub(r"(?<=\d)[_.](?=\d)", "-", str(text))))
    patterns = {sex: rf"\b(?:pop)?({pattern})\b" for sex, pattern in (("male", MALE), ("female", FEMALE))}
    found = [sex for sex, pattern in patterns.items() if re.search(pattern, words)]
    if len(found) != 1:
        return "", str(text)
    return found[0], " ".join(re.sub(patterns[found[0]], "", words).split()).strip(" ,:;")


def is_ruler(cells: Sequence[Any], names: Sequence[str] | None = None) -> bool:
    """Whether numbers only label or count the groups."""
    labels = [label_of(cell) for cell in cells]
    if names and sorted(labels) == sorted(names):
        return True
    if len(labels) < 3 or not all(map(str.isdecimal, labels)) or labels[0] not in ("0", "1"):
        return False
    return labels[0] != labels[1] and len({int(b) - int(a) for a, b in pairwise(labels)}) == 1
