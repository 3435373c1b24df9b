"""Samples a game along a line of coverages, for every set of parameters at once.

Positions run from 0 to 1. The grid is split where infection dies out, since costs have a kink or
a jump there, and is refined wherever a pair of roots could hide between two points.

A change of sign between neighbouring points (a cell) is narrowed by Chandrupatla's method. Unlike a local search,
this looks along the whole line, as it must when there are several equilibria or several local optima.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.numerics.roots import bracketed_roots

FINE, COARSE = 40, 10
"""Points on a line: for an answer that is reported, and for draws and guides to other searches."""
EDGE = 1e-9
"""How far short of elimination the last endemic point stands."""
AT_THRESHOLD = 1e-14
"""R this close to 1 counts as 1, so that rounding cannot hide a threshold that lies on a grid point."""
FLAT_SLOPE = 1e-11
"""Relative to a row's costs. A smaller slope counts as zero, so that noise does not pass for a minimum."""
CLIFF = 1e-3
"""Relative to a row's costs. A larger fall across a closed bracket is a fold."""
TIED_COST = 1e-13
"""Relative to a row's costs. Closer costs are equal, and the lesser coverage wins."""


class Line:
    def __init__(self, game: Game, start: Array | None = None, end: Array | None = None, points: int = FINE) -> None:
        self.game, self.points = game, points
        self.start = game.lower if start is None else start
        self.end = game.upper if end is None else end
        self.direction = self.end - self.start
        self.failed = np.zeros(len(game.all_rows), bool)
        """Rows for which some point could not be solved."""

    def coverage(self, positions: Array) -> Array:
        return np.where(positions[:, None] == 1, self.end, self.start + positions[:, None] * self.direction)

    def found(self, positions: Array) -> Array | None:
        """The coverage at the first row's threshold, if it has one."""
        return None if np.isnan(positions[0]) else self.coverage(positions)[0]

    def _excess(self, positions: Array, rows: Array) -> Array:
        """R - 1, tamed where R is huge."""
        reproduction = self.game.reproduction(self.coverage(positions), rows)
        self.failed[rows[np.isnan(reproduction)]] = True
        return np.minimum(reproduction, 1e15) - 1

    @cached_property
    def herd_immunity(self) -> Array:
        """The first position with R <= 1 in each row; NaN where there is none."""
        grid = np.linspace(0, 1, self.points // 2 if self.points > COARSE else 3)
        if self.points > COARSE:
            grid = np.sort([*grid, 1e-4, 1e-3, 1e-2])
        rows = self.game.all_rows
        excess = self._excess(np.tile(grid, len(rows)), np.repeat(rows, len(grid))).reshape(len(rows), -1)
        excess[np.abs(excess) < AT_THRESHOLD] = 0
        first = np.argmax(excess <= 0, axis=1)
        found = np.where((excess <= 0).any(axis=1), grid[first], np.nan)
        rows, first = rows[first > 0], first[first > 0]
        ends = grid[first - 1], grid[first], excess[rows, first - 1], excess[rows, first]
        found[rows] = bracketed_roots(lambda t, which: self._excess(t, rows[which]), *ends)[1]
        return found

    @cached_property
    def elimination(self) -> Array:
        """The first position at which no endemic state exists; NaN where there is none."""
        game, found = self.game, self.herd_immunity.copy()
        rows = np.flatnonzero(~np.isnan(found))
        rows = rows[game.persists(self.coverage(found[rows]), rows)]
        if not rows.size:
            return found
        grid = found[rows, None] + (1 - found[rows, None]) * np.linspace(0, 1, 9) ** 2
        lasts = game.persists(self.coverage(grid.ravel()), np.repeat(rows, grid.shape[1])).reshape(grid.shape)
        first = np.argmin(lasts, axis=1)
        found[rows] = np.nan
        rows, grid, first = rows[first > 0], grid[first > 0], first[first > 0]

        def sign(positions: Array, which: Array) -> Array:
            return np.where(game.persists(self.coverage(positions), rows[which]), 1.0, -1.0)

        index, ones = np.arange(len(rows)), np.ones(len(rows))
        found[rows] = bracketed_roots(sign, grid[index, first - 1], grid[index, first], ones, -ones, 1e-10)[1]
        return found


class Scan(Line):
    """`positions` and `outcome` hold the points of all rows, in order of row and then position."""

    def __init__(self, game: Game, start: Array | None = None, end: Array | None = None, points: int = FINE) -> None:
        super().__init__(game, start, end, points)
        split = np.nan_to_num(self.elimination)
        inside = (split > 0) & (split < 1)
        # Chebyshev points, which crowd toward both ends of the endemic stretch.
        below = (1 - np.cos(np.linspace(0, np.pi, points))) / 2
        # A rate may act within a sliver of its range.
        if points > COARSE or any(game.model.is_rate(name) for name in game.model.decisions):
            below = np.sort([*below, 1e-5, 1e-4, 1e-3, 1e-2])
        edge = np.where(inside, split, 1.0) * np.where(split > 0, 1 - EDGE, 1.0)
        self.positions, self.outcome = self._march(edge[:, None] * below, game.all_rows)
        rows = np.flatnonzero(split > 0)
        above = np.linspace(0, 1, points // 3) ** 3
        grid = split[rows, None] + (1 - split[rows, None]) * above
        grid[:, -1] = 1
        distinct = np.diff(grid, axis=1, prepend=-1).ravel() > 0
        positions, rows = grid.ravel()[distinct], np.repeat(rows, len(above))[distinct]
        self._add(positions, self.evaluate(positions, rows, np.zeros((len(rows), self.outcome.state.shape[1]))))
        self.cliffs = np.zeros(0)
        """The positions just past folds at which `cheapest` saw the cost drop."""
        self.scale = np.zeros(len(game.all_rows))
        """The size of each row's costs."""
        sizes = np.abs(self.outcome.tallies[:, [game.objective, Tally.PERCEIVED]]).max(axis=1) @ game.weights
        np.fmax.at(self.scale, self.outcome.rows, sizes)
        self.scale[self.scale == 0] = 1

    def _march(self, grid: Array, rows: Array) -> tuple[Array, Outcome]:
        if len(rows) < 8:
            return grid.ravel(), self.evaluate(grid.ravel(), np.repeat(rows, grid.shape[1]))
        # With many rows it pays to start each point from the ones before it.
        parts = [self.evaluate(grid[:, 0], rows)]
        for n in range(1, grid.shape[1]):
            guess = parts[-1].state
            if n > 1:
                ratio = (grid[:, n] - grid[:, n - 1]) / (grid[:, n - 1] - grid[:, n - 2])
                guess = np.maximum(guess + ratio[:, None] * (guess - parts[-2].state), 1e-3 * guess)
            parts.append(self.evaluate(grid[:, n], rows, guess))
        order = np.arange(grid.size).reshape(grid.shape[::-1]).T.ravel()
        return grid.ravel(), Outcome.join(parts)[order]

    def evaluate(
        self, positions: Array, rows: Array, guess: Array | None = None, own: bool = True, slope: bool = True
    ) -> Outcome:
        outcome = self.game.outcome(self.coverage(positions), rows, guess, own, slope)
        self.failed[rows[np.isnan(outcome.cost) | (slope & np.isnan(outcome.slope).any(axis=1))]] = True
        return outcome

    def _add(self, positions: Array, outcome: Outcome) -> None:
        joined, positions = Outcome.join([self.outcome, outcome]), np.concatenate([self.positions, positions])
        order = np.lexsort((positions, joined.rows))
        self.positions, self.outcome = positions[order], joined[order]

    @property
    def joined(self) -> Array:
        """For each pair of successive points, whether they belong to one row."""
        return np.diff(self.outcome.rows) == 0

    @property
    def across_a_fold(self) -> Array:
        """For each pair of successive points, whether infection collapses between them from a level above zero."""
        rows = self.outcome.rows[1:]
        is_backward = self.elimination[rows] > self.herd_immunity[rows]
        return self.joined & is_backward & (self.positions[1:] == self.elimination[rows])

    def refine(self, measure: Callable[[Outcome], Array]) -> Array:
        """Halves the cells in which `measure` may hide roots or start to vanish; gives it at every point."""
        for _ in range(30):
            values = measure(self.outcome)
            size, sign, width = np.abs(values), np.sign(values), np.diff(self.positions)
            inner = self.joined[:-1] & self.joined[1:]
            wide = self.joined & (width > 4 * EDGE * self.positions[1:])
            # A dip toward zero that is deep beside its height could cross zero unseen.
            with np.errstate(all="ignore"):
                steepness = np.abs(np.diff(size) / width)
                steepest = np.maximum(steepness[:-1], steepness[1:])
            dip = inner & wide[:-1] & wide[1:] & (size[1:-1] < np.minimum(size[:-2], size[2:]))
            dip &= (sign[:-2] == sign[1:-1]) & (sign[2:] == sign[1:-1])
            dip &= size[1:-1] < steepest * (width[:-1] + width[1:])
            halve, flat = np.zeros(len(width), bool), inner & (sign[1:-1] == 0)
            halve[:-1] |= dip | (flat & (sign[2:] == 0) & (sign[:-2] != 0))
            halve[1:] |= dip | (flat & (sign[:-2] == 0) & (sign[2:] != 0))
            cells = np.flatnonzero(halve & wide)
            if not cells.size:
                return values
            middle = self.positions[cells] + width[cells] / 2
            self._add(middle, self.evaluate(middle, self.outcome.rows[cells], self.outcome.state[cells]))
        return measure(self.outcome)

    def crossings(
        self, cells: Array, values: Array, measure: Callable[[Outcome], Array], own: bool, slope: bool
    ) -> tuple[Array, Array, Array]:
        """Tight brackets round the change of sign in each cell, and a guess for the state there."""
        rows, left, right = self.outcome.rows[cells], self.positions[cells], self.positions[cells + 1]
        guess = self.outcome.state[cells].copy()

        def function(positions: Array, which: Array) -> Array:
            outcome = self.evaluate(positions, rows[which], guess[which], own, slope)
            found = measure(outcome)
            # Only states from the left may guide later solves: across a jump, the right is another branch.
            behind = np.sign(found) != np.sign(values[cells[which] + 1])
            guess[which[behind]] = outcome.state[behind]
            return found

        return *bracketed_roots(function, left, right, values[cells], values[cells + 1], 1e-11), guess

    def costs_at(self, positions: Array) -> Array:
        """(row, position): the social cost by cubic interpolation between points, from its values and slopes.
        The positions rise."""
        rows, nodes = self.outcome.rows, self.positions
        # How many of the positions lie before each point. A row's last cell takes all that are left.
        before = np.where(np.append(self.joined, False), np.searchsorted(positions, nodes), len(positions))
        counts = np.where(self.joined, np.diff(before), 0)
        width, rise = np.diff(nodes), np.diff(self.outcome.cost)
        slopes = self.outcome.slope @ self.direction
        # Toward a fold the slope has no limit, which would throw the cubic far off.
        bound = 3 * np.abs(rise) + 0.01 * self.scale[rows[1:]]
        first, last = (np.clip(slope * width, -bound, bound) - rise for slope in (slopes[:-1], slopes[1:]))

        def spread(by_cell: Array) -> Array:
            return np.repeat(by_cell, counts).reshape(-1, len(positions))

        # The chord plus t (1 - t) (first (1 - t) - last t), by Horner's rule and in place.
        t = positions - spread(nodes[:-1])
        t /= spread(width)
        costs = spread(first + last)
        for coefficient in (-2 * first - last, rise + first, self.outcome.cost[:-1]):
            costs *= t
            costs += spread(coefficient)
        return costs

    def _past_cliffs(self, positions: Array, minima: Outcome) -> tuple[Array, Outcome]:
        """With imports, infection collapses at a fold without ending, and the least cost may lie just beyond."""
        if not (self.game.is_steady and self.game.may_import):
            return positions[:0], minima[:0]
        ends = np.minimum(np.outer([1 - EDGE, 1 + EDGE], positions), 1)
        before, beyond = (self.evaluate(end, minima.rows) for end in ends)
        falls = before.cost - beyond.cost > CLIFF * self.scale[minima.rows]
        self.cliffs = ends[1, falls]
        return self.cliffs, beyond[falls]

    def cheapest(self) -> tuple[Array, Outcome]:
        """The position and outcome of each row's least social cost; among equals, the least coverage."""

        def slope(outcome: Outcome) -> Array:
            along = outcome.slope @ self.direction
            return np.where(np.abs(along) > FLAT_SLOPE * self.scale[outcome.rows], along, 0.0)

        values = self.refine(slope)
        wide = np.diff(self.positions) > 4 * EDGE * self.positions[1:]
        cells = np.flatnonzero(self.joined & wide & (values[:-1] < 0) & (values[1:] > 0))
        _, right, guess = self.crossings(cells, values, slope, own=False, slope=True)
        minima = self.evaluate(right, self.outcome.rows[cells], guess)
        past, beyond = self._past_cliffs(right, minima)
        outcome = Outcome.join([self.outcome, minima, beyond])
        positions, rows = np.concatenate([self.positions, right, past]), outcome.rows
        least = np.full(len(self.scale), np.inf)
        np.fmin.at(least, rows, outcome.cost)
        tied = outcome.cost <= least[rows] + TIED_COST * self.scale[rows]
        # The point just short of elimination only stands in for elimination itself.
        stands_in = (positions == self.elimination[rows] * (1 - EDGE)) & (positions != 0)
        tied &= ~stands_in | (outcome.cost == least[rows])
        order = np.lexsort((positions, ~tied, rows))
        best = order[np.searchsorted(rows[order], self.game.all_rows)]
        return positions[best], outcome[best]
