"""Writes out a model file's [strata], so that the rest of the reader meets only plain names.

`S_{sex}` stands for one name at each level of `sex`. Braces are allowed in no name or expression otherwise, so a
file without strata cannot be affected. Each written-out table remembers what the user wrote, for errors.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from vaxpolicy.definition.expression import NAME
from vaxpolicy.definition.section import Section, WrittenOut
from vaxpolicy.errors import suggest

MAX_COPIES = 1000
MAX_CHARACTERS = 2000
PLACEHOLDER = re.compile(rf"\{{\s*(other\s+)?({NAME})\s*\}}")
SUM = re.compile(rf"\bsum\s*\{{\s*({NAME})\s*\}}\s*\(")
LISTS = ("compartments", "infected", "people")
TABLES = ("decisions", "parameters", "definitions", "initial", "cost_per_time", "qalys_per_time")
EXPRESSIONS = ("discount", "horizon", "period", "qaly_value")
IN_WORDS = ("about", "name")

Levels = Mapping[str, str]
"""The level that each stratum stands at, in one copy."""


def written_out(document: Section) -> Section:
    if "strata" not in document:
        return document
    strata = _read_strata(document.table("strata"))
    data = dict(document.data)
    for key in filter(document.__contains__, LISTS):
        data[key] = strata.names(document, key, {})
    for key in filter(document.__contains__, TABLES):
        data[key] = strata.table(document.table(key))
    for key in filter(document.__contains__, EXPRESSIONS):
        data[key] = strata.filled(document, key, document.raw(key), {})
    if "flows" in document:
        data["flows"] = [flow for entry in document.tables("flows") for flow in strata.flows(entry)]
    return replace(document, data=WrittenOut(data, document, {key: key for key in data}))


@dataclass(frozen=True)
class Strata:
    words: dict[str, dict[str, str]]
    """For each stratum, its levels and what descriptions call them."""

    def names(self, table: Section, key: str, levels: Levels) -> list[str]:
        return [
            self.filled(table, key, name, {**own, **levels})
            for name in table.texts(key)
            for own in self._copies(table, key, [s for s in _mentioned(name) if s not in levels])
        ]

    def table(self, table: Section) -> WrittenOut:
        data: dict[str, Any] = {}
        keys: dict[str, str] = {}
        for key in table:
            for levels in self._copies(table, key, _mentioned(key)):
                name = self.filled(table, key, key, levels)
                if name in keys:
                    raise table.error(key, f"'{name}' is already given by '{keys[name]}'.")
                keys[name] = key
                is_table = isinstance(table.raw(key), Mapping)
                data[name] = self._entry(table.table(key), levels) if is_table else self._value(table, key, levels)
        return WrittenOut(data, table, keys)

    def flows(self, entry: Section) -> Iterator[WrittenOut]:
        """One for each combination of the strata in `from` and `to`."""
        sources = entry.texts("from", ())
        # Sources may differ in their strata, and none may be drained twice.
        is_uniform = len({frozenset(_mentioned(name)) for name in sources}) <= 1
        parts = [entry] if is_uniform else [_with_source(entry, name) for name in sources]
        for part in parts:
            ends = [name for key in ("from", "to") for name in part.texts(key, ())]
            for levels in self._copies(entry, "from" if sources else "to", _mentioned(" ".join(ends))):
                yield self._entry(part, levels)

    def filled(self, table: Section, key: str, text: Any, levels: Levels) -> Any:
        if not isinstance(text, str):
            return text
        while found := SUM.search(text):
            end = _closing_bracket(table, key, text, found.end())
            inside = text[found.end() : end]
            terms = [self.filled(table, key, inside, {**levels, **own}) for own in self._copies(table, key, [found[1]])]
            text = f"{text[: found.start()]}(({') + ('.join(terms)})){text[end + 1 :]}"
            if len(text) > MAX_CHARACTERS:
                raise table.error(key, f"written out, this passes {MAX_CHARACTERS:,} characters. Use a definition.")
        return PLACEHOLDER.sub(lambda found: self._level(table, key, found, levels), text)

    def _entry(self, entry: Section, levels: Levels) -> WrittenOut:
        return WrittenOut({key: self._value(entry, key, levels) for key in entry}, entry, {key: key for key in entry})

    def _value(self, table: Section, key: str, levels: Levels) -> Any:
        value = table.raw(key)
        if key in IN_WORDS and isinstance(value, str) and table.place not in TABLES:
            return PLACEHOLDER.sub(lambda found: self._word(table, key, found, levels), value)
        if isinstance(value, list):
            return [self.filled(table, key, item, levels) for item in value]
        return self.filled(table, key, value, levels)

    def _word(self, table: Section, key: str, found: re.Match[str], levels: Levels) -> str:
        return self.words[found[2]][self._level(table, key, found, levels)] if found[2] in self.words else found[0]

    def _level(self, table: Section, key: str, found: re.Match[str], levels: Levels) -> str:
        is_other, stratum = found.groups()
        every = self._levels(table, key, stratum)
        if stratum not in levels:
            raise table.error(
                key,
                f"nothing says which level {{{stratum}}} is here. Put it in the name (for a flow, in 'from' or 'to'), "
                f"or add up its levels with sum{{{stratum}}}(...).",
            )
        if is_other and len(every) != 2:
            raise table.error(key, f"{found[0]} needs two levels, and '{stratum}' has {len(every)}.")
        return every[1 - every.index(levels[stratum])] if is_other else levels[stratum]

    def _levels(self, table: Section, key: str, stratum: str) -> list[str]:
        if stratum not in self.words:
            raise table.error(key, f"'{stratum}' is not in [strata]. {suggest(stratum, self.words)}")
        return list(self.words[stratum])

    def _copies(self, table: Section, key: str, strata: list[str]) -> list[Levels]:
        levels = [self._levels(table, key, stratum) for stratum in strata]
        if math.prod(map(len, levels)) > MAX_COPIES:
            raise table.error(key, f"this stands for more than {MAX_COPIES:,} copies.")
        return [dict(zip(strata, chosen, strict=True)) for chosen in product(*levels)]


def _read_strata(table: Section) -> Strata:
    words = {}
    for stratum in table:
        table.check_name(stratum, stratum)
        if isinstance(table.raw(stratum), Mapping):
            words[stratum] = {level: table.table(stratum).text(level) for level in table.table(stratum)}
        else:
            words[stratum] = {level: level for level in table.texts(stratum)}
        if not words[stratum] or not all(re.fullmatch(r"\w+", level) for level in words[stratum]):
            raise table.error(stratum, "give one level or more. They become parts of names: use letters, digits and _.")
    return Strata(words)


def _mentioned(text: str) -> list[str]:
    return list(dict.fromkeys(found[2] for found in PLACEHOLDER.finditer(text)))


def _with_source(entry: Section, name: str) -> Section:
    return replace(entry, data=WrittenOut({**entry.data, "from": name}, entry, {key: key for key in entry}))


def _closing_bracket(table: Section, key: str, text: str, start: int) -> int:
    depth = 1
    for position in range(start, len(text)):
        depth += {"(": 1, ")": -1}.get(text[position], 0)
        if depth == 0:
            return position
    raise table.error(key, "the bracket of a sum is never closed.")
