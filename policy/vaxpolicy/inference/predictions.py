"""From values of the unknowns to what each observation should have been."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import NEW, Observations, Problem, View
from vaxpolicy.definition.model.model import CLOCK
from vaxpolicy.epidemic.flows.equations import Equations
from vaxpolicy.epidemic.flows.periodic import reproduction_by_row
from vaxpolicy.epidemic.flows.populations import HEAD_COUNTS
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.inference.views import Cohort, Course, Seen, Steady, Viewpoint
from vaxpolicy.numerics.kernel import Kernel

NUDGE = 1e-5
"""Relative, for the slopes of R, which is an eigenvalue. They are the only ones taken by differences."""


@dataclass(frozen=True)
class Predicted:
    """For one set of observations. Each has a row for each set of values, or for each unknown if they are slopes."""

    means: Array
    spread: Array


class Predictions:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.scenario = problem, problem.scenario
        scenario, unknowns = self.scenario, problem.unknowns
        self._base = scenario.parameter_rows({u.name: np.zeros(1) for u in unknowns if u.is_in_model})[0]
        moved = [scenario.parameter_rows({u.name: np.arange(2.0)} if u.is_in_model else {}) for u in unknowns]
        self.along = np.array([rows[-1] - rows[0] for rows in moved])
        timed = [each for each in problem.observations if each.view is View.COURSE]
        self._counted = sorted({name for each in timed for name in _counted_in(each)})
        self._views = self._viewpoints()
        self._readings = [
            _Reading(self, each, self._views[each.view], self._counted) if each.observes else None
            for each in problem.observations
        ]

    def _viewpoints(self) -> dict[View, Viewpoint]:
        def moments(view: View) -> Array:
            rows = [each.rows for each in self.problem.observations if each.view is view]
            return np.unique(np.concatenate([[], *(own.nodes()[0].ravel() for own in rows)]))

        found: dict[View, Viewpoint] = {}
        if moments(View.COURSE).size:
            found[View.COURSE] = Course(self.scenario, moments(View.COURSE), self.along, self._counted)
        if moments(View.STEADY).size or moments(View.COHORT).size:
            steady = found[View.STEADY] = Steady(self.scenario, self.along)
            if moments(View.COHORT).size:
                found[View.COHORT] = Cohort(steady, moments(View.COHORT))
        return {view: own for view, own in found.items() if moments(view).size}

    def parameters(self, values: Array) -> Array:
        return np.array(self._base + values @ self.along)

    def reproduction(self, values: Array, view: View = View.R0) -> Array:
        coverage = self.scenario.least_coverage if view is View.R0 else self.scenario.coverage
        return reproduction_by_row(self.scenario, coverage, self.parameters(values))

    def reproduction_with_slopes(self, values: Array, view: View = View.R0) -> tuple[float, Array]:
        steps = NUDGE * np.maximum(np.abs(values), [1e-6 * (u.high - u.low) for u in self.problem.unknowns])
        found = self.reproduction(np.vstack([values, values + np.diag(steps), values - np.diag(steps)]), view)
        above, below = np.split(found[1:], 2)
        return float(found[0]), np.nan_to_num((above - below) / (2 * steps))

    def __call__(self, values: Array, slack: float = 1) -> list[Predicted]:
        """For each row of values."""
        parameters = self.parameters(values)
        seen = {view: own.values(parameters, slack) for view, own in self._views.items()}
        return [
            reading.values(values, seen[each.view])
            if reading
            else Predicted(self.reproduction(values, each.view)[:, None], np.ones((len(values), 1)))
            for each, reading in zip(self.problem.observations, self._readings)
        ]

    def with_slopes(self, values: Array) -> list[tuple[Predicted, Predicted]]:
        """For one set of values."""
        seen = {view: own.with_slopes(self.parameters(values)) for view, own in self._views.items()}
        found = []
        for each, reading in zip(self.problem.observations, self._readings):
            if reading:
                found.append(reading.with_slopes(values, *seen[each.view]))
                continue
            value, slopes = self.reproduction_with_slopes(values, each.view)
            found.append(
                (Predicted(np.array([[value]]), np.ones((1, 1))), Predicted(slopes[:, None], 0 * slopes[:, None]))
            )
        return found

    def error(self, values: Array) -> float:
        """Of the model's solution, against a second route."""
        return float(np.max([0.0, *(view.error(self.parameters(values)) for view in self._views.values())]))


def _counted_in(observations: Observations) -> list[str]:
    names = observations.observes.names if observations.observes else frozenset()
    return [name.removeprefix(NEW) for name in names if name.startswith(NEW)]


class _Reading:
    """One `observes`, compiled. It is worked out by group at each distinct moment, and then weighted for each row."""

    def __init__(self, owner: Predictions, observations: Observations, view: Viewpoint, counted: list[str]) -> None:
        self.owner, self.observations, self.counted = owner, observations, counted
        self.system = compiled(owner.scenario.model, owner.scenario.groups)
        nodes, self._shares = observations.rows.nodes()
        moments = np.searchsorted(view.moments, nodes.reshape(-1, 2))
        distinct, of_row = np.unique(moments, axis=0, return_inverse=True)
        (self._at, self._since), self._of_row = distinct.T, of_row.reshape(nodes.shape[:2])
        self._times = view.moments[self._at] * (observations.view is View.COURSE)
        self._is_timed = observations.view is View.COURSE

    @cached_property
    def _symbolic(self) -> tuple[Any, Any]:
        """One input (the amounts, the second vector, the unknowns, the time), and the value and spread by group."""
        system, model, owner, each = self.system, self.system.model, self.owner, self.observations
        sizes = [system.size, len(self.counted) * system.count if self._is_timed else system.size, len(owner.along), 1]
        given = system.type.sym("reading", sum(sizes))
        state, second, unknowns, clock = ca.vertsplit(given, np.cumsum([0, *sizes]).tolist())
        parameters = ca.DM(owner.parameters(np.zeros(len(owner.along)))) + ca.mtimes(ca.DM(owner.along.T), unknowns)
        values = system.named(model.parameters, parameters) | {CLOCK: ca.repmat(clock, system.count)}
        values |= system.by_decision(system.type(ca.DM(owner.scenario.coverage)))
        values |= {
            u.name: ca.repmat(unknowns[n], system.count)
            for n, u in enumerate(owner.problem.unknowns)
            if not u.is_in_model
        }
        amounts = system.named(model.compartments, state)
        population = system.constants.given(
            values | system.named(model.compartments, state if self._is_timed else second)
        )
        new = system.named(self.counted, second) if self._is_timed else self._rates(population, amounts)
        own = population.choosing(amounts | {NEW + name: count for name, count in new.items()})
        assert each.observes
        observed = own.value(each.observes.with_names_scaled(self._units))
        return given, ca.vertcat(observed + own.zero, own.value(each.spread) + own.zero)

    def _rates(self, population: Equations, amounts: dict[str, Any]) -> dict[str, Any]:
        flows = self.system.model.rate_flows
        return population.arrivals(flows, population.passages(flows, amounts))

    @property
    def _units(self) -> dict[str, tuple[float, ...]]:
        """Expressions see the file's own amounts."""
        model, units = self.system.model, dict(self.system.model.units)
        moved = {flow.name: flow.source or flow.target for flow in model.flows if flow.name} | {n: n for n in units}
        return units | {NEW + name: units[str(own)] for name, own in moved.items() if own in units}

    @cached_property
    def _kernel(self) -> Kernel:
        given, outputs = self._symbolic
        return Kernel([given], [outputs])

    @cached_property
    def _tangent(self) -> Kernel:
        given, outputs = self._symbolic
        direction = self.system.type.sym("along", given.numel())
        return Kernel([given, direction], [ca.jtimes(outputs, given, direction)])

    @cached_property
    def _weights(self) -> Array:
        """An expression in the file's own amounts is divided by their total, unless it is a share already: one that
        does not grow with them, or that divides by a parameter which is that total."""
        scenario, each = self.owner.scenario, self.observations
        unit = scenario.units[scenario.model.people[0]]
        if (unit == 1).all():
            return each.rows.weights
        size, unknowns = self._symbolic[0].numel(), [u.prior.median() for u in self.owner.problem.unknowns]
        trial = np.linspace(0.5, 1, size - len(unknowns) - 1) / len(scenario.model.compartments)
        (both,) = self._kernel(np.array([[*(factor * trial), *unknowns, 0] for factor in (1, 2)]))
        once, twice = both[:, : self.system.count]
        read = scenario.model.needs(each.observes) & scenario.model.parameters.keys()
        divides = any(np.allclose(scenario.values(name), unit, rtol=0.01) for name in read) and np.abs(once).max() < 2
        is_a_share = np.allclose(once, twice) or (divides and unit.max() > HEAD_COUNTS)
        return each.rows.weights if is_a_share else each.rows.weights / unit

    def _inputs(self, values: Array, seen: Seen, times: Array) -> Array:
        amounts, second = seen
        own = second[:, self._at] - second[:, self._since] if self._is_timed else second[:, self._at]
        first, last = amounts.shape[2], amounts.shape[2] + own.shape[2]
        inputs = np.empty((len(values), len(self._at), last + values.shape[1] + 1))
        inputs[..., :first], inputs[..., first:last] = amounts[:, self._at], own
        inputs[..., last:-1], inputs[..., -1] = values[:, None], times
        return inputs.reshape(-1, inputs.shape[2])

    def _predicted(self, outputs: Array) -> Predicted:
        shaped = outputs.reshape(-1, len(self._at), 2, self.system.count)
        means = np.einsum("nrkg,k,rg->nr", shaped[:, self._of_row, 0], self._shares, self._weights)
        return Predicted(means, shaped[:, :1, 1, 0])

    def values(self, values: Array, seen: Seen) -> Predicted:
        return self._predicted(self._kernel(self._inputs(values, seen, self._times))[0])

    def with_slopes(self, values: Array, seen: Seen, slopes: Seen) -> tuple[Predicted, Predicted]:
        here, along = (
            self._inputs(values[None], seen, self._times),
            self._inputs(np.eye(len(values)), slopes, 0 * self._times),
        )
        (moved,) = self._tangent(np.tile(here, (len(values), 1)), along)
        return self._predicted(self._kernel(here)[0]), self._predicted(moved)
