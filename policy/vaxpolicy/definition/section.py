"""A TOML table whose getters check each value and can say where it stands."""

import math
import numbers
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from vaxpolicy.definition.expression import NAME, Expression, ExpressionError, calculate, parse
from vaxpolicy.definition.objects import DICTIONARY, as_toml, copied, copied_document, names_a_part
from vaxpolicy.definition.selections import read_selection
from vaxpolicy.errors import InputError, suggest
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.text import MemoryFile, Source, decode, read_bytes
from vaxpolicy.version import FORMAT

MAX_FILE_BYTES = 4 * 2**20
REQUIRED: Any = object()


class WrittenOut(dict[str, Any]):
    """A table made from one that the user wrote more briefly. Errors point at that one."""

    def __init__(self, data: Mapping[str, Any], original: "Section", written_as: Mapping[str, str]) -> None:
        super().__init__(data)
        self.original = original
        self.written_as = written_as


@dataclass(frozen=True)
class Section:
    data: Mapping[str, Any]
    origin: str = ""
    place: str = ""
    source: str = ""
    folder: Path = Path()
    flags: Mapping[str, str] = field(default_factory=dict)
    """Keys that came from the command line or a function call, with their names there."""
    has_lines: bool = True
    """False where `source` was written from a dictionary, and the user has never seen it."""

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def __iter__(self) -> Iterator[str]:
        return iter(self.data)

    def where(self, key: str = "") -> str:
        if key in self.flags:
            return self.flags[key]
        if isinstance(self.data, WrittenOut):
            return self.data.original.where(self.data.written_as.get(key, key))
        line = self._line(key)
        origin = f"{self.origin}, line {line}" if line else self.origin
        return ": ".join(part for part in (origin, self._path(key)) if part)

    def error(self, key: str, cause: str) -> InputError:
        where = self.where(key)
        return InputError(f"{where}: {cause}" if where else cause)

    def only(self, *allowed: str) -> None:
        for key in self.data:
            if key not in allowed:
                raise self.error(key, f"unknown key '{key}'. {suggest(key, allowed)}")

    def with_flags(self, options: Mapping[str, Any]) -> "Section":
        """This table with a caller's options laid over it; None and False leave a key alone."""
        given = {key: value for key, value in copied(options).items() if value is not None and value is not False}
        flags = {key: "--" + key.replace("_", "-") for key in given}
        return replace(self, data={**self.data, **given}, flags={**self.flags, **flags})

    def raw(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self.data and default is REQUIRED:
            raise self.error("", f"'{key}' is missing.")
        return self.data.get(key, default)

    def text(self, key: str, default: Any = REQUIRED, choices: Sequence[str] = ()) -> Any:
        value = self.raw(key, default)
        if key in self.data and not isinstance(value, str):
            raise self.error(key, f"expected text in quotes, not {_shown(value)}.")
        if key in self.data and choices and value not in choices:
            raise self.error(key, f"'{value}' is not known. {suggest(value, choices)}")
        return value

    def heading(self, key: str) -> str | None:
        """The name of a table's column, which may be a whole number such as a year."""
        value = self.raw(key, None)
        return str(value) if type(value) is int else self.text(key, None)

    def switch(self, key: str, default: bool = False) -> bool:
        value = self.raw(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"expected true or false, not {_shown(value)}.")
        return value

    def number(self, key: str, default: Any = REQUIRED, **limits: float) -> Any:
        """A finite number. The limits are `least`, `most`, `above` and `below`."""
        value = self.raw(key, default)
        return self.as_number(key, value, **limits) if key in self.data else value

    def whole(self, key: str, default: Any = REQUIRED, **limits: float) -> Any:
        value = self.number(key, default, **limits)
        if key in self.data and value != int(value):
            raise self.error(key, f"expected a whole number, not {value:g}.")
        return int(value) if key in self.data else value

    def numbers(self, key: str, default: Any = REQUIRED, **limits: float) -> Any:
        value = self.raw(key, default)
        if key not in self.data:
            return value
        return tuple(self.as_number(key, item, **limits) for item in self._list(key, "numbers"))

    def as_number(
        self,
        key: str,
        value: Any,
        least: float = -math.inf,
        most: float = math.inf,
        above: float = -math.inf,
        below: float = math.inf,
    ) -> float:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise self.error(key, f"expected a number, not {_shown(value)}.")
        try:
            number = calculate(parse(value), {}) if isinstance(value, str) else float(value)
        except (ExpressionError, OverflowError) as error:
            raise self.error(key, f"expected a number: {error}") from None
        for broken, rule in (
            (not math.isfinite(number), "a finite number"),
            (number < least, f"at least {least:,.12g}"),
            (number > most, f"at most {most:,.12g}"),
            (number <= above, f"above {above:,.12g}"),
            (number >= below, f"below {below:,.12g}"),
        ):
            if broken:
                raise self.error(key, f"{number:,.12g} is out of bounds: it must be {rule}.")
        return number

    def texts(self, key: str, default: Any = REQUIRED) -> Any:
        """One text, or a list of distinct texts, as a tuple."""
        value = self.raw(key, default)
        if key not in self.data:
            return value
        items = [value] if isinstance(value, str) else self._list(key, "names")
        seen = set()
        for item in items:
            if not isinstance(item, str):
                raise self.error(key, f"expected names in quotes, not {_shown(item)}.")
            if item in seen:
                raise self.error(key, f"'{item}' is listed twice.")
            seen.add(item)
        return tuple(items)

    def expression(self, key: str, known: Iterable[str] | None, default: Any = REQUIRED) -> Any:
        value = self.raw(key, default)
        if value is None:
            return None
        try:
            parsed: Expression = parse(value if isinstance(value, str) else repr(self.as_number(key, value)))
        except ExpressionError as error:
            raise self.error(key, str(error)) from None
        for name in sorted(parsed.names.difference(known)) if known is not None else ():
            raise self.error(key, f"unknown name '{name}'. {suggest(name, known or ())}")
        return parsed

    def check_name(self, key: str, name: str) -> None:
        if not re.fullmatch(NAME, name):
            raise self.error(key, f"{name!r} is not a usable name: use letters, digits and _, a letter first.")

    def path(self, key: str) -> Source:
        """The file that a key names, or the object that was given in its place."""
        value = self.raw(key)
        if isinstance(value, MemoryFile):
            return value
        name = Path(value if isinstance(value, Path) else self.text(key))
        # A study written on Windows may separate folders with backslashes.
        path = name if key in self.flags else self.folder / str(name).replace("\\", "/")
        if not os.path.exists(path) or os.path.isdir(path):
            raise self.error(key, f"there is no file {path}.")
        return path

    def names_table(self, key: str) -> bool:
        """Whether `selection` applies, as against values that are written out in place."""
        return isinstance(self.raw(key), str | Source) or names_a_part(self.raw(key))

    def selection(self, key: str) -> Selection:
        """The table that a key names: a file, an object, or { file, sheet, column, where }."""
        return read_selection(self, key)

    def table(self, key: str) -> "Section":
        value = self.raw(key, {})
        if not isinstance(value, Mapping):
            raise self.error(key, f"expected a table, not {_shown(value)}.")
        return self._child(key, value, self._path(key))

    def tables(self, key: str) -> list["Section"]:
        items = self._list(key, "tables") if self.data.get(key, []) != [] else []
        for item in items:
            if not isinstance(item, Mapping):
                raise self.error(key, f"expected a list of tables, but it holds {_shown(item)}.")
        return [self._child(key, item, f"{self._path(key)}[{n}]") for n, item in enumerate(items, 1)]

    def _child(self, key: str, data: Mapping[str, Any], place: str) -> "Section":
        if key in self.flags:
            return Section(data, place=self.flags[key])
        return replace(self, data=data, place=place, flags={})

    def _list(self, key: str, of: str) -> list[Any]:
        value = self.data[key]
        value = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(value, list | tuple) or not value:
            raise self.error(key, f"expected a list of {of}, not {_shown(value)}.")
        return list(value)

    def _path(self, key: str) -> str:
        return ".".join(part for part in (self.place, key) if part)

    def _line(self, key: str) -> int | None:
        """The key's line, where the text leaves no doubt; tomllib keeps no positions."""
        if not self.has_lines or not key or key not in self.data or len(self.source) > 50_000:
            return None
        value = self.data[key]
        pattern = rf"(?m)(?:^|[{{,])[ \t]*[\"']?{re.escape(key)}[\"']?[ \t]*=[ \t]*"
        pattern += rf"[\"']{re.escape(value)}[\"']" if isinstance(value, str) and len(value) < 200 else ""
        found = list(re.finditer(pattern, self.source))
        return self.source.count("\n", 0, found[0].end()) + 1 if len(found) == 1 else None


def read_document(path: Path, origin: str) -> Section:
    """The top table of a model or study file, in a format that this release knows."""
    source = decode(read_bytes(path, MAX_FILE_BYTES), origin)
    # Text copied from a web page has no-break spaces where TOML needs plain ones.
    source = source.replace("\u00a0", " ")
    try:
        data = tomllib.loads(source)
    except (ValueError, RecursionError) as error:
        hint = ' Use straight quotes (").' if re.search("= *[“”‘’„]", source) else ""
        raise InputError(f"{origin}: not valid TOML: {error}.{hint}") from None
    document = Section(data, origin, "", source, path.parent)
    check_format(document)
    return document


def document_of(content: Mapping[str, Any]) -> Section:
    """The top table of a model or study that is given as a dictionary."""
    data = copied_document(content)
    document = Section(data, DICTIONARY, source=as_toml(data), has_lines=False)
    check_format(document)
    return document


def inner_document(table: Section, key: str) -> Section:
    """A model that is written out in a study, where its file's name would stand."""
    inner = table.table(key)
    data = {"format": FORMAT, **inner.data}
    document = replace(inner, data=data, source=as_toml(data), has_lines=False)
    check_format(document)
    return document


def check_format(document: Section) -> None:
    if "format" not in document:
        raise document.error("", f"'format' is missing. Begin the file with: format = {FORMAT}")
    version = document.whole("format", least=1)
    if version > FORMAT:
        raise document.error(
            "format", f"format {version} is newer than this release, which reads format {FORMAT}. Upgrade."
        )


def _shown(value: Any) -> str:
    text = "a table" if isinstance(value, Mapping) else repr(value)
    return text if len(text) < 60 else text[:57] + "..."
