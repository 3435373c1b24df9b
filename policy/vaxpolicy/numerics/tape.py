"""Runs a scalar CasADi function one instruction at a time over whole columns.

For hundreds of rows this is several times faster than CasADi's own row-by-row interpreter.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.functions import FUNCTIONS

OPERATIONS: dict[int, Any] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    **{getattr(ca, f"OP_{name.upper()}"): getattr(np, name) for name, entry in FUNCTIONS.items() if entry.slope},
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_FABS: np.absolute,
    ca.OP_SIGN: np.sign,
    ca.OP_INV: np.reciprocal,
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
    ca.OP_TWICE: lambda x: x + x,
    ca.OP_EQ: lambda x, y: 1.0 * (x == y),
    ca.OP_LE: lambda x, y: 1.0 * (x <= y),
    ca.OP_LT: lambda x, y: 1.0 * (x < y),
}


class Tape:
    def __init__(self, function: Any) -> None:
        self.function = function
        self.steps = [
            (function.instruction_id(n), function.instruction_input(n), function.instruction_output(n), n)
            for n in range(function.n_instructions())
        ]
        self.constants = {
            n: np.float64(function.instruction_constant(n)) for op, *_, n in self.steps if op == ca.OP_CONST
        }
        self.usable = all(op in (ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, *OPERATIONS) for op, *_ in self.steps)

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        """Flat outputs, (rows, entries)."""
        columns = [np.ascontiguousarray(array.T, dtype=float) for array in inputs]
        results = [np.empty((self.function.nnz_out(n), len(inputs[0]))) for n in range(self.function.n_out())]
        work: list[Any] = [None] * self.function.sz_w()
        with np.errstate(all="ignore"):
            for op, source, target, n in self.steps:
                if operation := OPERATIONS.get(op):
                    if len(source) == 2:
                        work[target[0]] = operation(work[source[0]], work[source[1]])
                    else:
                        work[target[0]] = operation(work[source[0]])
                elif op == ca.OP_OUTPUT:
                    results[target[0]][target[1]] = work[source[0]]
                elif op == ca.OP_INPUT:
                    work[target[0]] = columns[source[0]][source[1]]
                else:
                    work[target[0]] = self.constants[n]
        return [result.T for result in results]
