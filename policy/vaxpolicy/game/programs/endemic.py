"""Steady states as constraints in Pyomo.

The infection-free state solves the steady-state equations at every coverage, so the endemic branch and the
region R <= 1 are optimised apart.
"""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.equations import Equations, Values, by_name, equations_at
from vaxpolicy.epidemic.flows.steady.residence import counted_for, residence, residence_equations
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.base import Outcome
from vaxpolicy.game.programs.flows import UNWRITABLE, FlowPlanner, FlowProgram
from vaxpolicy.game.scan import COARSE, EDGE, Line
from vaxpolicy.numerics.optimise.duals import Dual, objects, slope_of, value_of

if TYPE_CHECKING:
    from vaxpolicy.game.kinds.endemic import EndemicGame


class EndemicProgram(FlowProgram):
    game: "EndemicGame"

    def _require_balance(self, change: Values, amounts: Values, which: Array, state: Array) -> None:
        """Steady-state rows, each measured against the flow through it at the starting state."""
        jacobian = self.game.system.velocity(state[None], self.start[None], self.game.parameters[:1])[1][0]
        scale = np.abs(jacobian) @ np.maximum(state, 1e-3 * np.where(self.game.system.infected, 0, state.max()))
        change, start = dict(change), self.known.start()[0]
        for names in self.game.steady.conserved:
            change[names[0]] = sum(start[name] - amounts[name] for name in names)
            scale[self.game.system.mask(names[:1])] = 1
        scale = np.maximum(scale, 1e-6 * scale[which].max() or 1.0)
        self.require((self.flat(change) / scale)[which])

    def free_state(self) -> tuple[dict[str, Any], Any]:
        game = self.game
        well = ~game.system.infected
        state = game.steady.infection_free(self.start[None], game.parameters[:1])[0]
        flat = np.zeros(len(state), dtype=object)
        flat[well] = self.amounts(state[well], 0.1 * state.max())
        amounts = by_name(self.names, flat, self.count)
        equations = self.known.given(amounts)
        flows = [flow for flow in game.model.rate_flows if flow.kind != "infection"]
        self._require_balance(equations.change(flows, equations.passages(flows, amounts)), amounts, well, state)
        return amounts, equations.running_tallies(amounts)[Tally.DOSES]

    def endemic_state(self, state: Array) -> dict[str, Any]:
        """A state on the endemic branch. Its infected rows are per unit of prevalence, which shuts out
        the infection-free state that would otherwise solve them at every coverage."""
        infected = self.game.system.infected
        level = self.unknowns(1.0, 1e-7)[0]
        make_up = self.amounts(state[infected], 0.05 * state[infected].max())
        self.require(make_up.sum() / float(state[infected].sum()) - 1)
        flat = np.zeros(len(state), dtype=object)
        flat[~infected] = self.amounts(state[~infected], 0.05 * state.max())
        flat[infected] = objects(part * level for part in make_up)
        amounts = by_name(self.names, flat, self.count)
        change = self.known.given(amounts).rates_of_change(amounts)
        change |= {name: objects(rate / level for rate in change[name]) for name in self.game.model.infected}
        self._require_balance(change, amounts, np.ones(len(state), bool), state)
        return amounts

    def require_fold(self, state: Array) -> None:
        """Holds the coverage where the endemic branch turns back, starting from a state near there."""
        amounts = self.endemic_state(state)
        jacobian = self.game.steady.endemic_equations(state[None], self.start[None], self.game.parameters[:1])[2][0]
        size = np.maximum(state, 1e-3 * state[self.game.system.infected].max())
        start = np.linalg.svd(jacobian * size)[2][-1]
        unit = self.unknowns(start)
        self.require(unit @ start.astype(object) - 1)
        direction = by_name(self.names, unit * size.astype(object), self.count)
        duals = {name: Dual(amounts[name], direction[name]) for name in self.names}
        slopes = {n: slope_of(rate) for n, rate in self.known.given(duals).rates_of_change(duals).items()}
        start_sizes = self.known.start()[0]
        moved = {name: value_of(start_sizes[name]) + direction[name] for name in self.names}
        self._require_balance(slopes, moved, np.ones(len(state), bool), state)

    def steady_cost(self, amounts: Values) -> Any:
        game = self.game
        equations: Equations = self.known.given(amounts)
        counted = (counted_for(equations, amounts) * self.weights).sum()
        if game.model.discount:
            discount = equations.value(game.model.discount)
            state = self.read(self.flat(amounts))
            trial = equations_at(game.scenario, self.start, state, game.parameters[0])
            lifetimes = residence(trial, trial.values, trial.value(game.model.discount))
            start = np.concatenate([lifetimes[name] * np.ones(self.count) for name in self.names])
            size = np.where(game.system.infected, start[game.system.infected].max() or 1.0, start.max())
            times = by_name(self.names, self.unknowns(start / size) * size.astype(object), self.count)
            stays = residence_equations(equations, amounts, discount)
            sizes = by_name(self.names, size, self.count)
            for name, row in stays.matrix.items():
                scale = sum(np.abs(self.read(entry)) * sizes[column] for column, entry in row.items())
                left = sum(entry * times[column] for column, entry in row.items())
                for column, entry in stays.carried.get(name, {}).items():
                    left = left - entry * equations.arithmetic["older"](times[column])
                self.require((left - stays.right[name]) / scale)
            amounts = times
        return self.per_person(equations.running_tallies(amounts)[game.objective], counted)


class EndemicPlanner(FlowPlanner):
    program = EndemicProgram
    game: "EndemicGame"

    def optimum(self, start: Outcome, low: Array, high: Array) -> Array | None:
        with suppress(*UNWRITABLE):
            program = EndemicProgram(self.game, start.coverage[0], low, high)
            return program.solve(program.steady_cost(program.endemic_state(start.state[0])))
        return super().optimum(start, low, high)

    def optimum_without_infection(self, start: Array, past: Array | None, is_backward: bool) -> Array | None:
        low = past if past is not None and is_backward else self.game.lower
        return self.without_infection(start, low, self.game.upper, lambda program, free, _: program.steady_cost(free))

    def cheapest_fold(self, near: Array, by_doses: bool) -> Array | None:
        game = self.game
        ray = Line(game, near, game.upper, COARSE)
        # Imported infection ends only where nobody is left to catch it, which is no fold.
        if (edge := ray.found(ray.elimination)) is None or game.may_import:
            return edge
        before = game.at(ray.coverage(ray.elimination * (1 - 1e3 * EDGE)), slope=False)
        program = EndemicProgram(game, before.coverage[0])
        program.require_fold(before.state[0])
        free, doses = program.free_state()
        found = program.solve(program.relative_doses(doses) if by_doses else program.steady_cost(free))
        if found is None:
            raise NoAnswerError(
                f"{game.model.origin}: Ipopt did not converge on the coverage that eliminates infection."
            )
        # On the fold itself infection still persists, so step just past it.
        raised = np.minimum(found + 1e-3 * (game.upper - game.lower), game.upper)
        past = Line(game, found, np.where(found > game.lower, raised, found), COARSE)
        beyond = past.found(past.elimination)
        return edge if beyond is None else beyond
