"""What one person could gain by choosing differently: the test of an equilibrium."""

from itertools import product

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game, Outcome, net_cost

TOLERANCE = 1e-7
"""Regret below this share of the game's costs counts as none."""
_SHARES = np.array([0, 1e-3, 0.01, 0.05, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1])
_NUDGES = np.array([-0.02, -1e-3, 1e-3, 0.02])


def alternatives(game: Game, coverage: Array, decision: int) -> Array:
    """(n, alternative, coverage): other values of one decision, near and far, in every group at once."""
    own = np.arange(coverage.shape[1]) // len(game.weights) == decision
    span = game.upper - game.lower
    far = np.broadcast_to(game.lower + _SHARES[:, None] * span, (len(coverage), len(_SHARES), len(span)))
    near = np.clip(coverage[:, None] + _NUDGES[:, None] * span, game.lower, game.upper)
    return np.where(own, np.concatenate([far, near], axis=1), coverage[:, None])


def priced(game: Game, outcome: Outcome, choices: Array) -> Array:
    """(n, alternative, tally, group)."""
    repeated = outcome[np.repeat(np.arange(len(outcome)), choices.shape[1])]
    tallies = game.deviation(choices.reshape(-1, choices.shape[2]), repeated)
    return tallies.reshape(*choices.shape[:2], *outcome.tallies.shape[1:])


def _together(game: Game) -> Array:
    """(alternative, choice): moves of several choices at once, as shares of their ranges."""
    count = len(game.open_choices)
    if count <= 4:
        moves = np.array(list(product((0, 0.5, 1), repeat=count)))
    else:
        # Over many age bands: all at one level, or only up to some band, or only from it on.
        early = np.tri(count)[:: max(count // 12, 1)]
        moves = np.vstack([np.outer(_SHARES, np.ones(count)), early, 1 - early])
    shares = np.zeros((len(moves), game.choice_count))
    shares[:, game.open_choices] = moves
    return shares


def _savings(game: Game, outcome: Outcome, subsidy: Array | None) -> tuple[Array, Array]:
    """(n, alternative, group): what each deviation saves in perceived cost; and those deviations."""
    open_choices = game.open_choices
    parts = [alternatives(game, outcome.coverage, choice) for choice in open_choices]
    if len(open_choices) > 1:
        joint = game.lower + np.repeat(_together(game), len(game.weights), axis=1) * (game.upper - game.lower)
        parts.append(np.broadcast_to(joint, (len(outcome), *joint.shape)))
    choices = np.concatenate(parts, axis=1)
    costs = net_cost(priced(game, outcome, choices), outcome.rows, subsidy)
    return net_cost(outcome.tallies, outcome.rows, subsidy)[:, None] - costs, choices


def regret(game: Game, outcome: Outcome, subsidy: Array | None = None, chances: Array | None = None) -> Array:
    """(n, group): the most that a deviation saves. With `chances`, the outcomes are the cases of one gamble,
    and the result has one row."""
    savings, _ = _savings(game, outcome, subsidy)
    if chances is not None:
        savings = np.tensordot(chances, savings, 1)[None]
    return np.maximum(np.fmax.reduce(savings, axis=1), 0)


def best_reply(game: Game, outcome: Outcome, subsidy: Array | None) -> tuple[Array, Array]:
    """Amid one outcome: what each group's best deviation saves, and the coverage made up of those deviations."""
    (savings,), (choices,) = _savings(game, outcome, subsidy)
    best = np.argmax(np.nan_to_num(savings, nan=-np.inf), axis=0)
    entries = np.arange(choices.shape[1])
    return np.fmax.reduce(savings, axis=0), choices[best[entries % len(best)], entries]
