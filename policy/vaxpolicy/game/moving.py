"""What moving coverage takes from the game, and whether it comes to rest at the game's equilibria.

An equilibrium is a rest point of the epidemic and the coverage together. It is stable if every eigenvalue of their
joint Jacobian has a negative real part. People answer to today's risk, which answers to the coverage of years ago, so
a quick enough adjustment overshoots, and coverage swings for ever.
"""

from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.adjustment import adjustment
from vaxpolicy.epidemic.flows.over_time.adjusting import adjusting
from vaxpolicy.epidemic.flows.over_time.timetable import Timetable, has_repeated_campaigns, is_forced
from vaxpolicy.errors import InputError
from vaxpolicy.game.kinds.endemic import EndemicGame
from vaxpolicy.game.private_costs import PrivateCosts, private_costs, settled

NO_GROWTH = 1e-9
"""Of the largest eigenvalue. Each conserved total gives a zero, which rounding may move this far."""
ON_A_BOUND = 1e-9


def require_movable(scenario: Scenario) -> None:
    if not scenario.moving:
        return
    model = scenario.model
    place = f"{model.origin}: uptake.{scenario.moving[0]}.adjust"
    if model.has_unpriced_health:
        raise InputError(f"{place}: people weigh money against health, so the model needs a qaly_value.")
    if model.campaigns and has_repeated_campaigns(scenario, np.mean(scenario.bounds, axis=0)):
        raise InputError(
            f"{place}: the gain from a dose is judged at today's rates, which leave repeated campaigns out."
        )
    is_anchored = any(own.observed or own.responses for own in scenario.uptake.values())
    if is_anchored and is_forced(scenario) and Timetable(scenario).period:
        raise InputError(f"{place}: with seasons, no one coverage is at rest. Set the decision in place of 'observed'.")


def costs_today(scenario: Scenario, parameters: Array | None = None) -> PrivateCosts:
    """Anchored on a lifetime's gain at time 0, which is the gain that moves coverage."""
    starts = [name for name in scenario.moving if scenario.uptake[name].observed]
    settings = {name: value for name, value in scenario.settings.items() if name not in starts}
    with np.errstate(all="ignore"):
        return private_costs(EndemicGame(replace(scenario, settings=settings, over=None), parameters))


def as_people_are(scenario: Scenario) -> Scenario:
    return settled(scenario, costs_today(scenario)) if scenario.moving else scenario


@dataclass(frozen=True)
class Stability:
    stable: bool
    period: float | None
    """Of the swings that grow fastest; None if it is stable, or is left without any."""


def stability(scenario: Scenario, coverage: Array, subsidy: Array | None = None) -> Stability | None:
    """Of an equilibrium, for a scenario from `as_people_are`. None if no coverage can move from it."""
    parts = scenario.layout.split(coverage).items()
    values = {name: tuple((part * np.ones(scenario.group_count)).tolist()) for name, part in parts}
    there = {name: value for name, value in values.items() if name in scenario.moving}
    found = adjustment(replace(scenario, settings={**scenario.settings, **there}))
    assert found
    drive = found.drive if subsidy is None else replace(found.drive, subsidy=subsidy)
    low, high = scenario.bounds
    is_inside = np.minimum(coverage - low, high - coverage) > ON_A_BOUND * (high - low)
    moves = is_inside & (drive.imitates + drive.responds > 0)
    if not moves.any():
        return None
    game = EndemicGame(scenario)
    (state,) = game.steady.settle(coverage[None], game.parameters)
    point = state, coverage, scenario.parameters, drive.carried(coverage), np.concatenate(drive.values)
    ((jacobian,),) = adjusting(game.system, found.payers).linearised(*(part[None] for part in point))
    kept = np.append(np.ones(len(state), bool), moves)
    if not np.isfinite(jacobian := jacobian[np.ix_(kept, kept)]).all():
        return None
    eigenvalues = np.linalg.eigvals(jacobian)
    leading, noise = eigenvalues[np.argmax(eigenvalues.real)], NO_GROWTH * np.abs(eigenvalues).max()
    if leading.real <= noise:
        return Stability(True, None)
    return Stability(False, float(2 * np.pi / abs(leading.imag)) if abs(leading.imag) > noise else None)
