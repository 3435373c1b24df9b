"""The least value of some objective in every row: the best of the local minima that it reaches."""

from collections.abc import Sequence

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game
from vaxpolicy.numerics.optimise.sqp import Descent, Function, minimise_rows

MOST_ROUNDS = 400
RIVAL_ROUNDS = 12
"""A rival that is still behind after this many steps is dropped."""
TIED = 2e-8
ELSEWHERE = 0.3
"""A minimum this far away in some choice may lie in another basin."""


class Minima:
    def __init__(self, game: Game, function: Function, rivals: Sequence[Array], wanted: Array) -> None:
        """Each rival is a start for every row, or NaN. Only the rows that are `wanted` are solved."""
        count, size = len(game.all_rows), len(game.free)
        self.function, self.rivals, self.wanted = function, rivals, wanted
        self.weights, self.noise = game.free_weights, game.noise
        self._unlearnt = np.tile(np.diag(self.weights), (count, 1, 1))
        nowhere = np.full((count, size), np.nan)
        self.best = Descent(nowhere, self._unlearnt.copy(), np.full(count, np.inf), *np.zeros((2, count), bool))

    @property
    def is_solved(self) -> Array:
        return self.best.converged

    @property
    def is_unfinished(self) -> Array:
        """Whether the best point found is not yet a minimum."""
        return np.isfinite(self.best.values) & ~self.best.converged

    def start(self, rows: Array, points: Array, curvatures: Array | None = None) -> None:
        self._try(rows, points, self._unlearnt[rows] if curvatures is None else curvatures)

    def take(self, rows: Array, lenders: Array) -> None:
        self._try(rows, self.best.points[lenders], self.best.curvatures[lenders])

    def search(self) -> None:
        for points in self.rivals:
            self.start(np.arange(len(points)), points)
        # Curvature that was learnt elsewhere may be what holds a row back.
        rows = np.flatnonzero(self.is_unfinished)
        self.start(rows, self.best.points[rows])

    def lacks(self, rows: Array, lenders: Array) -> Array:
        gaps = np.abs(self.best.points[rows] - self.best.points[lenders]).max(axis=1)
        return np.array(self.is_solved[lenders] & self.wanted[rows] & ~(self.is_solved[rows] & (gaps < ELSEWHERE)))

    def _try(self, rows: Array, points: Array, curvatures: Array) -> None:
        usable = self.wanted[rows] & ~np.isnan(points).any(axis=1)
        if not usable.any():
            return
        rows, best = rows[usable], self.best
        found = self._descend(rows, points[usable], curvatures[usable], RIVAL_ROUNDS)
        is_ahead = ~best.converged[rows] | (found.values < best.values[rows] - TIED)
        if (going := np.flatnonzero(is_ahead & ~found.converged & ~found.abandoned)).size:
            found[going] = self._descend(rows[going], found.points[going], found.curvatures[going], MOST_ROUNDS)
        margin = np.where(found.converged & ~best.converged[rows], TIED, -TIED)
        wins = np.flatnonzero(found.values < best.values[rows] + margin)
        best[rows[wins]] = found[wins]

    def _descend(self, rows: Array, points: Array, curvatures: Array, rounds: int) -> Descent:
        def function(trials: Array, which: Array) -> tuple[Array, Array]:
            return self.function(trials, rows[which])

        return minimise_rows(function, points, curvatures, self.weights, rounds, self.noise)
