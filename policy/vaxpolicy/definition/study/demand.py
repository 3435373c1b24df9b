"""The demand that an order plan must meet: one course over the periods, or several scenarios."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.section import Section

MOST_PERIODS = 520
MOST_DOSES = 1e11
CHANCE_TOLERANCE = 1e-6
DEMAND_KEYS = ("demand", "campaign", "scenarios")


@dataclass(frozen=True)
class Demand:
    doses: Array
    """(scenario, period), in doses and fractions of them. A known demand is one scenario."""
    chances: tuple[float, ...] = (1.0,)
    names: tuple[str, ...] = ()
    """Of listed scenarios, which must agree before `known_in`. Sampled ones have no names and need not agree:
    orders placed before `known_in` are common to them whatever the demand has been."""
    fresh: Array | None = None
    """(scenario, period): further equally likely draws, on which the plan is priced but not chosen."""

    @staticmethod
    def known(doses: Array | tuple[float, ...]) -> "Demand":
        return Demand(np.array([doses], float))

    @staticmethod
    def sampled(doses: Array, fresh: Array | None = None) -> "Demand":
        return Demand(doses, (1 / len(doses),) * len(doses), fresh=fresh)


DemandSource = Callable[[Section, str], Demand]
"""Works out a 'demand' or 'scenarios' that is not written out, from the table and the key."""


def read_demand(table: Section, total: float | None, source: DemandSource | None = None) -> Demand:
    """`table` is [procurement] or one of its vaccines; `total` is the number of doses to spread over a campaign."""
    given = [key for key in DEMAND_KEYS if key in table]
    if len(given) != 1:
        raise table.error(
            "", "give either 'demand', or a 'campaign' over which to spread the doses of [stock], or 'scenarios'."
        )
    key = given[0]
    if key == "campaign":
        return Demand.known(_campaign(table.table("campaign"), total))
    if source and not isinstance(table.raw(key), list | tuple | np.ndarray):
        return source(table, key)
    if key == "scenarios":
        return _listed(table)
    return Demand.known(table.numbers("demand", least=0, most=MOST_DOSES))


def _listed(table: Section) -> Demand:
    names: list[str] = []
    chances, courses = [], []
    for entry in table.tables("scenarios"):
        entry.only("name", "chance", "demand")
        name = entry.text("name", f"scenario {len(names) + 1}")
        if name in names:
            raise entry.error("name", f"two scenarios are named '{name}'.")
        names.append(name)
        chances.append(entry.number("chance", above=0, most=1))
        courses.append(entry.numbers("demand", least=0, most=MOST_DOSES))
        if len(courses[-1]) != len(courses[0]):
            raise entry.error(
                "demand",
                f"scenarios must be of equal length, but '{name}' has {len(courses[-1])} periods "
                f"and '{names[0]}' has {len(courses[0])}.",
            )
    if not names:
        raise table.error("scenarios", "give at least one: { name, chance, demand }.")
    if abs(sum(chances) - 1) > CHANCE_TOLERANCE:
        raise table.error("scenarios", f"the chances must sum to 1, but they sum to {sum(chances):.8g}.")
    return Demand(np.array(courses), tuple(chance / sum(chances) for chance in chances), tuple(names))


def _campaign(campaign: Section, total: float | None) -> tuple[float, ...]:
    campaign.only("start", "periods", "weights")
    if ("periods" in campaign) == ("weights" in campaign):
        raise campaign.error("", "give either 'periods' for an even campaign, or a list of 'weights'.")
    weights = campaign.numbers("weights", None, least=0) or (1,) * campaign.whole("periods", least=1, most=MOST_PERIODS)
    if not sum(weights):
        raise campaign.error("weights", "they are all zero.")
    reached = [round((total or 0) * sum(weights[:n]) / sum(weights)) for n in range(len(weights) + 1)]
    idle = campaign.whole("start", 1, least=1, most=MOST_PERIODS) - 1
    return (0,) * idle + tuple(after - before for before, after in pairwise(reached))
