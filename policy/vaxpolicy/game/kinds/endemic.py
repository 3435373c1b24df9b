"""The game at a steady state."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import equations_at
from vaxpolicy.epidemic.flows.steady.residence import counted_for, has_entrants, residence
from vaxpolicy.epidemic.flows.steady.states import SteadyStates, steady_check, steady_states
from vaxpolicy.epidemic.flows.system import System
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Outcome
from vaxpolicy.game.kinds.flows import FlowGame
from vaxpolicy.numerics.checks import Check
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import SolvingKernel, solve_rows

if TYPE_CHECKING:
    from vaxpolicy.game.programs.planner import Planner

CYCLES = (
    "At a reported coverage the steady state is unstable, so infection may come in cycles. "
    "Costs are those of the steady state, not averages over a cycle; see 'simulate'."
)


class _Payoffs:
    def __init__(self, system: System, objective: Tally) -> None:
        self.system, self.objective = system, objective
        model, equations = system.model, system.equations
        chooser = equations.choosing(system.choices)
        times = residence(chooser, system.amounts, system.constants.value(model.discount))
        counted = ca.dot(counted_for(equations, system.amounts), system.type(ca.DM(system.weights)))
        # The game is about one person's lot. Illness alone is wanted as a total, when doses are being split.
        tallies = system.by_player(chooser.running_tallies(times))
        self.tallies = tallies / counted if objective == Tally.COST else tallies

    @cached_property
    def gain_slopes(self) -> Kernel:
        """(..., choice, subsidy) -> the partial slopes of the gains by state and by coverage."""
        system = self.system
        subsidy = system.coverage_symbol()
        gains = -ca.vertcat(*system.own_slopes(system.net_cost(self.tallies, subsidy)))
        by_coverage = ca.jacobian(gains, system.coverage) + ca.jacobian(gains, system.choice)
        outputs = [ca.jacobian(gains, system.state), by_coverage]
        return Kernel([*system.inputs, system.choice, subsidy], outputs, matrices=[0, 1])

    @cached_property
    def deviation(self) -> Kernel:
        return Kernel([*self.system.inputs, self.system.choice], [self.tallies])

    @cached_property
    def conforming(self) -> Kernel:
        """Tallies, their own slopes, and the partial slopes of the social cost by state and by coverage."""
        system = self.system
        tallies, social = self.tallies, system.social(self.tallies, self.objective)
        by_coverage = ca.gradient(social, system.coverage) + ca.gradient(social, system.choice)
        outputs = [tallies, ca.vertcat(*system.own_slopes(tallies)), ca.gradient(social, system.state), by_coverage]
        return Kernel([*system.inputs, system.choice], outputs)

    @cached_property
    def census(self) -> Kernel:
        """The undiscounted tallies of a unit of time, in each group."""
        system = self.system
        return Kernel(system.inputs, [ca.vertcat(*system.equations.running_tallies(system.amounts))])


_payoffs = lru_cache(maxsize=16)(_Payoffs)


@lru_cache(maxsize=32)
def _through_the_state(steady: SteadyStates, endemic: bool) -> SolvingKernel:
    """(..., a cost's slope by state) -> its slope by coverage as the steady state moves, by one adjoint solve."""
    system = steady.system
    by_state = system.symbol(system.model.compartments)
    _, _, jacobian, by_coverage = steady.linearised(endemic)
    inputs = [*system.inputs, by_state]
    return SolvingKernel(inputs, jacobian.T, by_state, lambda x: [-ca.mtimes(by_coverage.T, x)], system.infected)


class EndemicGame(FlowGame):
    is_steady = True

    def __init__(self, scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> None:
        super().__init__(scenario, parameters, objective)
        self.steady = steady_states(scenario)
        self._payoffs = _payoffs(self.system, objective)

    @cached_property
    def planner(self) -> "Planner":
        from vaxpolicy.game.programs.endemic import EndemicPlanner

        return EndemicPlanner(self)

    @property
    def rows_in_a_chunk(self) -> int:
        return max(100, min(12_500, 500_000 // self.system.size**2))

    def has_infection(self, outcome: Outcome) -> Array:
        return np.array(outcome.state @ self.system.infected > 0)

    @property
    def per(self) -> str:
        return super().per + (" over a lifetime" if has_entrants(self.model) else f" per {self.model.time_unit}")

    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        free = self.steady.infection_free(coverage, self.parameters[rows])
        (tallies,) = self._payoffs.census(free, coverage, self.parameters[rows])
        return tallies.reshape(len(rows), -1, len(self.sizes))[:, Tally.DOSES]

    def people_counted(self, outcome: Outcome) -> Array:
        equations = equations_at(self.scenario, outcome.coverage, outcome.state, self.parameters[outcome.rows])
        counted = counted_for(equations, equations.values)
        return np.broadcast_to(counted, (len(outcome), len(self.sizes))) @ self.system.weights

    def head_counts(self, outcome: Outcome) -> Array:
        (tallies,) = self._payoffs.census(outcome.state, outcome.coverage, self.parameters[outcome.rows])
        return tallies.reshape(len(outcome), -1, len(self.sizes))

    def reproduction(self, coverage: Array, rows: Array) -> Array:
        parameters = self.parameters[rows]
        return self.system.reproduction(self.steady.infection_free(coverage, parameters), coverage, parameters)

    def reproduction_slopes(self, coverage: Array, rows: Array) -> tuple[Array, Array]:
        point = self.steady.infection_free(coverage, self.parameters[rows]), coverage, self.parameters[rows]
        _, _, jacobian, by_coverage = self.steady.free_equations(*point)
        return self.system.reproduction_slopes(*point, -solve_rows(jacobian, by_coverage))

    def outcome_without_infection(self, coverage: Array, rows: Array) -> Outcome:
        states = self.steady.infection_free(coverage, self.parameters[rows])
        tallies, slopes, _, total = self._payoffs.conforming(states, coverage, self.parameters[rows], coverage)
        return self._outcome(rows, coverage, states, tallies, slopes, total, np.ones(len(rows)))

    def persists(self, coverage: Array, rows: Array) -> Array:
        return self.steady.settle(coverage, self.parameters[rows]) @ self.system.infected != 0

    def outcome(
        self, coverage: Array, rows: Array, guess: Array | None = None, own: bool = True, slope: bool = True
    ) -> Outcome:
        parameters = self.parameters[rows]
        states = self.steady.settle(coverage, parameters, guess)
        tallies, slopes, by_state, total = self._payoffs.conforming(states, coverage, parameters, coverage)
        endemic = states @ self.system.infected > 0
        for is_endemic in (True, False) if slope else ():
            if (which := np.flatnonzero(endemic == is_endemic)).size:
                point = (array.take(which, axis=0) for array in (states, coverage, parameters, by_state))
                total[which] += _through_the_state(self.steady, is_endemic)(*point)[0]
        return self._outcome(rows, coverage, states, tallies, slopes, total, np.ones(len(rows)))

    def gain_slopes_by_row(self, outcome: Outcome, subsidy: Array | None = None) -> Array:
        """By the implicit function theorem on the steady-state equations."""
        point = outcome.state, outcome.coverage, self.parameters[outcome.rows]
        paid = np.zeros(outcome.coverage.shape) if subsidy is None else subsidy[outcome.rows]
        by_state, direct = self._payoffs.gain_slopes(*point, outcome.coverage, paid)
        endemic = self.has_infection(outcome)
        for which, equations in ((endemic, "endemic_equations"), (~endemic, "free_equations")):
            if which.any():
                _, _, jacobian, by_coverage = getattr(self.steady, equations)(*(values[which] for values in point))
                direct[which] -= by_state[which] @ solve_rows(jacobian, by_coverage)
        return direct

    def deviation(self, choice: Array, outcome: Outcome) -> Array:
        (tallies,) = self._payoffs.deviation(outcome.state, outcome.coverage, self.parameters[outcome.rows], choice)
        return tallies.reshape(outcome.tallies.shape)

    def verify(self, outcome: Outcome) -> list[Check]:
        return [steady_check(self.scenario, outcome.state[0], outcome.coverage[0])]

    def warnings(self, outcome: Outcome) -> list[str]:
        state = outcome.state[0]
        if state @ self.system.infected and not self.steady.is_stable(state, outcome.coverage[0], self.parameters[0]):
            return [CYCLES]
        return []
