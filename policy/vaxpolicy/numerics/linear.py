"""Linear solves over many independent rows, where one bad row spoils no other.

Each row is a system A x = b. LAPACK solves them one by one. For many small systems, Gauss-Jordan elimination
on all of them side by side saves that cost per system. It cannot pivot, so its residuals A x - b are checked.
"""

import numpy as np

from vaxpolicy.arrays import Array

MANY_SYSTEMS, MOST_UNKNOWNS = 400, 12
"""Elimination side by side takes at least this many systems, of at most this size."""
RESIDUAL = 1e-11
"""Relative to the largest entry of b. Guards against the digits that a small pivot loses."""


def solve_rows(matrices: Array, right: Array) -> Array:
    """Solves each system; a singular one gets its least-squares solution, an undefined one NaN."""
    columns = right if right.ndim == 3 else right[..., None]
    try:
        many = len(matrices) >= MANY_SYSTEMS and 1 < matrices.shape[1] <= MOST_UNKNOWNS
        solution = _eliminate(matrices, columns) if many else np.linalg.solve(matrices, columns)
    except np.linalg.LinAlgError:
        solution = np.full(columns.shape, np.nan)
        finite = np.isfinite(matrices).all(axis=(1, 2))
        regular = np.array(finite)
        regular[finite] = np.linalg.slogdet(matrices[finite])[0] != 0
        solution[regular] = np.linalg.solve(matrices[regular], columns[regular])
        solution[finite & ~regular] = np.linalg.pinv(matrices[finite & ~regular]) @ columns[finite & ~regular]
    return solution if right.ndim == 3 else solution[..., 0]


def _eliminate(matrices: Array, columns: Array) -> Array:
    """Many small systems side by side, without pivoting; LAPACK redoes any that this solves badly."""
    size = matrices.shape[1]
    left, right = matrices.transpose(1, 2, 0), columns.transpose(1, 2, 0)
    work = np.concatenate([left, right], axis=1, out=np.empty((size, size + right.shape[1], len(matrices))))
    # Entries that are zero in every system need no elimination, until another row fills them in.
    used = np.array(work.any(axis=2))
    with np.errstate(all="ignore"):
        for n in range(size):
            work[n, n + 1 :] /= work[n, n]
            for other in np.flatnonzero(used[:, n] & (np.arange(size) != n)):
                work[other, n + 1 :] -= work[other, n] * work[n, n + 1 :]
                used[other] |= used[n]
        solution = work[:, size:]
        error = np.abs(np.einsum("ijn,jkn->ikn", left, solution) - right)
        poor = ~(error <= RESIDUAL * np.abs(right).max(axis=0) + 1e-300).all(axis=(0, 1))
    result = solution.transpose(2, 0, 1)
    result[poor] = np.linalg.solve(matrices[poor], columns[poor])
    return result
