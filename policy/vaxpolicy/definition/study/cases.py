"""The keys and flags that say how to read a case series."""

import re
from typing import Any

import numpy as np

from vaxpolicy.definition.section import Section
from vaxpolicy.tables.dates import ORDERS, has_month_name, readings
from vaxpolicy.tables.series.calendars import CALENDARS
from vaxpolicy.tables.series.counts import Cases, read_counts
from vaxpolicy.tables.series.meaning import KINDS
from vaxpolicy.tables.series.timing import Hints


def date_at(table: Section, key: str, value: Any) -> np.datetime64:
    """A date that a flag or a study file gives."""
    found = readings(value) or {}
    meanings = set(found.values())
    if (re.match(r"\d\d?\.", str(value)) or has_month_name(value)) and "dmy" in found:
        meanings = {found["dmy"]}
    if len(meanings) != 1:
        raise table.error(key, f"{value!r} is {'ambiguous' if meanings else 'not a date'}. Write it like 2021-06-14.")
    return np.datetime64(meanings.pop(), "D")


def read_hints(options: Section) -> Hints:
    return Hints(
        series=options.text("series", None, KINDS),
        date_column=options.heading("date_column"),
        date_order=options.text("date_order", None, ORDERS),
        weeks=options.text("weeks", None, CALENDARS),
        blanks=options.text("blanks", None, ("zero",)),
        decimal=options.text("decimal", None, (".", ",")),
    )


def read_cases(options: Section) -> Cases:
    return read_counts(options.selection("cases"), read_hints(options))
