"""Runs an outbreak to its end, with exact derivatives of what it costs.

A test population rides along. Its equations are linear, so the slopes of its tallies by its own choices obey
the same equations with a forcing term (forward sensitivities). Without a horizon, every flow stops at the
moment when prevalence falls to the level that counts as over.
"""

from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.definition.model.model import Model
from vaxpolicy.epidemic.flows.over_time.motion import PRECISION, motion
from vaxpolicy.epidemic.flows.system import System
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import InputError
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.integral import Integral

STEERING_PRECISION = 1e-7
ENDLESS = 1e10
"""In units of the fastest rate's time: an outbreak still going by then never ends."""

Rider = tuple[Any, list[Any], Any]
"""A state that is integrated beside the epidemic: its symbol, its changes and its starting value."""


def over_at(seed: Any, smaller: Any = np.minimum) -> Any:
    """The prevalence below which an outbreak counts as over."""
    return smaller(1e-9, 1e-6 * seed)


def never_ends(model: Model) -> InputError:
    return InputError(
        f"{model.origin}: horizon: the outbreak never ends, because infection keeps circulating. "
        'Give the model a horizon (horizon = 365, above the first [heading]), or use regime = "endemic".'
    )


class Opening:
    """The moment after the share flows. With `carried`, the state input replaces [initial]."""

    def __init__(self, system: System, carried: bool) -> None:
        self.system = system
        initial = system.amounts if carried else None
        amounts, self._tallies = system.constants.start(initial=initial)
        own, tallies = system.constants.start(system.choices, initial)
        self.before = system.stack(initial or system.constants.initial())
        self.state, self.free = system.stack(amounts), system.stack(system.constants.infection_free(amounts))
        self.own_state, self.own_tallies = system.stack(own), system.by_player(tallies)

    @cached_property
    def population(self) -> Kernel:
        """(state, coverage, parameters) -> the state before the shares, after them, and free of infection."""
        return Kernel(self.system.inputs, [self.before, self.state, self.free])

    @cached_property
    def free_slopes(self) -> Kernel:
        """(state, coverage, parameters) -> the Jacobian by coverage of the state that is free of infection."""
        return Kernel(self.system.inputs, [ca.jacobian(self.free, self.system.coverage)], matrices=[0])

    @cached_property
    def doses(self) -> Kernel:
        """(state, coverage, parameters) -> the doses of the shares, in each group."""
        return Kernel(self.system.inputs, [self._tallies[Tally.DOSES]])

    @cached_property
    def chooser(self) -> Kernel:
        """(..., choice) -> one chooser's state and tallies, then the slopes of both by each choice."""
        system = self.system
        outputs = [self.own_state, self.own_tallies]
        slopes = [ca.vertcat(*system.own_slopes(output)) for output in outputs]
        return Kernel([*system.inputs, system.choice], outputs + slopes)

    @cached_property
    def second_slopes(self) -> Kernel:
        """(..., choice) -> the Jacobians by coverage of the state, and of both of a chooser's slopes."""
        system = self.system
        slopes = [ca.vertcat(*system.own_slopes(output)) for output in (self.own_state, self.own_tallies)]
        outputs = [
            ca.jacobian(output, system.coverage) + ca.jacobian(output, system.choice)
            for output in (self.state, *slopes)
        ]
        return Kernel([*system.inputs, system.choice], outputs, matrices=[0, 1, 2])


opening = lru_cache(maxsize=16)(Opening)


class Outbreak:
    """Each function takes (state, coverage, parameters, choice, duration); a duration of 0 runs to the end."""

    def __init__(
        self, start: Opening, has_seed: bool, objective: Tally = Tally.COST, precision: float = PRECISION
    ) -> None:
        self.start, self.objective, self.precision = start, objective, precision
        system = self.system = start.system
        self.motion = motion(system, has_seed)
        self.duration = system.type.sym("duration")
        self.inputs = [*system.inputs, system.choice, self.duration]
        self.seed = ca.dot(start.state, system.type(ca.DM(system.infected.astype(float))))

    def _tallies(self, equations: Any, amounts: Any) -> list[Any]:
        motion, changes = self.motion, self.motion.tallies(equations, amounts)
        return [self.system.by_player([motion.discounting * tally for tally in tallies]) for tallies in changes]

    def _integrate(self, riders: list[Rider], outputs: list[Any], precision: float = 0.0) -> Integral:
        system, motion = self.system, self.motion
        floor = system.type.sym("floor")
        given = ca.vertcat(system.coverage, system.parameters, system.choice)
        stop = floor / (motion.prevalence + 1e-100)
        ode = motion.ode([rider[:2] for rider in riders], ca.vertcat(given, floor), precision or self.precision, stop)

        jacobian = ca.jacobian(system.stack(system.equations.rates_of_change(system.amounts)), system.state)
        fastest = ca.Function("fastest", system.inputs, [ca.norm_inf(ca.densify(ca.diag(jacobian))) + 1e-100])
        endless = (self.seed > 0) * ENDLESS / fastest(self.start.state, system.coverage, system.parameters)
        open_ended = self.duration == 0
        start = ca.vertcat(motion.packed(self.start.state), *(first for *_, first in riders))
        constants = ca.vertcat(given, open_ended * over_at(self.seed, ca.fmin))
        return Integral(ode, self.inputs, [start, constants, open_ended * endless + self.duration], outputs)

    @cached_property
    def _population(self) -> list[Rider]:
        tallies = self._tallies(self.motion.equations, self.motion.amounts)
        (start,) = self.system.conforming([self.start.own_tallies])
        return [(self.system.type.sym("tally", start.numel()), tallies, start)]

    @cached_property
    def _ending(self) -> list[Any]:
        """The final state, the tallies, the time reached, and prevalence over the level that counts as over."""
        left = self.motion.prevalence / (over_at(self.seed, ca.fmin) + 1e-300)
        return [self.motion.state, self._population[0][0], self.motion.clock, left]

    @cached_property
    def _chooser(self) -> Rider:
        """A test population's amounts and tallies, their changes, and their starting values."""
        system = self.system
        y = system.symbol(system.model.compartments)
        amounts, own = system.named(system.model.compartments, y), self.motion.equations.choosing(system.choices)
        changes = list(map(ca.vertcat, self.motion.changes(own, amounts), self._tallies(own, amounts)))
        return y, changes, ca.vertcat(self.start.own_state, self.start.own_tallies)

    def _social(self, tallies: Any) -> Any:
        return self.system.social(tallies, self.objective)

    @cached_property
    def plain(self) -> Integral:
        return self._integrate(self._population, self._ending)

    @cached_property
    def deviation(self) -> Integral:
        """-> the tallies of a test population that makes `choice`."""
        y, changes, start = self._chooser
        tallies = self.system.type.sym("tally", self.start.own_tallies.numel())
        states = [(ca.vertcat(y, tallies), changes, start)]
        return self._integrate(states, [tallies])

    @cached_property
    def _with_own_slopes(self) -> tuple[list[Rider], list[Any]]:
        """The states that carry a test population's sensitivities, and those of its tallies by each choice."""
        system = self.system
        y, changes, start = self._chooser
        states, slopes = list(self._population), []
        for n, (first, *directly) in enumerate(zip(*map(system.own_slopes, (start, *changes)))):
            slope = system.type.sym(f"slope{n}", start.numel())
            moved = [direct + ca.jtimes(change, y, slope[: system.size]) for direct, change in zip(directly, changes)]
            states.append((slope, ca.substitute(moved, [y], [self.motion.state]), first))
            slopes.append(slope[system.size :])
        return states, slopes

    @cached_property
    def own_slopes(self) -> Integral:
        """-> the ending, then the slopes of a test population's tallies by each choice."""
        states, slopes = self._with_own_slopes
        return self._integrate(states, [*self._ending, ca.vertcat(*slopes)])

    @cached_property
    def conforming_slopes(self) -> Integral:
        """-> those slopes for a test population that chooses as everyone does, but 0 for the tallies that no gain
        reads. Its Jacobian only steers a search, so fewer digits do."""
        system, states = self.system, self._with_own_slopes[0][1:]
        kinds = np.arange(self.start.own_tallies.numel()) // system.players
        read = np.flatnonzero((kinds == Tally.PERCEIVED) | (kinds >= len(Tally))).tolist()
        kept = [*range(system.size), *(system.size + place for place in read)]
        alike: list[Rider] = []
        slopes = []
        for symbol, changes, start in states:
            fewer, padded = system.type.sym(f"read{len(alike)}", len(kept)), system.type(symbol.numel(), 1)
            padded[kept] = fewer
            first, *own = system.conforming(ca.substitute([start, *changes], [symbol], [ca.densify(padded)]))
            alike.append((fewer, [change[kept] for change in own], first[kept]))
            slopes.append(ca.densify(padded[system.size :]))
        return self._integrate(alike, slopes, STEERING_PRECISION)

    @cached_property
    def social_cost(self) -> Integral:
        """-> the social cost, the last log prevalence, and the cost that is added as that falls by 1."""
        ((_, changes, start),) = self._population
        cost, added = self.system.type.sym("cost"), [self._social(change) for change in changes]
        per_level = added[0] / (-self.motion.growth + 1e-300)
        return self._integrate([(cost, added, self._social(start))], [cost, self.motion.level, per_level])


outbreak = lru_cache(maxsize=32)(Outbreak)
