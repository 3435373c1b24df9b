"""What can be said of an endemic model that repeats, without a horizon: R, and the doses that keep infection out."""

from functools import lru_cache
from typing import NoReturn

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.over_time.cycles import Cycle
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.kinds.flows import FlowGame
from vaxpolicy.numerics.checks import Check


class PeriodicGame(FlowGame):
    is_steady = True
    has_costs = False

    def __init__(self, scenario: Scenario, parameters: Array | None = None, objective: Tally = Tally.COST) -> None:
        super().__init__(scenario, parameters, objective)
        self._known = lru_cache(maxsize=256)(self._solved)
        self._last: dict[int, Array] = {}

    def _solved(self, coverage: bytes, row: int) -> Cycle:
        cycle = Cycle(self.scenario, np.frombuffer(coverage), self.parameters[row], self._last.get(row))
        self._last = {row: cycle.free}
        return cycle

    def cycle(self, coverage: Array, row: int = 0) -> Cycle:
        return self._known(np.array(coverage, float).tobytes(), int(row))

    def reproduction(self, coverage: Array, rows: Array) -> Array:
        return np.array([self.cycle(point, row).reproduction for point, row in zip(coverage, rows)])

    def log_growth(self, coverage: Array) -> float:
        """The growth over one period, which spares the search for R."""
        return self.cycle(coverage).growth()

    def doses_without_infection(self, coverage: Array, rows: Array) -> Array:
        return np.array([self.cycle(point, row).doses for point, row in zip(coverage, rows)])

    def checks_of_r(self, coverage: Array) -> list[Check]:
        return self.cycle(coverage).checks()

    def outcome(self, *_: object, **__: object) -> NoReturn:
        self.require_costs()
        raise AssertionError

    deviation = head_counts = people_counted = verify = outcome
