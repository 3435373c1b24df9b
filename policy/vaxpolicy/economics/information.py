"""What doubt about the parameters means for the choice of a strategy. Net benefits are (draw, strategy).

    EVPI = E max_s NB_s - max_s E NB_s,        EVPPI(x) = E max_s E[NB_s | x] - max_s E NB_s.

The inner expectation is a regression of net benefit on the one parameter (Strong, Oakley and Brennan 2014), by cubic
splines. It reuses the draws, where nested sampling would need thousands of times as many runs.
"""

import numpy as np
from scipy.interpolate import BSpline

from vaxpolicy.arrays import Array

DRAWS_PER_PIECE, MOST_PIECES = 150, 8
"""More pieces would fit noise, which EVPPI takes for information."""
FEWEST_DRAWS = 50


def chances_of_being_best(benefits: Array) -> Array:
    """Strategies that tie in a draw share it."""
    is_best = benefits >= benefits.max(axis=1, keepdims=True) - 1e-12 * np.abs(benefits).max()
    return np.array((is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0))


def evpi(benefits: Array) -> float:
    """As the mean regret of the best choice, which is exactly 0 if that is best in every draw."""
    return float((benefits.max(axis=1, keepdims=True) - benefits).mean(axis=0).min())


def evppi(benefits: Array, values: Array) -> float:
    """NaN with too few draws to regress on."""
    if len(values) < FEWEST_DRAWS:
        return np.nan
    if not np.ptp(values) > 0:
        return 0.0
    pieces = int(np.clip(len(values) // DRAWS_PER_PIECE, 1, MOST_PIECES))
    knots = np.unique(np.quantile(values, np.linspace(0, 1, pieces + 1)))
    basis = BSpline.design_matrix(values, np.pad(knots, 3, "edge"), 3).toarray()
    expected = basis @ np.linalg.lstsq(basis, benefits, rcond=None)[0]
    return min(evpi(expected), evpi(benefits))
