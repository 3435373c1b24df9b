"""Any game, among people whose private costs differ.

The last person to vaccinate decides whether coverage rises, so that person's cost is taken off the gain. Every search
for equilibria then works as it does for equals. A deviation is priced by the private costs of all who would move.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.kinds.same_epidemic import SameEpidemic
from vaxpolicy.game.private_costs import marginal_doses, paid_doses, private_costs
from vaxpolicy.numerics.checks import Check

if TYPE_CHECKING:
    from vaxpolicy.game.programs.planner import Planner

NUDGE = 1e-7
"""Of a range, for the slope of real private costs, which depends on that of the doses."""


class DifferingGame(SameEpidemic):
    def __init__(self, equals: Game) -> None:
        super().__init__(equals)
        self.private = private_costs(equals)
        uptake = self.scenario.uptake
        self._is_real = self.scenario.layout.repeat(
            [name in uptake and uptake[name].real for name in self.model.decisions]
        )
        self._is_rate = self.scenario.layout.repeat([self.model.is_rate(name) for name in self.model.decisions])
        self._is_open = self.upper > self.lower

    @cached_property
    def planner(self) -> "Planner":
        from vaxpolicy.game.programs.planner import ComputedCostPlanner

        return ComputedCostPlanner(self, self.equals.planner) if self._is_real.any() else self.equals.planner

    def _by_player(self, values: Array) -> Array:
        return values.reshape(len(values), self.choice_count, len(self.weights))

    def _real_costs(self, outcome: Outcome) -> Array:
        """(n, player): the doses times the mean private cost of those who take them."""
        costs, coverage = self.private, np.maximum(outcome.coverage, self.private.nobody + 1e-12 * self.private.willing)
        mean = self._is_real * costs.summed(coverage, outcome.rows) / (coverage - costs.nobody)
        return np.array((paid_doses(self, outcome.tallies) * self._by_player(mean)).sum(axis=1))

    def _shifted(self, outcome: Outcome, sign: float) -> Outcome:
        """With private costs put in, or taken out again."""
        last = self._is_open * self.private.of_the_last(outcome.coverage, outcome.rows)
        own, tallies = outcome.own.copy(), outcome.tallies.copy()
        own[:, :, Tally.PERCEIVED] += sign * self._by_player(last * marginal_doses(self, outcome))
        if self._is_real.any():
            tallies[:, Tally.COST] += sign * self._real_costs(outcome)
        return replace(outcome, own=own, tallies=tallies, cost=tallies[:, Tally.COST] @ self.weights)

    def outcome(
        self, coverage: Array, rows: Array, guess: Array | None = None, own: bool = True, slope: bool = True
    ) -> Outcome:
        plain = self.equals.outcome(coverage, rows, guess, own, slope)
        found = self._shifted(plain, 1)
        if not (slope and self._is_real.any()):
            return found
        slopes, here = plain.slope.copy(), self._real_costs(plain) @ self.weights
        for place, span in zip(self.free, self.span):
            moved, step = (
                coverage.copy(),
                NUDGE * span * np.where(coverage[:, place] > self.upper[place] - span / 2, -1, 1),
            )
            moved[:, place] += step
            there = self._real_costs(self.equals.outcome(moved, rows, plain.state, False, False)) @ self.weights
            slopes[:, place] += (there - here) / step
        return replace(found, slope=slopes)

    def outcome_without_infection(self, coverage: Array, rows: Array) -> Outcome:
        return self._shifted(self.equals.outcome_without_infection(coverage, rows), 1)

    def deviation(self, choice: Array, outcome: Outcome) -> Array:
        tallies, rows = self.equals.deviation(choice, self._shifted(outcome, -1)).copy(), outcome.rows
        moved = self.private.summed(choice, rows) - self.private.summed(outcome.coverage, rows)
        # A rate brings ever fewer doses as it rises, so those of the whole move count, not those at the margin.
        change = choice - outcome.coverage
        over_the_move = paid_doses(self, tallies - outcome.tallies).reshape(change.shape)
        is_chord = self._is_rate & (change != 0)
        doses = np.divide(over_the_move, change, out=marginal_doses(self, outcome).copy(), where=is_chord)
        tallies[:, Tally.PERCEIVED] += self._by_player(moved * doses).sum(axis=1)
        return tallies

    def gain_slopes_by_row(self, outcome: Outcome, subsidy: Array | None = None) -> Array:
        plain, rows, size = self._shifted(outcome, -1), outcome.rows, len(self.lower)
        last = self._by_player(self.private.of_the_last(outcome.coverage, rows))
        paid = np.zeros((len(self.all_rows), size)) if subsidy is None else subsidy
        slopes = np.zeros((len(rows), size, size))
        # To each choice, its own private cost is like a subsidy taken away. That of another choice is not.
        for choice in self.open_choices:
            places, net = np.arange(size) // len(self.weights) == choice, paid.copy()
            net[rows] -= (last[:, choice, None] * (self.payers == choice)[:, None]).reshape(len(rows), -1)
            slopes[:, places] = self.equals.gain_slopes_by_row(plain, net)[:, places]
        own = self.private.slope(outcome.coverage, rows) * marginal_doses(self, outcome)
        return slopes - own[:, :, None] * np.eye(size)

    def verify(self, outcome: Outcome) -> list[Check]:
        return self.equals.verify(self._shifted(outcome, -1))

    @property
    def stays_inside(self) -> Array:
        costs = self.private
        is_unclipped = (self.lower <= costs.nobody) & (self.upper >= costs.nobody + costs.willing - 1e-12)
        return np.array(is_unclipped & (costs.spread[0] > 0))

    def is_past_any_subsidy(self, outcome: Outcome) -> Array:
        has_spread, taken = self.private.spread[outcome.rows] > 0, self.private.taken(outcome.coverage)
        return np.array((self._is_open & has_spread & (taken > 1 - 1e-6)).any(axis=1))
