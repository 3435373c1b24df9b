"""The [uptake] table: private costs, refusers, the coverage seen today, and how coverage moves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario, Uptake
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import listing, suggest

RULES = ("imitate", "respond")


def with_uptake(scenario: Scenario, table: Section) -> Scenario:
    model = scenario.model
    if table.data and model.kind == "commuter":
        raise table.error("", "a city's people cannot be given private costs.")
    if table.data and model.flows and not any(flow.kind == "dose" for flow in model.flows):
        raise table.error("", 'private costs are costs of a dose, and no flow has kind = "dose".')
    for name in table:
        if name not in model.decisions:
            raise table.error(name, f"unknown decision '{name}'. {suggest(name, model.decisions)}")
    found = replace(scenario, uptake={name: _uptake(table.table(name), scenario, name) for name in table})
    for name, own in found.uptake.items():
        _require_within_reach(table.table(name), found, name, own)
    return found


def require_anchored(scenario: Scenario, table: Section) -> None:
    """Today's coverage is an equilibrium of all open decisions together."""
    open_ones = [name for name, d in scenario.model.decisions.items() if name not in scenario.held and d.high > d.low]
    unseen = [name for name in open_ones if not (name in scenario.uptake and scenario.uptake[name].observed)]
    if unseen and len(unseen) < len(open_ones):
        raise table.error("", f"give an 'observed' coverage for {listing(unseen)} too, or hold it with [parameters].")


def _uptake(entry: Section, scenario: Scenario, name: str) -> Uptake:
    entry.only("spread", "refusers", "observed", "responses", "real", "adjust")
    width = scenario.layout.widths[name]

    def by_place(key: str, **limits: float) -> tuple[float, ...]:
        values = scenario.per_group(entry, key, **limits)
        if width == 1 and len(set(values)) > 1:
            raise entry.error(key, f"{name} is one number, not one a band.")
        return values[:width]

    if "spread" in entry and "responses" in entry:
        raise entry.error("responses", "these are to estimate the spread, so leave 'spread' out.")
    nothing, declared = (0.0,) * width, scenario.model.decisions[name]
    found = Uptake(
        refusers=by_place("refusers", least=0, below=1) if "refusers" in entry else nothing,
        spread=by_place("spread", least=0) if "spread" in entry else None if "responses" in entry else nothing,
        observed=by_place("observed", least=declared.low, most=declared.high) if "observed" in entry else None,
        responses=_responses(entry),
        real=entry.switch("real"),
    )
    if "adjust" not in entry:
        return found
    adjust = entry.table("adjust")
    adjust.only("rule", "speed")
    if cause := _why_it_cannot_move(scenario.model, name):
        raise entry.error("adjust", cause)
    rule = adjust.text("rule", choices=RULES)
    if rule == "respond" and found.spread is not None and min(found.spread) == 0:
        raise adjust.error("rule", "a gradual response needs people who differ: give a 'spread' above 0.")
    return replace(found, rule=rule, speed=adjust.number("speed", above=0))


def _why_it_cannot_move(model: Model, name: str) -> str:
    if model.kind != "flows":
        return f'coverage moves only in a model of flows, and this one is of kind "{model.kind}".'
    if model.regime != "endemic":
        return (
            "people weigh a lifetime at today's risks, and an outbreak's do not last. For their timing, see 'schedule'."
        )
    if name in model.needs(*(flow.amount for flow in model.flows if flow not in model.rate_flows)):
        return f"{name} sets a campaign or a share at time 0, and only a routine coverage or a rate can move."
    if name not in model.needs(*(flow.amount for flow in model.flows if flow.kind == "dose")):
        return f'no flow of kind "dose" reads {name}, so there is no gain from a dose to move it.'
    if model.decisions[name].low == model.decisions[name].high:
        return f"the min and max of {name} are the same, so it cannot move."
    return ""


def with_subsidy(scenario: Scenario, table: Section) -> Scenario:
    """Under a table's `subsidy`: one payment for every coverage that moves, or a table by decision."""
    if "subsidy" not in table:
        return scenario
    if not scenario.moving:
        raise table.error("subsidy", "no coverage would answer to it. Give a decision 'adjust' in [uptake].")
    places = dict.fromkeys(scenario.moving, (table, "subsidy"))
    if isinstance(table.raw("subsidy"), Mapping):
        by_decision = table.table("subsidy")
        by_decision.only(*scenario.moving)
        places = {name: (by_decision, name) for name in by_decision}
    uptake = dict(scenario.uptake)
    for name, (section, key) in places.items():
        values, width = scenario.per_group(section, key, least=0), scenario.layout.widths[name]
        if width == 1 and len(set(values)) > 1:
            raise section.error(key, f"{name} is one number, not one a band.")
        uptake[name] = replace(uptake[name], subsidy=values[:width])
    return replace(scenario, uptake=uptake)


def _responses(entry: Section) -> tuple[tuple[float, float], ...]:
    pairs = []
    for pair in entry.tables("responses"):
        pair.only("price", "coverage")
        pairs.append((pair.number("price"), pair.number("coverage", least=0)))
    if "responses" in entry and len({coverage for _, coverage in pairs}) < 2:
        raise entry.error(
            "responses", "give two or more with different coverages, such as { price = 5, coverage = 0.6 }."
        )
    return tuple(pairs)


def _require_within_reach(entry: Section, scenario: Scenario, name: str, own: Uptake) -> None:
    nobody, everybody = scenario.whole_range(name)
    most = nobody + (everybody - nobody) * (1 - np.array(own.refusers))
    has_spread = np.ones(len(most), bool) if own.spread is None else np.array(own.spread) > 0
    seen = [("observed", np.array(own.observed))] if own.observed else []
    for key, coverage in [*seen, *(("responses", np.array(coverage)) for _, coverage in own.responses)]:
        if (coverage > most + 1e-12).any():
            raise entry.error(key, f"{coverage.max():g} is above the {most.min():g} that those who refuse allow.")
        if (has_spread & ((coverage <= nobody) | (coverage >= most - 1e-12))).any():
            cause = "with a spread, some always vaccinate and some never do"
            raise entry.error(key, f"{cause}, so this must lie strictly between {nobody:g} and {most.min():g}.")
