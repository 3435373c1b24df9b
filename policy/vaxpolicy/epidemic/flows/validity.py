"""Finds values for which a model makes no sense: negative rates, overflow, shares above 1."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import Equations, by_name, equations_at
from vaxpolicy.errors import InputError

LARGEST = 1e100
ROUNDING = 1e-12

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
        chosen = by_name(model.decisions, choice, count)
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
    return found


def _cause(value: float, least: float, most: float) -> str:
    if not abs(value) < LARGEST:
        return "is undefined" if np.isnan(value) else "overflows or divides by zero"
    if value > most:
        return f"is above {most:g} ({value:g})"
    return f"is negative ({value:g})" if value < 0 else "must be above 0"


def _trial_choices(scenario: Scenario) -> list[Array]:
    lower, upper = scenario.bounds
    corners = islice(product((0.0, 1.0), repeat=len(scenario.model.decisions)), 64)
    shares = [*(np.repeat(corner, scenario.group_count) for corner in corners), 0.5]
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
    if model.horizon:
        yield f"{model.origin}: horizon: the time", constants.value(model.horizon), 2 * ROUNDING, LARGEST
    if model.regime == "outbreak":
        size = sum(initial[name] for name in model.people)
        yield f"{model.origin}: initial: the population", size, 2 * ROUNDING, LARGEST

    equations = constants.given(_trial_state(constants) if state is None else by_name(model.compartments, state, count))
    before = constants.given(initial)
    moved: dict[str | None, Any] = {}
    for flow in model.flows:
        amount = (before if flow.is_share else equations).value(flow.amount)
        subject = f"{flow.place}: the {'share' if flow.is_share else 'rate'} '{flow.amount.text}'"
        yield subject, amount, 0, 1 if flow.is_share else LARGEST
        if flow.is_share:
            moved[flow.source] = moved.get(flow.source, 0) + amount
            yield f"{flow.place}: the sum of the shares taken from {flow.source}", moved[flow.source], 0, 1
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
