"""Nash equilibria of several decisions or groups, searched from many starts."""

from itertools import product

import numpy as np
from scipy.optimize import least_squares

from ..definition.scenario import Array
from ..epidemic.equations import DOSES, INFECTIONS
from .base import Game
from .complementarity import gain_slopes, settle, unrest
from .nash import Equilibria, rest_points
from .regret import TOLERANCE, regret
from .scan import COARSE, Scan

FEW = 3
"""Up to this many choices, every edge of the box is scanned and its inside is gridded."""


class Box:
    """A game's open choices on the unit box."""

    def __init__(self, game: Game, subsidy: Array | None = None) -> None:
        self.game, self.subsidy, self.size = game, subsidy, len(game.free)
        self.span = (game.upper - game.lower)[game.free]
        self.step = game.noise**0.5
        self._guess: Array | None = None

    def coverage(self, points: Array) -> Array:
        coverage = np.tile(self.game.lower, (len(points), 1))
        coverage[:, self.game.free] += points * self.span
        return np.minimum(coverage, self.game.upper)

    def point(self, coverage: Array) -> Array:
        return np.clip((coverage - self.game.lower)[..., self.game.free] / self.span, 0, 1)

    def gains(self, points: Array) -> Array:
        # Several points are small nudges of the last single one, so its state is a safe start.
        outcome = self.game.at(self.coverage(points), self._guess if len(points) > 1 else None, slope=False)
        if len(points) == 1:
            self._guess = outcome.state
        return outcome.gain(self.subsidy)[:, self.game.free] * self.span / self.game.cost_scale

    def is_stable(self, point: Array) -> bool:
        gain = self.gains(point[None])[0]
        mixed = np.flatnonzero(np.abs(gain) < 1e-7)
        if not mixed.size:
            return True
        slopes = gain_slopes(self.gains, point, gain, mixed, self.step)[mixed]
        return bool(np.linalg.eigvals(slopes).real.max() <= 1e-4 * np.abs(slopes).max())


def search_equilibria(diagonal: Scan, subsidy: Array | None = None) -> Equilibria:
    game = diagonal.game
    box = Box(game, subsidy)
    # Where each step takes an integration, or there are many groups, fewer starts have to do.
    costly = box.size > 30 or (game.noise > 1e-12 and len(game.weights) > 1)
    even = list(box.point(rest_points(diagonal, subsidy).outcome.coverage))
    scattered = np.random.default_rng(0).random((0 if costly else 2, box.size))
    starts = [*even, np.ones(box.size), *([] if costly and subsidy is not None else [np.zeros(box.size)]), *scattered]
    points = [settle(box.gains, start, max(1e-10, 100 * game.noise), step=box.step)[0] for start in starts]
    # Adjustment never arrives at an unstable point; Newton's method can.
    seeds = even if len(even) > 1 else []
    if box.size <= FEW and not costly:
        points += _edge_points(box)
        seeds = seeds + [np.array(seed) for seed in product((0.1, 0.5, 0.9), repeat=box.size)]
    points += [_newton(box, seed) for seed in seeds]
    return _distinct(box, np.array(points))


def _edge_points(box: Box) -> list[Array]:
    points = []
    for axis in range(box.size):
        for others in product((0.0, 1.0), repeat=box.size - 1):
            ends = box.coverage(np.array([np.insert(others, axis, end) for end in (0, 1)]))
            scan = Scan(box.game, ends[0], ends[1], 2 * COARSE)
            points += list(box.point(rest_points(scan, box.subsidy).outcome.coverage))
    return points


def _newton(box: Box, seed: Array) -> Array:
    """Solves in Robinson's normal map, whose unknown runs past the box by the size of an outward gain."""

    def residual(extended: Array) -> Array:
        point = np.clip(extended, 0, 1)
        return np.nan_to_num(box.gains(point[None])[0] + point - extended, nan=1e3)

    def jacobian(extended: Array) -> Array:
        point, inside = np.clip(extended, 0, 1), np.flatnonzero((extended >= 0) & (extended <= 1))
        matrix = -np.eye(box.size)
        if inside.size:
            matrix[:, inside] = gain_slopes(box.gains, point, box.gains(point[None])[0], inside, box.step)
        return np.nan_to_num(matrix)

    with np.errstate(all="ignore"):
        found = least_squares(residual, seed, jacobian, method="lm", xtol=1e-13, ftol=1e-6, gtol=1e-14, max_nfev=40)
    return np.clip(found.x, 0, 1)


def _distinct(box: Box, points: Array) -> Equilibria:
    game = box.game
    outcome = game.at(box.coverage(points), slope=False)
    gains = outcome.gain(box.subsidy)[:, game.free] * box.span / game.cost_scale
    weights = np.tile(game.weights, len(game.model.decisions))[game.free]
    level = points @ weights
    doses = outcome.tallies[:, DOSES:].sum(axis=1) @ game.weights
    kept: list[int] = []
    for n in np.flatnonzero(np.abs(unrest(points, gains)).max(axis=1) < TOLERANCE):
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
