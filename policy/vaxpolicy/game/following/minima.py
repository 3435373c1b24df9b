"""The least value of some objective in every row: the best of the local minima that it reaches."""

from collections.abc import Sequence
from itertools import count as counter

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game
from vaxpolicy.numerics.optimise.sqp import Descent, Function, minimise_rows

MOST_ROUNDS = 400
RIVAL_ROUNDS = 12
"""A rival that is still behind after this many steps is dropped."""
TIED = 2e-8
ELSEWHERE = 0.05
"""A minimum of another origin, and this far away in some choice, may lie in another basin."""


class Minima:
    def __init__(
        self, game: Game, function: Function, rivals: Sequence[Array], wanted: Array, to_beat: Array | None = None
    ) -> None:
        """Each rival is a start for every row, or NaN. Only the rows that are `wanted` are solved, and no effort goes
        into a minimum that stays above a value `to_beat`."""
        count, size = len(game.all_rows), len(game.free)
        self.function, self.rivals, self.wanted = function, rivals, wanted
        self.weights, self.noise = game.free_weights, game.noise
        self.to_beat = np.full(count, np.inf) if to_beat is None else to_beat
        self._origins, self._serial = np.full(count, -1), counter()
        """Which start each row's best came from, however many neighbours it has passed through."""
        self._unlearnt = np.tile(np.diag(self.weights), (count, 1, 1))
        nowhere = np.full((count, size), np.nan)
        self.best = Descent(nowhere, self._unlearnt.copy(), np.full(count, np.inf), *np.zeros((2, count), bool))

    @property
    def is_solved(self) -> Array:
        return self.best.converged

    @property
    def is_unfinished(self) -> Array:
        """Whether the best point found is not yet a minimum."""
        return (self.best.values < self.to_beat) & ~self.best.converged

    def start(self, rows: Array, points: Array, curvatures: Array | None = None) -> None:
        self._try(
            rows,
            points,
            self._unlearnt[rows] if curvatures is None else curvatures,
            np.full(len(rows), next(self._serial)),
        )

    def take(self, rows: Array, lenders: Array) -> None:
        self._try(rows, self.best.points[lenders], self.best.curvatures[lenders], self._origins[lenders])

    def search(self) -> None:
        for points in self.rivals:
            self.start(np.arange(len(points)), points)
        # Curvature that was learnt elsewhere may be what holds a row back.
        rows = np.flatnonzero(self.is_unfinished)
        self.start(rows, self.best.points[rows])

    def lacks(self, rows: Array, lenders: Array) -> Array:
        gaps = np.abs(self.best.points[rows] - self.best.points[lenders]).max(axis=1)
        has_it = self.is_solved[rows] & ((gaps < ELSEWHERE) | (self._origins[rows] == self._origins[lenders]))
        return np.array(self.is_solved[lenders] & self.wanted[rows] & ~has_it)

    def _try(self, rows: Array, points: Array, curvatures: Array, origins: Array) -> None:
        usable = self.wanted[rows] & ~np.isnan(points).any(axis=1)
        if not usable.any():
            return
        rows, best = rows[usable], self.best
        found = self._descend(rows, points[usable], curvatures[usable], RIVAL_ROUNDS)
        least = np.minimum(self.to_beat, np.where(best.converged, best.values, np.inf))[rows]
        is_ahead = np.isinf(least) | (found.values < least - TIED)
        if (going := np.flatnonzero(is_ahead & ~found.converged & ~found.abandoned)).size:
            found[going] = self._descend(rows[going], found.points[going], found.curvatures[going], MOST_ROUNDS)
        margin = np.where(found.converged & ~best.converged[rows], TIED, -TIED)
        wins = np.flatnonzero(found.values < best.values[rows] + margin)
        best[rows[wins]], self._origins[rows[wins]] = found[wins], origins[usable][wins]

    def _descend(self, rows: Array, points: Array, curvatures: Array, rounds: int) -> Descent:
        def function(trials: Array, which: Array) -> tuple[Array, Array]:
            return self.function(trials, rows[which])

        return minimise_rows(function, points, curvatures, self.weights, rounds, self.noise, self.to_beat[rows])
