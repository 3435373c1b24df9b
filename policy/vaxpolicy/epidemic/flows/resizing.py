"""One model for many rows of parameters that change the sizes of the age bands.

`with_ageing` writes those sizes into a model as numbers, and other numbers would need compiling afresh. Here each
number that they bear on becomes a parameter, so that such rows differ in their values alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression, Step, of_steps
from vaxpolicy.definition.model.model import BAND_SHARES, THINNING, Model, Quantity
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.ageing import with_ageing
from vaxpolicy.epidemic.flows.scale import as_written, rescaled
from vaxpolicy.errors import InputError


@dataclass(frozen=True)
class Resizable:
    model: Model
    columns: dict[str, Array]
    """(row, band) for each new parameter."""
    failures: dict[int, str]
    """Those rows hold the scenario's own sizes."""


def resizable(scenario: Scenario, parameters: Array) -> Resizable | None:
    """None if some row changes the very form of the equations."""
    written, failures = as_written(scenario), {}
    central = with_ageing(written)
    aged = [central]
    for row, values in enumerate(parameters):
        try:
            aged.append(with_ageing(written.with_row(values), shaped_by=()))
        except InputError as error:
            failures[row] = str(error)
            aged.append(central)
    if any(_form(own.model) != _form(central.model) for own in aged):
        return None
    columns = {
        THINNING: np.array([own.model.ageing and own.model.ageing.thinning for own in aged]),
        BAND_SHARES: np.array([own.groups and own.groups.stationary for own in aged]),
    }
    flows = []
    for n, flow in enumerate(central.model.flows):
        steps = list(flow.amount.steps)
        for place, step in enumerate(steps):
            values = [own.model.flows[n].amount.steps[place] for own in aged]
            if step[0] == "number" and any(value != step for value in values):
                steps[place] = "name", f"@{n}.{place}"
                columns[f"@{n}.{place}"] = np.array([number for _, number in values])
        flows.append(replace(flow, amount=of_steps(flow.amount.text, steps)))
    assert central.model.ageing
    model = replace(
        central.model,
        flows=tuple(flows),
        parameters={**central.model.parameters, **dict.fromkeys(columns, Quantity(1.0))},
        ageing=replace(central.model.ageing, shaped_by=()),
    )
    if central.groups and central.groups.mixes_evenly:
        model = model.rewritten(_mixed_by_shares)
    if scenario.model.units:
        model = rescaled(model, dict(scenario.model.units))
    return Resizable(model, {name: column[1:] for name, column in columns.items()}, failures)


def _mixed_by_shares(expression: Expression) -> Expression:
    """Even mixing is a mean over the bands, by their sizes."""
    steps: list[Step] = []
    for action, argument in expression.steps:
        mean = [("name", BAND_SHARES), ("*", None), ("total", 1)]
        steps += [*_mixed_by_shares(argument).steps, *mean] if action == "mix" else [(action, argument)]
    return of_steps(expression.text, steps)


def _form(model: Model) -> tuple[object, ...]:
    return model.ageing and model.ageing.flows, *(len(flow.amount.steps) for flow in model.flows)
