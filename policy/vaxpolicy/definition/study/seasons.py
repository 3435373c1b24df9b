"""The [seasons] table: an outbreak repeated, with immunity carried over."""

from dataclasses import dataclass

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import suggest

MOST_OUTBREAKS = 2_000_000


@dataclass(frozen=True)
class Policy:
    name: str
    matched: Scenario
    mismatched: Scenario
    chance: float
    """Of a mismatch, in each season."""
    voluntary: bool
    """Whether each season's coverage is that season's Nash equilibrium."""


@dataclass(frozen=True)
class Seasons:
    count: int
    runs: int
    seed: int
    turnover: float
    newborns: str
    carry: dict[str, str]
    """Where the people of a compartment start the next season, if not where they are."""
    policies: tuple[Policy, ...]


def read_seasons(table: Section, scenario: Scenario) -> Seasons:
    model = scenario.model
    table.only("count", "runs", "seed", "turnover", "newborns", "carry", "mismatch", "policies")
    if model.regime != "outbreak" or model.kind != "flows":
        raise table.error("", f"seasons repeat an outbreak model, and {model.origin} is not one.")
    well = [name for name in model.compartments if name not in model.infected]
    exposed = next((f.source for f in model.flows if f.kind == "infection" and f.source in model.people), well[0])
    # A season's vaccine is gone by the next, unless the study says otherwise.
    carry = {f.target: f.source for f in model.flows if f.kind == "dose" and f.source and f.target in well}
    moves = table.table("carry")
    for name in moves:
        if name not in model.compartments:
            raise moves.error(name, f"unknown compartment '{name}'. {suggest(name, model.compartments)}")
        carry[name] = moves.text(name, choices=model.compartments)
    mismatch = table.table("mismatch")
    mismatch.only("chance", "set")
    chance = mismatch.number("chance", least=0, most=1) if mismatch.data else 0.0
    policies: list[Policy] = []
    for entry in table.tables("policies") or [Section({"name": "as set"})]:
        entry.only("name", "set", "coverage", "mismatch_chance")
        matched = scenario.with_values(entry.table("set"))
        voluntary = entry.text("coverage", "set", ("set", "nash")) == "nash"
        own_chance = entry.number("mismatch_chance", chance, least=0, most=1)
        if entry.text("name") in [policy.name for policy in policies]:
            raise entry.error("name", "two policies have this name.")
        policies.append(
            Policy(entry.text("name"), matched, matched.with_values(mismatch.table("set")), own_chance, voluntary)
        )
    seasons = Seasons(
        count=table.whole("count", 20, least=1),
        runs=table.whole("runs", 40, least=1),
        seed=table.whole("seed", 1, least=0),
        turnover=table.number("turnover", 0.0, least=0, most=1),
        newborns=table.text("newborns", exposed, well),
        carry=carry,
        policies=tuple(policies),
    )
    if seasons.count * seasons.runs * len(policies) > MOST_OUTBREAKS:
        raise table.error("", f"seasons x runs x policies passes the limit of {MOST_OUTBREAKS:,} outbreaks.")
    return seasons
