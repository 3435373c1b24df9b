"""Python objects in place of files: copied into the plain values that TOML holds, and written back as TOML."""

import json
import numbers
import os
import re
from collections.abc import Iterator, Mapping, Sequence, ValuesView
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any

from vaxpolicy.definition.builtin import builtin_files
from vaxpolicy.errors import InputError
from vaxpolicy.tables.frames import as_csv, only_counts
from vaxpolicy.tables.selection import PARTS
from vaxpolicy.tables.text import MemoryFile, Source
from vaxpolicy.version import FORMAT

DICTIONARY = "dictionary"
"""What messages call a model or study that has no file."""
FILE_KEYS = {
    "model": ("", "runs"),
    "deliveries": ("", "schedule", "runs"),
    "cases": ("", "stock", "runs"),
    "districts": ("", "stock", "runs"),
    "demand": ("procurement", "vaccines", "runs"),
    "table": ("uncertainty", "runs"),
    "population": ("groups",),
    "contacts": ("groups",),
    "file": ("data",),
    "od": ("city",),
    "diaries": ("city",),
}
"""The keys that may name a file, and the tables in which they do. "" is the top, or a call's arguments."""
LIFE_TABLE = "life table"
"""As a parameter's value: the death rates of the study's country."""
NOT_TABLES = ("model", "deliveries")
MOST_DEPTH = 30
"""Far beyond any file's nesting. It stops a dictionary that holds itself."""
Keys = tuple[str | int, ...]
"""The way to a value: names in tables, and places in lists counted from 1."""


def copied(value: Any, keys: Keys = (), origin: str = "") -> Any:
    """Plain values that the caller's later edits cannot reach, with a MemoryFile for each table or plan."""
    if len(keys) > MOST_DEPTH:
        raise InputError(f"{_where(origin, keys[:3])}: this is nested too deeply, or holds itself.")
    if _is_parameter(keys) and (table := _parameter_table(value, keys, origin)):
        return table
    is_setting = _is_setting(keys) and (names_a_part(value) or getattr(value, "ndim", 0) == 2)
    takes_file = is_setting or _takes_file(keys)
    if takes_file and keys[-1] not in NOT_TABLES and names_a_part(value):
        parts = {name: item for name, item in value.items() if name != "file" and item is not None}
        source = _in_memory(value["file"], keys, origin) or _unwrapped(value["file"])
        return {"file": source, **copied(parts, (*keys, "file"), origin)}
    if takes_file and (file := _in_memory(value, keys, origin)):
        return file
    if hasattr(value, "iloc") and value.ndim == 1 and value.index.has_duplicates:
        raise InputError(f"{_where(origin, keys)}: '{value.index[value.index.duplicated()][0]}' is given twice.")
    value = _unwrapped(value)
    if isinstance(value, Mapping):
        table = {}
        for key, item in value.items():
            if str(key) in table:
                raise InputError(f"{_where(origin, keys)}: '{key}' is given twice.")
            table[str(key)] = copied(item, (*keys, str(key)), origin)
        return table
    if isinstance(value, list):
        return [copied(item, (*keys, n), origin) for n, item in enumerate(value, 1)]
    return value


def copied_document(content: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **copied(content, origin=DICTIONARY)}


def saved_result(result: Any, origin: str, name: str = "result.json") -> MemoryFile:
    """A Result, or its dictionary, as the result.json that it would save."""
    content = result if isinstance(result, Mapping) else result.to_dict()

    def plain(value: Any) -> Any:
        if (unwrapped := _unwrapped(value)) is value:
            raise TypeError(f"it holds a {type(value).__name__}")
        return unwrapped

    try:
        text = json.dumps({"format": FORMAT, **content}, default=plain, indent=1)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{origin}: this is not a result that vaxpolicy gave: {error}.") from None
    return MemoryFile(name, origin, text.encode())


def names_a_part(value: Any) -> bool:
    """Whether this is { file, sheet, column, where }, and not data with a group or a column called "file"."""
    if not isinstance(value, Mapping) or "file" not in value or isinstance(value["file"], numbers.Real):
        return False
    return isinstance(value["file"], str | os.PathLike | MemoryFile) or set(value) <= {"file", *PARTS}


def names_a_file(value: Any) -> bool:
    """Whether a parameter's value is to be read from a table. Other text is arithmetic."""
    if isinstance(value, str):
        return bool(re.search(r"(?i)\.(csv|tsv|txt|dat|xls[xm]?)$", value))
    return isinstance(value, Source) or names_a_part(value)


def is_read_in(value: Any) -> bool:
    return names_a_file(value) or (isinstance(value, str) and value == LIFE_TABLE)


def is_over_time(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return False
    is_written_out = any(isinstance(value.get(key), list) for key in ("times", "values"))
    return is_written_out or (names_a_part(value) and "time" in value)


def _is_parameter(keys: Keys) -> bool:
    keys = keys[:-1] if keys[-1:] == ("value",) and keys[-3:-2] == ("parameters",) else keys
    return keys[-2:-1] in (("parameters",), ("set",)) and "uncertainty" not in keys


def _parameter_table(value: Any, keys: Keys, origin: str) -> Any:
    """A DataFrame, or a Series by age, as a file. Any other Series is a list or a table by group name."""
    where = _where(origin, keys)

    def as_file(table: Any) -> MemoryFile:
        return MemoryFile("-".join(map(str, ("input", *keys))) + ".csv", where, *as_csv(table, where, True))

    if isinstance(value, Mapping) and hasattr(value.get("file"), "iloc"):
        parts = {name: item for name, item in value.items() if name != "file" and item is not None}
        return {"file": as_file(value["file"]), **copied(parts, (*keys, "file"), origin)}
    if not hasattr(value, "iloc"):
        return None
    is_by_age = re.match("(?i)age", str(value.index.name)) or str(getattr(value, "name", "")) in ("mx", "qx", "lx")
    return as_file(value) if value.ndim == 2 or is_by_age else None


def _is_setting(keys: Keys) -> bool:
    """Whether this is an item of `contacts`, which may list a matrix for each setting."""
    return keys[-2:-1] == ("contacts",) and isinstance(keys[-1], int) and _takes_file(keys[:-1])


def _takes_file(keys: Keys) -> bool:
    if not keys or keys[-1] not in FILE_KEYS:
        return False
    tables = ["", *(key for key in keys[:-1] if isinstance(key, str))]
    return tables[-1] in FILE_KEYS[str(keys[-1])]


def _in_memory(value: Any, keys: Keys, origin: str) -> MemoryFile | None:
    """None for what a file could hold in place, such as a file's name or a list of populations."""
    key, where, stem = keys[-1], _where(origin, keys), "-".join(map(str, ("input", *keys)))
    is_pandas = hasattr(value, "iloc")
    if key == "model" or isinstance(value, str | bytes | os.PathLike | MemoryFile):
        return None
    if key == "deliveries":
        is_plan = isinstance(value, Mapping) or (hasattr(value, "to_dict") and not is_pandas)
        return saved_result(value, where, f"{stem}.json") if is_plan else None
    dimensions = getattr(value, "ndim", 0)
    by_group = key in ("population", "contacts") or _is_setting(keys)
    if by_group:
        has_fields = getattr(getattr(value, "dtype", None), "names", None)
        is_table = is_pandas or has_fields or (key != "contacts" and dimensions > 1)
    elif key == "demand":
        is_table = is_pandas or dimensions > 1
    else:
        is_table = dimensions or isinstance(value, Mapping | Sequence)
    return MemoryFile(f"{stem}.csv", where, *as_csv(value, where, by_group)) if is_table else None


def _unwrapped(value: Any) -> Any:
    """The outermost layer as a built-in type. What has no such form is left for the readers to refuse."""
    if hasattr(value, "iloc") and value.ndim == 2:
        return [row.dropna() for _, row in value.astype(object).iterrows()]
    if hasattr(value, "iloc"):
        return value.tolist() if only_counts(value.index) else dict(value.items())
    if getattr(getattr(value, "dtype", None), "kind", "") == "M" and hasattr(value, "tobytes"):
        # At NumPy's finer resolutions, `tolist` would give counts of nanoseconds.
        return value.astype("datetime64[D]").tolist()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, datetime):
        return value.date() if value == value else None
    if isinstance(value, os.PathLike):
        return Path(value)
    if isinstance(value, Sequence | ValuesView | type({}.keys())) and not isinstance(value, str | bytes):
        return list(value)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, int):
        return float(value)
    return dict(value) if isinstance(value, Mapping) and not isinstance(value, dict) else value


def _where(origin: str, keys: Keys) -> str:
    place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")
    return ": ".join(part for part in (origin, place) if part)


def memory_files(value: Any) -> Iterator[MemoryFile]:
    if isinstance(value, MemoryFile):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from memory_files(item)


def as_toml(table: Mapping[str, Any], keys: Keys = ()) -> str:
    """A copied dictionary as a file that can be run from any folder.

    tomli-w spells the keys and values. Left to lay out a table, it would move inner tables to the end, and the order
    of parameters is part of a model.
    """
    entries = list(table.items())
    last_plain = max((n for n, (_, value) in enumerate(entries) if not isinstance(value, dict)), default=-1)
    lines = [f"[{'.'.join(map(_key, keys))}]"] if keys else []
    for n, (key, value) in enumerate(entries):
        at = (*keys, key)
        if n > last_plain:
            lines += ["", as_toml(value, at).rstrip("\n")]
        elif isinstance(value, list) and value and isinstance(value[0], dict | list):
            rows = [f"  {_inline(item, (*at, row))}," for row, item in enumerate(value, 1)]
            lines += [f"{_key(key)} = [", *rows, "]"]
        else:
            lines.append(f"{_key(key)} = {_inline(value, at)}")
    return "\n".join(lines) + "\n"


def _key(key: str | int) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _inline(str(key), ())


def _inline(value: Any, keys: Keys) -> str:
    import tomli_w

    if isinstance(value, dict):
        pairs = [f"{_key(key)} = {_inline(item, (*keys, key))}" for key, item in value.items()]
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_inline(item, (*keys, n)) for n, item in enumerate(value, 1)) + "]"
    is_in_a_part = keys[-1:] == ("file",) and keys[-2:-1] not in [(key,) for key in NOT_TABLES]
    holder = keys[:-1] if is_in_a_part and not _takes_file(keys) else keys
    is_a_table = _is_parameter(holder) and (holder != keys or names_a_file(value))
    if (_takes_file(holder) or _is_setting(holder) or is_a_table) and isinstance(value, str | Source):
        value = _file_name(keys[-1], value)
    if not isinstance(value, str | int | float | date | time):
        cause = "None is not a value. Leave it out" if value is None else f"a {type(value).__name__} cannot stand here"
        raise InputError(f"{_where(DICTIONARY, keys)}: {cause}.")
    return tomli_w.dumps({"value": value}).removeprefix("value = ").removesuffix("\n")


def _file_name(key: str | int, file: str | Source) -> str:
    if isinstance(file, MemoryFile):
        return file.name
    keywords = {"model": builtin_files("models"), "deliveries": ["procurement"]}
    if file in keywords.get(str(key), ()):
        return str(file)
    return Path(str(file).replace("\\", "/")).absolute().as_posix()
