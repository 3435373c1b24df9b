"""Herd immunity at the fewest doses, and the social optimum, in every row.

As in the full search, a steady cost is minimised apart on the two sides of R = 1, where it has a kink.
"""

from collections.abc import Callable

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.equilibria.several_choices import FEW
from vaxpolicy.game.faint_choices import with_faint_choices_settled
from vaxpolicy.game.following.minima import TIED, Minima
from vaxpolicy.game.following.neighbours import Neighbours
from vaxpolicy.game.following.probes import Probes
from vaxpolicy.game.scan import COARSE, Line
from vaxpolicy.numerics.optimise.sqp import FEASIBLE

INSIDE = 1e-3
"""How far back from elimination the cost is tried, to see whether it falls on the endemic side."""


class Optima:
    """Coverages are NaN where they do not exist. `doubtful` marks the rows that need the full search."""

    def __init__(self, game: Game, neighbours: Neighbours, probes: Probes) -> None:
        self.game, self.neighbours, self.probes, self.rows = game, neighbours, probes, game.all_rows
        self.doubtful = np.isnan(probes.costs).any(axis=0)
        self._states = probes.first_states.copy()
        self._curvatures: Array | None = None

    def herd_immunity(self, starts: Array) -> Array:
        """`starts` are the points at which the leading rows have it."""
        game, line = self.game, Line(self.game, end=self.game.useful_upper, points=COARSE)
        even, wanted = line.coverage(line.herd_immunity), line.herd_immunity > 0
        self.doubtful |= line.failed
        if (short := np.flatnonzero(np.isnan(line.herd_immunity))).size:
            # Where less of some choice lowers R, a coverage off the diagonal may reach 1.
            _, slopes = game.reproduction_slopes(np.tile(game.useful_upper, (len(short), 1)), short)
            self.doubtful[short] |= ~(slopes[:, game.free] * game.span <= 1e-6).all(axis=1)
        if not wanted.any():
            return even

        def doses(coverage: Array, rows: Array) -> Array:
            return game.herd_doses(coverage, rows) @ game.sizes

        evenly = np.ones(len(wanted))
        evenly[wanted] = np.maximum(doses(even[wanted], self.rows[wanted]), 1e-300)
        minima = self._kept_out(doses, evenly, wanted)
        minima.start(np.arange(len(starts)), starts)
        if not minima.is_solved.any():
            leader = np.flatnonzero(wanted)[:1]
            minima.start(leader, game.point_of(even[leader]))
        self.neighbours.follow(minima)
        unsolved = np.flatnonzero(wanted & ~minima.is_solved)
        minima.start(unsolved, game.point_of(even[unsolved]))
        self.doubtful |= wanted & ~minima.is_solved
        self._curvatures = minima.best.curvatures
        # Among equals, the same coverage everywhere is the natural one to report.
        return np.where((minima.best.values < 1 - 1e-7)[:, None], game.coverage_of(minima.best.points), even)

    def _kept_out(self, objective: Callable[[Array, Array], Array], scale: Array, wanted: Array) -> Minima:
        """For the least of an objective where R <= 1. With few choices, each alone is a rival."""
        game = self.game

        def function(points: Array, rows: Array) -> tuple[Array, Array]:
            coverage = game.coverage_of(points)
            value, slope = game.differenced(objective, coverage, rows)
            reproduction, growth = game.reproduction_slopes(coverage, rows)
            values = np.column_stack([value / scale[rows], reproduction - 1 + FEASIBLE])
            return values, np.stack([slope / scale[rows, None], growth], axis=1)[..., game.free] * game.span

        axes = np.diag(game.point_of(game.useful_upper))[: len(game.free) * (len(game.free) <= FEW)]
        return Minima(game, function, [np.tile(axis, (len(wanted), 1)) for axis in axes], wanted)

    def elimination(self, herd: Array) -> Array:
        """With a backward bifurcation the full search has to find the fold."""
        game, found = self.game, herd.copy()
        rows = np.flatnonzero(~np.isnan(herd[:, 0]))
        if rows.size and (rows := rows[game.persists(herd[rows], rows)]).size:
            found[rows] = np.nan
            self.doubtful[rows] |= ~game.persists(np.tile(game.upper, (len(rows), 1)), rows)
        return found

    def social(self, elimination: Array, starts: Array) -> Outcome:
        game, probes = self.game, self.probes
        outcomes, rivals, to_beat = [], [], None
        if game.is_steady and not np.isnan(elimination).all():
            cheapest = self._cheapest_without_infection(elimination)
            inside = game.lower + (cheapest - game.lower) * (1 - INSIDE)
            outcomes = [self._priced(coverage, np.zeros(self._states.shape)) for coverage in (elimination, cheapest)]
            to_beat = outcomes[1].cost / probes.scale
            falls = self._priced(inside).cost / probes.scale < to_beat - TIED
            rivals.append(np.where(falls[:, None], game.point_of(inside), np.nan))
        ranks = np.argsort(np.where(probes.infected, probes.costs, np.inf), axis=0, kind="stable")
        for rank in ranks[: 3 if len(game.free) <= FEW else 1]:
            rivals.append(np.where(probes.infected[rank, self.rows, None], probes.points[rank], np.nan))
        minima = Minima(game, self._cost_with_infection, rivals, ~self.doubtful, to_beat)
        minima.start(np.arange(len(starts)), starts)
        self.neighbours.follow(minima)
        outcomes.append(self._priced(game.coverage_of(minima.best.points)))
        costs = np.nan_to_num([outcome.cost for outcome in outcomes], nan=np.inf) / probes.scale
        chosen = np.argmax(costs <= costs.min(axis=0) + TIED, axis=0)
        # A probe that beats every minimum shows a basin that was missed.
        self.doubtful |= minima.is_unfinished | (probes.costs.min(axis=0) / probes.scale < costs.min(axis=0) - TIED)
        best = Outcome.join(outcomes)[chosen * len(self.rows) + self.rows]
        tidy = with_faint_choices_settled(game, best, lambda outcome: -outcome.slope)
        return Outcome.join([best, tidy])[self.rows + len(self.rows) * (tidy.cost <= best.cost + TIED * probes.scale)]

    def _priced(self, coverage: Array, guess: Array | None = None) -> Outcome:
        """A row without a coverage is priced at the least."""
        return self.game.outcome(np.where(np.isnan(coverage), self.game.lower, coverage), self.rows, guess)

    def _cheapest_without_infection(self, elimination: Array) -> Array:
        """Where all doses cost the same, this is the coverage with the fewest, so each row starts from that."""
        game, wanted = self.game, ~np.isnan(elimination[:, 0])

        def cost(coverage: Array, rows: Array) -> Array:
            return game.outcome_without_infection(coverage, rows).cost

        minima = self._kept_out(cost, self.probes.scale, wanted)
        minima.start(self.rows, game.point_of(elimination), self._curvatures)
        minima.search()
        self.neighbours.offer(minima)
        self.doubtful |= wanted & ~minima.is_solved
        if (
            rows := np.flatnonzero(
                minima.is_solved & (np.abs(minima.best.points - game.point_of(elimination)) > 1e-6).any(axis=1)
            )
        ).size:
            self.doubtful[rows] |= game.persists(game.coverage_of(minima.best.points[rows]), rows)
        return game.coverage_of(minima.best.points)

    def _cost_with_infection(self, points: Array, rows: Array) -> tuple[Array, Array]:
        """A descent that ends infection is abandoned, since that side has a search of its own."""
        game, scale = self.game, self.probes.scale[rows]
        outcome = self.probes.trial(points, rows, self._states[rows], own=False)
        infected = game.has_infection(outcome) & ~np.isnan(outcome.cost)
        self._states[rows[infected]] = outcome.state[infected]
        slopes = np.where(infected[:, None], outcome.slope[:, game.free] * game.span / scale[:, None], np.nan)
        return np.column_stack([outcome.cost / scale, -np.ones(len(rows))]), np.stack(
            [slopes, np.zeros(slopes.shape)], axis=1
        )
