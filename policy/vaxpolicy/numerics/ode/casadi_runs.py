"""Calls CasADi's compiled integrators on NumPy arrays."""

import threading
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.numerics.quiet import quietly


@lru_cache(maxsize=64)
def _buffered(function: Any, thread: int) -> tuple[Any, Any, list[int]]:
    dense = [ca.MX.sym("x", function.numel_in(n)) for n in range(function.n_in())]
    wrapped = ca.Function("dense", dense, [ca.densify(output) for output in function.call(dense)])
    buffer, evaluate = wrapped.buffer()
    return buffer, evaluate, [wrapped.numel_out(n) for n in range(wrapped.n_out())]


def run(function: Any, *inputs: Any) -> list[Array]:
    """One call of an integrator; NaN if it gives up."""
    buffer, evaluate, sizes = _buffered(function, threading.get_ident())
    arguments, results = [np.array(value, float, ndmin=1) for value in inputs], [np.empty(size) for size in sizes]
    for n, array in enumerate(arguments):
        if array.size:
            buffer.set_arg(n, array.data)
    for n, array in enumerate(results):
        buffer.set_res(n, array.data)
    try:
        # CasADi prints its inputs when it fails.
        with quietly():
            evaluate()
        failed = buffer.ret()
    except RuntimeError:
        failed = True
    stop_if_interrupted()
    return [array * np.nan for array in results] if failed else results
