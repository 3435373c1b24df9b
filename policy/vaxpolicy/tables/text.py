"""Bytes on disk to text, whatever program saved them."""

import codecs
import re
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from vaxpolicy.errors import InputError

on_read: ContextVar[Callable[[Path, bytes], object]] = ContextVar("on_read", default=lambda *_: None)
"""Told of every input file, so that a report can say what it was made from."""
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class MemoryFile:
    """What a caller gave as a Python object, in the form of the file that would hold it."""

    name: str
    """Under which it is saved beside a report."""
    origin: str
    """The key that messages name."""
    content: bytes = field(repr=False)
    added_headings: bool = False
    """Whether the first line is not one of the object's own rows."""

    def __str__(self) -> str:
        return self.origin

    def read_bytes(self) -> bytes:
        return self.content


Source = Path | MemoryFile


def read_bytes(path: Source, limit: int) -> bytes:
    if isinstance(path, MemoryFile):
        return path.content
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file.")
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}).") from None
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MB.")
    on_read.get()(path, raw)
    return raw


def decode(raw: bytes, origin: str) -> str:
    """Text with plain newlines, from Unicode, Shift-JIS or Windows-1252."""
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{origin}: byte {error.start + 1} is not valid {encoding} text. Save the file as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{origin}: this is not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text)


def _encoding(raw: bytes) -> str:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decoded(raw, "utf-8") is not None:
        return "utf-8"
    japanese, western = _decoded(raw, "cp932"), _decoded(raw, "cp1252")
    if japanese is None or western is None:
        return "cp1252" if japanese is None else "cp932"
    # An accented letter and its neighbour can pass for one kanji, but only inside a Latin word.
    lone = len(re.findall(r"(?<=[A-Za-z])[^\x00-\x7f]|[^\x00-\x7f](?=[a-z])|[\uff61-\uff9f]", japanese))
    return "cp932" if 2 * lone < len(re.findall(r"[^\x00-\x7f]", japanese)) else "cp1252"


def _decoded(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None
