"""Linear solves over many independent rows, where one bad row spoils no other.

Each row is a system A x = b. LAPACK solves them one by one. For many small or sparse systems, Gaussian elimination is
written out once in symbols, skipping the zeros, and runs inside the kernel that makes A and b. It cannot pivot by
size, so each row's residual A x - b is checked, and LAPACK solves again any row that fails.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.kernel import Kernel

MANY_SYSTEMS = 400
"""Elimination in symbols takes at least this many systems."""
MOST_UNKNOWNS, MOST_SPARSE_UNKNOWNS, MOST_PRODUCTS = 8, 100, 15_000
"""Its limits: the size of a matrix whose zeros are not known, that of one whose zeros are, and the work."""
RESIDUAL = 1e-11
"""Relative to the largest entry of b. Guards against the digits that a small pivot loses."""
ROUNDING = 1e-15
"""Relative to the terms of A x. No choice of pivots leaves less."""

_fewest_systems = ContextVar("fewest_systems", default=MANY_SYSTEMS)


@contextmanager
def solving_in_all(rows: int) -> Iterator[None]:
    """For work on this many rows that reaches the kernels a few at a time."""
    token = _fewest_systems.set(1 if rows >= MANY_SYSTEMS / 4 else MANY_SYSTEMS)
    try:
        yield
    finally:
        _fewest_systems.reset(token)


def solve_rows(matrices: Array, right: Array) -> Array:
    """Solves each system; a singular one gets its least-squares solution, an undefined one NaN."""
    columns = right if right.ndim == 3 else right[..., None]
    rows, size, count = columns.shape
    if rows >= MANY_SYSTEMS and 0 < size <= MOST_UNKNOWNS and 0 < count <= size + 1:
        solution, is_sound = _dense(size, count)(matrices.reshape(rows, -1), columns.reshape(rows, -1))
        if (poor := np.flatnonzero(is_sound == 0)).size:
            solution[poor] = _with_pivoting(matrices[poor], columns[poor])
    else:
        solution = _with_pivoting(matrices, columns)
    return solution if right.ndim == 3 else solution[..., 0]


class SolvingKernel:
    """A kernel with a linear solve inside: its outputs are `then(x)`, where `matrix` x = `right`.

    Unknowns marked in `last` are eliminated last, since their own pivots may vanish. If `signed`, the first output
    is a flag, and one more says whether the determinant is at least zero in the rows that are flagged.
    """

    def __init__(
        self,
        inputs: Sequence[Any],
        matrix: Any,
        right: Any,
        then: Callable[[Any], list[Any]],
        last: Array,
        signed: bool = False,
    ) -> None:
        self._inputs, self._matrix, self._right, self._last, self._signed = inputs, matrix, right, last, signed
        solution = type(matrix).sym("solution", right.numel())
        self._system = Kernel(inputs, [matrix, right], matrices=[0, 1])
        self._finish = Kernel([*inputs, solution], then(_by_rows(solution, *right.shape)))

    def __call__(self, *inputs: Array) -> list[Array]:
        if len(inputs[0]) < _fewest_systems.get() or self._whole is None:
            return self._in_stages(inputs)
        is_sound, *results = self._whole(*inputs)
        if (poor := np.flatnonzero(is_sound == 0)).size:
            for result, better in zip(results, self._in_stages([array[poor] for array in inputs])):
                result[poor] = better
        return results

    def _in_stages(self, inputs: Sequence[Array]) -> list[Array]:
        matrices, right = self._system(*inputs)
        results = self._finish(*inputs, _with_pivoting(matrices, right).reshape(len(right), self._right.numel()))
        if self._signed:
            flagged, sign = results[0][:, 0] != 0, np.zeros((len(right), 1))
            sign[flagged, 0] = np.linalg.slogdet(matrices[flagged])[0] >= 0
            results.append(sign)
        return results

    @cached_property
    def _whole(self) -> Kernel | None:
        if len(self._last) > MOST_SPARSE_UNKNOWNS:
            return None
        order = _pivot_order(np.array(ca.DM(self._matrix.sparsity(), 1)) != 0, self._last)
        if order is None:
            return None
        inputs = [ca.SX.sym(f"in{n}", symbol.sparsity()) for n, symbol in enumerate(self._inputs)]
        matrix, right = ca.Function("system", list(self._inputs), [self._matrix, self._right]).call(inputs)
        solution, is_sound, sign = _eliminated(matrix, right, order)
        outputs = [output.T for output in self._finish.function.call([*inputs, ca.vec(solution.T)])]
        return Kernel(inputs, [is_sound, *outputs, *([sign >= 0] if self._signed else [])])


def all_of(flags: Any) -> Any:
    """Whether every one of some symbolic comparisons holds."""
    return ca.sum1(ca.vec(flags)) == flags.numel()


def _with_pivoting(matrices: Array, columns: Array) -> Array:
    try:
        return np.linalg.solve(matrices, columns)
    except np.linalg.LinAlgError:
        solution = np.full(columns.shape, np.nan)
        finite = np.isfinite(matrices).all(axis=(1, 2))
        regular = np.array(finite)
        regular[finite] = np.linalg.slogdet(matrices[finite])[0] != 0
        solution[regular] = np.linalg.solve(matrices[regular], columns[regular])
        solution[finite & ~regular] = np.linalg.pinv(matrices[finite & ~regular]) @ columns[finite & ~regular]
        return solution


def _by_rows(flat: Any, rows: int, columns: int) -> Any:
    return ca.reshape(flat, columns, rows).T


@cache
def _dense(size: int, count: int) -> Kernel:
    matrix, right = ca.SX.sym("matrix", size * size), ca.SX.sym("right", size * count)
    solution, is_sound, _ = _eliminated(_by_rows(matrix, size, size), _by_rows(right, size, count), list(range(size)))
    return Kernel([matrix, right], [solution, is_sound], matrices=[0])


def _pivot_order(used: Array, last: Array) -> list[int] | None:
    """Markowitz's rule on the diagonal: next comes the pivot that fills in least. None if it is too much work."""
    left, order, products = np.ones(len(used), bool), [], 0
    while left.any():
        work = used[left].sum(axis=0) * used[:, left].sum(axis=1)
        allowed = left & np.diag(used)
        if not allowed.any():
            return None
        pivot = int(np.lexsort((work, last, ~allowed))[0])
        used = used | np.outer(used[:, pivot], used[pivot])
        left[pivot], products = False, products + work[pivot]
        order.append(pivot)
    return order if products <= MOST_PRODUCTS else None


def _eliminated(matrix: Any, right: Any, order: list[int]) -> tuple[Any, Any, Any]:
    """In symbols: the solution, whether its residual is small, and the sign of the determinant."""
    work, pivot_rows, sign = ca.horzcat(matrix[order, order], right[order, :]), [], ca.SX(1)
    for _ in order:
        pivot_rows.append(work[0, 1:] * (1 / work[0, 0]))
        sign = sign * ca.sign(work[0, 0])
        if work.size1() > 1:
            work = work[1:, 1:] - ca.mtimes(work[1:, 0], pivot_rows[-1])
    solution = pivot_rows.pop()
    for known, row in enumerate(reversed(pivot_rows), 1):
        solution = ca.vertcat(row[0, known:] - ca.mtimes(row[0, :known], solution), solution)
    solution = ca.densify(solution[np.argsort(order).tolist(), :])
    errors, sizes = ca.fabs(ca.densify(ca.mtimes(matrix, solution) - right)), ca.fabs(ca.densify(right))
    limits = ca.repmat(ca.horzcat(*map(ca.mmax, ca.horzsplit(sizes))), len(order)) * RESIDUAL + 1e-300
    small = errors <= limits + ROUNDING * ca.mtimes(ca.fabs(matrix), ca.fabs(solution))
    return solution, all_of(small * (errors < np.inf)), sign
