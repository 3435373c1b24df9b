"""How inner loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Any], Any]:
    """Numba's `njit`, cached on disk where there is a place for that. It frees the GIL, so Ctrl-C can be seen."""

    def compile(function: Any) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        with suppress(RuntimeError, OSError):  # Neither the install nor the home folder can be written.
            dispatcher.enable_caching()
        return dispatcher

    return compile
