"""Hides what CasADi prints when a solve fails, for which it has no switch."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_silenced: set[int] = set()


class _Filter:
    """Stands in for sys.stderr, which all threads share, and passes on what the others write."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> Any:
        return len(text) if threading.get_ident() in _silenced or self.stream is None else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def quietly() -> Iterator[None]:
    thread = threading.get_ident()
    if thread in _silenced:
        yield
        return
    try:
        with _lock:
            _silenced.add(thread)
            if not isinstance(sys.stderr, _Filter):
                sys.stderr = _Filter(sys.stderr)
        yield
    finally:
        with _lock:
            _silenced.discard(thread)
            if not _silenced and isinstance(sys.stderr, _Filter):
                sys.stderr = sys.stderr.stream
