"""Compiled CasADi functions, evaluated over many rows at once."""

import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.numerics.tape import Tape

MANY_ROWS = 400
"""From this many rows on, a `Tape` runs the function in place of CasADi."""
OFTEN = 8
MOST_ENTRIES = 50_000
"""In the outputs of one call. CasADi takes longer to lay out more than it saves by them."""


class Kernel:
    """Takes arrays of shape (rows, n); gives (rows, m) for a column and (rows, m, k) for a matrix."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], matrices: Sequence[int] = ()) -> None:
        # CasADi stores by column, so a transposed matrix lands in NumPy's order.
        dense = [ca.densify(output.T) for output in outputs]
        self.function = ca.Function("kernel", list(inputs), dense, {"cse": isinstance(inputs[0], ca.SX)})
        self._shapes = [o.shape if n in matrices else (o.numel(),) for n, o in enumerate(outputs)]
        entries = sum(output.numel() for output in outputs)
        self._most_power = min((MOST_ENTRIES // (entries + 1) + 1).bit_length() - 1, 10)
        self._buffers: dict[tuple[int, int], Any] = {}
        self._repeats = self._last_rows = 0

    @cached_property
    def _tape(self) -> Tape | None:
        return Tape(self.function) if self.function.is_a("SXFunction") else None

    def __call__(self, *inputs: Array) -> list[Array]:
        rows = len(inputs[0])
        if rows >= MANY_ROWS and self._tape and self._tape.usable:
            return [flat.reshape(rows, *shape) for flat, shape in zip(self._tape(inputs), self._shapes)]
        arguments = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        results = [np.empty((rows, *shape)) for shape in self._shapes]
        done, self._repeats, self._last_rows = 0, (self._repeats + 1) * (rows == self._last_rows), rows
        thread = threading.get_ident()
        while done < rows:
            # Powers of two keep the number of mapped copies small.
            count = 2 ** min((rows - done).bit_length() - 1, self._most_power)
            # A size that comes again and again, as a sampler's does, earns a copy of its own.
            if not done and rows <= 2**self._most_power and (self._repeats >= OFTEN or (rows, thread) in self._buffers):
                count = rows
            if (key := (count, thread)) not in self._buffers:
                self._buffers[key] = self.function.map(count).buffer()
            buffer, evaluate = self._buffers[key]
            for n, array in enumerate(arguments):
                if array.size:
                    buffer.set_arg(n, array[done : done + count].data)
            for n, array in enumerate(results):
                if array.size:
                    buffer.set_res(n, array[done : done + count].data)
            evaluate()
            stop_if_interrupted()
            done += count
        return results
