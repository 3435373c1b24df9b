"""The Pyomo models behind herd immunity and the social optimum, each solved by Ipopt from one start."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..definition.scenario import Array
from ..epidemic.equations import DOSES, Equations, Values, by_name
from ..epidemic.residence import residence, residence_equations
from ..solver import ipopt
from ..solver.algebra import ARITHMETIC, Algebra, Dual, objects, slope_of, value_of
from .base import Game, Outcome
from .endemic import EndemicGame, counted_for
from .outbreak import OutbreakGame
from .scan import COARSE, Line

FlowGame = EndemicGame | OutbreakGame
UNWRITABLE = (ArithmeticError, ValueError)
"""Raised while building a model whose expressions have no derivative at zero infection."""


class Program(Algebra):
    """A game's open choices as unknowns between two coverages."""

    def __init__(self, game: Game, start: Array, low: Array | None = None, high: Array | None = None) -> None:
        super().__init__(game.scenario)
        self.game, self.start = game, start
        self.low, self.high = game.lower if low is None else low, game.upper if high is None else high
        free, self.span = game.free, (self.high - self.low)[game.free]
        self.shares = self.unknowns((start - self.low)[free] / np.maximum(self.span, 1e-300), 0, 1)
        self.coverage = self.low.astype(object)
        self.coverage[free] += self.shares * self.span.astype(object)
        self.weights = game.weights.astype(object)

        self.computed: ipopt.Computed | None = None

    def objective_of(self, game: Game, guess: Array | None = None) -> Any:
        """An unknown tied to a game's objective, where that is an integral which only the game can work out."""

        def cost(shares: Array) -> tuple[float, Array]:
            outcome = game.at(self.at(shares), guess, own=False)
            return outcome.cost[0] / game.cost_scale, outcome.slope[0, game.free] * self.span / game.cost_scale

        output = self.unknowns(0.0)[0]
        self.computed = ipopt.Computed([output], list(self.shares), cost)
        return output

    def solve(self, objective: Any) -> Array | None:
        """The coverage at which Ipopt stops, or None if it stops far from a solution."""
        # The slight pull toward less coverage settles ties, and keeps every choice in the model.
        self.minimise(objective + 1e-9 * self.shares.sum() / len(self.shares))
        computed = self.computed
        options = {"tol": 1e-8, "acceptable_tol": 1e-5, "acceptable_iter": 4, "max_iter": 60} if computed else {}
        result = ipopt.solve(self.model, computed, options)
        if not (result.converged or computed):
            return None
        shares = self.read(self.shares)
        return self.at(np.where(shares < 1e-7, 0, np.where(shares > 1 - 1e-7, 1, shares)))

    def at(self, shares: Array) -> Array:
        coverage = self.low.copy()
        coverage[self.game.free] += np.clip(shares, 0, 1) * self.span
        return np.minimum(coverage, self.high)


class FlowProgram(Program):
    game: FlowGame

    def __init__(self, game: FlowGame, start: Array, low: Array | None = None, high: Array | None = None) -> None:
        super().__init__(game, start, low, high)
        self.known = self.constants(self.coverage, game.parameters[0])
        self.names = game.model.compartments

    def flat(self, values: Values) -> Array:
        return np.concatenate([values[name] + self.known.zero for name in self.names])

    def _require_balance(self, change: Values, amounts: Values, which: Array, state: Array) -> None:
        """Steady-state rows, each measured against the flow through it at the starting state."""
        assert isinstance(self.game, EndemicGame)
        jacobian = self.game.system.velocity(state[None], self.start[None], self.game.parameters[:1])[1][0]
        scale = np.abs(jacobian) @ np.maximum(state, 1e-3 * np.where(self.game.system.infected, 0, state.max()))
        change, start = dict(change), self.known.start()[0]
        for names in self.game.steady.conserved:
            change[names[0]] = sum(start[name] - amounts[name] for name in names)
            scale[self.game.system.mask(names[:1])] = 1
        scale = np.maximum(scale, 1e-6 * scale[which].max() or 1.0)
        self.require((self.flat(change) / scale)[which])

    def free_state(self) -> tuple[dict[str, Any], Any]:
        """The infection-free state, and the doses that it takes in each group."""
        game = self.game
        if isinstance(game, OutbreakGame):
            amounts, tallies = self.known.start()
            return self.known.infection_free(amounts), sum(tallies[DOSES:])
        well = ~game.system.infected
        state = game.steady.infection_free(self.start[None], game.parameters[:1])[0]
        flat = np.zeros(len(state), dtype=object)
        flat[well] = self.amounts(state[well], 0.1 * state.max())
        amounts = by_name(self.names, flat, self.count)
        equations = self.known.given(amounts)
        flows = [flow for flow in game.model.rate_flows if flow.kind != "infection"]
        self._require_balance(equations.change(flows, equations.passages(flows, amounts)), amounts, well, state)
        return amounts, sum(equations.running_tallies(amounts)[DOSES:])

    def growth(self, free: Values, in_logs: bool = False) -> Array:
        """Growth rates of a trace of infection whose make-up is unknown. R <= 1 exactly when some
        make-up leaves none of them positive (Collatz and Wielandt).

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
        assert isinstance(self.game, EndemicGame)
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
            numbers = by_name(self.names, self.read(self.flat(amounts)), self.count)
            trial = self.constants(self.start.astype(object), game.parameters[0])
            trial = trial.given({name: value.astype(object) for name, value in numbers.items()})
            start = self.read(self.flat(residence(trial, trial.values, discount)))
            size = np.where(game.system.infected, start[game.system.infected].max() or 1.0, start.max())
            times = by_name(self.names, self.unknowns(start / size) * size.astype(object), self.count)
            matrix, right = residence_equations(equations, amounts, discount)
            sizes = by_name(self.names, size, self.count)
            for name, row in matrix.items():
                scale = sum(np.abs(self.read(entry)) * sizes[column] for column, entry in row.items())
                self.require((sum(entry * times[column] for column, entry in row.items()) - right[name]) / scale)
            amounts = times
        return self.per_person(equations.running_tallies(amounts)[game.objective], counted)

    def per_person(self, by_group: Array, people: Any) -> Any:
        return (by_group * self.weights).sum() / (people * self.game.cost_scale)

    def final_cost(self, hazards: Array) -> Any:
        """The cost of an outbreak through the final-size equations."""
        assert isinstance(self.game, OutbreakGame)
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


def least_without_infection(
    game: Game, start: Array, low: Array, high: Array, objective: Callable[[FlowProgram, Values, Array], Any]
) -> Array | None:
    """Minimises `objective(program, state, doses)` over the region R <= 1."""
    if not isinstance(game, FlowGame):
        return None
    for in_logs in (False, True):
        with suppress(*UNWRITABLE):
            program = FlowProgram(game, start, low, high)
            free, doses = program.free_state()
            program.require(program.growth(free, in_logs), None, 0.0)
            found = program.solve(objective(program, free, doses))
            if found is not None and (game.r_at(found) <= 1 + 1e-7 or np.isinf(game.r_at(low))):
                return _onto_threshold(game, found, high)
    return None


def _onto_threshold(game: Game, found: Array, high: Array) -> Array:
    """Ipopt may stop a rounding error above R = 1, where a trace of infection would still count."""
    if game.r_at(found) <= 1:
        return found
    onward = np.where(found > game.lower, np.minimum(found + 1e-4 * (game.upper - game.lower), high), found)
    line = Line(game, found, onward, COARSE)
    return found if np.isnan(line.herd_immunity[0]) else line.coverage(line.herd_immunity)[0]


def computed_optimum(game: Game, start: Outcome, low: Array, high: Array) -> Array | None:
    """The least social cost between two coverages, with cost and slope computed by the game itself."""
    program = Program(game, start.coverage[0], low, high)
    found = program.solve(program.objective_of(game, start.state))
    if found is None:
        return None
    # Where the cost is nearly flat, the barrier holds Ipopt off a bound that is the optimum.
    trials = [found]
    for near in np.outer([0.01, 0.5], high - low):
        trials.append(np.where(found < low + near, low, np.where(found > high - near, high, found)))
    costs = game.at(np.array(trials), start.state, own=False, slope=False).cost
    return trials[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]


def computed_threshold(game: Game, start: Array, low: Array, high: Array) -> Array | None:
    """The least coverage with R <= 1, with R computed by the game itself."""
    program = Program(game, start, low, high)

    def reproduction(shares: Array) -> tuple[float, Array]:
        steps = np.where(shares > 0.5, -1e-7, 1e-7)
        points = np.array([program.at(point) for point in (shares, *(shares + np.diag(steps)))])
        values = game.reproduction(points, np.zeros(len(points), int))
        return values[0], (values[1:] - values[0]) / steps

    output = program.unknowns(1.0)[0]
    program.require(output, None, 1.0)
    weights = np.tile(game.weights, len(game.model.decisions))[game.free].astype(object)
    program.computed = ipopt.Computed([output], list(program.shares), reproduction)
    return program.solve(program.shares @ weights)
