"""Nash equilibria of several decisions or groups.

The logit path from the least coverage must arrive at one wherever gains are continuous. Others are looked
for by Newton's method from the rest points of even coverage and, with few choices, from all over the box.
"""

from itertools import product

import numpy as np

from ..definition.scenario import Array
from ..epidemic.equations import DOSES, INFECTIONS
from .base import Game, Outcome
from .logit_path import follow, newton, violation
from .nash import Equilibria, rest_points
from .regret import TOLERANCE, regret
from .scan import COARSE, Scan

FEW = 3
"""Up to this many choices, every edge of the box is scanned and its inside is gridded."""


class Box:
    """A game's open choices on the unit box, with gains relative to the size of its costs."""

    def __init__(self, game: Game, subsidy: Array | None = None) -> None:
        self.game, self.subsidy, self.size = game, subsidy, len(game.free)
        self.span = (game.upper - game.lower)[game.free]
        self.tolerance = max(1e-11, 100 * game.noise)
        self._last: Outcome | None = None

    def coverage(self, points: Array) -> Array:
        coverage = np.tile(self.game.lower, (len(points), 1))
        coverage[:, self.game.free] += points * self.span
        return np.minimum(coverage, self.game.upper)

    def point(self, coverage: Array) -> Array:
        return np.clip((coverage - self.game.lower)[..., self.game.free] / self.span, 0, 1)

    def _outcome(self, point: Array) -> Outcome:
        coverage, last = self.coverage(point[None]), self._last
        if last is None or not np.array_equal(last.coverage, coverage):
            # A state with infection is a safe start. One without would hide a backward branch.
            usable = last is not None and last.tallies[0, INFECTIONS].max() > 0
            last = self._last = self.game.at(coverage, last.state if last and usable else None, slope=False)
        return last

    def gains(self, point: Array) -> Array:
        return np.array(self._outcome(point).gain(self.subsidy)[0, self.game.free] * self.span / self.game.cost_scale)

    def gains_and_slopes(self, point: Array) -> tuple[Array, Array]:
        gains, free = self.gains(point), self.game.free
        if np.isnan(gains).any():
            return gains, np.full((self.size, self.size), np.nan)
        slopes = self.game.gain_slopes(self._outcome(point), self.subsidy)[np.ix_(free, free)]
        return gains, slopes * np.outer(self.span, self.span) / self.game.cost_scale

    def follow(self, start: Array) -> Array:
        return follow(self.gains_and_slopes, start, self.tolerance, self.gains)[0]

    def newton(self, start: Array) -> Array:
        with np.errstate(all="ignore"):
            return newton(self.gains_and_slopes, start, self.tolerance)[0]

    def is_stable(self, point: Array) -> bool:
        gains, slopes = self.gains_and_slopes(point)
        mixed = np.flatnonzero((np.abs(gains) < 1e-9) | ((point > 0) & (point < 1)))
        if not mixed.size:
            return True
        slopes = np.nan_to_num(slopes[np.ix_(mixed, mixed)])
        return bool(np.linalg.eigvals(slopes).real.max() <= 1e-6 * np.abs(slopes).max())


def search_equilibria(diagonal: Scan, subsidy: Array | None = None) -> Equilibria:
    game = diagonal.game
    box = Box(game, subsidy)
    # Where each step takes an integration, or there are many groups, fewer starts have to do.
    costly = box.size > 30 or (game.noise > 1e-12 and len(game.weights) > 1)
    even = list(box.point(rest_points(diagonal, subsidy).outcome.coverage))
    starts = [*even, np.zeros(box.size), np.ones(box.size)]
    points = [box.follow(np.zeros(box.size))]
    if box.size <= FEW and not costly:
        points += _edge_points(box)
        starts += [np.array(start) for start in product((0.1, 0.5, 0.9), repeat=box.size)]
    found = _distinct(box, np.array([*points, *map(box.newton, starts)]))
    if len(even) > 1 or not found.stable.any():
        points += [box.follow(start) for start in (*even, np.ones(box.size))]
        found = _distinct(box, np.vstack([box.point(found.outcome.coverage), points]))
    return found


def _edge_points(box: Box) -> list[Array]:
    points = []
    for axis in range(box.size):
        for others in product((0.0, 1.0), repeat=box.size - 1):
            ends = box.coverage(np.array([np.insert(others, axis, end) for end in (0, 1)]))
            scan = Scan(box.game, ends[0], ends[1], 2 * COARSE)
            points += list(box.point(rest_points(scan, box.subsidy).outcome.coverage))
    return points


def _distinct(box: Box, points: Array) -> Equilibria:
    game = box.game
    outcome = game.at(box.coverage(points), slope=False)
    gains = outcome.gain(box.subsidy)[:, game.free] * box.span / game.cost_scale
    weights = np.tile(game.weights, len(game.model.decisions))[game.free]
    level = points @ weights
    doses = outcome.tallies[:, DOSES:].sum(axis=1) @ game.weights
    kept: list[int] = []
    for n in np.flatnonzero(np.abs(violation(points, gains)).max(axis=1) < TOLERANCE):
        # Interchangeable groups can share one total in endless ways; those count as one equilibrium.
        alike = (np.abs(outcome.cost[kept] - outcome.cost[n]) < 1e-6 * game.cost_scale) & (
            np.abs(doses[kept] - doses[n]) <= 1e-5 * doses.max()
        )
        if not (alike | (np.abs(points[kept] - points[n]).max(axis=1) < 1e-5)).any():
            kept.append(int(n))
    # Free doses and no infection leave a whole region of equilibria; its cheapest and dearest stand for it.
    idle = sorted((n for n in kept if outcome.tallies[n, INFECTIONS].max() < 1e-9), key=lambda n: outcome.cost[n])
    kept = [n for n in kept if n not in idle[1:-1]]
    kept.sort(key=lambda n: level[n])
    outcome = outcome[kept]
    regrets = regret(game, outcome, box.subsidy)
    stable = np.array([box.is_stable(points[n]) for n in kept], bool)
    found = Equilibria(outcome, outcome.coverage, stable, outcome.cost, regrets)
    return found[regrets.max(axis=1) <= TOLERANCE * game.cost_scale]
