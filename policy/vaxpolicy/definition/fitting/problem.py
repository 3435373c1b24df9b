"""A fit as it has been asked for, checked and frozen."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression
from vaxpolicy.definition.scenario import Scenario

NEW = "new@"
"""What `new(X)` begins with as a name."""
TARGET = "target"
"""The likelihood of a single figure with an interval."""

NODES_IN_A_BAND = 8
"""Of Gauss-Legendre quadrature: the mean of an exponential that falls 10,000-fold across a band is right to 1e-7."""


class View(Enum):
    """Where in a model something is observed."""

    COURSE = "at times, on the course from [initial]"
    STEADY = "at the steady state"
    COHORT = "at ages, in a cohort that is born into the steady state"
    R0 = "R at the least coverage"
    R = "R at the coverage that is set"


@dataclass(frozen=True)
class Unknown:
    name: str
    prior: Any
    """A frozen distribution of SciPy's."""
    low: float
    high: float
    is_in_model: bool
    """False for one that only describes the observations, such as the share reported."""
    is_automatic: bool = False
    """True for a spread that the user did not mention."""


@dataclass(frozen=True)
class Rows:
    """Where each observation lies."""

    at: Array
    """Its time or age, in the model's time; 0 at a steady state."""
    since: Array
    """The time from which `new` is counted."""
    weights: Array
    """(row, group): what each group's value is multiplied by."""
    shown: Any
    """The time, date, age or label, as a figure shows it."""
    axis: str
    widths: Array | None = None
    """Of the bands of age round `at`, where a row is a cohort's mean over one."""

    def take(self, kept: Array) -> "Rows":
        shown, widths = self.shown[kept], None if self.widths is None else self.widths[kept]
        return Rows(self.at[kept], self.since[kept], self.weights[kept], shown, self.axis, widths)

    def nodes(self) -> tuple[Array, Array]:
        """(row, node, 2): each `at` and `since` at which the model is read; and the nodes' shares in a row's value."""
        if self.widths is None or not self.widths.any():
            return np.column_stack([self.at, self.since])[:, None], np.ones(1)
        places, shares = np.polynomial.legendre.leggauss(NODES_IN_A_BAND)
        ages = self.at[:, None] + self.widths[:, None] * places / 2
        return np.stack([ages, ages], axis=2), shares / 2


@dataclass(frozen=True)
class Observations:
    name: str
    source: str
    """The data in a few words."""
    view: View
    observes: Expression | None
    likelihood: str
    rows: Rows
    values: Array
    out_of: Array | None = None
    spread: Expression | None = None
    """The negative binomial's size, or a standard deviation."""
    interval: tuple[float, float] | None = None
    """Of a target."""


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    unknowns: tuple[Unknown, ...]
    observations: tuple[Observations, ...]
    notes: tuple[str, ...] = ()

    @property
    def has_uncertainty(self) -> bool:
        """False for targets without intervals, which are solved for and no more."""
        return all(each.likelihood != TARGET or each.interval for each in self.observations)
