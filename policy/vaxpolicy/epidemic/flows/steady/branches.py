"""Every steady state of a model, found by following endemic branches round their folds.

The method is pseudo-arclength continuation in the plane of z = (level, position), where level is the scaled
logarithm of the amount infected. Each step goes along the tangent, and Newton's method then solves

    balance(state, position) = 0,    heading . (z - z before) = length.

Stepping in the position alone would stop at a fold, and miss the unstable states beyond it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.dynamics import Diagram
from vaxpolicy.epidemic.flows.scale import relative_sizes
from vaxpolicy.epidemic.flows.steady.states import TOLERANCE, steady_states
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import solve_rows

Inputs = Callable[[float], tuple[Array, Array, float]]
"""From a position between 0 and 1 to the coverage, the parameters and a multiplier on infection."""

LEVEL = 15.0
"""A unit of arc spans this many e-folds of prevalence, or the whole range of positions."""
LONGEST_STEP = 0.025
BOOST_RANGE = 14.0
"""The multiplier on infection runs over this many e-folds, centred on 1."""
SHORTEST_STEP = 1e-9
"""A branch ends where not even a step this short succeeds."""
FOLD_STEP = 1e-5
"""The longest step that may pass a fold."""
LEAST_COSINE = 0.97
"""Of the turn in one step, about 14 degrees. A sharper turn may be a jump to another branch."""
FADED = 18
"""A branch ends this many e-folds below its highest prevalence, where it has all but met the infection-free one."""
SAME_STATE = 1e-5
"""Steady states whose infected amounts differ by less than this share of their total are one."""


@dataclass(frozen=True)
class Point:
    state: Array
    position: float
    tangent: Array
    """The direction of travel: of the state, then of the position."""


class Branches:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.steady = scenario, steady_states(scenario)
        system = self.system = self.steady.system
        boost = system.type.sym("boost")
        residual, scale, error = self.steady.balance(True, boost)
        outputs = [error, residual, scale, self.steady.deflated(residual)]
        self._equations = Kernel([*system.inputs, boost], outputs, matrices=[3])

    def level(self, state: Array) -> float:
        return float(np.log(state @ self.system.infected) / LEVEL)

    def _correct(self, inputs: Inputs, state: Array, position: float, normal: Array, target: float) -> Point | None:
        """The point of the branch at which normal . (level, position) reaches the target."""
        infected = self.system.infected
        for _ in range(12):
            nudge = -1e-7 if position > 0.5 else 1e-7
            coverage, parameters, boost = (np.array(pair) for pair in zip(inputs(position), inputs(position + nudge)))
            error, residual, scale, jacobian = self._equations(
                np.array([state] * 2), coverage, parameters, boost[:, None]
            )
            rows = np.column_stack([jacobian[0], (residual[1] - residual[0]) / nudge]) / scale[0][:, None]
            border = np.append(normal[0] * infected / (LEVEL * state @ infected), normal[1])
            right = np.zeros((len(state) + 1, 2))
            # One matrix, two right-hand sides: the first gives Newton's step and the second the tangent.
            right[:-1, 0] = -residual[0] / scale[0]
            right[-1, 0] = target - normal @ (self.level(state), position)
            right[-1, 1] = 1
            step, tangent = solve_rows(np.vstack([rows, border])[None], right[None])[0].T
            if not np.isfinite(step).all():
                return None
            state, position = self.steady.stepped(state[None], step[None, :-1])[0], position + step[-1]
            if error[0, 0] < TOLERANCE and abs(right[-1, 0]) < 1e-9:
                return Point(state, position, tangent / np.linalg.norm(self._heading(state, tangent)))
        return None

    def _heading(self, state: Array, tangent: Array) -> Array:
        infected = self.system.infected
        return np.array([tangent[:-1] @ infected / (LEVEL * state @ infected), tangent[-1]])

    def _advance(self, inputs: Inputs, point: Point, length: float) -> Point | None:
        heading, position = (self._heading(point.state, point.tangent), point.position + length * point.tangent[-1])
        guess = self.steady.stepped(point.state[None], length * point.tangent[None, :-1])[0]
        if not 0 <= position <= 1:
            end = float(position > 1)
            guess = self.steady.stepped(
                point.state[None], (end - point.position) * point.tangent[None, :-1] / heading[1]
            )
            outward = np.array([0, 2 * end - 1])
            found = self._correct(inputs, guess[0], end, outward, end)
            return found and Point(found.state, end, found.tangent)
        return self._correct(
            inputs, guess, position, heading, float(heading @ (self.level(point.state), point.position)) + length
        )

    def _travel(self, inputs: Inputs, point: Point) -> Iterator[Point]:
        length, highest, origin = LONGEST_STEP / 4, self.level(point.state), point
        for taken in range(1500):
            leaving = point.position in (0, 1) and (point.position - 0.5) * point.tangent[-1] > 0
            if leaving or length < SHORTEST_STEP or self.level(point.state) < highest - FADED / LEVEL:
                return
            found = self._advance(inputs, point, length)
            turn = self._heading(point.state, point.tangent) @ self._heading(found.state, found.tangent) if found else 0
            # Short steps at a fold pin it down, and keep its two sides apart.
            folds = found and found.tangent[-1] * point.tangent[-1] < 0 and abs(point.tangent[-1]) > 1e-6
            if not found or turn < LEAST_COSINE or (folds and length > FOLD_STEP):
                length /= 2
                continue
            point, length = found, min(1.5 * length, LONGEST_STEP)
            highest = max(highest, self.level(point.state))
            yield point
            apart = np.hypot(self.level(point.state) - self.level(origin.state), point.position - origin.position)
            if taken > 50 and apart < length / 2:
                return

    def follow(self, inputs: Inputs, state: Array, position: float) -> list[Point]:
        """The whole branch through a steady state, from end to end."""
        with np.errstate(all="ignore"):
            start = self._correct(inputs, state, position, np.array([0, 1]), position)
            if start is None:
                return []
            start = Point(start.state, position, start.tangent)
            back = self._travel(inputs, Point(start.state, position, -start.tangent))
            behind = [Point(p.state, p.position, -p.tangent) for p in back]
            return [*reversed(behind), start, *self._travel(inputs, start)]

    def _crossing(self, inputs: Inputs, before: Point, after: Point, position: float) -> Array:
        from scipy.optimize import brentq

        def at(length: float) -> Point:
            return self._advance(inputs, before, length) or after

        moved = self.level(after.state) - self.level(before.state), after.position - before.position
        full = self._heading(before.state, before.tangent) @ moved
        with np.errstate(all="ignore"):
            try:
                return at(brentq(lambda length: at(length).position - position, 0, full, xtol=1e-12)).state
            except ValueError:
                return after.state

    def endemic_states(self, coverage: Array) -> list[Array]:
        """In falling prevalence. Transmission is turned up until infection takes hold, and that branch is
        followed through every return to the true value; scattered starts look for any other branch."""
        parameters, infected = self.scenario.parameters, self.system.infected

        def inputs(position: float) -> tuple[Array, Array, float]:
            return coverage, parameters, float(np.exp(BOOST_RANGE * (position - 0.5)))

        settled = self.steady.settle(coverage[None], parameters[None])[0]
        if np.isnan(settled[0]):
            raise NoAnswerError(f"{self.scenario.model.origin}: no steady state could be found at this coverage.")
        seed = (settled, 0.5) if settled @ infected > 0 else self._boosted(inputs, settled)
        branch = self.follow(inputs, *seed) if seed else []
        pairs = [(a, b) for a, b in pairwise(branch) if (a.position - 0.5) * (b.position - 0.5) < 0]
        guesses = [
            *([settled] if settled @ infected > 0 else []),
            *(self._crossing(inputs, *pair, 0.5) for pair in pairs),
        ]
        free = self.steady.infection_free(coverage[None], parameters[None])[0]
        trials = np.vstack([*guesses, self._scattered(free, coverage)])
        solved, _ = self.steady.newton(trials, *self._repeated(coverage, len(trials)))
        states: list[Array] = []
        # The state that counts stands even where a further Newton step from it fails, as at a fold.
        solved[0] = settled if settled @ infected > 0 else solved[0]
        for n, state in enumerate(solved):
            if np.isnan(state).any() or (n >= len(guesses) and np.abs(state - free).max() < 1e-6 * free.max()):
                continue
            if not any(np.abs((state - other) * infected).max() < SAME_STATE * (state @ infected) for other in states):
                states.append(state)
        return sorted(states, key=lambda state: -(state @ infected))

    def _boosted(self, inputs: Inputs, free: Array) -> tuple[Array, float] | None:
        """A faint endemic state where the branch leaves the infection-free one."""
        coverage, parameters, _ = inputs(0.5)
        reproduction = self.system.reproduction(free[None], coverage[None], parameters[None])[0]
        if not reproduction > np.exp(-BOOST_RANGE / 2):
            return None
        position, state = 0.5 - np.log(reproduction) / BOOST_RANGE, free + 1e-14 * self.system.infected
        for level in np.log(10.0) * np.array([-14, -12, -10]) / LEVEL:
            with np.errstate(all="ignore"):
                state = self.steady.relaxed(state[None], coverage[None], parameters[None], 4)[0]
                state = np.where(self.system.infected, state * np.exp(LEVEL * (level - self.level(state))), state)
                if found := self._correct(inputs, state, position, np.array([1, 0]), level):
                    return found.state, found.position
        return None

    def _scattered(self, free: Array, coverage: Array) -> Array:
        """Starts at every level of prevalence, some with parts of the infection (such as strains) absent."""
        rng, infected = np.random.default_rng(0), self.system.infected
        count = 96 if self.system.count == 1 else 8
        present = np.repeat(rng.random((count, len(self.scenario.model.compartments))) < 0.6, self.system.count, axis=1)
        starts = np.where(infected, 10 ** rng.uniform(-8, 0, (count, 1)) * present * free.max(), free)
        starts = starts[starts @ infected > 0]
        return self.steady.relaxed(starts, *self._repeated(coverage, len(starts)), 2)

    def _repeated(self, coverage: Array, count: int) -> tuple[Array, Array]:
        return np.tile(coverage, (count, 1)), np.tile(self.scenario.parameters, (count, 1))


def diagram(scenario: Scenario, name: str, low: float, high: float) -> Diagram:
    """The bifurcation diagram as one decision or parameter runs from low to high."""
    follower = Branches(scenario)
    steady, system, model = follower.steady, follower.system, scenario.model
    is_decision = scenario.layout.repeat([other == name for other in model.decisions])
    is_parameter = np.repeat([other == name for other in model.parameters], system.count)
    if model.ageing and name in model.ageing.shaped_by:
        raise InputError(f"{model.origin}: --along: {name} sets the sizes of the age bands, which are fixed.")
    counted = system.mask(model.people) * system.infected * np.tile(scenario.weights, len(model.compartments))
    base = scenario.coverage, scenario.parameters

    def inputs(position: float) -> tuple[Array, Array, float]:
        value = low + position * (high - low)
        return np.where(is_decision, value, base[0]), np.where(is_parameter, value, base[1]), 1.0

    def described(positions: Array, states: Array | None) -> Array:
        coverage, parameters, _ = (np.array(column) for column in zip(*map(inputs, positions)))
        reproduction = system.reproduction(steady.infection_free(coverage, parameters), coverage, parameters)
        values = low + positions * (high - low)
        if states is None:
            return np.column_stack([values, 0 * values, reproduction, reproduction < 1])
        stable = [steady.is_stable(*point) for point in zip(states, coverage, parameters)]
        shares = states / np.tile(relative_sizes(scenario, parameters), len(model.compartments))
        return np.column_stack([values, shares @ counted, reproduction, stable])

    branches: list[list[Point]] = []
    for position in np.linspace(0, 1, 9):
        coverage, parameters, _ = inputs(position)
        state = steady.settle(coverage[None], parameters[None])[0]
        if state @ system.infected > 0 and not any(_passes(follower, b, state, position) for b in branches):
            branches += filter(None, [follower.follow(inputs, state, position)])
    traced = [described(np.array([p.position for p in b]), np.array([p.state for p in b])) for b in branches]
    return Diagram(traced, described(np.linspace(0, 1, 201), None))


def _passes(follower: Branches, branch: list[Point], state: Array, position: float) -> bool:
    level = follower.level(state)
    return any(np.hypot(follower.level(p.state) - level, p.position - position) < LONGEST_STEP for p in branch)
