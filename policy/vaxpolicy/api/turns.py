"""What surrounds every computation that a caller starts."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from vaxpolicy.numerics.interrupts import interruptible

_TURN = threading.RLock()


@contextmanager
def computing() -> Iterator[None]:
    """Threads take turns, because Pyomo, the cached CasADi functions and the pool of workers are shared."""
    with _TURN, interruptible():
        yield
