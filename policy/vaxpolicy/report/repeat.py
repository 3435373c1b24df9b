"""The command that repeats a call."""

import json
import os
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vaxpolicy.definition.objects import DICTIONARY, as_toml, copied, copied_document, memory_files
from vaxpolicy.definition.options.base import flag as flag_for
from vaxpolicy.tables.text import MemoryFile

NO_EFFECT = ("verb", "target", "target_files", "jobs", "scheduler", "checkpoint")
"""Arguments that are not flags, or cannot change a result."""
PAIRS = ("between", "trough", "growth", "r0_interval")
"""Flags whose two values are separate words."""


def snapshot(call: Mapping[str, Any]) -> dict[str, Any]:
    """A call's arguments in plain values and files, which the caller's later edits cannot reach."""
    arguments: dict[str, Any] = copied({key: value for key, value in call.items() if key != "target"})
    target = call.get("target")
    if isinstance(target, Mapping):
        content = copied_document(target)
        target = MemoryFile("input.toml", DICTIONARY, as_toml(content).encode(errors="replace"))
        arguments["target_files"] = list(memory_files(content))
    return {"target": target, **arguments}


def given_files(call: Mapping[str, Any]) -> list[MemoryFile]:
    """The inputs of a snapshot that came as objects, and must be saved if the call is to be repeated."""
    return list(memory_files(dict(call)))


def command_for(call: Mapping[str, Any], folder: Path) -> str:
    """`call` is a snapshot of the verb and its arguments, and `folder` is where its given files are saved."""
    for table in ("cases", "districts"):
        if isinstance(part := call.get(table), dict):
            given = {key: value for key, value in call.items() if value is not None}
            call = {key: value for key, value in part.items() if key != "file"} | given | {table: part["file"]}
    call = {key: folder / value.name if isinstance(value, MemoryFile) else value for key, value in call.items()}
    words = ["vaxpolicy", call["verb"]]
    if call.get("target") is not None:
        words.append(_file(call["target"]))
    for key, value in call.items():
        if key not in NO_EFFECT and value is not None and value is not False:
            words += _words(key, value)
    return shlex.join(words)


def _words(key: str, value: Any) -> Iterator[str]:
    flag = flag_for(key)
    if key == "set":
        for name, setting in value.items():
            yield from (flag, f"{name}={_text(setting)}")
    elif key == "where":
        for column, values in value.items():
            for item in values if isinstance(values, list) else [values]:
                yield from (flag, f"{column}={item}")
    elif key == "changes" and value and all(len(change["set"]) == 1 for change in value):
        for change in value:
            ((name, setting),) = change["set"].items()
            yield from ("--change", f"{change['at']}:{name}={_text(setting)}")
    elif key == "changes":
        yield from ("--change", _toml(value))
    elif key in PAIRS:
        # A word such as -1e-05 would be taken for a flag.
        yield from (flag, *(f"({end})" if str(end).startswith("-") else str(end) for end in value))
    elif value is True:
        yield flag
    elif isinstance(value, os.PathLike):
        yield from (flag, _file(value))
    elif (text := _text(value)).startswith("-"):
        yield f"{flag}={text}"
    else:
        yield from (flag, text)


def _file(name: Any) -> str:
    """A bare word could be read as a built-in, a keyword or a flag."""
    text = str(name)
    is_bare = isinstance(name, os.PathLike) and os.path.basename(text) == text and "." not in text
    return "./" + text if is_bare or text.startswith("-") else text


def _text(value: Any) -> str:
    return _toml(value) if isinstance(value, list | dict) else str(value)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(str(key))} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return str(value) if isinstance(value, int | float) else json.dumps(str(value), ensure_ascii=False)
