"""CasADi functions, evaluated over many rows at once.

CasADi interprets a function until the time spent on it would have paid for compiling it; then machine code takes
over. Both give the same bits in the same layout, so no result depends on what a process has done before.
"""

import sys
import threading
import time
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.interrupts import stop_if_interrupted

if TYPE_CHECKING:
    from vaxpolicy.numerics.row_loop import RowLoop

OFTEN = 8
MOST_ENTRIES = 50_000
"""In the outputs of one call. CasADi takes longer to lay out more than it saves by them."""
QUICK_CALL = 5e-5
"""Seconds. Machine code would make a call this short no shorter."""
TO_LOAD, TO_START, TO_COMPILE = 0.06, 0.005, 5e-5
"""Seconds to be spent in the interpreter before LLVM is loaded, before any compiling, and for each instruction."""
FEWEST_ROWS = 2000
"""Interpreted before a function of matrices is written out entry by entry, which costs about as much."""
MOST_INSTRUCTIONS = 150_000
"""Longer code would take too much memory to compile, and too much of a thread's stack to run."""
SLOWEST_ROW = 1e-3
"""Seconds. A function that takes longer has too many instructions, and is not written out to count them."""


class Kernel:
    """Takes arrays of shape (rows, n); gives (rows, m) for a column and (rows, m, k) for a matrix."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], matrices: Sequence[int] = ()) -> None:
        # CasADi stores by column, so a transposed matrix lands in NumPy's order.
        dense = [ca.densify(output.T) for output in outputs]
        self.function = ca.Function("kernel", list(inputs), dense, {"cse": isinstance(inputs[0], ca.SX)})
        self._patterns = [output.sparsity().T for output in outputs]
        self._shapes = [o.shape if n in matrices else (o.numel(),) for n, o in enumerate(outputs)]
        self._layouts = [(output.numel(), not output.is_dense()) for output in outputs]
        self._widths = [symbol.numel() for symbol in inputs]
        entries = sum(output.numel() for output in outputs)
        self._most_power = min((MOST_ENTRIES // (entries + 1) + 1).bit_length() - 1, 10)
        self._buffers: dict[tuple[int, int], Any] = {}
        self._repeats = self._last_rows = self._rows_done = 0
        self._seconds = self._seconds_a_row = 0.0
        self._loop: RowLoop | None = None
        self._may_compile = True

    def __call__(self, *inputs: Array) -> list[Array]:
        rows = len(inputs[0])
        is_long = rows * self._seconds_a_row > QUICK_CALL
        if is_long and self._may_compile and self._has_earned_compiling(rows):
            self.compile(*inputs)
        if is_long and self._loop:
            return self._run(self._loop, inputs)
        start = time.perf_counter()
        results = self._interpret(inputs)
        seconds = time.perf_counter() - start
        if rows:
            self._seconds_a_row = min(self._seconds_a_row or np.inf, seconds / rows)
        if is_long:
            self._seconds, self._rows_done = self._seconds + seconds, self._rows_done + rows
        return results

    def _has_earned_compiling(self, rows: int) -> bool:
        spent = self._seconds + rows * self._seconds_a_row
        spent -= TO_START if "llvmlite.binding" in sys.modules else TO_LOAD
        if spent < 0 or self._rows_done + rows < FEWEST_ROWS:
            return False
        return self._joined is not None and bool(spent > TO_COMPILE * self._joined.n_instructions())

    @cached_property
    def _joined(self) -> Any:
        """A scalar function from all inputs to the nonzeros of all outputs; None if there is none of a fit size."""
        if self._seconds_a_row > SLOWEST_ROW:
            return None
        inputs = [ca.SX.sym(f"in{n}", self.function.sparsity_in(n)) for n in range(self.function.n_in())]
        # CasADi would otherwise shorten such as (a + b) - b, which rounds differently.
        was_simplifying = ca.GlobalOptions.getSimplificationOnTheFly()
        ca.GlobalOptions.setSimplificationOnTheFly(False)
        try:
            outputs = self.function.call(inputs, True, False)
            nonzeros = [ca.vec(output)[pattern.find(), 0] for output, pattern in zip(outputs, self._patterns)]
            joined = ca.Function("joined", [ca.veccat(*inputs)], [ca.vertcat(*nonzeros)], {"cse": True})
        except RuntimeError:
            stop_if_interrupted()
            return None
        finally:
            ca.GlobalOptions.setSimplificationOnTheFly(was_simplifying)
        return joined if joined.n_instructions() <= MOST_INSTRUCTIONS else None

    def compile(self, *inputs: Array) -> bool:
        """Whether machine code takes over. It must match the interpreter, bit for bit, on some of these rows."""
        from vaxpolicy.numerics.machine_code import is_compilable
        from vaxpolicy.numerics.row_loop import RowLoop

        self._may_compile = False
        if self._joined is not None and is_compilable(self._joined):
            places = [*map(np.arange, self._widths), *(np.array(pattern.find()) for pattern in self._patterns)]
            loop = RowLoop(self._joined, places)
            sample = [array[:: len(array) // 32 + 1] for array in inputs]
            pairs = zip(self._run(loop, sample), self._interpret(sample))
            if all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs):
                self._loop = loop
        del self._joined
        return self._loop is not None

    def _run(self, loop: "RowLoop", inputs: Sequence[Array]) -> list[Array]:
        rows = len(inputs[0])
        arguments = [np.asarray(a, dtype=float).reshape(rows, n) for a, n in zip(inputs, self._widths, strict=True)]
        results = [(np.zeros if has_zeros else np.empty)((rows, width)) for width, has_zeros in self._layouts]
        loop(arguments + results)
        stop_if_interrupted()
        return [result.reshape(rows, *shape) for result, shape in zip(results, self._shapes)]

    def _interpret(self, inputs: Sequence[Array]) -> list[Array]:
        rows = len(inputs[0])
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
