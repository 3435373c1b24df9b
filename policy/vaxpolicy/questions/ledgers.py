"""The further tables and figures of a time course: by whole units of time, by group, and R as it goes."""

from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.dynamics import Ledger, Trajectory, whole_step
from vaxpolicy.questions.answer import Chart, Exhibit, Heatmap, Panel, Series, Table
from vaxpolicy.questions.wording import as_shares, overall

MOST_LINES = 16


def further_exhibits(scenario: Scenario, run: Trajectory) -> list[Exhibit]:
    ledger = run.ledger()
    step = whole_step(run.times[-1], scenario.group_count)
    unit = scenario.model.time_unit.removesuffix("s")
    each = f"by {unit}" if step == 1 else f"every {step:,.0f} {unit}s, to keep the table short"
    exhibits: list[Exhibit] = [Table("whole-times", f"Time course {each}", _overall(scenario, ledger), brief=False)]
    if scenario.groups:
        exhibits += [
            Table("by-group", f"Time course by group, {each}", _by_group(scenario, ledger), brief=False),
            _group_chart(scenario, run, ledger),
        ]
    if run.reproduction:
        (times, values), fall = run.reproduction(), run.facts.get("r_falls_to_one")
        series = [Series("", times, values), Series("", times[[0, -1]], [1, 1], "dashed", colour=7)]
        marks = {"first falls to 1": fall["time"]} if fall else {}
        panel = Panel(f"time ({scenario.model.time_unit})", "reproduction number R", series, marks=marks)
        exhibits += [
            Table("reproduction", "R over time", {"time": times, "R": values}, brief=False),
            Chart("reproduction", "R over time", [panel]),
        ]
    return exhibits


def with_compartments(columns: dict[str, Any], amounts: dict[str, Any]) -> dict[str, Any]:
    return columns | {f"{name} (compartment)" if name in columns else name: x for name, x in amounts.items()}


def coverage_columns(scenario: Scenario, coverage: Array | None) -> dict[str, Any]:
    """Of the decisions that move, over all groups."""
    return {} if coverage is None else {f"coverage {n}": overall(scenario, coverage)[n] for n in scenario.moving}


def _overall(scenario: Scenario, ledger: Ledger) -> dict[str, Any]:
    """Each row has what happened since the row before."""
    total = ledger.infections @ scenario.weights
    columns = {
        "time": ledger.times,
        "infected": ledger.infected @ scenario.weights,
        "new infections": np.diff(total, prepend=0),
        "infections so far": total,
    }
    if scenario.population:
        columns["new infections, people"] = columns["new infections"] * scenario.population
    if ledger.reproduction is not None:
        columns["reproduction number"] = ledger.reproduction
    shares = {name: as_shares(scenario, name, values) for name, values in ledger.compartments.items()}
    highest = {f"highest {name}": np.append(shares[name][0], tops) for name, tops in ledger.highest.items()}
    return with_compartments(columns, shares) | highest | coverage_columns(scenario, ledger.coverage)


def _by_group(scenario: Scenario, ledger: Ledger) -> dict[str, Any]:
    assert scenario.groups
    model, units, new = scenario.model, scenario.units, np.diff(ledger.infections, axis=0, prepend=0)
    columns = {
        "time": np.repeat(ledger.times, scenario.group_count),
        "group": list(scenario.groups.names) * len(ledger.times),
        "infected": ledger.infected.ravel(),
        "new infections": new.ravel(),
        "infections so far": ledger.infections.ravel(),
    }
    if scenario.population:
        columns["new infections, people"] = (new * scenario.weights * scenario.population).ravel()
    if ledger.coverage is not None:
        parts = scenario.layout.split(ledger.coverage)
        columns |= {f"coverage {name}": (parts[name] * np.ones(new.shape)).ravel() for name in scenario.moving}
    person = units[(model.people or model.compartments)[0]]
    return with_compartments(columns, {n: (x * units[n] / person).ravel() for n, x in ledger.compartments.items()})


def _group_chart(scenario: Scenario, run: Trajectory, ledger: Ledger) -> Chart:
    assert scenario.groups
    names, time, label = scenario.groups.names, f"time ({scenario.model.time_unit})", "share of the group infected"
    if len(names) <= MOST_LINES:
        infected = sum((run.compartments[name] for name in ledger.highest), np.zeros((len(run.times), len(names)))).T
        panel = Panel(time, label, [Series(name, run.times, y) for name, y in zip(names, infected)], percent="y")
    else:
        panel = Panel(time, "group", heatmap=Heatmap(label, ledger.times, names, ledger.infected.T, percent=True))
    return Chart("by-group", "Infection by group", [panel])
