"""Models of kind "commuter": individuals who repeat a day of stays and trips."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.definition.model.model import Model, Quantity
from vaxpolicy.definition.scenario import Groups
from vaxpolicy.definition.section import Section

# The parameters that this kind reads, each with its default, least and most.
PARAMETERS = {
    "R0": (None, 0, 50),
    "first_cases": (1, 1, 1e6),
    "efficacy": (1, 0, 1),
    "leaky": (1, 0, 1),
    "cost_vaccine": (0, 0, math.inf),
    "cost_infection": (1, 0, math.inf),
    "stay_home_trigger": (0.01, 0, 1),
    "stay_home_days": (0, 0, 10_000),
    "stay_home_compliance": (1, 0, 1),
    "facility_trigger": (0.05, 0, 1),
    "facility_days": (0, 0, 10_000),
    "school_trigger": (0.05, 0, 1),
    "school_days": (0, 0, 10_000),
    "school_district": (1, 1, 1e6),
}
BY_AGE = ("efficacy", "leaky", "cost_vaccine", "cost_infection", "stay_home_compliance")
LONGEST = 60


@dataclass(frozen=True)
class AgeBand:
    """Each list gives the chance of day 1, day 2 and so on."""

    name: str
    start: int
    latency: tuple[float, ...]
    illness: tuple[float, ...]
    bed: tuple[float, ...]
    """The day of illness on which someone takes to bed; the rest never do."""


def with_ages(model: Model, document: Section) -> Model:
    table, parameters = document.table("parameters"), dict(model.parameters)
    table.only(*PARAMETERS)
    for name, (default, least, most) in PARAMETERS.items():
        given = parameters.get(name) or Quantity(table.number(name) if default is None else default, basis="assumed")
        table.as_number(name, given.value, least=least, most=most)
        parameters[name] = replace(given, low=max(given.low, least), high=min(given.high, most))
    if "qaly_value" in document:
        raise document.error("qaly_value", 'a model of kind "commuter" counts no QALYs.')
    if [(d.low, d.high) for d in model.decisions.values()] != [(0, 1)]:
        raise document.error("decisions", "give one decision, the share vaccinated, with min 0 and max 1.")
    bands = [_band(entry) for entry in document.tables("ages")]
    starts = [band.start for band in bands]
    if not bands or starts[0] != 0 or starts != sorted(set(starts)) or len({band.name for band in bands}) < len(bands):
        raise document.error("ages", "give [[ages]] with different names, in rising order of 'from', starting at 0.")
    return replace(model, regime="outbreak", time_unit="day", parameters=parameters, details=tuple(bands))


def _band(entry: Section) -> AgeBand:
    entry.only("name", "from", "latency", "illness", "bed")
    chances = {key: entry.numbers(key, least=0, most=1) for key in ("latency", "illness", "bed")}
    for key, values in chances.items():
        if len(values) > LONGEST or sum(values) > 1 + 1e-9 or (key != "bed" and sum(values) < 1 - 1e-9):
            rule = "at most 1" if key == "bed" else "1"
            raise entry.error(key, f"give up to {LONGEST} chances that add up to {rule}; these make {sum(values):g}.")
    return AgeBand(entry.text("name"), entry.whole("from", least=0), **chances)


def age_groups(model: Model) -> Groups:
    """Lets values be set by age band. Sizes and contacts come from the city, not from here."""
    count = len(model.details)
    return Groups(tuple(band.name for band in model.details), np.ones(count), np.eye(count), np.ones(count))
