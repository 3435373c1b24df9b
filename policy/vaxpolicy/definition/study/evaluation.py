"""The [evaluate] table: programmes, and the terms on which they are compared."""

from dataclasses import dataclass

from vaxpolicy.definition.expression import Expression
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section

MOST_STRATEGIES = 200
SOLVED_COVERAGES = ("nash", "social")


@dataclass(frozen=True)
class Phase:
    """A strategy from one time until its next change."""

    start: float
    scenario: Scenario
    own: tuple[str, ...]
    """The names that the strategy has set by then. Neither a draw nor the game overrides them."""


@dataclass(frozen=True)
class Strategy:
    name: str
    phases: tuple[Phase, ...]
    coverage: str | None = None
    """One of SOLVED_COVERAGES, where the game sets the decisions."""
    setup_cost: Expression | None = None
    yearly_cost: Expression | None = None


@dataclass(frozen=True)
class Evaluation:
    scenario: Scenario
    """As things stand today."""
    strategies: tuple[Strategy, ...]
    horizon: float
    annual_discount: float
    annual_discount_health: float
    perspective: str = ""

    @property
    def year(self) -> float:
        """In the model's time. A unit that cannot be converted stands in for the year."""
        return self.scenario.model.units_in_a_year or 1.0


def strategy_tables(table: Section) -> list[Section]:
    entries = table.tables("strategies")
    if not entries:
        example = '[{ name = "as today" }, { name = "infants", set = { p = 0.9 } }]'
        raise table.error("", f"there are no strategies. List them in an [evaluate] table: strategies = {example}.")
    if len(entries) > MOST_STRATEGIES:
        raise table.error("strategies", f"there are {len(entries)}; the limit is {MOST_STRATEGIES}.")
    names = []
    for entry in entries:
        entry.only("name", "about", "set", "changes", "coverage", "setup_cost", "yearly_cost", "subsidy")
        name = entry.text("name").strip()
        if not name or name in names:
            raise entry.error("name", f"two strategies are named '{name}'." if name else "the name is empty.")
        names.append(name)
    return entries


def programme_cost(entry: Section, key: str, scenario: Scenario) -> Expression | None:
    cost: Expression | None = entry.expression(key, scenario.model.parameters, None)
    if cost and not scenario.population:
        raise entry.error(key, "this is a total, and everything else is per person. Give the study a 'population'.")
    if cost and key == "yearly_cost" and not scenario.model.units_in_a_year:
        raise entry.error(key, f"the model's time_unit, '{scenario.model.time_unit}', cannot be converted to years.")
    return cost
