"""A study's or a call's way of naming part of a table: { file, sheet, column, where }."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING

from vaxpolicy.tables.selection import PARTS, Selection, cell_text
from vaxpolicy.tables.sheets import plain_name

if TYPE_CHECKING:
    from vaxpolicy.definition.section import Section

BESIDE = {
    "cases": dict(zip(PARTS, PARTS)),
    "districts": dict(zip(PARTS, PARTS)),
    "file": dict(zip(PARTS, PARTS)),
    "population": {"column": "population_column"},
}
"""The keys and flags that may stand beside a table's own key, for each part."""


def read_selection(table: "Section", key: str) -> Selection:
    # Later places win: the study's keys beside the table, then the table's own, then the caller's flags.
    beside = {part: name for part, name in BESIDE.get(key, {}).items() if name in table}
    places = [(part, table, name) for part, name in beside.items() if name not in table.flags]
    if isinstance(table.raw(key), Mapping):
        inner = table.table(key)
        inner.only("file", *PARTS)
        source = inner.path("file")
        for part, name in beside.items():
            if part in inner and (name in table.flags) == (key in table.flags):
                raise table.error(name, f"'{key}' has a '{part}' of its own. Give just one.")
        places += [(part, inner, part) for part in PARTS if part in inner]
    else:
        source = table.path(key)
    places += [(part, table, name) for part, name in beside.items() if name in table.flags]

    names: dict[str, str | None] = {}
    where: dict[str, tuple[str, ...]] = {}
    for part, section, name in places:
        if part == "where":
            given = _filter(section, name)
            replaced = set(map(plain_name, given))
            where = {column: values for column, values in where.items() if plain_name(column) not in replaced} | given
        else:
            names[part] = section.heading(name)
    return Selection(source, names.get("sheet"), names.get("column"), where, "" if key in table.flags else key)


def _filter(table: "Section", key: str) -> dict[str, tuple[str, ...]]:
    given = table.raw(key)
    if not isinstance(given, Mapping):
        raise table.error(key, 'expected columns with their values, such as { country = "Kenya" }.')
    where = {}
    for column, value in given.items():
        values = value if isinstance(value, list) else [value]
        if not values or not all(isinstance(item, str | int | float | date) for item in values):
            raise table.error(key, f"give '{column}' a value, or a list of values.")
        where[column] = tuple(map(cell_text, values))
    return where
