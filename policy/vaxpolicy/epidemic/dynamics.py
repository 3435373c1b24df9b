"""Steady states and time courses behind one interface, whatever the kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.numerics.checks import Check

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


@dataclass(frozen=True)
class Diagram:
    """Endemic branches over one varied value; each is an array of (value, prevalence, R, stable)."""

    branches: list[Array]
    infection_free: Array

    @property
    def folds(self) -> list[Array]:
        """The points at which a branch turns back and changes its stability."""
        found = []
        for branch in self.branches:
            steps, stable = np.diff(branch[:, 0]), branch[:, 3]
            turns = (steps[:-1] * steps[1:] < 0) & (stable[:-2] != stable[2:])
            found += list(branch[1:-1][turns])
        return found


class Dynamics(ABC):
    """One scenario's epidemic. The static methods serve before a scenario is known to be valid."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.model = scenario, scenario.model

    @staticmethod
    def faults(scenario: Scenario, parameters: Array) -> dict[int, str]:
        """For each row of parameters under which the model makes no sense, the first cause."""
        return {}

    @staticmethod
    def cautions(scenario: Scenario) -> list[str]:
        """Signs that the model does not say what its author meant."""
        return []

    @staticmethod
    def in_shares(scenario: Scenario) -> Scenario:
        """The scenario as it is solved, with amounts as shares of the population."""
        return scenario

    @staticmethod
    def relative_sizes(scenario: Scenario, parameters: Array) -> Array:
        """(row, group): what those amounts must still be divided by to be shares, under other parameters."""
        return np.ones((len(parameters), scenario.group_count))

    @abstractmethod
    def reproduction(self) -> float: ...

    @abstractmethod
    def states(self) -> tuple[list[SteadyState], list[Check]]: ...

    @abstractmethod
    def diagram(self, name: str, low: float, high: float) -> Diagram: ...

    @abstractmethod
    def trajectory(self, until: float | None, changes: Changes) -> Trajectory: ...

    def facts(self) -> dict[str, Any]:
        """Results peculiar to this kind of model."""
        return {}

    def remarks(self) -> list[str]:
        """Those results in words."""
        return []


def output_times(end: float, *moments: float) -> Array:
    return np.union1d(np.linspace(0, end, 401), [moment for moment in moments if moment <= end])
