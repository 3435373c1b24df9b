"""Settles choices in age bands that hardly anyone reaches unprotected.

They move a lifetime's cost too little for any search to place them. Each is set as the few who do get there would
want it, which is backward induction: by the sign of the gain, where the gain for each dose is not itself small.
"""

from collections.abc import Callable

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import BY_DECISION
from vaxpolicy.game.base import Game, Outcome

FAINT = 1e-6
"""Of the game's costs: the most that moving a choice to its bound may change them by."""
CLEAR = 1e-4
"""Of the game's costs: the least gain for each dose that is not indifference."""


def with_faint_choices_settled(game: Game, outcome: Outcome, gain: Callable[[Outcome], Array]) -> Outcome:
    if not game.model.ageing or len(game.free) == 1 or not len(outcome):
        return outcome
    for _ in range(10):
        coverage, gains = outcome.coverage, gain(outcome)
        doses = np.abs(np.diagonal(outcome.own[:, :, BY_DECISION, 0], axis1=1, axis2=2))
        bound = np.where(gains > 0, game.upper, game.lower)
        is_faint = np.abs(gains * (bound - coverage)) < FAINT * game.cost_scale
        settled = np.where(is_faint & (doses > 0) & (np.abs(gains) > CLEAR * game.cost_scale * doses), bound, coverage)
        if np.array_equal(settled, coverage):
            break
        outcome = game.outcome(settled, outcome.rows, outcome.state)
    return outcome
