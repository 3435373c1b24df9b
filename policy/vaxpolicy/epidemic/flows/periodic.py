"""Endemic models whose rates change with time, or whose campaigns repeat."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Flow, Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.dynamics import AgeProfile, SteadyState
from vaxpolicy.epidemic.flows.dynamics import EndemicDynamics
from vaxpolicy.epidemic.flows.over_time.course import Course, Stage
from vaxpolicy.epidemic.flows.over_time.cycles import BLOCK, MOST_BLOCKS, Attractor, Cycle
from vaxpolicy.epidemic.flows.over_time.outbreak import opening
from vaxpolicy.epidemic.flows.over_time.timetable import SAME_TIME, Timetable, has_repeated_campaigns, is_forced
from vaxpolicy.epidemic.flows.steady.by_age import for_each_entrant
from vaxpolicy.epidemic.flows.steady.states import steady_states
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import NoAnswerError, NoHorizonError
from vaxpolicy.numerics.checks import Check


def endemic_dynamics(scenario: Scenario) -> EndemicDynamics:
    """What is set decides: campaigns that reach nobody, and a swing of 0, leave a steady state."""
    if not (is_forced(scenario) or has_repeated_campaigns(scenario, scenario.coverage)):
        return EndemicDynamics(scenario)
    return PeriodicDynamics(scenario) if Timetable(scenario).period else DriftingDynamics(scenario)


def settled_or_nan(scenario: Scenario) -> Array:
    dynamics = endemic_dynamics(scenario)
    try:
        return dynamics.settled()
    except NoAnswerError:
        return np.full(dynamics.system.size, np.nan)


def never_settles(model: Model) -> NoHorizonError:
    return NoHorizonError(
        f"{model.origin}: the rates change with time, so there is no steady state. If they repeat, say after how "
        "long with 'period'. If not, use 'simulate', or 'compare --over'."
    )


class DriftingDynamics(EndemicDynamics):
    """Rates that change and never repeat. R and the state to start from are those of the rates at time 0."""

    why_no_diagram = "a model whose rates change with time has no bifurcation diagram."

    def states(self) -> NoReturn:
        raise never_settles(self.model)


class PeriodicDynamics(EndemicDynamics):
    why_no_diagram = "a model that repeats has cycles, and no bifurcation diagram."

    @cached_property
    def cycle(self) -> Cycle:
        cycle = Cycle(self.scenario, self.scenario.coverage, self.scenario.parameters)
        if np.isnan(cycle.reproduction):
            raise NoAnswerError(
                f"{self.model.origin}: the search for a cycle without infection failed. "
                "Check that the population neither grows nor dies out."
            )
        return cycle

    def _free(self) -> Array:
        return self.cycle.free

    def reproduction(self) -> float:
        return self.cycle.reproduction

    @cached_property
    def _attractor(self) -> Attractor:
        start = self.system.initial(*self._values)[0][0]
        if not start @ self.system.infected > 0:
            start = self._with_a_trace(self._free())
        found = self.cycle.attractor(start)
        if np.isnan(found.state).any():
            raise NoAnswerError(f"{self.model.origin}: the equations could not be followed into a cycle.")
        return found

    def settled(self) -> Array:
        return self._attractor.state

    @property
    def _is_endemic(self) -> bool:
        return bool(self.settled() @ self.system.infected > 0)

    @cached_property
    def _course(self) -> Course:
        """One turn of the cycle, or a dozen periods if there is none."""
        scenario, length = self.scenario, self.cycle.period * (self._attractor.periods or 12)
        stage = Stage(0.0, scenario.coverage, scenario.parameters)
        return Course(replace(scenario, model=going_on(self.model)), [stage], length, self.settled())

    def states(self) -> tuple[list[SteadyState], list[Check]]:
        """As each stands at the start of a period."""
        is_endemic = self._is_endemic
        found = [] if is_endemic and self.system.may_import else [(self._free(), self.reproduction() < 1)]
        found += [(self.settled(), self._attractor.periods is not None)] if is_endemic else []
        with np.errstate(all="ignore"):
            described = [self._described(state, stable) for state, stable in found]
        return described, [*self.cycle.checks(), self._course.second_run()]

    def facts(self) -> dict[str, Any]:
        if not self._is_endemic:
            return {"period": self.cycle.period, "cycle": None}
        course, periods = self._course, self._attractor.periods
        cycle = {
            "length": periods and periods * self.cycle.period,
            "highest": course.peak(course.prevalence)[1],
            "lowest": -course.peak(lambda times: -course.prevalence(times))[1],
            "incidence": course.infections @ self.scenario.weights / course.end,
        }
        return {"period": self.cycle.period, "cycle": cycle}

    def remarks(self) -> list[str]:
        cycle, unit = self.facts()["cycle"], self.model.time_unit.removesuffix("s")
        period = f"{self.cycle.period:g} {unit}{'s' * (self.cycle.period != 1)}"
        text = f"The model repeats with a period of {period}, and states are given at the start of one."
        if cycle is None:
            return [text]
        swing = f"between {_percent(cycle['lowest'])} and {_percent(cycle['highest'])} of people are infected"
        if cycle["length"] is None:
            return [
                text,
                f"Infection had found no cycle after {BLOCK * MOST_BLOCKS:,} periods. Lately, {swing}.",
            ]
        length = f"{cycle['length']:g} {unit}{'s' * (cycle['length'] != 1)}"
        return [text, f"Infection settles into a cycle of {length}, in which {swing}. Other starts may lead to others."]

    def warnings(self) -> list[str]:
        return self._course.returns_from_nothing(turns=2) if self._is_endemic else []

    def one_turn(self) -> tuple[Array, Array] | None:
        if not self._is_endemic:
            return None
        steps = self._course.steps
        times = np.union1d(np.linspace(0, self._course.end, 401), steps[:: len(steps) // 2000 + 1])
        return times, self._course.prevalence(times)

    def age_profile(self) -> AgeProfile | None:
        """Infections over a whole turn, and immunity at its start. The mean age needs rates that hold still."""
        profile = super().age_profile()
        if profile is None:
            return None
        rates, year = self._course.infections / self._course.end, self.model.units_in_a_year or 1.0
        lifelong = for_each_entrant(self.scenario, self.scenario.coverage, self.settled(), rates)
        return AgeProfile(np.nan, rates * year, lifelong, profile.immune)

    def costly_cases(self) -> None:
        return None

    def _usual_end(self) -> float:
        """Whole periods, and not so many that a run takes long."""
        period = self.cycle.period
        return period * min(math.ceil(super()._usual_end() / period), 100)


def _percent(share: float) -> str:
    exact = np.format_float_positional(100 * share, 3, fractional=False, trim="-")
    return f"{exact}%" if share > 1e-8 else f"{100 * share:.2g}%"


def campaign_doses(scenario: Scenario, coverage: Array) -> list[tuple[float, Array]]:
    """For each campaign that repeats and gives doses: its gap, and its mean doses for each person in each group,
    while infection is kept out."""
    if not has_repeated_campaigns(scenario, coverage):
        return []
    cycle, running = Cycle(scenario, coverage, scenario.parameters), replace(scenario, model=going_on(scenario.model))
    course = Course(running, [Stage(0.0, coverage, scenario.parameters)], cycle.period, cycle.free)
    found = [
        (gap, np.mean([added[Tally.DOSES] for which, added in course.campaigns if which == n], axis=0))
        for n, gap in enumerate(Timetable(running).gaps)
    ]
    return [(gap, doses) for gap, doses in found if doses.any()]


def going_on(model: Model) -> Model:
    """As it runs long after its start: without what happens only once, and with every campaign under way."""

    def under_way(flow: Flow) -> Flow:
        if not (flow.at and flow.every):
            return flow
        whole_gaps = [*flow.at.steps, *flow.every.steps, ("/", None), ("number", SAME_TIME), ("+", None), ("floor", 1)]
        phase = [*whole_gaps, *flow.every.steps, ("*", None), ("-", None), ("number", 0.0), ("max", 2)]
        return replace(flow, at=flow.at.followed_by(*phase))

    kept = [flow for flow in model.flows if flow.every or flow in model.rate_flows]
    return replace(model, flows=tuple(map(under_way, kept)))


def reproduction_by_row(scenario: Scenario, coverage: Array, parameters: Array) -> Array:
    """R of any model of flows, at one coverage. NaN marks a failed search."""
    system, coverages = compiled(scenario.model, scenario.groups), np.tile(coverage, (len(parameters), 1))
    if scenario.model.regime != "endemic":
        free = opening(system, False).population(np.zeros((len(parameters), system.size)), coverages, parameters)[2]
    elif repeats(scenario, coverage, parameters):
        return np.array([Cycle(scenario, coverage, row).reproduction for row in parameters])
    else:
        free = steady_states(scenario).infection_free(coverages, parameters)
    return system.reproduction(free, coverages, parameters)


def repeats(scenario: Scenario, coverage: Array, parameters: Array) -> bool:
    if not (scenario.model.period or scenario.model.campaigns):
        return False
    is_moving = is_forced(scenario, parameters) or has_repeated_campaigns(scenario, coverage, parameters)
    return is_moving and Timetable(scenario).period > 0
