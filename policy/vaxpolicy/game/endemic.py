"""The game at a steady state."""

from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from ..definition.scenario import Array, Scenario
from ..epidemic.checks import Check
from ..epidemic.equations import COST, DOSES
from ..epidemic.kernel import Kernel
from ..epidemic.numerics import solve_rows
from ..epidemic.residence import residence
from ..epidemic.steady import steady_check, steady_states
from ..epidemic.system import System
from .base import Game, Outcome

CYCLES = (
    "At a reported coverage the steady state is unstable, so infection may come in cycles. "
    "Costs are those of the steady state, not averages over a cycle; see 'simulate'."
)


class _Payoffs:
    def __init__(self, system: System, objective: int) -> None:
        self.system, self.objective = system, objective
        chooser = system.equations.choosing(system.choices)
        times = residence(chooser, system.amounts, system.constants.value(system.model.discount))
        self.tallies = chooser.running_tallies(times)

    @cached_property
    def deviation(self) -> Kernel:
        return Kernel([*self.system.inputs, self.system.choice], [ca.vertcat(*self.tallies)])

    @cached_property
    def conforming(self) -> Kernel:
        """Tallies, their own slopes, and the partial slopes of the social cost by state and by coverage."""
        system = self.system
        tallies = ca.vertcat(*self.tallies)
        social = ca.dot(self.tallies[self.objective], system.type(ca.DM(system.weights)))
        by_coverage = ca.gradient(social, system.coverage) + ca.gradient(social, system.choice)
        outputs = [tallies, ca.vertcat(*system.own_slopes(tallies)), ca.gradient(social, system.state), by_coverage]
        return Kernel([*system.inputs, system.choice], outputs)

    @cached_property
    def census(self) -> Kernel:
        """Entrants, people, and the undiscounted tallies of a unit of time, in each group."""
        system, model, equations = self.system, self.system.model, self.system.equations
        entries = [f for f in model.rate_flows if f.source is None and f.target in model.people]
        entrants = sum(equations.passages(entries, system.amounts), equations.zero)
        people = sum(system.amounts[name] for name in model.people)
        return Kernel(system.inputs, [entrants, people, ca.vertcat(*equations.running_tallies(system.amounts))])


_payoffs = lru_cache(maxsize=16)(_Payoffs)


class EndemicGame(Game):
    def __init__(self, scenario: Scenario, parameters: Array | None = None, objective: int = COST) -> None:
        super().__init__(scenario, parameters, objective)
        self.steady = steady_states(scenario)
        self.system = self.steady.system
        self._payoffs = _payoffs(self.system, objective)
        self._has_entrants = not any(names[0] in self.model.people for names in self.model.closed_populations)

    @property
    def per(self) -> str:
        return super().per + (" over a lifetime" if self._has_entrants else f" per {self.model.time_unit}")

    @cached_property
    def people(self) -> Array:
        """What steady costs are divided by: entrants per unit of time or, where nobody enters, people."""
        entrants, people, _ = self._census(np.tile(self.lower, (len(self.parameters), 1)), self.all_rows)
        counted = (entrants if self._has_entrants else people) @ self.weights
        return np.where(counted > 0, counted, np.nan)

    def _census(self, coverage: Array, rows: Array) -> list[Array]:
        free = self.steady.infection_free(coverage, self.parameters[rows])
        return self._payoffs.census(free, coverage, self.parameters[rows])

    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        return self._census(coverage, rows)[2].reshape(len(rows), -1, len(self.weights))[:, DOSES:].sum(axis=1)

    def head_counts(self, outcome: Outcome) -> Array:
        tallies = self._payoffs.census(outcome.state, outcome.coverage, self.parameters[outcome.rows])[2]
        return tallies.reshape(outcome.tallies.shape)

    def reproduction(self, coverage: Array, rows: Array) -> Array:
        parameters = self.parameters[rows]
        return self.system.reproduction(self.steady.infection_free(coverage, parameters), coverage, parameters)

    def persists(self, coverage: Array, rows: Array) -> Array:
        return self.steady.settle(coverage, self.parameters[rows]) @ self.system.infected != 0

    def outcome(
        self, coverage: Array, rows: Array, guess: Array | None = None, own: bool = True, slope: bool = True
    ) -> Outcome:
        parameters = self.parameters[rows]
        states = self.steady.settle(coverage, parameters, guess)
        tallies, slopes, by_state, total = self._payoffs.conforming(states, coverage, parameters, coverage)
        endemic = states @ self.system.infected > 0
        for which, equations in ((endemic, "endemic_equations"), (~endemic, "free_equations")):
            if slope and which.any():
                kernel = getattr(self.steady, equations)
                _, _, jacobian, by_coverage = kernel(states[which], coverage[which], parameters[which])
                worth = solve_rows(jacobian.transpose(0, 2, 1), by_state[which])
                total[which] -= np.einsum("ns,nsd->nd", worth, by_coverage)
        return self._outcome(rows, coverage, states, tallies, slopes, total, self.people[rows])

    def deviation(self, choice: Array, outcome: Outcome) -> Array:
        (tallies,) = self._payoffs.deviation(outcome.state, outcome.coverage, self.parameters[outcome.rows], choice)
        return tallies.reshape(outcome.tallies.shape) / self.people[outcome.rows, None, None]

    def verify(self, outcome: Outcome) -> list[Check]:
        return [steady_check(self.scenario, outcome.state[0], outcome.coverage[0])]

    def warnings(self, outcome: Outcome) -> list[str]:
        state = outcome.state[0]
        if state @ self.system.infected and not self.steady.is_stable(state, outcome.coverage[0], self.parameters[0]):
            return [CYCLES]
        return []
