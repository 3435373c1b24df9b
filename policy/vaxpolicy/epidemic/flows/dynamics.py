"""Steady states and time courses of a model that is written as flows."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import stages_of
from vaxpolicy.epidemic.dynamics import AgeProfile, Changes, Diagram, Dynamics, SteadyState, Trajectory, output_times
from vaxpolicy.epidemic.flows import cautions, scale, validity
from vaxpolicy.epidemic.flows.equations import by_name, equations_at
from vaxpolicy.epidemic.flows.over_time import accounts, readings
from vaxpolicy.epidemic.flows.over_time.course import Course, horizon_of
from vaxpolicy.epidemic.flows.over_time.outbreak import opening, outbreak
from vaxpolicy.epidemic.flows.over_time.timetable import is_forced, require_a_true_period
from vaxpolicy.epidemic.flows.populations import peoples
from vaxpolicy.epidemic.flows.steady import branches, by_age
from vaxpolicy.epidemic.flows.steady.oscillation import oscillation
from vaxpolicy.epidemic.flows.steady.states import BALANCED, imbalance, steady_check, steady_states
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.flows.validity import require_valid_at, require_valid_until
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.numerics.checks import Check, worst

TRACE = 1e-3
"""The share infected at the start when an endemic model has no [initial]."""
NOBODY = 1e-11
"""A smaller amount at the end of an outbreak is the integrator's error."""
DWINDLED = 1e-6
"""A population that falls to this share of its start is dying out."""
JUST_BEFORE = 1 - 1e-12
"""Times the moment of a campaign: where its jump is drawn from."""


class FlowDynamics(Dynamics):
    faults = staticmethod(validity.faults)
    cautions = staticmethod(cautions.cautions)
    relative_sizes = staticmethod(scale.relative_sizes)

    accounts = staticmethod(accounts.accounts)

    @staticmethod
    def in_shares(scenario: Scenario) -> Scenario:
        if scenario.model.period or scenario.model.campaigns:
            require_a_true_period(scenario)
        return scale.in_shares(scenario)

    @staticmethod
    def gives_doses(model: Model) -> bool:
        return any(flow.kind == "dose" for flow in model.flows)

    @staticmethod
    def prices_of_doses(model: Model) -> frozenset[str]:
        doses = model.needs(*(flow.money for flow in model.flows if flow.kind == "dose"))
        rest = [e for flow in model.flows for e in (flow.amount, None if flow.kind == "dose" else flow.cost)]
        return doses - model.needs(*rest, *model.cost_per_time.values())

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.system = compiled(scenario.model, scenario.groups)
        self._values = scenario.coverage[None], scenario.parameters[None]

    @abstractmethod
    def _free(self) -> Array:
        """The state without infection."""

    @abstractmethod
    def _steady_states(self, free: Array) -> list[tuple[Array, bool]]:
        """Each with whether it is stable."""

    @abstractmethod
    def _usual_end(self) -> float | None:
        """Of a time course; None to run until infection is over."""

    def reproduction(self) -> float:
        return float(self.system.reproduction(self._free()[None], *self._values)[0])

    def _described(self, state: Array, stable: bool) -> SteadyState:
        count = self.system.count
        values = equations_at(self.scenario, self.scenario.coverage, state).values
        definitions = {name: values[name] * np.ones(count) for name in self.model.definitions}
        amounts = by_name(self.model.compartments, state, count)
        return SteadyState(bool(state @ self.system.infected > 0), stable, amounts, definitions)

    def states(self) -> tuple[list[SteadyState], list[Check]]:
        scenario, coverage = self.scenario, self.scenario.coverage
        found = self._steady_states(self._free())
        with np.errstate(all="ignore"):
            described = [self._described(state, stable) for state, stable in found]
        for n, (state, _) in enumerate(found):
            if described[n].endemic:
                jacobian = self.system.velocity(state[None], *self._values)[1][0]
                described[n] = replace(described[n], facts={"cycles": oscillation(jacobian, self.system.infected)})
        return described, worst([steady_check(scenario, state, coverage) for state, _ in found])

    def diagram(self, name: str, low: float, high: float) -> Diagram:
        return branches.diagram(self.scenario, name, low, high)

    def trajectory(self, until: float | None, changes: Changes) -> Trajectory:
        scenario, model, notes = self.scenario, self.model, []
        initial = None
        if not model.initial and scenario.moving:
            (initial,) = self.today(scenario, scenario.parameters[None])
            if initial is None or np.isnan(initial).any():
                raise NoAnswerError(f"{model.origin}: the search for a steady state to start from failed.")
            notes.append("The model has no [initial], so it starts from the steady state at this coverage.")
            if not initial @ self.system.infected > 0:
                initial = self._with_a_trace(initial)
                notes.append(f"That state is free of infection, so {TRACE:.1%} of people are infected in it.")
        elif not model.initial:
            initial = self._with_a_trace(self._free())
            notes.append(f"The model has no [initial], so it starts infection-free but for {TRACE:.1%} of people.")
        if until is None:
            until = self._usual_end()
        for stage in (scenario, *(later for _, later in changes)):
            require_valid_until(stage, until or 0.0)
        stages = stages_of(scenario, changes)
        course = Course(scenario, stages, until, initial)
        peak = course.peak(course.prevalence)
        times = np.union1d(output_times(course.end, peak[0], *(stage.start for stage in stages)), _detail(course))
        states = course.states(times)
        for moment in (peak[0], course.end):
            in_force = [s for time, s in ((0.0, scenario), *changes) if time <= moment][-1]
            require_valid_at(in_force, course.states(np.array([moment]))[0], in_force.coverage)
        return Trajectory(
            times=times,
            compartments=by_name(model.compartments, states, scenario.group_count),
            prevalence=course.prevalence(times),
            incidence=course.incidence(times),
            peak=peak,
            peak_incidence=course.peak(course.incidence),
            infections=float(course.infections @ scenario.weights),
            checks=[course.second_run()],
            coverage=course.coverage(times),
            start=initial,
            notes=[*notes, *course.returns_from_nothing()],
            ledger=lambda: readings.ledger(course),
            reproduction=lambda: (few := readings.affordable(course, times), readings.reproduction_over(course, few)),
            facts={"r_falls_to_one": readings.first_fall(course, times)},
        )

    def _with_a_trace(self, free: Array) -> Array:
        """Vectors and reservoirs start free of infection."""
        model = self.model
        amounts = by_name(model.compartments, free, self.system.count)
        totals = {names: np.sum([amounts[name] for name in names], axis=0) for names in model.populations}
        seeded = {names: total for names, total in peoples(model, totals).items() if names[-1] in model.infected}
        for name in model.people if seeded else model.compartments:
            amounts[name] = amounts[name] * (1 - TRACE)
        for names, total in (seeded or totals).items():
            ill = [name for name in names if name in model.infected]
            amounts |= {name: TRACE * total / len(ill) for name in ill}
        return np.concatenate(list(amounts.values()))


def _detail(course: Course) -> Array:
    """The times that a long course needs beyond an even grid: more for seasons, and both sides of each campaign."""
    model, steps = course.model, course.steps
    if not (model.reads_the_clock or model.campaigns or course.is_moving):
        return steps[:: len(steps) // 1500] if len(steps) > 2000 else steps[:0]
    most = max(1500, 8000 // course.count)
    breaks = np.array(course.breaks if model.campaigns and len(course.breaks) <= most else [])
    return np.concatenate([steps[:: -(-len(steps) // most)], breaks, JUST_BEFORE * breaks])


class EndemicDynamics(FlowDynamics):
    @staticmethod
    def today(scenario: Scenario, parameters: Array) -> list[Array]:
        """The steady state or cycle at the coverage that is set; NaN where the search for it failed."""
        if scenario.model.reads_the_clock or scenario.model.campaigns:
            from vaxpolicy.epidemic.flows.periodic import settled_or_nan

            return [settled_or_nan(scenario.with_row(row)) for row in parameters]
        with np.errstate(all="ignore"):
            return list(steady_states(scenario).settle(np.tile(scenario.coverage, (len(parameters), 1)), parameters))

    def _free(self) -> Array:
        free = steady_states(self.scenario).infection_free(*self._values)[0]
        if np.isnan(free).any():
            raise NoAnswerError(
                f"{self.model.origin}: the search for a steady state without infection failed. "
                "Check that the population neither grows nor dies out."
            )
        return free

    def _steady_states(self, free: Array) -> list[tuple[Array, bool]]:
        scenario, steady = self.scenario, steady_states(self.scenario)
        imported = self.system.velocity(free[None], *self._values)[0] @ self.system.infected > 0
        found = [] if imported else [(free, self.reproduction() < 1)]
        for state in branches.Branches(scenario).endemic_states(scenario.coverage):
            found.append((state, steady.is_stable(state, scenario.coverage, scenario.parameters)))
        return found

    def settled(self) -> Array:
        """Where a programme that has run for a long time stands: the state that counts."""
        (state,) = steady_states(self.scenario).settle(*self._values)
        if np.isnan(state).any():
            raise NoAnswerError(f"{self.model.origin}: no steady state could be found at this coverage.")
        return np.array(state)

    def age_profile(self) -> AgeProfile | None:
        return by_age.age_profile(self.scenario, self.scenario.coverage, self.settled()) if self.model.ageing else None

    def costly_cases(self) -> tuple[Array, float] | None:
        scenario, least = self.scenario, self.scenario.least_coverage
        if not self.model.ageing or np.array_equal(least, scenario.coverage):
            return None
        (state,) = steady_states(scenario).settle(least[None], scenario.parameters[None])
        if np.isnan(state).any():
            raise NoAnswerError(f"{self.model.origin}: no steady state could be found at the least coverage.")
        bands = by_age.costly_bands(scenario, least, state)
        return (bands, float(by_age.for_each_entrant(scenario, least, state) @ bands)) if bands.any() else None

    def _usual_end(self) -> float:
        """Five times the longest stay in any compartment, and longer still than the slowest turnover."""
        equations = equations_at(self.scenario, self.scenario.coverage, self._free())
        flows = [flow for flow in self.model.flows if flow.source and not flow.is_share]
        rates = [float(np.max(equations.value(flow.amount))) for flow in flows]
        return float(f"{5 / min((rate for rate in rates if rate > 0), default=0.05):.2g}")


class OutbreakDynamics(FlowDynamics):
    has_final_size = True
    why_no_diagram = "only an endemic model has a bifurcation diagram."

    def _free(self) -> Array:
        return opening(self.system, False).population(np.zeros((1, self.system.size)), *self._values)[2][0]

    def _usual_end(self) -> float | None:
        return horizon_of(self.scenario)

    def _steady_states(self, free: Array) -> list[tuple[Array, bool]]:
        """An outbreak has a continuum of steady states. These are the one that it starts from, if that is
        steady, and the one that it tends to."""
        if self.model.campaigns or is_forced(self.scenario):
            raise InputError(
                f"{self.model.origin}: an outbreak with campaigns or rates that change has no steady states to "
                "solve for. Use 'simulate' to see where it ends."
            )
        found = []
        if imbalance(self.scenario, free, self.scenario.coverage) < 1e-13:
            found.append((free, self.reproduction() < 1))
        late = self._limit
        if late is not None and (not found or np.abs(late - free).max() > 1e-9):
            found.append((late, True))
        return found

    def facts(self) -> dict[str, Any]:
        return {"population_dies_out": True} if self._limit is None else {}

    def _has_dwindled(self, state: Array) -> bool:
        people = self.system.mask(self.model.people)
        return bool(state @ people < DWINDLED * self._start_total)

    @cached_property
    def _start_total(self) -> float:
        return float(self._free() @ self.system.mask(self.model.people))

    @cached_property
    def _limit(self) -> Array | None:
        """Where the outbreak tends to; None if that is nobody at all. Slow flows, such as imports, may take far
        longer than the outbreak does."""
        coverage, parameters, free = self.scenario.coverage, self.scenario.parameters, self._free()
        seeded = self.system.initial(*self._values)[0][0] @ self.system.infected > 0
        pace = np.abs(np.diag(self.system.velocity(free[None], *self._values)[1][0])).max() + 1e-100
        function = outbreak(opening(self.system, False), bool(seeded)).plain
        reached = None
        for stays in 10.0 ** np.arange(4, 20):
            # Once the troughs are past, plain amounts are safe.
            if reached is not None and reached @ self.system.infected > NOBODY and stays > 1e5:
                reached = self._run_stiffly(reached, stays / pace)
            else:
                reached = function(free, coverage, parameters, coverage, stays / pace)[0]
            if np.isnan(reached).any():
                break
            if self._has_dwindled(reached):
                return None
            late = np.where(reached > NOBODY, reached, 0)
            if late.any() and imbalance(self.scenario, late, coverage) < BALANCED:
                return late
        raise NoAnswerError(
            f"{self.model.origin}: no steady state was found by letting the outbreak run. "
            "It may cycle, or the population may grow."
        )

    def _run_stiffly(self, state: Array, duration: float) -> Array:
        """By Radau's method, whose steps, unlike those of CVODES, can grow past the period of a damped cycle."""
        from scipy.integrate import Radau

        def velocity(_: float, amounts: Array) -> list[Array]:
            return [values[0] for values in self.system.velocity(amounts[None], *self._values)]

        solver = Radau(
            lambda *at: velocity(*at)[0], 0, state, duration, rtol=1e-8, atol=1e-15, jac=lambda *at: velocity(*at)[1]
        )
        for _ in range(20_000):
            if solver.status == "running":
                solver.step()
            if self._has_dwindled(solver.y):
                return np.maximum(solver.y, 0)
        return np.maximum(solver.y, 0) if solver.status == "finished" else state * np.nan
