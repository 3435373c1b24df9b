"""What a programme adds up to over time, whatever the kind of model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.adjustment import Adjustment, adjustment

ITEMS = ("money", "qalys", "doses", "dose_spending", "infections")


@dataclass(frozen=True)
class Stage:
    """The values in force from one time until the next stage."""

    start: float
    coverage: Array
    parameters: Array
    adjustment: Adjustment | None = None
    """Where coverage moves, `coverage` is what it was last set to."""

    def constants(self, *more: float) -> Array:
        """Of an epidemic's equations."""
        drive = self.adjustment.drive.values if self.adjustment else []
        return np.concatenate([self.coverage, self.parameters, more, *drive])


@dataclass(frozen=True)
class Run:
    start: Array | None
    """None to start from the model's [initial]."""
    stages: Sequence[Stage]


def stages_of(scenario: Scenario, changes: Sequence[tuple[float, Scenario]]) -> list[Stage]:
    return [Stage(time, own.coverage, own.parameters, adjustment(own)) for time, own in ((0.0, scenario), *changes)]


@dataclass(frozen=True)
class Reckoning:
    """How accounts are to be kept."""

    times: Array
    """Rising, and above 0. What happens at once at such a time belongs to the time after it."""
    money_rate: float
    health_rate: float
    """Of discount, continuous and per unit of time."""
    precision: float = 1e-10
    is_a_check: bool = False
    """Whether to go by a second method."""


@dataclass(frozen=True)
class Accounts:
    """Running totals for each person, at the times asked for. NaN marks a run that failed."""

    plain: dict[str, Array]
    """Each of ITEMS and, where coverage moves, the "subsidy" paid."""
    discounted: dict[str, Array]
    """The same. QALYs are at the rate for health, and the rest at that for money."""
    named: dict[str, Array]
    """Passages through the flows of each name."""
    log_prevalence: Array
    coverage: Array | None = None
    """(time, place)."""
