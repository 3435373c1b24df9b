"""From parameter values to arrays, cheaply: the call that a search makes thousands of times.

Everything is compiled once, on first use. No file is read, nothing is checked and no sentence is built.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.over_time.motion import Motion, motion
from vaxpolicy.epidemic.flows.over_time.outbreak import opening
from vaxpolicy.epidemic.flows.over_time.timetable import events_of
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.numerics.ode.integral import Integral

BY_PARAMETERS = 2
"""The place of the parameters among a system's inputs."""


@dataclass(frozen=True)
class Path:
    """Each is (row or direction, time, name, group). NaN marks a failed run."""

    amounts: Array
    arrivals: Array
    """All who have come into each counted compartment, or through each counted flow, since time 0."""


class Forecast:
    """A scenario's time course from its [initial], at its own coverage. `parameters` are laid out as the scenario's,
    and must leave the times of campaigns as they are."""

    def __init__(self, scenario: Scenario, times: Array, counted: Sequence[str] = (), precision: float = 1e-9) -> None:
        self.scenario, self.times, self.counted, self.precision = scenario, times, counted, precision
        self.system = compiled(scenario.model, scenario.groups)
        self._fixed = np.zeros(self.system.size), scenario.coverage
        self._events = events_of(scenario, scenario.parameters, times[-1])

    def __call__(self, parameters: Array, slack: float = 1) -> Path:
        """For each row of parameters, at `slack` times the precision."""
        fixed = (values[None].repeat(len(parameters), axis=0) for values in self._fixed)
        return self._shaped(
            *self._integral.paths(*fixed, parameters, times=self.times, events=self._events, slack=slack)
        )

    def with_slopes(self, parameters: Array, along: Array) -> tuple[Path, Path]:
        """For one row. Also the exact slopes as it moves along each row of `along`."""
        values, slopes = self._integral.slopes(
            BY_PARAMETERS, *self._fixed, parameters, along=along, times=self.times, events=self._events
        )
        return self._shaped(values[None]), self._shaped(slopes.transpose(2, 0, 1))

    def by_lsoda(self, parameters: Array) -> Path:
        """By a second method, for checks."""
        integral = self._integral
        again = Forecast(self.scenario, self.times, self.counted)
        again._integral = Integral(integral.ode.by_lsoda, integral.inputs, integral.setting, integral.outputs)
        return again(parameters)

    def _shaped(self, flat: Array) -> Path:
        shaped = flat.reshape(*flat.shape[:2], -1, self.system.count)
        count = len(self.system.model.compartments)
        return Path(shaped[:, :, :count], shaped[:, :, count:])

    @cached_property
    def _integral(self) -> Integral:
        start = opening(self.system, False)
        (first,) = start.population(*(values[None] for values in (*self._fixed, self.scenario.parameters)))[1]
        return _integral(
            motion(self.system, bool(first @ self.system.infected > 0)), tuple(self.counted), self.precision
        )


@lru_cache(maxsize=16)
def _integral(moving: Motion, counted: tuple[str, ...], precision: float) -> Integral:
    system, equations = moving.system, moving.equations
    arrivals, constants = system.symbol(counted), ca.vertcat(system.coverage, system.parameters)
    arriving = [equations.arrivals(flows, equations.passages(flows, moving.amounts)) for flows in moving.occasions]
    changes = [ca.vertcat(*(each[name] for name in counted)) for each in arriving]
    ode = moving.ode([(arrivals, changes)] if counted else [], constants, precision)
    start = ca.vertcat(moving.packed(opening(system, False).state), system.type.zeros(arrivals.numel()))
    outputs = ca.vertcat(moving.exact_state, arrivals) if counted else moving.exact_state
    return Integral(ode, system.inputs, [start, constants, system.type(0)], [outputs])
