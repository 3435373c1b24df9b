"""Picks the game that fits a model."""

from ..definition.errors import InputError
from ..definition.scenario import Array, Scenario
from ..epidemic.equations import COST
from .base import Game
from .endemic import EndemicGame
from .outbreak import OutbreakGame


def game_for(scenario: Scenario, parameters: Array | None = None, objective: int = COST) -> Game:
    model = scenario.model
    kind: type[Game] = EndemicGame if model.regime == "endemic" else OutbreakGame
    if model.kind == "waning":
        from .waning import WaningGame

        kind = WaningGame
    game = kind(scenario, parameters, objective)
    if not game.free.size:
        raise InputError(
            f"{model.origin}: decisions: there is nothing to choose. Add a decision whose max is above its min."
        )
    return game
