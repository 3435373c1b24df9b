"""Roots of many functions at once, each within its bracket, by Chandrupatla's method (1997).

It takes an inverse quadratic step where the last three points show that to be safe, and otherwise bisects.
Unlike Brent's method it has few branches, so all rows can move together.

With x the newest point, x2 the bracket's other end and x3 the point just dropped, the step is safe if

    phi^2 < xi  and  (1 - phi)^2 < 1 - xi,    xi = (x - x2) / (x3 - x2),    phi = (f - f2) / (f3 - f2).
"""

from collections.abc import Callable

import numpy as np

from vaxpolicy.arrays import Array

ABSOLUTE_TOLERANCE = 1e-18
"""Ends the search for a root at zero, which no relative tolerance would."""


def bracketed_roots(
    function: Callable[[Array, Array], Array],
    left: Array,
    right: Array,
    at_left: Array,
    at_right: Array,
    tolerance: float = 1e-13,
) -> tuple[Array, Array]:
    """Shrinks brackets by Chandrupatla's method; `function(points, which)` evaluates the open ones.

    `at_left` and `at_right` are its values at the ends, and `tolerance` is relative to the root.
    Gives the lower ends and the upper ends, since the sign may change by a jump.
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
        # From here on x and x2 bracket the root, and x3 is the end that x has replaced.
        same = np.sign(f) == np.sign(f1)
        x3, f3 = np.where(same, x1, x2), np.where(same, f1, f2)
        x2, f2 = np.where(same, x2, x1), np.where(same, f2, f1)
        with np.errstate(all="ignore"):
            # The tolerance as a fraction of the bracket. No step lands closer than this to either end.
            limit = (tolerance * np.abs(x) + ABSOLUTE_TOLERANCE) / np.abs(x2 - x)
            xi, phi = (x - x2) / (x3 - x2), (f - f2) / (f3 - f2)
            quadratic = f / (f2 - f) * f3 / (f2 - f3) + (x3 - x) / (x2 - x) * f / (f3 - f) * f2 / (f3 - f2)
        is_safe = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        step = np.where(is_safe, quadratic, 0.5)
        fraction[which] = np.clip(step, limit, 1 - limit)
        a[which], b[which], fa[which], fb[which] = x, x2, f, f2
        which = which[(limit < 0.5) & (f != 0) & ~np.isnan(f)]
    # An exact zero closes its bracket, and an undefined value voids it.
    a, b = np.where(fb == 0, b, a), np.where(fa == 0, a, b)
    a, b = (np.where(np.isnan(fa), np.nan, end) for end in (a, b))
    return np.minimum(a, b), np.maximum(a, b)
