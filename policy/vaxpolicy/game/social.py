"""The social optimum, by Ipopt, checked against a scan."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from ..definition.scenario import Array
from ..epidemic.checks import Check, check
from .base import Game, Outcome
from .descent import descend
from .endemic import EndemicGame
from .herd import Thresholds, cheapest_fold
from .outbreak import OutbreakGame
from .programs import UNWRITABLE, FlowProgram, computed_optimum, least_without_infection
from .scan import EDGE, Scan

TOLERANCE = 1e-6


def social_optimum(scan: Scan, limits: Thresholds) -> tuple[Outcome, list[Check]]:
    game = scan.game
    positions, scanned = scan.cheapest()
    diagonal = scanned
    if len(game.free) == 1:
        candidates, low, high = _along_the_line(scan, positions[0], limits)
    else:
        scanned, starts = _explore(game, scanned, limits)
        candidates, low, high = list(_in_the_box(game, starts, limits)), game.lower, game.upper
    found = [game.at(coverage) for coverage in candidates if coverage is not None]

    def excess() -> float:
        costs = [outcome.cost[0] for outcome in found if not np.isnan(outcome.cost[0])]
        return float(min(costs, default=np.inf) - scanned.cost[0]) / game.cost_scale

    if excess() > TOLERANCE and (coverage := computed_optimum(game, scanned, low, high)) is not None:
        found.append(game.at(coverage))
    checks = [check("Social optimum: Ipopt's cost above the scan's, relative", max(excess(), 0), TOLERANCE)]
    # Among equals the first wins: the scan lands exactly on a kink or a bound, and treats all groups alike.
    ranked = [diagonal, *found, scanned]
    least = np.nanmin([outcome.cost[0] for outcome in ranked])
    best = next(outcome for outcome in ranked if outcome.cost[0] <= least + 2e-8 * game.cost_scale)
    return game.at(best.coverage, best.state), checks


def _local_optimum(game: Game, start: Outcome, low: Array, high: Array) -> Array | None:
    """Ipopt on the game's algebra where it has one: the endemic branch, or the final-size equations."""
    with suppress(*UNWRITABLE):
        if isinstance(game, EndemicGame):
            program = FlowProgram(game, start.coverage[0], low, high)
            return program.solve(program.steady_cost(program.endemic_state(start.state[0])))
        if isinstance(game, OutbreakGame) and game.final_size:
            program = FlowProgram(game, start.coverage[0], low, high)
            return program.solve(program.final_cost(start.state[0]))
    return computed_optimum(game, start, low, high)


def _free_optimum(game: Game, start: Array, low: Array, high: Array) -> Array | None:
    """The least cost in the region R <= 1."""
    if not isinstance(game, EndemicGame):
        return computed_optimum(game, game.at(start), low, high)
    return least_without_infection(game, start, low, high, lambda program, free, _: program.steady_cost(free))


def _along_the_line(scan: Scan, best: float, limits: Thresholds) -> tuple[list[Array | None], Array, Array]:
    """Ipopt's optimum on each side of elimination, and the bounds of the scan's best cell."""
    game, nodes, positions = scan.game, scan.outcome, scan.positions
    split = np.nan_to_num(scan.elimination[0], nan=np.inf) if game.model.regime == "endemic" else np.inf
    found = []
    # The start is a grid point clear of the edge, where the endemic state shrinks to nothing.
    clear = np.flatnonzero(positions < 0.99 * split)
    if isinstance(game, EndemicGame):
        clear = clear[nodes.state[clear] @ game.system.infected > 0]
    if clear.size:
        start = nodes[[clear[np.argmin(nodes.cost[clear])]]]
        found.append(_local_optimum(game, start, game.lower, scan.coverage(np.array([min(split * (1 - EDGE), 1)]))[0]))
    if np.isfinite(split) and limits.elimination is not None:
        by_algebra = isinstance(game, EndemicGame) and not limits.differ
        roomy = scan.coverage(np.array([min(1.5 * split, (1 + split) / 2)]))[0]
        found.append(_free_optimum(game, roomy, game.lower if by_algebra else limits.elimination, game.upper))
    side = positions[(positions >= split) == (best >= split)]
    cell = side[side < best].max(initial=side[0]), side[side > best].min(initial=side[-1])
    low, high = scan.coverage(np.array(cell))
    return found, low, high


def _explore(game: Game, diagonal: Outcome, limits: Thresholds) -> tuple[Outcome, Outcome]:
    """The cheapest point found without Ipopt, and some cheap, distinct points to start it from."""
    size, span = len(game.free), (game.upper - game.lower)[game.free]
    integrates = isinstance(game, OutbreakGame) and not game.final_size
    scattered = np.random.default_rng(0).random((8 if integrates else 40, size))
    if size <= 3:
        points = np.array([*product(np.linspace(0, 1, 5 if integrates else 11), repeat=size), *scattered])
    else:
        points = np.array([np.zeros(size), np.ones(size), *scattered, *scattered.round()])

    def coverage(points: Array) -> Array:
        full = np.tile(game.lower, (len(points), 1))
        full[:, game.free] += points * span
        return np.minimum(full, game.upper)

    def cost_and_slope(points: Array, which: Array) -> tuple[Array, Array]:
        outcome = game.outcome(coverage(points), np.zeros(len(points), int), states[which], own=False)
        states[which] = outcome.state
        return outcome.cost / game.cost_scale, outcome.slope[:, game.free] * span / game.cost_scale

    known = [diagonal.coverage[0], *([] if limits.elimination is None else [limits.elimination])]
    sampled = game.at(np.vstack([known, coverage(points)]), own=False, slope=False)
    cheap = np.argsort(sampled.cost, kind="stable")[: 2 if integrates or size > 30 else 6]
    if not isinstance(game, EndemicGame):
        # An outbreak's cost is smooth, so plain descent finds the basins.
        starts = (sampled.coverage[[0, *cheap]] - game.lower)[:, game.free] / span
        states = sampled.state[[0, *cheap]]
        metric = np.tile(game.weights, len(game.model.decisions))[game.free]
        minima, costs = descend(
            cost_and_slope, lambda x: np.clip(x, 0, 1), starts, metric, rounds=20 if integrates else 150
        )
        best = game.at(coverage(minima[[np.argmax(costs <= costs.min() + 1e-9)]]), own=False, slope=False)
        return best, best
    endemic = np.flatnonzero(sampled.state @ game.system.infected > 0)
    starts = endemic[np.argsort(sampled.cost[endemic], kind="stable")[: 3 if size <= 30 else 1]]
    return sampled[cheap[:1]], sampled[starts]


def _in_the_box(game: Game, starts: Outcome, limits: Thresholds) -> Iterator[Array | None]:
    if isinstance(game, EndemicGame) and limits.herd_immunity is not None:
        for start in (limits.herd_immunity, game.upper):
            found = _free_optimum(game, start, game.lower, game.upper)
            if found is not None and limits.elimination is not None and game.persists(found[None], np.zeros(1, int))[0]:
                found = cheapest_fold(game, found, by_doses=False)
            yield found
    for n in range(len(starts)):
        yield _local_optimum(game, starts[[n]], game.lower, game.upper)
