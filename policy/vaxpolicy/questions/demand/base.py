"""What every question that gives a demand has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.demand import MOST_PERIODS
from vaxpolicy.definition.study.stock import read_wastage
from vaxpolicy.definition.study.study import Study
from vaxpolicy.numerics.checks import Check

SPREAD_KEYS = ("start", "periods", "weights")
LOGISTICS_KEYS = ("doses_per_person", "wastage", "wastage_factor")


@dataclass
class Notes:
    """For the answer of `procure`."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    scenarios: list[Scenario] = field(default_factory=list)
    varied: list[str] = field(default_factory=list)


class Origin(ABC):
    """Making one checks its keys, and solves nothing."""

    periods: int
    words: str
    """What the demand is, to follow "Demand is"."""

    def __init__(self, study: Study, entry: Section, notes: Notes) -> None:
        self.study, self.entry, self.notes = study, entry, notes

    @abstractmethod
    def doses(self) -> Array:
        """By period, under the study's values."""

    @abstractmethod
    def drawn(self, columns: dict[str, Array]) -> Array:
        """(draw, period), and NaN where a draw failed."""

    def table(self, name: str) -> Section:
        if name not in self.study.document:
            raise self.entry.error("", f"this takes the doses of [{name}], and the study has no such table.")
        return self.study.document.table(name)

    def require_population(self) -> None:
        if not self.study.require_scenario("procure").population:
            raise self.entry.error("", "demand is a total, so give the study a 'population'.")

    def doses_for_each(self) -> float:
        """Those taken from the store for each vaccination that the model counts."""
        options = StockOptions.of(self.entry)
        stock = self.study.document.table("stock")
        if any(key in stock for key in LOGISTICS_KEYS) and not any(key in self.entry for key in LOGISTICS_KEYS):
            self.notes.warnings.append(
                f"{self.entry.where()}: the doses per person and wastage of [stock] apply only if given here too."
            )
        return options.doses_per_person / (1 - read_wastage(options)[0])


def read_spread(entry: Section) -> Array:
    """The share of a total that falls in each period."""
    if ("periods" in entry) == ("weights" in entry):
        raise entry.error("", "give either 'periods' for an even campaign, or a list of 'weights'.")
    weights = entry.numbers("weights", None, least=0) or (1,) * entry.whole("periods", least=1, most=MOST_PERIODS)
    if not sum(weights):
        raise entry.error("weights", "they are all zero.")
    idle = entry.whole("start", 1, least=1, most=MOST_PERIODS) - 1
    return np.append(np.zeros(idle), np.array(weights) / sum(weights))


def read_period(entry: Section, scenario: Scenario) -> float:
    """In the model's time. A year by default, where the model runs for years."""
    model = scenario.model
    if "period" not in entry and not (model.regime == "endemic" and model.units_in_a_year):
        raise entry.error("", f"'period' is missing: say how long a period of the plan is, in {model.time_unit}s.")
    return float(entry.number("period", model.units_in_a_year, above=0))
