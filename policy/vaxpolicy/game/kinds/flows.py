"""What the games of all models of flows share."""

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game


class FlowGame(Game):
    def __init__(self, scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> None:
        super().__init__(scenario, parameters, objective)
        self.system = compiled(scenario.model, scenario.groups)

    @property
    def may_import(self) -> bool:
        return self.system.may_import

    @property
    def rows_in_a_chunk(self) -> int:
        return max(100, min(2500, 250_000 // len(self.model.compartments) ** 2))
