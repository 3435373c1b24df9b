"""An outbreak's final-size equations as constraints in Pyomo, where it has them."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Outcome
from vaxpolicy.game.programs.flows import UNWRITABLE, FlowPlanner, FlowProgram
from vaxpolicy.numerics.optimise.duals import ARITHMETIC

if TYPE_CHECKING:
    from vaxpolicy.game.kinds.outbreak import OutbreakGame


class OutbreakProgram(FlowProgram):
    game: "OutbreakGame"

    def free_state(self) -> tuple[dict[str, Any], Any]:
        amounts, tallies = self.known.start()
        return self.known.infection_free(amounts), tallies[Tally.DOSES]

    def relative_doses(self, doses: Array) -> Any:
        """Doses that are given at a rate have to be integrated."""
        game = self.game
        trials = np.array([self.high, (self.low + self.high) / 2])
        rows = np.zeros(len(trials), int)
        if (game.herd_doses(trials, rows) > game.doses_without_infection(trials, rows) * (1 + 1e-9)).any():
            return self.objective_of(game.counting_doses)
        return super().relative_doses(doses)

    def final_cost(self, hazards: Array) -> Any:
        """The cost of an outbreak through the final-size equations."""
        equations, objective = self.game.final_size, self.game.objective
        assert equations
        amounts, tallies = self.known.start()
        start = self.flat(amounts).reshape(len(self.names), -1)
        scale = np.maximum(hazards, 1e-3 * hazards.max() or 1.0)
        unknown = self.unknowns(hazards / scale, np.where(hazards > 0, 0, -1)) * scale.astype(object)
        infections = start[equations.sources].ravel() * -ARITHMETIC["expm1"](-unknown)
        seeds = start[equations.infected].ravel()
        caused = self.times(equations.from_seed[0], seeds) + self.times(equations.from_infection[0], infections)
        self.require((unknown - caused) / scale)
        cost = (equations.per_infection[0, objective] * infections.reshape(-1, self.count)).sum(axis=0)
        cost += (equations.per_seed[0, objective] * seeds.reshape(-1, self.count)).sum(axis=0)
        return self.per_person(cost + tallies[objective], float(self.game.people[0]))


class OutbreakPlanner(FlowPlanner):
    program = OutbreakProgram
    game: "OutbreakGame"

    def optimum(self, start: Outcome, low: Array, high: Array) -> Array | None:
        if self.game.final_size:
            with suppress(*UNWRITABLE):
                program = OutbreakProgram(self.game, start.coverage[0], low, high)
                return program.solve(program.final_cost(start.state[0]))
        return super().optimum(start, low, high)
