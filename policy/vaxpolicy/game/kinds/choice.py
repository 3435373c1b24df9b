"""Picks the game that fits a model."""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import InputError, NoHorizonError
from vaxpolicy.game.base import Game
from vaxpolicy.game.kinds.endemic import EndemicGame
from vaxpolicy.game.kinds.outbreak import OutbreakGame


def game_for(scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> Game:
    game = game_of_equals(scenario, parameters, objective)
    if scenario.uptake and objective == Tally.COST and game.has_costs and not scenario.model.has_unpriced_health:
        from vaxpolicy.game.kinds.differing import DifferingGame

        return DifferingGame(game)
    return game


def game_of_equals(scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> Game:
    """Without private costs."""
    model = scenario.model
    game = _class_for(scenario, parameters)(scenario, parameters, objective)
    if not game.free.size:
        raise InputError(
            f"{model.origin}: decisions: there is nothing to choose. Add a decision whose max is above its min."
        )
    if scenario.over:
        from vaxpolicy.game.kinds.horizon import HorizonGame

        return HorizonGame(game)
    return game


def needs_a_horizon(scenario: Scenario) -> bool:
    """Whether an endemic model's costs cannot be judged at a steady state."""
    try:
        return not _class_for(scenario, None).has_costs
    except InputError:
        return True


def _class_for(scenario: Scenario, parameters: Array | None) -> type[Game]:
    model = scenario.model
    if model.kind == "waning":
        from vaxpolicy.game.kinds.waning import WaningGame

        return WaningGame
    if model.regime != "endemic":
        return OutbreakGame
    if not (model.reads_the_clock or model.campaigns):
        return EndemicGame
    return _class_with_time(scenario, parameters)


def _class_with_time(scenario: Scenario, parameters: Array | None) -> type[Game]:
    from vaxpolicy.epidemic.flows.over_time.timetable import Timetable, has_repeated_campaigns, is_forced
    from vaxpolicy.epidemic.flows.periodic import never_settles
    from vaxpolicy.game.kinds.horizon import lasting_decisions
    from vaxpolicy.game.kinds.periodic import PeriodicGame

    model = scenario.model
    for name, lasts in zip(model.decisions, lasting_decisions(scenario)):
        if not (lasts or scenario.over or name in scenario.held):
            raise NoHorizonError(
                f"{model.origin}: {name} sets a campaign that happens once, which the long run forgets. Judge it over "
                f"a horizon with 'compare --over T', or set {name} so that another decision is solved for."
            )
    middle = np.mean(scenario.bounds, axis=0)
    if not (is_forced(scenario, parameters) or has_repeated_campaigns(scenario, middle, parameters)):
        return EndemicGame
    if Timetable(scenario).period:
        return PeriodicGame
    if not scenario.over:
        raise never_settles(model)
    return EndemicGame
