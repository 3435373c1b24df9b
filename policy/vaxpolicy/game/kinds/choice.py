"""Picks the game that fits a model."""

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import InputError
from vaxpolicy.game.base import Game
from vaxpolicy.game.kinds.endemic import EndemicGame
from vaxpolicy.game.kinds.outbreak import OutbreakGame


def game_for(scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> Game:
    model = scenario.model
    game = _class_for(model.kind, model.regime)(scenario, parameters, objective)
    if not game.free.size:
        raise InputError(
            f"{model.origin}: decisions: there is nothing to choose. Add a decision whose max is above its min."
        )
    return game


def _class_for(kind: str, regime: str) -> type[Game]:
    if kind == "waning":
        from vaxpolicy.game.kinds.waning import WaningGame

        return WaningGame
    return EndemicGame if regime == "endemic" else OutbreakGame
