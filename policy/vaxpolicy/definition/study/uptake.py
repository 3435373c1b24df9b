"""The [uptake] table: private costs, refusers, the coverage seen today, and how coverage moves."""

from dataclasses import replace

import numpy as np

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
    rule = adjust.text("rule", choices=RULES)
    if rule == "respond" and found.spread is not None and min(found.spread) == 0:
        raise adjust.error("rule", "a gradual response needs people who differ: give a 'spread' above 0.")
    return replace(found, rule=rule, speed=adjust.number("speed", above=0))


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
