"""Compiled CasADi functions, evaluated over many rows at once."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..definition.scenario import Array


class Kernel:
    """Takes arrays of shape (rows, n); gives (rows, m) for a column and (rows, m, k) for a matrix."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], matrices: Sequence[int] = ()) -> None:
        # CasADi stores by column, so a transposed matrix lands in NumPy's order.
        dense = [ca.densify(output.T) for output in outputs]
        self.function = ca.Function("kernel", list(inputs), dense, {"cse": isinstance(inputs[0], ca.SX)})
        self._shapes = [o.shape if n in matrices else (o.numel(),) for n, o in enumerate(outputs)]
        self._buffers: dict[int, Any] = {}

    def __call__(self, *inputs: Array) -> list[Array]:
        rows = len(inputs[0])
        arguments = [np.ascontiguousarray(array, dtype=float) for array in inputs]
        results = [np.empty((rows, *shape)) for shape in self._shapes]
        done = 0
        while done < rows:
            # Powers of two keep the number of mapped copies small.
            count = 1 << min((rows - done).bit_length() - 1, 10)
            if count not in self._buffers:
                self._buffers[count] = self.function.map(count).buffer()
            buffer, evaluate = self._buffers[count]
            for n, array in enumerate(arguments):
                if array.size:
                    buffer.set_arg(n, array[done : done + count].data)
            for n, array in enumerate(results):
                if array.size:
                    buffer.set_res(n, array[done : done + count].data)
            evaluate()
            done += count
        return results
