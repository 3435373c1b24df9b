"""What a programme adds up to over time, whatever the kind of model."""

from dataclasses import dataclass

from vaxpolicy.arrays import Array

ITEMS = ("money", "qalys", "doses", "dose_spending", "infections")


@dataclass(frozen=True)
class Stage:
    """The values in force from one time until the next stage."""

    start: float
    coverage: Array
    parameters: Array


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
    """Each of ITEMS."""
    discounted: dict[str, Array]
    """The same. QALYs are at the rate for health, and the rest at that for money."""
    named: dict[str, Array]
    """Passages through the flows of each name."""
    log_prevalence: Array
