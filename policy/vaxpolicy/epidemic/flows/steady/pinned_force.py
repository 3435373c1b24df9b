"""The highest endemic state, or proof that there is none, by pinning the force of infection.

Multiply every infection flow by b = y / prevalence. The force is then that of a prevalence y, the
equations are nearly linear, and they have a steady state for every y. The model's own endemic states are
those with b(y) = 1, and b(0) = 1 / R. Walking y down from the whole population therefore meets the highest
one first, and a fold is just a minimum of b. Newton's method on the model's own equations gives no such
assurance: near a fold it misses states that exist.
"""

from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.steady.steps import either, is_finite, prevalence_of
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import SolvingKernel, all_of

if TYPE_CHECKING:
    from vaxpolicy.epidemic.flows.steady.states import SteadyStates

SOLVED = 1e-11
"""The relative imbalance at which a pinned state counts as steady."""
AT_ONE = 1e-11
"""b this near 1 is an endemic state."""
LARGEST_FALL = 4.0
"""y falls by no more than this factor at a step, so that no dip of b is stepped over."""
FAINTEST = 1e-30
HOPELESS = 1e14
"""Where b is above this, nobody can be infected at all."""


class PinnedForce:
    def __init__(self, steady: "SteadyStates") -> None:
        self.steady, self.system = steady, steady.system
        system = self.system
        level = system.type.sym("level")
        prevalence = prevalence_of(system, system.state)
        boost = system.type.sym("boost")
        residual, scale, error = steady.balance(True, boost)
        by_boost = ca.jacobian(residual, boost) * boost / scale
        by_state = ca.mtimes(ca.diag(1 / scale), ca.jacobian(residual, system.state))
        pinned = ca.substitute([error, residual / scale, by_state, by_boost], [boost], [level / prevalence])
        error, residual, by_state, by_boost = pinned
        jacobian = by_state - ca.mtimes(by_boost / prevalence, ca.sparsify(ca.DM(system.infected.astype(float))).T)

        def then(solution: Any) -> list[Any]:
            state, step, done = system.state, solution[:, 0], error < SOLVED
            astray = (1 - done) * (1 - all_of(state + step >= -1e-12 * ca.mmax(state)))
            moved = either(astray, state, ca.fmax(state + either(ca.fabs(step) < np.inf, step, 0), 0))
            return [done, astray, moved, solution[:, 1], prevalence_of(system, moved), is_finite(moved)]

        inputs = [*system.inputs, level]
        self._step = SolvingKernel(inputs, -jacobian, ca.horzcat(residual, by_boost), then, system.infected)
        self._relax = Kernel(inputs, [steady.under_present_rates(level / prevalence)])

    def _relaxed(self, states: Array, coverage: Array, parameters: Array, levels: Array, rounds: int) -> Array:
        """The power method on who infects whom: slow, but it keeps every amount positive. Averaging two rounds
        stops infection from swinging between hosts and vectors."""
        for _ in range(rounds):
            (first,) = self._relax(states, coverage, parameters, levels[:, None])
            (second,) = self._relax(first, coverage, parameters, levels[:, None])
            first = np.where((first >= 0).all(axis=1, keepdims=True), first, states)
            states = np.where((second >= 0).all(axis=1, keepdims=True), (first + second) / 2, first)
        return states

    def _solve(self, states: Array, coverage: Array, parameters: Array, levels: Array) -> tuple[Array, Array]:
        """The steady states at each y, and the slopes of their amounts by log y."""
        solved, slopes = np.full(states.shape, np.nan), np.full(states.shape, np.nan)
        rows = np.arange(len(states))
        for _ in range(60):
            if not rows.size:
                break
            done, astray, states, slope, prevalence, finite = self._step(states, coverage, parameters, levels[:, None])
            if (at := np.flatnonzero(astray)).size:
                states[at] = again = self._relaxed(states[at], coverage[at], parameters[at], levels[at], 2)
                prevalence[at, 0], finite[at, 0] = again @ self.system.infected, np.isfinite(again).all(axis=1)
            done = (done != 0) | (prevalence == 0)
            done, going = np.flatnonzero(done), np.flatnonzero(~done & (finite != 0))
            if len(going) < len(rows):
                solved[rows[done]], slopes[rows[done]] = states.take(done, axis=0), slope.take(done, axis=0)
                rows, states, coverage, parameters, levels = (
                    array.take(going, axis=0) for array in (rows, states, coverage, parameters, levels)
                )
        return solved, slopes

    def highest(self, start: Array, coverage: Array, parameters: Array, free: Array, must_exist: Array) -> Array:
        """For each row, that state; infinity where there is none, and NaN where a solve failed."""
        infected, count = self.system.infected, len(start)
        found = np.full(start.shape, np.nan)
        levels = free.sum(axis=1) + start @ infected
        # The state lies between `upper`, where b is above 1 and rising, and `lower`, once one is known.
        upper, lower = np.full(count, np.inf), np.zeros(count)
        crossed = np.zeros(count, bool)
        climbing = np.ones(count, bool)
        was_straight = np.zeros(count, bool)
        rows = np.arange(count)
        with np.errstate(all="ignore"):
            states = self._relaxed(start, coverage, parameters, levels, 2)
            at_zero = 1 / self.system.reproduction(free, coverage, parameters)
            for _ in range(200):
                if not rows.size:
                    break
                level = levels[rows]
                states, slopes = self._solve(states, coverage[rows], parameters[rows], level)
                prevalence = states @ infected
                boost = level / prevalence
                rise = boost * (1 - slopes @ infected / prevalence)  # By log y.
                crossed[rows] |= boost < 1
                climbing[rows] &= ~(rise > 0)
                above = (boost > 1) & ((rise > 0) | crossed[rows] | climbing[rows])
                upper[rows], lower[rows] = np.where(above, level, upper[rows]), np.where(above, lower[rows], level)

                arrived = (np.abs(boost - 1) < AT_ONE) & (rise > 0)
                arrived |= crossed[rows] & (upper[rows] < lower[rows] * (1 + 1e-13))
                found[rows[arrived]] = states[arrived]
                straight = _runs_straight_to(at_zero[rows], boost, rise)
                none = (straight & was_straight[rows]) | (level < FAINTEST) | (boost > HOPELESS)
                shallow = _has_a_minimum_above_one(boost, rise, upper[rows], lower[rows]) & ~crossed[rows]
                none = (none | shallow) & ~crossed[rows] & ~must_exist[rows]
                # Where a state must exist, it lies below a dip that is too shallow.
                past = rows[shallow & must_exist[rows]]
                upper[past], lower[past], climbing[past] = lower[past], 0, True
                was_straight[rows] = straight
                found[rows[none & ~arrived]] = np.inf

                levels[rows] = _next_level(boost, rise, level, upper[rows], lower[rows])
                states = self.steady.stepped(states, slopes * (levels[rows] / level - 1)[:, None], endemic=False)
                going = ~arrived & ~none & np.isfinite(boost)
                rows, states = rows[going], states[going]
        return found


def _has_a_minimum_above_one(boost: Array, rise: Array, upper: Array, lower: Array) -> Array:
    width = np.log(upper / lower)
    return (lower > 0) & ((boost - 1 > 3 * np.abs(rise) * width) | (width < 1e-12))


def _runs_straight_to(at_zero: Array, boost: Array, rise: Array) -> Array:
    """Whether b is near b(0) and its tangent leads there, which leaves no room for a dip on the way."""
    return (rise > 0) & (rise < at_zero) & (np.abs(boost - rise - at_zero) < 0.03 * rise + 1e-12 * boost)


def _next_level(boost: Array, rise: Array, level: Array, upper: Array, lower: Array) -> Array:
    """Newton's step for b(y) = 1 where it stays within the bracket; else the bracket's middle."""
    newton = level * (1 - (boost - 1) / rise)
    floor = np.where(lower > 0, lower, upper / LARGEST_FALL)
    fallback = np.where(lower > 0, np.sqrt(lower * upper), floor)
    fallback = np.where(np.isinf(upper), level * LARGEST_FALL, fallback)
    return np.where((rise > 0) & (newton > floor) & (newton < upper) & np.isfinite(upper), newton, fallback)
