"""Endemic models whose rates change with time, or whose campaigns repeat."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Flow, Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.dynamics import Diagram, SteadyState
from vaxpolicy.epidemic.flows.dynamics import EndemicDynamics
from vaxpolicy.epidemic.flows.over_time.course import Course, Stage
from vaxpolicy.epidemic.flows.over_time.cycles import BLOCK, MOST_BLOCKS, Attractor, Cycle
from vaxpolicy.epidemic.flows.over_time.timetable import SAME_TIME, Timetable, has_repeated_campaigns, is_forced
from vaxpolicy.errors import InputError, NoAnswerError, NoHorizonError
from vaxpolicy.numerics.checks import Check


def endemic_dynamics(scenario: Scenario) -> EndemicDynamics:
    """What is set decides: campaigns that reach nobody, and a swing of 0, leave a steady state."""
    if not (is_forced(scenario) or has_repeated_campaigns(scenario, scenario.coverage)):
        return EndemicDynamics(scenario)
    return PeriodicDynamics(scenario) if Timetable(scenario).period else DriftingDynamics(scenario)


def never_settles(model: Model) -> NoHorizonError:
    return NoHorizonError(
        f"{model.origin}: the rates change with time, so there is no steady state. If they repeat, say after how "
        "long with 'period'. If not, use 'simulate', or 'compare --over'."
    )


class DriftingDynamics(EndemicDynamics):
    """Rates that change and never repeat. R and the state to start from are those of the rates at time 0."""

    def states(self) -> NoReturn:
        raise never_settles(self.model)


class PeriodicDynamics(EndemicDynamics):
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

    @cached_property
    def _course(self) -> Course:
        """One turn of the cycle, or a dozen periods if there is none."""
        scenario, length = self.scenario, self.cycle.period * (self._attractor.periods or 12)
        stage = Stage(0.0, scenario.coverage, scenario.parameters)
        return Course(replace(scenario, model=going_on(self.model)), [stage], length, self.settled())

    def states(self) -> tuple[list[SteadyState], list[Check]]:
        """As each stands at the start of a period."""
        is_endemic = self.settled() @ self.system.infected > 0
        found = [] if is_endemic and self.system.may_import else [(self._free(), self.reproduction() < 1)]
        found += [(self.settled(), self._attractor.periods is not None)] if is_endemic else []
        with np.errstate(all="ignore"):
            described = [self._described(state, stable) for state, stable in found]
        return described, [*self.cycle.checks(), self._course.second_run()]

    def facts(self) -> dict[str, Any]:
        if not self.settled() @ self.system.infected > 0:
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
        text = f"The model repeats with a period of {self.cycle.period:g}, and states are given at the start of one."
        if cycle is None:
            return [text]
        swing = f"between {cycle['lowest']:.3g} and {cycle['highest']:.3g} of people are infected"
        if cycle["length"] is None:
            return [
                text,
                f"Infection had found no cycle after {BLOCK * MOST_BLOCKS:,} periods. Lately, {swing}.",
            ]
        length = f"{cycle['length']:g} {unit}{'s' * (cycle['length'] != 1)}"
        return [text, f"Infection settles into a cycle of {length}, in which {swing}. Other starts may lead to others."]

    def diagram(self, name: str, low: float, high: float) -> Diagram:
        raise InputError(f"{self.model.origin}: --along: a model that repeats has cycles, and no bifurcation diagram.")

    def _usual_end(self) -> float:
        """Whole periods, and not so many that a run takes long."""
        period = self.cycle.period
        return period * min(math.ceil(super()._usual_end() / period), 100)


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
