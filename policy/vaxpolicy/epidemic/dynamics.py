"""Steady states and time courses behind one interface, whatever the kind of model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..definition.scenario import Array, Scenario
from .branches import Diagram
from .checks import Check

Changes = Sequence[tuple[float, Scenario]]
"""The scenario that takes over at each of some rising times."""


@dataclass(frozen=True)
class SteadyState:
    endemic: bool
    stable: bool
    compartments: dict[str, Array]
    definitions: dict[str, Array]


@dataclass(frozen=True)
class Trajectory:
    times: Array
    compartments: dict[str, Array]
    """Each is (time, group)."""
    prevalence: Array
    incidence: Array
    peak: tuple[float, float]
    peak_incidence: tuple[float, float]
    infections: float
    """New infections over the whole time, as a share of the population."""
    checks: list[Check]
    notes: list[str] = field(default_factory=list)


class Dynamics(Protocol):
    scenario: Scenario

    def reproduction(self) -> float: ...

    def states(self) -> tuple[list[SteadyState], list[Check]]: ...

    def diagram(self, name: str, low: float, high: float) -> Diagram: ...

    def trajectory(self, until: float | None, changes: Changes) -> Trajectory: ...

    def facts(self) -> dict[str, Any]:
        """Results peculiar to this kind of model."""

    def remarks(self) -> list[str]:
        """Those results in words."""


def dynamics_for(scenario: Scenario) -> Dynamics:
    from .flow_dynamics import FlowDynamics
    from .waning_dynamics import WaningDynamics

    return WaningDynamics(scenario) if scenario.model.kind == "waning" else FlowDynamics(scenario)


def output_times(end: float, *moments: float) -> Array:
    return np.union1d(np.linspace(0, end, 401), [moment for moment in moments if moment <= end])
