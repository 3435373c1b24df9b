"""Finds values for which a model makes no sense: negative rates, overflow, shares above 1."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import CLOCK, Flow
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import Equations, by_name, equations_at
from vaxpolicy.epidemic.flows.over_time.timetable import Timetable, at_times
from vaxpolicy.errors import InputError

LARGEST = 1e100
ROUNDING = 1e-12
MOMENTS = 2400
"""How many times a rate that reads the clock is looked at."""

Rule = tuple[str, Any, float, float]
"""What is measured and where, its values, and the least and most allowed."""


def require_valid_at(scenario: Scenario, state: Array, coverage: Array) -> None:
    """Raises for the first fault at a state that has been solved for."""
    for cause in faults(scenario, scenario.parameters[None], state, coverage).values():
        raise InputError(cause)


def faults(
    scenario: Scenario, parameters: Array, state: Array | None = None, coverage: Array | None = None
) -> dict[int, str]:
    """The first fault of each row of parameters that has one."""
    model, count = scenario.model, scenario.group_count
    found: dict[int, str] = {}
    for choice in _trial_choices(scenario) if coverage is None else [coverage]:
        chosen = {name: values * np.ones(count) for name, values in scenario.layout.split(choice).items()}
        with np.errstate(all="ignore"):
            rules = list(_rules(equations_at(scenario, choice, parameters=parameters), state, count))
        for subject, value, least, most in rules:
            allowed = (value >= least - ROUNDING) & (value <= most + ROUNDING)
            if np.all(allowed):
                continue
            allowed, value = (np.broadcast_to(a, (len(parameters), count)) for a in (allowed, value))
            for row in np.flatnonzero(~allowed.all(axis=1)):
                group = int(np.argmin(allowed[row]))
                at = ", ".join(f"{name} = {chosen[name][group]:g}" for name in model.decisions)
                where = f" in group {scenario.groups.names[group]}" if scenario.groups else ""
                cause = _cause(float(value[row, group]), least, most)
                found.setdefault(int(row), f"{subject} {cause}{where}{f' at {at}' if at else ''}.")
    if state is None and not found.get(0) and (model.reads_the_clock or model.campaigns or model.period):
        table = Timetable(scenario.with_row(parameters[0]))
        horizon = np.max(equations_at(scenario, scenario.coverage, parameters=parameters[0]).value(model.horizon))
        span = max(horizon, scenario.over or 0, table.own_period or table.period, *model.corners)
        found = faults_over_time(scenario, parameters, span) | found
    return found


def faults_over_time(scenario: Scenario, parameters: Array, until: float) -> dict[int, str]:
    """Rates that go negative, and shares that pass 1, at some time up to `until`."""
    model = scenario.model
    found: dict[int, str] = {}
    flows = [flow for flow in model.flows if model.reads(flow.amount, [CLOCK]) and flow not in model.share_flows]
    count = MOMENTS if len(parameters) == 1 else MOMENTS // 20
    spans = {until, min(until, Timetable(scenario, parameters[0]).own_period)}
    times = np.unique(np.concatenate([model.corners, *(np.linspace(0, span, count + 1) for span in spans)]))
    times = times[times <= until]
    for choice in _trial_choices(scenario) if flows else ():
        with np.errstate(all="ignore"):
            equations = at_times(scenario, choice, parameters, times)
            values = [equations.value(flow.amount) for flow in flows]
        for flow, value in zip(flows, values):
            most = 1 if flow.is_share else LARGEST
            value = np.broadcast_to(value, (len(parameters), len(times), scenario.group_count))
            rounding = ROUNDING * np.fmax.reduce(np.abs(value), axis=(1, 2), keepdims=True).clip(1, LARGEST)
            broken = ~((value >= -rounding) & (value <= most + ROUNDING))
            for row in np.flatnonzero(broken.any(axis=(1, 2))):
                moment, group = np.argwhere(broken[row])[0]
                cause = _cause(float(value[row, moment, group]), 0, most)
                found.setdefault(int(row), f"{_subject(flow)} {cause} at t = {times[moment]:.4g}.")
    return found


def require_valid_until(scenario: Scenario, until: float) -> None:
    for cause in faults_over_time(scenario, scenario.parameters[None], until).values():
        raise InputError(cause)


def _subject(flow: Flow) -> str:
    return f"{flow.place}: the {'share' if flow.is_share else 'rate'} '{flow.amount.text}'"


def _cause(value: float, least: float, most: float) -> str:
    if not abs(value) < LARGEST:
        return "is undefined" if np.isnan(value) else "overflows or divides by zero"
    if value > most:
        return f"is above {most:g} ({value:g})"
    return f"is negative ({value:g})" if value < 0 else "must be above 0"


def _trial_choices(scenario: Scenario) -> list[Array]:
    lower, upper = scenario.bounds
    corners = islice(product((0.0, 1.0), repeat=len(scenario.model.decisions)), 64)
    shares = [*(scenario.layout.repeat(corner) for corner in corners), 0.5]
    return [scenario.coverage, *(lower + share * (upper - lower) for share in shares)]


def _rules(constants: Equations, state: Array | None, count: int) -> Iterator[Rule]:
    model = constants.model
    initial = constants.initial()
    for name in model.definitions:
        if name in constants.values:
            yield f"{model.origin}: definitions.{name}: the value", constants.values[name], -LARGEST, LARGEST
    for name in model.initial:
        yield f"{model.origin}: initial.{name}: the starting amount", initial[name], 0, LARGEST
    yield f"{model.origin}: discount: the rate", constants.value(model.discount), 0, LARGEST
    yield f"{model.origin}: qaly_value: the value", constants.value(model.qaly_value), 0, LARGEST
    if model.horizon:
        yield f"{model.origin}: horizon: the time", constants.value(model.horizon), 2 * ROUNDING, LARGEST
    times = [(f"{model.origin}: period: the time", model.period, 2 * ROUNDING)]
    for flow in model.flows:
        times += [(f"{flow.place}: 'at'", flow.at, 0), (f"{flow.place}: 'every'", flow.every, 2 * ROUNDING)]
    for subject, expression, least in times:
        if expression:
            value = constants.value(expression) * np.ones(count)
            yield subject, value, least, LARGEST
            yield f"{subject} must be the same in all groups, and its spread", np.ptp(value, axis=-1)[..., None], 0, 0
    if model.regime == "outbreak":
        size = sum(initial[name] for name in model.people)
        yield f"{model.origin}: initial: the population", size, 2 * ROUNDING, LARGEST

    equations = constants.given(_trial_state(constants) if state is None else by_name(model.compartments, state, count))
    before = constants.given(initial)
    moved: dict[Any, Any] = {}
    for flow in model.flows:
        amount = (before if flow in model.share_flows else equations).value(flow.amount)
        yield _subject(flow), amount, 0, 1 if flow.is_share else LARGEST
        if flow.is_share:
            together = flow.source, flow.at_age, flow.at and flow.at.steps, flow.every and flow.every.steps
            moved[together] = moved.get(together, 0) + amount
            yield f"{flow.place}: the sum of the shares taken from {flow.source}", moved[together], 0, 1
        for cost in filter(None, (flow.cost, flow.perceived_cost)):
            yield f"{flow.place}: its cost '{cost.text}'", equations.value(cost), -LARGEST, LARGEST
    for name, cost in model.cost_per_time.items():
        yield f"{model.origin}: cost_per_time.{name}: the cost", equations.value(cost), -LARGEST, LARGEST


def _trial_state(constants: Equations) -> dict[str, Any]:
    """The starting amounts with a little of each population spread over all its compartments."""
    initial, state = constants.initial(), {}
    for names in constants.model.populations:
        total = sum(initial[name] for name in names)
        spread = 1e-3 * np.where(total > 0, total, 1.0) / len(names)
        state.update({name: 0.999 * initial[name] + spread for name in names})
    return state
