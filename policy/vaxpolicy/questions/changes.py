"""Values that change on the way."""

from dataclasses import replace

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.uptake import with_subsidy
from vaxpolicy.epidemic.dynamics import Changes
from vaxpolicy.epidemic.kinds import require_valid


def read_changes(scenario: Scenario, table: Section) -> Changes:
    changes = []
    for entry in sorted(table.tables("changes"), key=lambda entry: entry.number("at", above=0)):
        entry.only("at", "set", "subsidy")
        if "subsidy" not in entry:
            entry.raw("set")
        earlier, scenario = scenario, with_subsidy(scenario.with_values(entry.table("set")), entry)
        uptake = {name: replace(own, is_reset=name in entry.table("set")) for name, own in scenario.uptake.items()}
        scenario = replace(scenario, uptake=uptake)
        require_valid(scenario)
        _require_an_effect(entry.table("set"), earlier, scenario)
        changes.append((entry.number("at"), scenario))
    return changes


def _require_an_effect(values: Section, earlier: Scenario, later: Scenario) -> None:
    """Some values act only at time 0. Of those, a decision on a share can still be raised."""
    model = later.model
    once = model.needs(*(flow.amount for flow in model.share_flows))
    at_the_start = once | model.needs(*model.initial.values(), model.horizon)
    running = model.needs(*(flow.amount for flow in model.flows if flow not in model.share_flows))
    is_topped_up = any(name in once and name in model.decisions for name in values)
    for name in values:
        if name in once and name in model.decisions:
            if (later.values(name) < earlier.values(name)).any():
                raise values.error(name, f"{name} sets a share that has already moved, so it can only be raised.")
        elif name in at_the_start - running and not (name in once and is_topped_up):
            raise values.error(name, f"{name} acts only at time 0, so a later change could have no effect.")
