"""Local optima of any game, with Ipopt calling the game for each cost and slope.

Kinds of model whose equations can be written out in Pyomo do better, by overriding these methods.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.programs.algebra import Algebra
from vaxpolicy.game.scan import COARSE, Line
from vaxpolicy.numerics.optimise import ipopt

ON_A_BOUND = 1e-7
"""Ipopt's barrier stops about this share of a range short of a bound that is active."""
NUDGE = 1e-6
"""Of a range, for differences."""


class Program(Algebra):
    """A game's open choices as unknowns between two coverages."""

    def __init__(self, game: Game, start: Array, low: Array | None = None, high: Array | None = None) -> None:
        super().__init__(game.scenario)
        self.game, self.start = game, start
        self.low, self.high = game.lower if low is None else low, game.upper if high is None else high
        free, self.span = game.free, (self.high - self.low)[game.free]
        self.shares = self.unknowns((start - self.low)[free] / np.maximum(self.span, 1e-300), 0, 1)
        self.coverage = self.low.astype(object)
        self.coverage[free] += self.shares * self.span.astype(object)
        self.computed: ipopt.Computed | None = None

    def objective_of(self, game: Game, guess: Array | None = None) -> Any:
        """An unknown tied to a game's objective, where that is an integral which only the game can work out."""

        def cost(shares: Array) -> tuple[float, Array]:
            outcome = game.at(self.at(shares), guess, own=False)
            return outcome.cost[0] / game.cost_scale, outcome.slope[0, game.free] * self.span / game.cost_scale

        output = self.unknowns(0.0)[0]
        self.computed = ipopt.Computed([output], list(self.shares), cost)
        return output

    def differenced(self, *functions: Callable[[Array], float]) -> Array:
        """Unknowns tied to functions of the coverage that have no exact slopes."""

        def values(shares: Array) -> Array:
            return np.array([function(self.at(shares)) for function in functions])

        def with_slopes(shares: Array) -> tuple[Array, Array]:
            steps, here = np.where(shares > 0.5, -NUDGE, NUDGE), values(shares)
            return here, np.transpose([values(point) - here for point in shares + np.diag(steps)]) / steps

        outputs = self.unknowns(np.zeros(len(functions)))
        self.computed = ipopt.Computed(list(outputs), list(self.shares), with_slopes, values)
        return outputs

    def solve(self, objective: Any) -> Array | None:
        """The coverage at which Ipopt stops, or None if it stops far from a solution."""
        # The slight pull toward less coverage settles ties, and keeps every choice in the model.
        self.minimise(objective + 1e-9 * self.shares.sum() / len(self.shares))
        computed = self.computed
        options = {"tol": 1e-8, "acceptable_tol": 1e-5, "acceptable_iter": 4, "max_iter": 60} if computed else {}
        result = ipopt.solve(self.model, computed, options)
        if not (result.converged or computed):
            return None
        shares = self.read(self.shares)
        return self.at(np.where(shares < ON_A_BOUND, 0, np.where(shares > 1 - ON_A_BOUND, 1, shares)))

    def at(self, shares: Array) -> Array:
        coverage = self.low.copy()
        coverage[self.game.free] += np.clip(shares, 0, 1) * self.span
        return np.minimum(coverage, self.high)


class Planner:
    """Each method gives a coverage between `low` and `high`, or None if Ipopt fails."""

    def __init__(self, game: Game) -> None:
        self.game = game

    def optimum(self, start: Outcome, low: Array, high: Array) -> Array | None:
        """The least social cost near an outcome with infection."""
        return computed_optimum(self.game, start, low, high)

    def optimum_without_infection(self, start: Array, past: Array | None, is_backward: bool) -> Array | None:
        """The least social cost where infection is gone. With one choice, that is everywhere `past` a coverage."""
        game = self.game
        return computed_optimum(game, game.at(start), game.lower if past is None else past, game.upper)

    def least_for_herd_immunity(self, start: Array, low: Array, high: Array) -> Array | None:
        """With one choice, its least value with R <= 1."""
        return computed_threshold(self.game, high, low, high)

    def fewest_doses(self, start: Array, high: Array) -> Array | None:
        """With several choices, the coverage with R <= 1 that takes the fewest doses."""
        game = self.game
        program, most = Program(game, start, game.lower, high), game.total_herd_doses(start) or 1.0
        steepness = abs(game.log_growth(game.lower)) or 1.0
        growth, doses = program.differenced(
            lambda coverage: game.log_growth(coverage) / steepness,
            lambda coverage: game.total_herd_doses(coverage) / most,
        )
        program.require(growth, None, 0.0)
        found = program.solve(doses)
        return None if found is None or game.r_at(found) > 1 + 1e-4 else onto_threshold(game, found, high)

    def least_growth(self, high: Array) -> Array | None:
        """With several choices, a coverage with R <= 1 off the diagonal, where more of some decision raises R."""
        game = self.game
        program = Program(game, (game.lower + high) / 2, game.lower, high)
        steepness = abs(game.log_growth(game.lower)) or 1.0
        found = program.solve(program.differenced(lambda coverage: game.log_growth(coverage) / steepness)[0])
        return found if found is not None and game.r_at(found) <= 1 else None

    def cheapest_fold(self, near: Array, by_doses: bool) -> Array | None:
        """With several choices and a backward bifurcation, the cheapest coverage just past the fold."""
        raise NotImplementedError


class ComputedCostPlanner(Planner):
    """For a game with costs of its own, whose thresholds are those of another."""

    def __init__(self, game: Game, other: Planner) -> None:
        super().__init__(game)
        self.other = other

    def least_for_herd_immunity(self, start: Array, low: Array, high: Array) -> Array | None:
        return self.other.least_for_herd_immunity(start, low, high)

    def fewest_doses(self, start: Array, high: Array) -> Array | None:
        return self.other.fewest_doses(start, high)

    def least_growth(self, high: Array) -> Array | None:
        return self.other.least_growth(high)

    def cheapest_fold(self, near: Array, by_doses: bool) -> Array | None:
        return self.other.cheapest_fold(near, by_doses)


def onto_threshold(game: Game, found: Array, high: Array) -> Array:
    """Ipopt may stop a rounding error above R = 1, where a trace of infection would still count."""
    if game.r_at(found) <= 1:
        return found
    onward = np.where(found > game.lower, np.minimum(found + 1e-4 * (game.upper - game.lower), high), found)
    line = Line(game, found, onward, COARSE)
    return found if np.isnan(line.herd_immunity[0]) else line.coverage(line.herd_immunity)[0]


def computed_optimum(game: Game, start: Outcome, low: Array, high: Array, sharpness: float = 1.0) -> Array | None:
    """The least social cost between two coverages, with cost and slope computed by the game itself.

    `sharpness` magnifies the cost, so that Ipopt's barrier does not push a good start along a flat valley.
    """
    program = Program(game, start.coverage[0], low, high)
    found = program.solve(sharpness * program.objective_of(game, start.state))
    if found is None:
        return None
    # Where the cost is nearly flat, the barrier holds Ipopt off a bound that is the optimum.
    trials = [found]
    for near in np.outer([0.01, 0.5], high - low):
        trials.append(np.where(found < low + near, low, np.where(found > high - near, high, found)))
    costs = game.at(np.array(trials), start.state, own=False, slope=False).cost
    return trials[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]


def computed_threshold(game: Game, start: Array, low: Array, high: Array) -> Array | None:
    """The least coverage with R <= 1, with R computed by the game itself."""
    program = Program(game, start, low, high)
    (reproduction,) = program.differenced(game.r_at)
    program.require(reproduction, None, 1.0)
    return program.solve(program.shares @ game.free_weights.astype(object))
