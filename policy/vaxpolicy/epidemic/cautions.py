"""Models that can be solved, but probably do not say what their author meant."""

import numpy as np

from ..definition.errors import InputError
from ..definition.scenario import Scenario
from .steady import steady_states
from .system import compiled

HEAD_COUNTS = 20
"""A population whose shares add up to more than this was surely written in people."""


def cautions(scenario: Scenario) -> list[str]:
    model = scenario.model
    if model.kind != "flows":
        return []
    system, values = compiled(model, scenario.groups), (scenario.coverage[None], scenario.parameters[None])
    is_outbreak, found = model.regime == "outbreak", []
    state = system.initial(*values)[0][0] if is_outbreak else steady_states(scenario).infection_free(*values)[0]
    size = np.nan_to_num(state) @ system.mask(model.people) / system.count
    if size > HEAD_COUNTS:
        text = f"{model.origin}: the people add up to {size:,.0f}, but amounts are shares of a population. "
        if scenario.population:
            raise InputError(text + "Divide the starting amounts and entries by that number.")
        found.append(text + "Percentages and head counts will be too large by that factor.")
    if is_outbreak and not state @ system.infected:
        found.append("Nobody is infected in [initial], so there is no outbreak unless a flow brings infection in.")
    for names in model.populations if is_outbreak else ():
        if names[0] not in model.infected and names[-1] in model.infected and not state @ system.mask(names):
            found.append(
                f"{model.origin}: initial: {', '.join(names)} all start empty. R and herd immunity are judged at "
                "time 0, so they ignore anyone who enters later. Give these compartments a starting size."
            )
    return found
