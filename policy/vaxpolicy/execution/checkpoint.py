"""Keeps the finished chunks of a long run on disk, so that it can resume."""

import hashlib
import os
import re
import shutil
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.errors import InputError
from vaxpolicy.version import __version__

FOLDER = ".vaxpolicy-progress"
Chunk = dict[str, Array]


def fingerprint(inputs: Any) -> str:
    digest = hashlib.sha256(__version__.encode())
    seen: dict[int, tuple[int, Any]] = {}

    def feed(value: Any) -> None:
        if isinstance(value, Model):
            # A study may rewrite definitions, as it does for a table over time.
            digest.update((value.source + repr([e.steps for e in value.definitions.values()])).encode())
        elif isinstance(value, np.ndarray):
            digest.update(repr(value.shape).encode() + value.tobytes())
        elif is_dataclass(value):
            # Every task may point to one large object, which needs reading only once.
            first = id(value) not in seen
            digest.update(repr(seen.setdefault(id(value), (len(seen), value))[0]).encode())
            for field in fields(value) if first else ():
                feed(getattr(value, field.name))
        elif isinstance(value, Mapping | list | tuple):
            for item in sorted(value.items()) if isinstance(value, Mapping) else value:
                feed(item)
        else:
            digest.update(repr(value).encode())
        digest.update(b";")

    feed(inputs)
    return digest.hexdigest()


class Checkpoint:
    def __init__(self, folder: Path, name: str, inputs: Any) -> None:
        self.folder = folder / FOLDER / re.sub(r"\W+", "-", name).strip("-")
        stamp, wanted = self.folder / "inputs", fingerprint(inputs)
        try:
            if stamp.exists() and stamp.read_text() != wanted:
                if any(self.folder.glob("*.npz")) and not (self.folder / "finished").exists():
                    raise InputError(
                        f"{folder}: an unfinished run is kept here, and the inputs have changed since it began. "
                        f"Put them back to resume, choose another folder, or delete {folder / FOLDER} to start again."
                    )
                shutil.rmtree(self.folder)
            self.folder.mkdir(parents=True, exist_ok=True)
            if not stamp.exists():
                stamp.write_text(wanted)
        except OSError as error:
            raise InputError(f"{folder}: progress cannot be kept here ({error.strerror}).") from None

    def load(self, index: int) -> Chunk | None:
        try:
            with (self.folder / f"{index}.npz").open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, index: int, chunk: Mapping[str, Any]) -> None:
        partial = self.folder / f"{index}.partial"
        try:
            with partial.open("wb") as file:
                np.savez(file, **chunk)
            os.replace(partial, partial.with_suffix(".npz"))
        except OSError as error:
            raise InputError(f"{self.folder}: progress cannot be kept here ({error.strerror}).") from None

    def finish(self) -> None:
        (self.folder / "finished").touch()


def discard_finished(folder: Path) -> None:
    """Once the results are safely written, their chunks are no longer needed."""
    for mark in (folder / FOLDER).glob("*/finished"):
        shutil.rmtree(mark.parent)
    if (folder / FOLDER).is_dir() and not any((folder / FOLDER).iterdir()):
        (folder / FOLDER).rmdir()
