"""The value of a parameter at which an outbreak reaches an observed size.

Solves infections(value) / people = observed by Brent's method, which needs no slope. The size may rise or fall
with the parameter, so the bracket is sought by doubling and halving in turn, within the declared range.
"""

import numpy as np
from scipy.optimize import brentq

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import InputError
from vaxpolicy.game.kinds.outbreak import OutbreakGame


def fit_final_size(scenario: Scenario, name: str, observed: float) -> Scenario:
    if scenario.model.ageing and name in scenario.model.ageing.shaped_by:
        raise InputError(f"{scenario.model.origin}: --fit: {name} sets the sizes of the age bands, which are fixed.")
    declared = scenario.model.parameters[name]
    start = float(scenario.values(name).mean()) or 1.0  # Doubling would never leave zero.

    def excess(value: float) -> float:
        game = OutbreakGame(scenario.with_values({name: value}))
        outcome = game.at(scenario.coverage, own=False, slope=False)
        return float(game.head_counts(outcome)[0, Tally.INFECTIONS] @ game.sizes / game.people[0]) - observed

    at_start = excess(start)
    for factor in (2.0 ** (sign * power) for power in range(1, 16) for sign in (1, -1)):
        value = float(np.clip(start * factor, declared.low, declared.high))
        if excess(value) * at_start <= 0:
            return scenario.with_values({name: brentq(excess, start, value, xtol=1e-14 * abs(start), rtol=1e-11)})
    raise InputError(f"{scenario.model.origin}: --final-size: no value of {name} infects {observed:.4g} of the people.")
