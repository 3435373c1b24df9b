"""From parameter values to arrays, cheaply: the call that a search makes thousands of times.

Everything is compiled once, on first use. No file is read, nothing is checked and no sentence is built.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.over_time.motion import motion
from vaxpolicy.epidemic.flows.over_time.outbreak import opening
from vaxpolicy.epidemic.flows.over_time.timetable import events_of
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.numerics.ode.integral import Integral
from vaxpolicy.numerics.ode.system import Events

BY_PARAMETERS = 2
"""The place of the parameters among a system's inputs."""


@dataclass(frozen=True)
class Path:
    """Each is (time, compartment, group), and then the direction if they are slopes. NaN marks a failed run."""

    amounts: Array
    arrivals: Array
    """All who have come into each compartment since time 0."""


class Forecast:
    """A scenario's time course from its [initial], at its own coverage. `parameters` are laid out as the scenario's."""

    def __init__(self, scenario: Scenario, precision: float = 1e-9) -> None:
        self.scenario, self.precision = scenario, precision
        self.system = compiled(scenario.model, scenario.groups)
        self._fixed = np.zeros(self.system.size), scenario.coverage

    def __call__(self, parameters: Array, times: Array) -> Path:
        events = self._events(parameters, times)
        return self._shaped(np.hstack(self._integral.path(*self._fixed, parameters, times=times, events=events)))

    def with_slopes(self, parameters: Array, times: Array, along: Array) -> tuple[Path, Path]:
        """Also the exact slopes as the parameters move along each row of `along`."""
        values, slopes = self._integral.slopes(
            BY_PARAMETERS, *self._fixed, parameters, along=along, times=times, events=self._events(parameters, times)
        )
        return self._shaped(values), self._shaped(slopes)

    def _events(self, parameters: Array, times: Array) -> Events:
        return events_of(self.scenario, parameters, times[-1])

    def _shaped(self, flat: Array) -> Path:
        shaped = flat.reshape(len(flat), 2, -1, self.system.count, *flat.shape[2:])
        return Path(shaped[:, 0], shaped[:, 1])

    @cached_property
    def _integral(self) -> Integral:
        system, start = self.system, opening(self.system, False)
        (first,) = start.population(*(values[None] for values in (*self._fixed, self.scenario.parameters)))[1]
        moving = motion(system, bool(first @ system.infected > 0))
        arrivals = system.symbol(system.model.compartments)
        constants = ca.vertcat(system.coverage, system.parameters)
        equations = moving.equations
        arriving = [equations.arrivals(flows, equations.passages(flows, moving.amounts)) for flows in moving.occasions]
        ode = moving.ode([(arrivals, list(map(system.stack, arriving)))], constants, self.precision)
        setting = [ca.vertcat(moving.packed(start.state), system.type.zeros(system.size)), constants, system.type(0)]
        return Integral(ode, system.inputs, setting, [moving.exact_state, arrivals])
