"""What the readers have to say about the files of one call, on its way to the result."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Log:
    read: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


_current: ContextVar[Log | None] = ContextVar("log", default=None)


@contextmanager
def listening() -> Iterator[Log]:
    log = Log()
    token = _current.set(log)
    try:
        yield log
    finally:
        _current.reset(token)


def tell_read(sentence: str) -> None:
    """Adds a line to the result's `read`, once however often a file is read."""
    if (log := _current.get()) and sentence not in log.read:
        log.read.append(sentence)


def tell_doubt(sentence: str) -> None:
    """Adds a warning to the result."""
    if (log := _current.get()) and sentence not in log.doubts:
        log.doubts.append(sentence)
