"""A scare is a rise in what people believe that a dose costs. It is measured against a run without it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import Accounts
from vaxpolicy.epidemic.flows.equations import equations_at

RECOVERED = 0.01
"""Of a decision's whole range: coverage has recovered once it is this near what it would have been."""


def beliefs(model: Model) -> frozenset[str]:
    """The parameters that the perceived cost of a dose reads, and no rate or true cost does."""
    believed = model.needs(*(flow.perceived_cost for flow in model.flows if flow.kind == "dose"))
    real = model.needs(*(e for flow in model.flows for e in (flow.amount, flow.cost)), *model.cost_per_time.values())
    return frozenset(believed - real) & frozenset(model.parameters)


def scare_starts(today: Scenario, stages: Sequence[tuple[float, Scenario]]) -> float | None:
    """The first time at which beliefs alone make some dose seem dearer than it does today."""
    model, names = today.model, beliefs(today.model)
    state = np.full(len(model.compartments) * today.group_count, 1 / len(model.compartments))

    def seeming(scenario: Scenario) -> Array:
        now = equations_at(today, today.coverage, state).given({name: scenario.values(name) for name in names})
        ones = np.ones(today.group_count)
        return np.array([now.value(flow.perceived_cost) * ones for flow in model.flows if flow.kind == "dose"])

    return next((time for time, scenario in stages if (seeming(scenario) > seeming(today)).any()), None)


@dataclass(frozen=True)
class Scare:
    start: float
    infections: float
    qalys_lost: float | None
    """Both are undiscounted, and beyond those of the run without it."""
    time_to_recover: float | None
    """From its start; 0 if coverage never fell, and None if it is not back by the end."""


def measured(scenario: Scenario, start: float, times: Array, run: Accounts, calm: Accounts) -> Scare:
    assert run.coverage is not None and calm.coverage is not None
    shortfalls = []
    for name in scenario.moving:
        gap = scenario.layout.split(calm.coverage - run.coverage)[name]
        shortfalls.append(
            (gap @ scenario.weights if gap.shape[1] > 1 else gap[:, 0]) / np.ptp(scenario.whole_range(name))
        )
    short = np.where(times >= start, np.max(shortfalls, axis=0), 0) - RECOVERED
    deepest = int(np.argmax(short))
    back = deepest + np.flatnonzero(short[deepest:] <= 0)
    recovery = 0.0 if short[deepest] <= 0 else None
    if recovery is None and back.size:
        pair = [back[0], back[0] - 1]
        recovery = float(np.interp(0, short[pair], times[pair])) - start
    infections, qalys = (float(run.plain[item][-1] - calm.plain[item][-1]) for item in ("infections", "qalys"))
    return Scare(start, infections, qalys if scenario.model.counts_health else None, recovery)
