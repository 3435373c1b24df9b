"""Makes Ctrl-C stick.

CasADi runs Python's signal handler in the middle of a solve, discards what it raises, and then reports a failed
step or carries on. So the handler leaves a note, which is read after each call into a library and before anything
is returned or saved.
"""

import _thread
import logging
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Note(threading.local):
    """Only the main thread is ever interrupted."""

    raised: BaseException | None = None
    is_kept = False


_note = _Note()
# Pyomo would log an interrupt as an error in the model that it was building.
logging.getLogger("pyomo.core").addFilter(lambda _: _note.raised is None)


def stop_if_interrupted() -> None:
    if _note.raised is not None:
        raise _note.raised from None


answered = threading.Event()
"""Set once Ctrl-C has been taken as a request for the best answer so far."""


def answer_interrupt() -> None:
    """Lets the work return what it has. Ctrl-C again stops it outright."""
    _note.raised = None
    answered.set()


@contextmanager
def interruptible() -> Iterator[None]:
    """Once Ctrl-C is pressed, the block ends in KeyboardInterrupt, whatever else it would return or raise."""
    usual = signal.getsignal(signal.SIGINT)
    if _note.is_kept or not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        stop_if_interrupted()
        return

    imports_outside = _imports_under_way(sys._getframe())
    postponed: list[threading.Timer] = []

    def noting(number: int, frame: Any) -> None:
        _cancel(postponed)
        if _imports_under_way(frame) > imports_outside:
            # A library that is half imported stays broken for the rest of a notebook's life.
            postponed.append(threading.Timer(0.05, _thread.interrupt_main))
            postponed[-1].start()
            return
        try:
            usual(number, frame)
        except BaseException as raised:
            _note.raised = raised
            raise

    try:
        _note.is_kept = True
        signal.signal(signal.SIGINT, noting)
        yield
    finally:
        try:
            if postponed:
                noting(signal.SIGINT, None)
            stop_if_interrupted()
        finally:
            _note.raised, _note.is_kept = None, False
            signal.signal(signal.SIGINT, usual)


def _imports_under_way(frame: Any) -> int:
    return sum(caller.f_code.co_name == "_find_and_load" for caller, _ in traceback.walk_stack(frame)) if frame else 0


def _cancel(timers: list[threading.Timer]) -> None:
    while timers:
        timers.pop().cancel()
