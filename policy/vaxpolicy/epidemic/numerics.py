"""Linear solves and root finding over many independent rows, where one bad row spoils no other."""

from collections.abc import Callable

import numpy as np

from ..definition.scenario import Array


def solve_rows(matrices: Array, right: Array) -> Array:
    """Solves each system; a singular one gets its least-squares solution, an undefined one NaN."""
    columns = right if right.ndim == 3 else right[..., None]
    try:
        many = len(matrices) >= 400 and 1 < matrices.shape[1] <= 12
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
    used = np.array(work.any(axis=2))
    with np.errstate(all="ignore"):
        for n in range(size):
            work[n, n + 1 :] /= work[n, n]
            for other in np.flatnonzero(used[:, n] & (np.arange(size) != n)):
                work[other, n + 1 :] -= work[other, n] * work[n, n + 1 :]
                used[other] |= used[n]
        solution = work[:, size:]
        error = np.abs(np.einsum("ijn,jkn->ikn", left, solution) - right)
        poor = ~(error <= 1e-11 * np.abs(right).max(axis=0) + 1e-300).all(axis=(0, 1))
    result = solution.transpose(2, 0, 1)
    result[poor] = np.linalg.solve(matrices[poor], columns[poor])
    return result


def bracketed_roots(
    function: Callable[[Array, Array], Array],
    left: Array,
    right: Array,
    at_left: Array,
    at_right: Array,
    tolerance: float = 1e-13,
) -> tuple[Array, Array]:
    """Shrinks brackets by Chandrupatla's method; `function(points, which)` evaluates the open ones.

    Gives the ends on the left's side and on the right's, since the sign may change by a jump.
    """
    a, b, fa, fb = (np.array(values, dtype=float) for values in (left, right, at_left, at_right))
    with np.errstate(all="ignore"):
        fraction = np.clip(np.nan_to_num(fa / (fa - fb), nan=0.5), 0.01, 0.99)
    which = np.flatnonzero((fa != 0) & (fb != 0))
    for _ in range(200):
        if not which.size:
            break
        x1, x2, f1, f2 = a[which], b[which], fa[which], fb[which]
        x = x1 + fraction[which] * (x2 - x1)
        f = function(x, which)
        same = np.sign(f) == np.sign(f1)
        x3, f3 = np.where(same, x1, x2), np.where(same, f1, f2)
        x2, f2 = np.where(same, x2, x1), np.where(same, f2, f1)
        with np.errstate(all="ignore"):
            limit = (tolerance * np.abs(x) + 1e-18) / np.abs(x2 - x)
            xi, phi = (x - x2) / (x3 - x2), (f - f2) / (f3 - f2)
            quadratic = f / (f2 - f) * f3 / (f2 - f3) + (x3 - x) / (x2 - x) * f / (f3 - f) * f2 / (f3 - f2)
        step = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
        fraction[which] = np.clip(step, limit, 1 - limit)
        a[which], b[which], fa[which], fb[which] = x, x2, f, f2
        which = which[(limit < 0.5) & (f != 0) & ~np.isnan(f)]
    a, b = np.where(fb == 0, b, a), np.where(fa == 0, a, b)
    a, b = (np.where(np.isnan(fa), np.nan, end) for end in (a, b))
    return np.minimum(a, b), np.maximum(a, b)
