"""Roots of many functions at once, each within its bracket, by Chandrupatla's method (1997).

It takes an inverse quadratic step where the last three points show that to be safe, and otherwise bisects.
Unlike Brent's method it has few branches, so all rows can move together.
"""

from collections.abc import Callable

import numpy as np

from vaxpolicy.arrays import Array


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
