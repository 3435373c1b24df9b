"""What a model's amounts come to where they are observed, with exact slopes by the parameters.

A view gives, for each of its moments, the amounts and a second vector that an observation may need: the arrivals
since time 0 on a course, or else the population's state, which sets the rates. Slopes on a course and in a cohort
come from the tangent equations, and at a steady state from the implicit function theorem.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.over_time.forecast import Forecast, Path
from vaxpolicy.epidemic.flows.over_time.motion import MOST_GROUPS_WRITTEN_OUT
from vaxpolicy.epidemic.flows.steady.states import imbalance, steady_states
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import solve_rows
from vaxpolicy.numerics.ode.integral import Integral
from vaxpolicy.numerics.ode.system import Ode

PRECISION = 1e-10
Seen = tuple[Array, Array]
"""Each is (row or direction, moment, entry). NaN marks a failure."""


class Viewpoint(ABC):
    """`along` holds, for each unknown, the direction in which it moves the parameters."""

    def __init__(self, scenario: Scenario, moments: Array, along: Array) -> None:
        self.scenario, self.moments, self.along = scenario, moments, along
        self.system = compiled(scenario.model, scenario.groups)

    @abstractmethod
    def values(self, parameters: Array, slack: float = 1) -> Seen:
        """For many rows. An integration may err by `slack` times the usual precision."""

    @abstractmethod
    def with_slopes(self, parameters: Array) -> tuple[Seen, Seen]:
        """For one row."""

    @abstractmethod
    def error(self, parameters: Array) -> float:
        """Against a second route, for one row."""


class Course(Viewpoint):
    def __init__(self, scenario: Scenario, moments: Array, along: Array, counted: Sequence[str]) -> None:
        super().__init__(scenario, moments, along)
        self._forecast = Forecast(scenario, moments, counted, PRECISION)

    @staticmethod
    def _flat(path: Path) -> Seen:
        rows, moments, _, groups = path.amounts.shape
        return path.amounts.reshape(rows, moments, -1), path.arrivals.reshape(
            rows, moments, path.arrivals.shape[2] * groups
        )

    def values(self, parameters: Array, slack: float = 1) -> Seen:
        return self._flat(self._forecast(parameters, slack))

    def with_slopes(self, parameters: Array) -> tuple[Seen, Seen]:
        moving = np.flatnonzero(self.along.any(axis=1))
        values, slopes = self._forecast.with_slopes(parameters, self.along[moving if moving.size else [0]])
        spread = np.eye(len(self.along))[:, moving if moving.size else [0]]
        amounts, arrivals = (np.tensordot(spread, part, 1) for part in self._flat(slopes))
        return self._flat(values), (amounts, arrivals)

    def error(self, parameters: Array) -> float:
        ours, theirs = (
            np.concatenate(self._flat(run(parameters[None])), 2) for run in (self._forecast, self._forecast.by_lsoda)
        )
        return float(np.abs(ours - theirs).max() / np.abs(ours).max())


class Steady(Viewpoint):
    def __init__(self, scenario: Scenario, along: Array) -> None:
        super().__init__(scenario, np.zeros(1), along)
        self._steady = steady_states(scenario)
        self._guess: Array | None = None
        """The last state with infection whose slopes were taken."""

    def values(self, parameters: Array, slack: float = 1) -> Seen:
        coverage = np.tile(self.scenario.coverage, (len(parameters), 1))
        guess = None if self._guess is None else np.tile(self._guess, (len(parameters), 1))
        states = self._steady.settle(coverage, parameters, guess)[:, None]
        return states, states

    @cached_property
    def _linearised(self) -> dict[bool, Kernel]:
        system, found = self.system, {}
        for is_endemic in (True, False):
            residual, scale, _ = self._steady.balance(is_endemic)
            by_state = self._steady.deflated(residual) if is_endemic else ca.jacobian(residual, system.state)
            by_unknowns = ca.jtimes(residual, system.parameters, system.type(ca.DM(self.along.T)))
            outputs = [ca.mtimes(ca.diag(1 / scale), matrix) for matrix in (by_state, by_unknowns)]
            found[is_endemic] = Kernel(system.inputs, outputs, matrices=[0, 1])
        return found

    def with_slopes(self, parameters: Array) -> tuple[Seen, Seen]:
        seen = self.values(parameters[None])
        state = seen[0][0]
        is_endemic = bool(state[0] @ self.system.infected > 0)
        self._guess = state[0] if is_endemic else self._guess
        by_state, by_unknowns = self._linearised[is_endemic](state, self.scenario.coverage[None], parameters[None])
        slopes = -solve_rows(by_state, by_unknowns).transpose(2, 0, 1)
        return seen, (slopes, slopes)

    def error(self, parameters: Array) -> float:
        """The state is sought afresh, from above, so that a lower branch that the search kept to would show."""
        state, coverage = self.values(parameters[None])[0][0, 0], self.scenario.coverage
        fresh = self._steady.settle(coverage[None], parameters[None])[0]
        return max(imbalance(self.scenario.with_row(parameters), state, coverage), float(np.abs(fresh - state).max()))


class Cohort(Viewpoint):
    """Those who enter together, and live under the steady state's rates, as shares of their survivors."""

    def __init__(self, steady: Steady, moments: Array) -> None:
        super().__init__(steady.scenario, moments, steady.along)
        self._steady = steady

    @cached_property
    def _integral(self) -> Integral:
        system, model = self.system, self.system.model
        given = system.type.sym("given", system.size + system.parameters.numel())
        population = system.named(model.compartments, given[: system.size])
        values = system.named(model.parameters, given[system.size :]) | system.by_decision(
            ca.DM(self.scenario.coverage)
        )
        equations, cohort = system.constants.given(values | population), system.symbol(model.compartments)
        amounts, nobody = system.named(model.compartments, cohort), dict.fromkeys(model.compartments, equations.zero)

        def people(values: Any) -> Any:
            return ca.repmat(sum(values[name] for name in model.people), len(model.compartments))

        entrants = equations.rates_of_change(nobody)
        change = {name: rate - entrants[name] for name, rate in equations.rates_of_change(amounts).items()}
        rates = system.stack(change) - cohort * people(change) / people(amounts)
        start = system.stack(entrants) * people(population) / people(entrants)
        ode = Ode(cohort, given, rates, PRECISION, system.count <= MOST_GROUPS_WRITTEN_OUT)
        return Integral(ode, [given], [start, given, system.type(0)], [cohort])

    def _with(self, cohorts: Array, states: Array) -> Seen:
        return cohorts, np.repeat(states, len(self.moments), axis=1)

    def values(self, parameters: Array, slack: float = 1) -> Seen:
        states, _ = self._steady.values(parameters)
        return self._with(
            self._integral.paths(np.hstack([states[:, 0], parameters]), times=self.moments, slack=slack)[0], states
        )

    def with_slopes(self, parameters: Array) -> tuple[Seen, Seen]:
        (states, _), (moved, _) = self._steady.with_slopes(parameters)
        given, along = np.append(states, parameters), np.hstack([moved[:, 0], self.along])
        values, slopes = self._integral.slopes(0, given, along=along, times=self.moments)
        return self._with(values[None], states), self._with(slopes.transpose(2, 0, 1), moved)

    def error(self, parameters: Array) -> float:
        integral, (cohorts, states) = self._integral, self.values(parameters[None])
        again = Integral(integral.ode.by_lsoda, integral.inputs, integral.setting, integral.outputs)
        (theirs,) = again.path(np.append(states[0, 0], parameters), times=self.moments)
        return max(self._steady.error(parameters), float(np.abs(cohorts[0] - theirs).max()))
