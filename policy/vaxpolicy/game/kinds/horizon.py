"""An endemic model's game over a horizon, from where the study's own coverage has left it.

Costs are integrated as an outbreak's are, for today's people and all who enter on the way. R and herd immunity
remain those of the long run.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import parse
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.dynamics import EndemicDynamics
from vaxpolicy.epidemic.flows.over_time.accounts import without_opening_shares
from vaxpolicy.epidemic.flows.validity import require_valid_until
from vaxpolicy.game.base import Game
from vaxpolicy.game.kinds.outbreak import OutbreakGame
from vaxpolicy.numerics.checks import Check

if TYPE_CHECKING:
    from vaxpolicy.game.programs.planner import Planner


def from_today(scenario: Scenario, horizon: float) -> Scenario:
    """An endemic scenario as one that runs from a given state for some time. Its shares at time 0 are long past."""
    return replace(scenario, model=replace(without_opening_shares(scenario.model), horizon=parse(repr(float(horizon)))))


class HorizonGame(OutbreakGame):
    def __init__(self, long_run: Game) -> None:
        scenario, self.long_run = long_run.scenario, long_run
        assert scenario.over
        require_valid_until(scenario, scenario.over)
        today = np.array(EndemicDynamics.today(scenario, long_run.parameters))
        super().__init__(from_today(scenario, scenario.over), long_run.parameters, long_run.objective, today)
        self.scenario = scenario

    @cached_property
    def planner(self) -> "Planner":
        from vaxpolicy.game.programs.planner import ComputedCostPlanner

        return ComputedCostPlanner(self, self.long_run.planner)

    @property
    def per(self) -> str:
        assert self.scenario.over
        unit = self.model.time_unit.removesuffix("s")
        return f"per {self.model.person} over {self.scenario.over:g} {unit}{'s' * (self.scenario.over != 1)}"

    @property
    def useful_upper(self) -> Array:
        """The long run forgets a campaign that happens once."""
        return np.where(self.scenario.layout.repeat(lasting_decisions(self.scenario)), self.upper, self.lower)

    def reproduction(self, coverage: Array, rows: Array) -> Array:
        return self.long_run.reproduction(coverage, rows)

    def reproduction_slopes(self, coverage: Array, rows: Array) -> tuple[Array, Array]:
        return self.long_run.reproduction_slopes(coverage, rows)

    def reproduction_now(self, coverage: Array) -> None:
        return None

    def checks_of_r(self, coverage: Array) -> list[Check]:
        return self.long_run.checks_of_r(coverage)

    def persists(self, coverage: Array, rows: Array) -> Array:
        return self.long_run.persists(coverage, rows)

    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        return self.long_run.doses_without_infection(coverage, rows)

    herd_doses = doses_without_infection


def lasting_decisions(scenario: Scenario) -> list[bool]:
    """For each decision, whether it does anything but set campaigns that happen once."""
    model = scenario.model
    once = model.needs(*(flow.amount for flow in model.flows if flow.at and not flow.every))
    lasting = model.needs(*(flow.amount for flow in model.flows if flow.every or not flow.at))
    return [name in lasting or name not in once for name in model.decisions]
