"""Steady states and time courses behind one interface, whatever the kind of model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import Accounts, Reckoning, Run
from vaxpolicy.errors import InputError
from vaxpolicy.numerics.checks import Check

Changes = Sequence[tuple[float, Scenario]]
"""The scenario that takes over at each of some rising times."""
MOST_TIMES, MOST_ROWS = 5000, 50_000
"""In a ledger: its times, and its times over all groups."""
TROUGH = "Infection falls below one person"
"""How the warning about troughs starts."""


@dataclass(frozen=True)
class SteadyState:
    endemic: bool
    stable: bool
    compartments: dict[str, Array]
    definitions: dict[str, Array]
    facts: dict[str, Any] = field(default_factory=dict)
    """Results that not every kind of model has."""


@dataclass(frozen=True)
class AgeProfile:
    """Infections and immunity in each age band, in the long run."""

    mean_age: float
    """At infection, in years; NaN where there is none."""
    per_person_year: Array
    per_entrant: Array
    immune: Array


@dataclass(frozen=True)
class Ledger:
    """A time course at whole units of time, and at its end."""

    times: Array
    compartments: dict[str, Array]
    infected: Array
    infections: Array
    """So far. Like the others, it is (time, group)."""
    highest: dict[str, Array] = field(default_factory=dict)
    """Of each infected compartment, between each time and the next."""
    reproduction: Array | None = None
    coverage: Array | None = None
    """(time, place), where it moves."""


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
    ledger: Callable[[], Ledger]
    notes: list[str] = field(default_factory=list)
    reproduction: Callable[[], tuple[Array, Array]] | None = None
    """Some times, and R at each."""
    coverage: Array | None = None
    """(time, place), where it moves."""
    start: Array | None = None
    """The state that stood in for a missing [initial]."""
    facts: dict[str, Any] = field(default_factory=dict)
    """Results that not every kind of model has."""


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

    has_final_size = False
    why_no_diagram = ""
    """Empty if there is a bifurcation diagram."""
    second_method, accounts_agreement = "a second integrator", 1e-5
    """What checks `accounts`, and how closely, relative to the largest total of each kind."""
    runs_in_a_chunk = 1000
    """Of `accounts`: a few seconds' work."""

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

    @staticmethod
    def gives_doses(model: Model) -> bool:
        return True

    @staticmethod
    def with_doses_seen_truly(model: Model) -> Model:
        """With each dose's perceived cost set to its true one."""
        flows = tuple(replace(f, perceived_cost=f.cost) if f.kind == "dose" else f for f in model.flows)
        return replace(model, flows=flows)

    @staticmethod
    def prices_of_doses(model: Model) -> frozenset[str]:
        """The names that the cost of a dose reads, and nothing else does."""
        return frozenset()

    @staticmethod
    def today(scenario: Scenario, parameters: Array) -> Sequence[Array | None]:
        """For each row, the state from which programmes start; None where each starts from the model's [initial]."""
        return [None] * len(parameters)

    @staticmethod
    def accounts(scenario: Scenario, runs: Sequence[Run], reckoning: Reckoning) -> list[Accounts]:
        """Of runs whose stages start at the same times."""
        raise InputError(f'{scenario.model.origin}: a model of kind "{scenario.model.kind}" cannot be evaluated.')

    @staticmethod
    def doubts_about_today(scenario: Scenario) -> list[str]:
        return []

    @staticmethod
    def longest_run(scenario: Scenario) -> float:
        return np.inf

    @staticmethod
    def only_at_the_start(model: Model) -> frozenset[str]:
        """The names that act at time 0 alone, and so mean nothing to a run from a steady state."""
        at_the_start = model.needs(*model.initial.values(), *(flow.amount for flow in model.share_flows))
        running = (e for flow in model.flows if flow not in model.share_flows for e in flow.expressions)
        return at_the_start - model.needs(*running)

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

    def warnings(self) -> list[str]:
        """About the long run."""
        return []

    def one_turn(self) -> tuple[Array, Array] | None:
        """Times and the share infected, if infection settles into a cycle."""
        return None

    def age_profile(self) -> AgeProfile | None:
        return None

    def costly_cases(self) -> tuple[Array, float] | None:
        """At the least coverage: the age bands in which a case costs more than the average, and the cases that
        they have for each entrant. None if there are no such bands."""
        return None


def whole_step(end: float, group_count: int) -> float:
    """One unit of time or, for a long run, the least of 2, 5, 10, 20 and so on that keeps a ledger short."""
    least = max(end / min(MOST_TIMES, MOST_ROWS // group_count), 1)
    return float(next(step for step in 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10]) if step >= least))


def whole_times(end: float, group_count: int) -> Array:
    return np.append(np.arange(0, end * (1 - 1e-12), whole_step(end, group_count)), end)


def output_times(end: float, *moments: float) -> Array:
    return np.union1d(np.linspace(0, end, 401), [moment for moment in moments if moment <= end])
