"""What a reader needs to judge a result and to repeat it."""

import hashlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vaxpolicy.definition.builtin import ROOT
from vaxpolicy.report.repeat import command_for, given_files
from vaxpolicy.tables.log import listening
from vaxpolicy.tables.text import decode
from vaxpolicy.version import LIBRARIES


@dataclass(frozen=True)
class InputFile:
    name: str
    digest: str
    text: str


@dataclass(frozen=True)
class Record:
    command: str
    files: list[InputFile]
    seeds: list[int]
    libraries: str


def input_file(path: Path, content: bytes) -> InputFile:
    name = f"built-in {path.stem}" if path.parent in (ROOT / "models", ROOT / "studies") else str(path)
    with listening():  # Any doubt about the encoding is for the file's own reader to raise.
        text = decode(content, name) if path.suffix == ".toml" else ""
    return InputFile(name, hashlib.sha256(content).hexdigest(), text)


def record_of(call: Mapping[str, Any], files: list[InputFile], data: Mapping[str, Any], folder: Path) -> Record:
    from importlib.metadata import version

    libraries = [
        f"Python {sys.version.split()[0]}",
        *(f"{name} {version(name)}" for name in LIBRARIES if name in sys.modules),
    ]
    seeds = [part["seed"] for part in (data, *data.values()) if isinstance(part, Mapping) and "seed" in part]
    # A parameter or a group may be called that too.
    seeds = [seed for seed in seeds if isinstance(seed, int)]
    given = [input_file(folder / file.name, file.content) for file in given_files(call)]
    return Record(command_for(call, folder), [*given, *files], list(dict.fromkeys(seeds)), ", ".join(libraries))
