"""Models that repeat: the cycle without infection, its R, and the cycle that infection settles into.

The cycle without infection is a fixed point of one period's map, found by Newton's method with GMRES, which needs
only runs of the equations. Along it a trace of infection obeys v' = (b F(t) - V(t)) v, with campaigns as jumps.
R is the 1 / b at which that trace just replaces itself in a period (Wang and Zhao 2008). Averaging the rates over
the period would give another number wherever infection has more than one stage.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, gmres

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.over_time.motion import MOST_GROUPS_WRITTEN_OUT, PRECISION, motion
from vaxpolicy.epidemic.flows.over_time.timetable import Timetable
from vaxpolicy.epidemic.flows.steady.states import steady_states
from vaxpolicy.epidemic.flows.system import System, compiled
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.ode.system import Ode

CLOSED = 1e-11
"""How nearly the cycle without infection must come back to its start, in shares."""
NUDGE = 1e-3
"""For differences of one period's map, which is linear in all but a few models."""
SAME_MAKE_UP = 1e-9
WIDEST_BOOST = 30.0
"""In logarithms. Beyond this, R is taken to be 0 or infinite."""
BLOCK, MOST_BLOCKS, LONGEST_CYCLE = 120, 40, 12
"""Infection runs on in blocks of periods until it repeats after some number of them."""
REPEATS = 1e-8
"""In shares, and in log prevalence."""


@lru_cache(maxsize=16)
def _with_a_trace(system: System) -> Ode:
    """The states are the people without infection, the trace's make-up and logarithm, the clock and the doses."""
    model, kind = system.model, system.type
    ill = np.flatnonzero(system.infected).tolist()
    trace, doses = kind.sym("trace", len(ill)), kind.sym("doses", system.count)
    level, clock, boost = (kind.sym(name) for name in ("level", "clock", "boost"))
    direction = kind(system.size, 1)
    direction[ill] = trace
    equations = system.at_time(clock).given(system.amounts)

    def changes(flows: Any) -> list[Any]:
        passages = equations.passages(flows, system.amounts)
        boosted = [boost * passage if f.kind == "infection" else passage for f, passage in zip(flows, passages)]
        spread = ca.jtimes(system.stack(equations.change(flows, boosted))[ill], system.state, ca.densify(direction))
        calm = [0 * passage if f.kind == "infection" else passage for f, passage in zip(flows, passages)]
        well = system.stack(equations.change(flows, calm)) * kind(ca.DM((~system.infected).astype(float)))
        return [well, spread, equations.tallies(flows, calm)[Tally.DOSES]]

    state = ca.vertcat(system.state, trace, level, clock, doses)
    well, spread, dosing = changes(model.rate_flows)
    growth = ca.sum1(spread) / (ca.sum1(trace) + 1e-300)
    rates = ca.vertcat(well, spread - growth * trace, growth, 1, dosing)
    at_once = (changes(campaign.flows) for campaign in model.campaigns)
    jumps = [state + ca.vertcat(well, spread, 0, 0, dosing) for well, spread, dosing in at_once]
    constants = ca.vertcat(system.coverage, system.parameters, boost)
    return Ode(state, constants, rates, PRECISION, system.count <= MOST_GROUPS_WRITTEN_OUT, jumps=jumps)


@lru_cache(maxsize=16)
def _plain(system: System) -> Ode:
    return motion(system, True).ode([], ca.vertcat(system.coverage, system.parameters), PRECISION)


@dataclass(frozen=True)
class Attractor:
    state: Array
    """At the start of a period, before any campaign at that time."""
    periods: int | None
    """After which it repeats; None if it had not settled."""


class Cycle:
    """At one coverage and row of parameters. NaN marks a search that failed."""

    def __init__(self, scenario: Scenario, coverage: Array, parameters: Array, guess: Array | None = None) -> None:
        self.scenario, self.coverage, self.parameters, self._guess = scenario, coverage, parameters, guess
        self.system = compiled(scenario.model, scenario.groups)
        table = Timetable(scenario, parameters)
        self.period, self._events = table.period, table.in_one_period()
        self._ode, self._ill = _with_a_trace(self.system), int(self.system.infected.sum())
        self._make_up = np.full(self._ill, 1 / self._ill)

    def _run(self, state: Array, trace: Array, boost: float, implicitly: bool = False) -> list[Array]:
        """After one period: the people, the trace's make-up and logarithm, the clock, and the doses."""
        start = np.concatenate([state, trace, np.zeros(2 + self.system.count)])
        constants = np.concatenate([self.coverage, self.parameters, [boost]])
        (end,) = self._ode.advance(start, constants, np.array([self.period]), self._events, implicitly)
        return np.split(end, np.cumsum([len(state), self._ill, 1, 1]))

    def _mapped(self, state: Array) -> Array:
        return self._run(state, np.zeros(self._ill), 0.0)[0]

    @cached_property
    def free(self) -> Array:
        """The people at the start of a period without infection, before any campaign at that time."""
        state = self._guess
        if state is None or np.isnan(state).any():
            (state,) = steady_states(self.scenario).infection_free(self.coverage[None], self.parameters[None])
        for _ in range(25):
            after = self._mapped(state)
            if not np.abs(after - state).max() > CLOSED:
                return after
            state = np.maximum(state + self._newton_step(state, after), 0)
        return state * np.nan

    def _newton_step(self, state: Array, after: Array) -> Array:
        """A total that never changes makes the equations singular. GMRES then keeps that total as it is."""

        def applied(step: Array) -> Array:
            length = NUDGE / (np.abs(step).max() + 1e-300)
            return np.array(step - (self._mapped(state + length * step) - after) / length)

        operator = LinearOperator((len(state), len(state)), applied, dtype=float)
        return np.array(gmres(operator, after - state, rtol=1e-7, restart=len(state), maxiter=1)[0])

    @property
    def doses(self) -> Array:
        """In each group, on average per unit of time."""
        return self._run(self.free, np.zeros(self._ill), 0.0)[-1] / self.period

    def _multiplied(self, trace: Array, boost: float, implicitly: bool = False) -> tuple[Array, float]:
        """A trace's make-up after one period, and the logarithm of the factor by which it has grown."""
        _, make_up, (level,), _, _ = self._run(self.free, trace, boost, implicitly)
        total = max(make_up.sum(), 1e-300)
        return make_up / total, level + np.log(total)

    def growth(self, boost: float = 1.0) -> float:
        """The logarithm of the leading Floquet multiplier: by the power method or, if that is slow, from the whole
        monodromy matrix."""
        for _ in range(min(self._ill, 12) + 1):
            before = self._make_up
            make_up, grown = self._multiplied(before, boost)
            if np.isnan(grown) or not make_up.any():
                return grown
            # No part may vanish, since another boost may make it the leading one.
            self._make_up = np.maximum(make_up, 1e-30)
            if np.abs(make_up - before).max() < SAME_MAKE_UP and make_up.min() > SAME_MAKE_UP:
                return grown
        columns, logs = zip(*(self._multiplied(unit, boost) for unit in np.eye(self._ill)))
        if np.isnan(logs).any():
            return np.nan
        values, vectors = np.linalg.eig(np.transpose(columns) * np.exp(np.array(logs) - max(logs)))
        leading = np.abs(vectors[:, np.argmax(np.abs(values))])
        self._make_up = np.maximum(leading / leading.sum(), 1e-30)
        return float(max(logs) + np.log(np.abs(values).max() + 1e-300))

    @cached_property
    def reproduction(self) -> float:
        if np.isnan(self.free).any():
            return np.nan
        (frozen,) = self.system.reproduction(self.free[None], self.coverage[None], self.parameters[None])
        growth = lru_cache(maxsize=None)(lambda log: self.growth(np.exp(log)))
        near = -np.log(frozen) if 1e-6 < frozen < 1e6 else 0.0
        stride = -0.25 if growth(near) > 0 else 0.25
        while (growth(near) > 0) == (growth(near + stride) > 0):
            if np.isnan(growth(near + stride)):
                return np.nan
            if abs(near) > WIDEST_BOOST:
                return np.inf if stride < 0 else 0.0
            near, stride = near + stride, float(np.clip(2 * stride, -2, 2))
        return float(np.exp(-brentq(growth, near, near + stride, xtol=1e-12)))

    def checks(self) -> list[Check]:
        """By CVODES: the cycle closes, and the trace just replaces itself with transmission divided by R."""
        gap = np.abs(self._run(self.free, self._make_up, 1.0, True)[0] - self.free).max()
        found = [check("The cycle without infection: gap after one period, by a second integrator", gap, 1e-7)]
        if 0 < self.reproduction < np.inf:
            boost = 1 / self.reproduction
            self.growth(boost)
            trace = self._make_up
            grown = [self._multiplied(trace, boost * factor, True)[1] for factor in (1, 1.001)]
            error = abs(grown[0]) * 0.001 / (grown[1] - grown[0] + 1e-300)
            found.append(check("R of the cycle against a second integrator, relative", abs(error), 1e-6))
        return found

    def attractor(self, start: Array) -> Attractor:
        """Where infection settles from a state that has some. Seasons can hold several cycles apart."""
        system, ode = self.system, _plain(self.system)
        if not system.may_import and not self.reproduction > 1:
            return Attractor(self.free, 1)
        unit = start @ system.infected if motion(system, True).in_logs else 1.0
        z = np.concatenate([np.where(system.infected, start / unit, start), [np.log(unit), 0]])
        constants, length = np.concatenate([self.coverage, self.parameters]), np.array([self.period])
        seen, periods = [z], None
        for _ in range(MOST_BLOCKS):
            for _ in range(BLOCK):
                (z,) = ode.advance(z, constants, length, self._events)
                z[-1] = 0
                seen.append(z)
            gaps = np.abs(np.array(seen[-2 : -2 - LONGEST_CYCLE : -1]) - z).max(axis=1)
            if not gaps.min() > REPEATS:
                # A cycle of one period, neared in swings, first seems to repeat after several.
                periods = int(np.argmax(gaps < 1e3 * REPEATS)) + 1
                break
        return Attractor(z[:-2] * np.where(system.infected, np.exp(max(z[-2], -700)), 1), periods)
