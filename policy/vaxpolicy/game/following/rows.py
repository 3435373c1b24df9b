"""Every answer to a game of several choices, for a chunk of rows.

The study's own values are solved by the full search and lead the way. One more row is solved by it afterwards. If it
finds anything that following missed, its answers join the starts and the chunk is done again; if a third sample
still does, no followed answer is used.
"""

from functools import lru_cache

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.kinds import relative_sizes
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.answers import AGREEMENT, Batch, assembled, solve_one
from vaxpolicy.game.base import Game
from vaxpolicy.game.following.neighbours import Neighbours
from vaxpolicy.game.following.optima import Optima
from vaxpolicy.game.following.probes import Probes
from vaxpolicy.game.following.rest_points import RestPoints
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.numerics.linear import solving_in_all

FEWEST_ROWS, MOST_ROWS = 6, 600
MOST_NUMBERS = 3e7
"""Held at once for a chunk, in Jacobians and in priced deviations."""
SAMPLES, SCOUTS = 3, 16
LIMITS = ("herd_immunity", "elimination")


def rows_in_a_chunk(game: Game) -> int:
    states = len(game.model.compartments) * game.scenario.group_count
    deviations = 20 * len(game.open_choices) * len(game.lower) * (len(Tally) + game.choice_count)
    rows = int(min(MOST_NUMBERS / (4 * states**2 + deviations), MOST_ROWS / (6 if game.integrates else 1)))
    return rows if rows >= FEWEST_ROWS else 2


def followed(scenario: Scenario, parameters: Array) -> tuple[Array, Batch, float]:
    """The rows that could be followed, their answers, and how far the sample fell short of the full search."""
    rows = np.arange(len(parameters))
    if scenario.groups:
        # Groups are weighted by size, so a row that changes their sizes needs equations of its own.
        rows = rows[np.isclose(relative_sizes(scenario, parameters), 1, rtol=1e-9, atol=0).all(axis=1)]
    guides = [(scenario.parameters, _central(scenario))] if len(rows) >= FEWEST_ROWS else []
    for _ in range(SAMPLES if guides else 0):
        game = game_for(scenario, np.vstack([*(values for values, _ in guides), parameters[rows]]))
        neighbours = Neighbours(game.parameters, len(guides))
        with solving_in_all(len(rows)):
            batch, doubtful, scale = _solved(game, neighbours, [answers for _, answers in guides])
        kept = neighbours.order[len(guides) :]
        if not (kept := kept[~doubtful[kept]]).size:
            break
        # The row with the most equilibria is the likeliest to go wrong and, among equals, the farthest out.
        sample = kept[np.argmax(batch.equilibrium_count[kept])]
        full, _ = solve_one(scenario, game.parameters[sample])
        if (gap := _shortfall(batch.taken(np.array([sample])), full, scale[sample])) <= AGREEMENT:
            return rows[kept - len(guides)], batch.taken(kept), gap
        guides.append((game.parameters[sample], full))
        rows = np.delete(rows, sample - len(guides) + 1)
    return rows[:0], Batch.empty(0, len(scenario.coverage)), 0.0


@lru_cache(maxsize=4)
def _central(scenario: Scenario) -> Batch:
    return solve_one(scenario, scenario.parameters)[0]


def _solved(game: Game, neighbours: Neighbours, guides: list[Batch]) -> tuple[Batch, Array, Array]:
    """The answers, the rows that need the full search, and each row's scale of costs."""
    probes, leaders = Probes(game, neighbours.order[:SCOUTS]), np.arange(len(guides))

    def starts(name: str) -> Array:
        return game.point_of(np.concatenate([getattr(guide, name) for guide in guides]))

    optima = Optima(game, neighbours, probes)
    herd = optima.herd_immunity(starts("herd_immunity"))
    elimination = optima.elimination(herd)
    social = optima.social(elimination, starts("social"))
    rest_points = RestPoints(game, probes)
    for points in starts("equilibria").transpose(1, 0, 2):
        rest_points.start(leaders, points)
    rest_points.look_between()
    neighbours.follow(rest_points)
    rest_points.look_between()
    nash, doubtful = rest_points.equilibria()
    batch = assembled(game, (herd, elimination), nash, social, probes.scale)
    undercut = nash.outcome.rows[nash.outcome.cost < (social.cost - 1e-6 * probes.scale)[nash.outcome.rows]]
    doubtful[undercut] = True
    return batch, doubtful | optima.doubtful | np.isnan(social.cost + batch.r0), probes.scale


def _shortfall(quick: Batch, full: Batch, scale: float) -> float:
    """Ties let equal answers differ in coverage, so costs and doses are compared. A better answer is no fault."""
    if full.failures or quick.equilibrium_count[0] < full.equilibrium_count[0]:
        return np.inf
    if any(np.isnan(getattr(quick, name)[0, 0]) > np.isnan(getattr(full, name)[0, 0]) for name in LIMITS):
        return np.inf
    gaps = [
        (quick.social_cost - full.social_cost) / scale,
        (full.nash_cost - quick.nash_cost) / scale,
        (quick.herd_doses - full.herd_doses) / (full.herd_doses + 1e-300),
    ]
    return float(np.nan_to_num(gaps).max(initial=0))
