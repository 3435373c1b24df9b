"""The social optimum: the least true cost when everyone makes the same choice.

The cost is not convex, and at a steady state it has a kink or a jump where infection ends. So a scan, or
with several choices a spread of points, finds the basins; Ipopt solves each side of that threshold apart;
and the two must agree.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.faint_choices import with_faint_choices_settled
from vaxpolicy.game.optima.herd import Thresholds
from vaxpolicy.game.programs.planner import computed_optimum
from vaxpolicy.game.scan import EDGE, Scan
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.optimise.descent import descend

AGREEMENT = 1e-6
"""How much dearer than the scan's best Ipopt's optimum may be, relative to the game's costs."""
TIED = 2e-8
"""Relative costs this close are equal within Ipopt's tolerance."""


def social_optimum(scan: Scan, limits: Thresholds) -> tuple[Outcome, list[Check]]:
    game = scan.game
    positions, diagonal = scan.cheapest()
    if len(game.free) == 1:
        scanned, candidates = diagonal, _along_the_line(scan, limits)
        low, high = _cell_round(scan, positions[0])
    else:
        scanned, starts = _explore(game, diagonal, limits)
        candidates, low, high = _in_the_box(game, starts, limits), game.lower, game.upper
    found = [game.at(coverage) for coverage in candidates if coverage is not None]

    def excess() -> float:
        costs = [outcome.cost[0] for outcome in found if not np.isnan(outcome.cost[0])]
        return float(min(costs, default=np.inf) - scanned.cost[0]) / game.cost_scale

    if excess() > AGREEMENT and (coverage := computed_optimum(game, scanned, low, high, 1e3)) is not None:
        found.append(game.at(coverage))
    checks = [check("Social optimum: Ipopt's cost above the scan's, relative", max(excess(), 0), AGREEMENT)]
    # Among equals the first wins: the scan lands exactly on a kink or a bound, and treats all groups alike.
    ranked = [diagonal, *found, scanned]
    least = np.nanmin([outcome.cost[0] for outcome in ranked])
    best = next(outcome for outcome in ranked if outcome.cost[0] <= least + TIED * game.cost_scale)
    best = game.at(best.coverage, best.state)
    tidy = with_faint_choices_settled(game, best, lambda outcome: -outcome.slope)
    return tidy if tidy.cost[0] <= best.cost[0] + TIED * game.cost_scale else best, checks


def _threshold(scan: Scan) -> float:
    """The position at which the cost has its kink or jump; infinity if there is none."""
    return float(np.nan_to_num(scan.elimination[0], nan=np.inf)) if scan.game.is_steady else np.inf


def _along_the_line(scan: Scan, limits: Thresholds) -> Iterator[Array | None]:
    """Ipopt's optimum on each side of elimination."""
    game, nodes, split = scan.game, scan.outcome, _threshold(scan)
    # The start is a grid point clear of the edge, where the endemic state shrinks to nothing.
    clear = np.flatnonzero((scan.positions < 0.99 * split) & game.has_infection(nodes))
    if clear.size:
        start = nodes[[clear[np.argmin(nodes.cost[clear])]]]
        (edge,) = scan.coverage(np.array([min(split * (1 - EDGE), 1)]))
        yield game.planner.optimum(start, game.lower, edge)
    if np.isfinite(split):
        (roomy,) = scan.coverage(np.array([min(1.5 * split, (1 + split) / 2)]))
        yield game.planner.optimum_without_infection(roomy, limits.elimination, limits.differ)


def _cell_round(scan: Scan, position: float) -> Array:
    """The coverages of the scan's points before and after a position, on its side of any jump."""
    jumps = np.sort([_threshold(scan), *scan.cliffs])
    points = np.union1d(scan.positions, scan.cliffs)
    side = points[np.searchsorted(jumps, points, "right") == np.searchsorted(jumps, position, "right")]
    before, after = side[side < position].max(initial=side[0]), side[side > position].min(initial=side[-1])
    return scan.coverage(np.array([before, after]))


def _explore(game: Game, diagonal: Outcome, limits: Thresholds) -> tuple[Outcome, Outcome]:
    """The cheapest point found without Ipopt, and some cheap, distinct points to start it from."""
    known = [diagonal.coverage[0]]
    if limits.elimination is not None:
        known.append(limits.elimination)
    sampled = game.at(np.vstack([known, game.coverage_of(_spread_over_the_box(game))]), own=False, slope=False)
    by_cost, is_large = np.argsort(sampled.cost, kind="stable"), len(game.free) > 30
    if game.is_steady:
        endemic = by_cost[game.has_infection(sampled)[by_cost]]
        return sampled[by_cost[:1]], sampled[endemic[: 1 if is_large else 3]]
    best = _descended(game, sampled[[0, *by_cost[: 2 if game.integrates or is_large else 6]]])
    return best, best


def _spread_over_the_box(game: Game) -> Array:
    size = len(game.free)
    scattered = np.random.default_rng(0).random((8 if game.integrates else 40, size))
    if size > 3:
        return np.array([np.zeros(size), np.ones(size), *scattered, *scattered.round()])
    grid = product(np.linspace(0, 1, 5 if game.integrates else 11), repeat=size)
    return np.array([*grid, *scattered])


def _descended(game: Game, starts: Outcome) -> Outcome:
    """An outbreak's cost is smooth, so plain descent finds the basins."""
    states = starts.state.copy()

    def cost_and_slope(points: Array, which: Array) -> tuple[Array, Array]:
        outcome = game.outcome(game.coverage_of(points), np.zeros(len(points), int), states[which], own=False)
        states[which] = outcome.state
        return outcome.cost / game.cost_scale, outcome.slope[:, game.free] * game.span / game.cost_scale

    rounds = 20 if game.integrates else 150
    points = game.point_of(starts.coverage)
    minima, costs = descend(cost_and_slope, lambda x: np.clip(x, 0, 1), points, game.free_weights, rounds=rounds)
    first_of_the_best = np.argmax(costs <= costs.min() + 1e-9)
    return game.at(game.coverage_of(minima[[first_of_the_best]]), own=False, slope=False)


def _in_the_box(game: Game, starts: Outcome, limits: Thresholds) -> Iterator[Array | None]:
    if game.is_steady and limits.herd_immunity is not None:
        for start in (limits.herd_immunity, game.upper):
            found = game.planner.optimum_without_infection(start, None, limits.differ)
            if found is not None and limits.elimination is not None and game.persists(found[None], np.zeros(1, int))[0]:
                found = game.planner.cheapest_fold(found, by_doses=False)
            yield found
    for n in range(len(starts)):
        yield game.planner.optimum(starts[[n]], game.lower, game.upper)
