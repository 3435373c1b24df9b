"""Nash equilibria of several decisions or groups.

The logit path from the least coverage must arrive at one wherever gains are continuous. Others are looked
for by Newton's method from the rest points of even coverage and, with few choices, from all over the box.
"""

from itertools import product

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.equilibria.one_choice import Equilibria, rest_points
from vaxpolicy.game.equilibria.regret import TOLERANCE, best_reply, regret
from vaxpolicy.game.faint_choices import with_faint_choices_settled
from vaxpolicy.game.scan import COARSE, Scan
from vaxpolicy.numerics.logit_path import follow, newton
from vaxpolicy.numerics.pivoting import violation

FEW = 3
"""Up to this many choices, every edge of the box is scanned and its inside is gridded."""


class Box:
    """A game's open choices on the unit box, with gains relative to the size of its costs."""

    def __init__(self, game: Game, subsidy: Array | None = None) -> None:
        self.game, self.subsidy, self.size = game, subsidy, len(game.free)
        self.tolerance = max(1e-11, 100 * game.noise)
        self._last: Outcome | None = None

    def _outcome(self, point: Array) -> Outcome:
        coverage, last = self.game.coverage_of(point[None]), self._last
        if last is None or not np.array_equal(last.coverage, coverage):
            # A state with infection is a safe start. One without would hide a backward branch.
            usable = last is not None and last.tallies[0, Tally.INFECTIONS].max() > 0
            last = self._last = self.game.at(coverage, last.state if last and usable else None, slope=False)
        return last

    def gains(self, point: Array) -> Array:
        return np.array(
            self._outcome(point).gain(self.subsidy)[0, self.game.free] * self.game.span / self.game.cost_scale
        )

    def gains_and_slopes(self, point: Array) -> tuple[Array, Array]:
        gains, free = self.gains(point), self.game.free
        if np.isnan(gains).any():
            return gains, np.full((self.size, self.size), np.nan)
        slopes = self.game.gain_slopes(self._outcome(point), self.subsidy)[np.ix_(free, free)]
        return gains, slopes * np.outer(self.game.span, self.game.span) / self.game.cost_scale

    def follow(self, start: Array) -> Array:
        return follow(self.gains_and_slopes, start, self.tolerance, self.gains)[0]

    def newton(self, start: Array) -> Array:
        with np.errstate(all="ignore"):
            return newton(self.gains_and_slopes, start, self.tolerance)[0]

    def is_stable(self, point: Array) -> bool:
        gains, slopes = self.gains_and_slopes(point)
        return bool(stabilities(self.game, point[None], gains[None], slopes[None])[0][0])


def stabilities(game: Game, points: Array, gains: Array, slopes: Array) -> tuple[Array, Array]:
    """Whether each rest point is stable, and its index: -1 to the power of the directions that lead away."""
    # In a band that few reach, any gain is tiny, and does not mean that they are indifferent.
    is_indifferent = np.abs(gains) < (0 if game.model.ageing else 1e-9)
    mixed = is_indifferent | ((points > 0) & (points < 1))
    slopes = np.nan_to_num(slopes) * mixed[:, :, None] * mixed[:, None]
    away = (np.linalg.eigvals(slopes).real > 1e-6 * np.abs(slopes).max(axis=(1, 2))[:, None]).sum(axis=1)
    return away == 0, (-1) ** away


def are_alike(first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
    """Of rest points with their relative costs and their doses. Interchangeable groups can share one total in
    endless ways, and those count as one equilibrium."""
    points, costs, doses = (np.abs(one - other) for one, other in zip(first, second))
    return np.array((points.max(axis=-1) < 1e-5) | ((costs < 1e-6) & (doses <= 1e-5 * np.fmax(first[2], second[2]))))


def search_equilibria(diagonal: Scan, subsidy: Array | None = None) -> Equilibria:
    game = diagonal.game
    box = Box(game, subsidy)
    # Where each step takes an integration, or there are many groups, fewer starts have to do.
    costly = box.size > 30 or (game.integrates and len(game.sizes) > 1)
    even = list(box.game.point_of(rest_points(diagonal, subsidy).outcome.coverage))
    starts = [*even, np.zeros(box.size), np.ones(box.size)]
    points = [box.follow(np.zeros(box.size))]
    if box.size <= FEW and not costly:
        points += _edge_points(box)
        starts += [np.array(start) for start in product((0.1, 0.5, 0.9), repeat=box.size)]
    found = _distinct(box, np.array([*points, *map(box.newton, starts)]))
    if len(even) > 1 or not found.stable.any():
        points += [box.follow(start) for start in (*even, np.ones(box.size))]
        found = _distinct(box, np.vstack([box.game.point_of(found.outcome.coverage), points]))
    if not len(found.outcome):
        found = _distinct(box, _after_large_moves(box, points))
    return found


def _after_large_moves(box: Box, points: list[Array]) -> Array:
    """Where a cost is not convex in one's own rate, a rest point may lose to a distant choice. Groups then take
    their best replies one at a time, the one with the most regret first, and the rest settle again."""
    game, reached = box.game, []
    for point in np.unique(np.round(points, 9), axis=0)[:6]:
        for _ in range(2 * len(game.weights) + 2):
            outcome = game.at(game.coverage_of(point[None]), slope=False)
            savings, reply = best_reply(game, outcome, box.subsidy)
            if not savings.max() > TOLERANCE * game.cost_scale:
                break
            moves = np.arange(len(reply)) % len(game.weights) == np.argmax(savings)
            point = game.point_of(np.where(moves, reply, outcome.coverage[0]))
            reached += [point, box.newton(point)]
    return np.array([*points, *reached])


def _edge_points(box: Box) -> list[Array]:
    points = []
    for axis in range(box.size):
        for others in product((0.0, 1.0), repeat=box.size - 1):
            ends = box.game.coverage_of(np.array([np.insert(others, axis, end) for end in (0, 1)]))
            scan = Scan(box.game, ends[0], ends[1], 2 * COARSE)
            points += list(box.game.point_of(rest_points(scan, box.subsidy).outcome.coverage))
    return points


def _distinct(box: Box, points: Array) -> Equilibria:
    game = box.game
    outcome = game.at(box.game.coverage_of(points), slope=False)
    gains = outcome.gain(box.subsidy)[:, game.free] * game.span / game.cost_scale
    level = points @ game.free_weights
    costs, doses = outcome.cost / game.cost_scale, outcome.tallies[:, Tally.DOSES] @ game.weights
    kept: list[int] = []
    for n in np.flatnonzero(np.abs(violation(points, gains)).max(axis=1) < TOLERANCE):
        if not are_alike((points[kept], costs[kept], doses[kept]), (points[n], costs[n], doses[n])).any():
            kept.append(int(n))
    # Free doses and no infection leave a whole region of equilibria; its cheapest and dearest stand for it.
    idle = sorted((n for n in kept if outcome.tallies[n, Tally.INFECTIONS].max() < 1e-9), key=lambda n: outcome.cost[n])
    kept = [n for n in kept if n not in idle[1:-1]]
    kept.sort(key=lambda n: level[n])
    outcome = with_faint_choices_settled(game, outcome[kept], lambda found: found.gain(box.subsidy))
    regrets = regret(game, outcome, box.subsidy)
    stable = np.array([box.is_stable(point) for point in game.point_of(outcome.coverage)], bool)
    found = Equilibria(outcome, outcome.coverage, stable, outcome.cost, regrets)
    return found[regrets.max(axis=1) <= TOLERANCE * game.cost_scale]
