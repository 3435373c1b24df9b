"""Which part of a file is meant, and how to ask when the user has not said."""

import json
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from vaxpolicy.errors import InputError, listing
from vaxpolicy.tables.text import MemoryFile, Source

PARTS = ("sheet", "column", "where")
MOST_CHOICES = 300
"""Enough to list every country."""


@dataclass(frozen=True)
class Selection:
    source: Source
    sheet: str | None = None
    column: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """A row is kept if each of these columns holds one of its values."""
    key: str = ""
    """The study's key that names the table. Empty where a flag does."""

    def __str__(self) -> str:
        return str(self.source)

    def spell(self, key: str, value: object, column: object = "") -> str:
        """What the user would type to give a key this value. For `where`, `column` is the one that holds it."""
        text = cell_text(value)
        if not self.key:
            return f"--{key.replace('_', '-')} {_word(f'{column}={text}' if key == 'where' else text)}"
        if key not in PARTS:
            return f"{key} = {_quoted(text)}"
        parts = {"file": "..." if isinstance(self.source, MemoryFile) else _quoted(self.source.name)}
        parts |= {name: _quoted(given) for name, given in (("sheet", self.sheet), ("column", self.column)) if given}
        where = {**self.where, str(column): (text,)} if key == "where" else self.where
        if key != "where":
            parts[key] = _quoted(text)
        if where:
            parts["where"] = _inline({name: _values(values) for name, values in where.items()})
        return f"{self.key} = {_inline(parts)}"

    def ask(self, problem: str, key: str, choices: Iterable[object], column: object = "") -> InputError:
        """The error for a table with several readings. `problem` is a sentence, and `key` is what settles it."""
        names = list(dict.fromkeys(filter(None, map(cell_text, choices))))
        if not names:
            return InputError(f"{self}: {problem} There is nothing to choose from.")
        example = self.spell(key, names[0], column)
        return InputError(f"{self}: {problem} Choose from: {listing(names, MOST_CHOICES)}. For example: {example}")


def cell_text(cell: object) -> str:
    """A cell as a spreadsheet shows it."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).removesuffix(" 00:00:00")


def _word(text: str) -> str:
    """Double quotes work in the shells of Windows too."""
    if re.fullmatch(r"[\w@%+=:,./-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _values(values: tuple[str, ...]) -> str:
    return _quoted(values[0]) if len(values) == 1 else f"[{', '.join(map(_quoted, values))}]"


def _inline(entries: Mapping[str, str]) -> str:
    keys = [key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _quoted(key) for key in entries]
    return "{ " + ", ".join(f"{key} = {value}" for key, value in zip(keys, entries.values())) + " }"
