"""The region R <= 1 of a model of flows, as constraints in Pyomo.

An eigenvalue is not algebraic. But R <= 1 exactly when some positive make-up of the infected does not grow
in any compartment (Collatz and Wielandt), and that make-up can be an unknown of the program.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.equations import Values, by_name
from vaxpolicy.game.programs.planner import Planner, Program, onto_threshold
from vaxpolicy.numerics.optimise.duals import ARITHMETIC, Dual, slope_of

if TYPE_CHECKING:
    from vaxpolicy.game.kinds.flows import FlowGame

UNWRITABLE = (ArithmeticError, ValueError)
"""Raised while building a model whose expressions have no derivative at zero infection."""
ABOVE_ONE = 1e-7
"""How far above 1 Ipopt's tolerance may leave R."""


class FlowProgram(Program, ABC):
    game: "FlowGame"

    def __init__(self, game: "FlowGame", start: Array, low: Array | None = None, high: Array | None = None) -> None:
        super().__init__(game, start, low, high)
        self.known = self.constants(self.coverage, game.parameters[0])
        self.weights = game.system.weights.astype(object)
        self.names = game.model.compartments

    def flat(self, values: Values) -> Array:
        return np.concatenate([values[name] + self.known.zero for name in self.names])

    @abstractmethod
    def free_state(self) -> tuple[dict[str, Any], Any]:
        """The infection-free state, and the doses that it takes in each group."""

    def relative_doses(self, doses: Array) -> Any:
        """An objective of order 1 for the fewest doses."""
        most = self.game.total_herd_doses(self.high)
        return (doses * self.game.sizes.astype(object)).sum() / most if most > 0 else self.shares.sum()

    def growth(self, free: Values, in_logs: bool = False) -> Array:
        """Growth rates of a trace of infection whose make-up is unknown.

        Plain shares converge best, but can overlook a part of the infection that is cut off from the rest
        by giving it none. Logarithms cannot.
        """
        game, infected = self.game, self.game.system.infected
        state = self.read(self.flat(free))
        jacobian = game.system.velocity(state[None], self.start[None], game.parameters[:1])[1][0]
        jacobian = jacobian[np.ix_(infected, infected)]
        pace = np.abs(np.diag(jacobian)).max() + np.abs(jacobian).max() * 1e-6
        if not np.isfinite(pace):
            raise ArithmeticError
        values, vectors = np.linalg.eig(jacobian)
        leading = np.abs(vectors[:, np.argmax(values.real)])
        leading = np.maximum(leading / leading.max(), 1e-3)
        make_up = np.zeros(len(state), dtype=object)
        if in_logs:
            make_up[infected] = ARITHMETIC["exp"](self.unknowns(np.log(leading), -25, 10))
        else:
            make_up[infected] = self.unknowns(leading, 0)
            self.require(make_up[infected].sum() - float(leading.sum()))
        traces = by_name(self.names, make_up, self.count)
        amounts = {n: Dual(free[n], traces[n]) if n in game.model.infected else free[n] for n in self.names}
        change = self.known.given(amounts).rates_of_change(amounts)
        slopes = self.flat({name: slope_of(rate) for name, rate in change.items()})[infected]
        scale = np.maximum(np.abs(jacobian) @ leading / leading, 1e-6 * pace or 1.0)
        return slopes / (make_up[infected] if in_logs else leading) / scale

    def per_person(self, by_group: Array, people: Any) -> Any:
        return (by_group * self.weights).sum() / (people * self.game.cost_scale)


class FlowPlanner(Planner):
    game: "FlowGame"
    program: type[FlowProgram]

    def without_infection(
        self, start: Array, low: Array, high: Array, objective: Callable[[Any, Values, Array], Any]
    ) -> Array | None:
        """Minimises `objective(program, state, doses)` over the region R <= 1."""
        game = self.game
        for in_logs in (False, True):
            with suppress(*UNWRITABLE):
                program = self.program(game, start, low, high)
                free, doses = program.free_state()
                program.require(program.growth(free, in_logs), None, 0.0)
                found = program.solve(objective(program, free, doses))
                if found is not None and (game.r_at(found) <= 1 + ABOVE_ONE or np.isinf(game.r_at(low))):
                    return onto_threshold(game, found, high)
        return None

    def least_for_herd_immunity(self, start: Array, low: Array, high: Array) -> Array | None:
        return self.without_infection(start, low, high, lambda program, *_: program.shares[0])

    def fewest_doses(self, start: Array, high: Array) -> Array | None:
        return self.without_infection(start, self.game.lower, high, lambda p, _, doses: p.relative_doses(doses))

    def least_growth(self, high: Array) -> Array | None:
        game = self.game
        with suppress(*UNWRITABLE):
            program = self.program(game, (game.lower + high) / 2, game.lower, high)
            (bound,) = program.unknowns(1.0, -1e-3)
            rates = program.growth(program.free_state()[0], in_logs=True)
            program.require([rate - bound for rate in rates], None, 0.0)
            found = program.solve(bound)
            if found is not None and game.r_at(found) <= 1:
                return found
        return None
