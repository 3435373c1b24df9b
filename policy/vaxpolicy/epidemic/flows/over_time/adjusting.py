"""Coverage as further states of an epidemic's equations, after Bauch (2005).

The gain from a dose is a lifetime's, were today's risks to last: the slope of an entrant's perceived cost by their own
choice, over the slope of their doses. Both come from the linear equations of `residence`, solved in symbols, so the
whole system compiles and has exact derivatives. At a steady state this is the gain of the game.
"""

from dataclasses import fields
from functools import cached_property, lru_cache
from itertools import count as counter
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.accounts import Stage
from vaxpolicy.epidemic.adjustment import TAIL, Drive, logistic
from vaxpolicy.epidemic.flows.over_time.motion import Motion
from vaxpolicy.epidemic.flows.steady.residence import residence
from vaxpolicy.epidemic.flows.system import System
from vaxpolicy.epidemic.tallies import BY_DECISION
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.system import Ode

BRAKING = 1e-3
"""Imitation halts within this much of the logit past a decision's limit, where coverage itself is cut off."""
PAYMENTS = 2
"""The last states: the subsidy paid so far, plain and discounted."""
_serial = counter()


class Adjusting:
    def __init__(self, system: System, payers: tuple[int, ...]) -> None:
        self.system, self._payers = system, payers
        self._carried = system.coverage_symbol()
        self._drive = Drive(*(system.coverage_symbol() for _ in fields(Drive)))
        self._coverage = self._drive.coverage(self._carried, system.coverage, ca)

    @cached_property
    def _gains(self) -> Any:
        """(state, coverage, parameters, choice, clock, subsidy) -> each gain for a dose, and the rate of payment."""
        system = self.system
        clock, subsidy = system.type.sym("moment"), system.coverage_symbol()
        equations = system.at_time(clock).given(system.amounts)
        chooser = equations.choosing(system.choices)
        times = residence(chooser, system.amounts, system.constants.value(system.model.discount))
        gains = []
        for choice, slopes in enumerate(system.own_slopes(system.by_player(chooser.running_tallies(times)))):
            by_payer = zip(ca.vertsplit(slopes, system.players)[BY_DECISION], self._payers)
            doses = sum((part for part, payer in by_payer if payer == choice), system.type(system.players, 1))
            gains.append(-system.net_cost(slopes, subsidy) * (doses > 0) / (doses * (doses > 0) + (doses <= 0)))
        given = zip(equations.running_tallies(system.amounts)[BY_DECISION], system.by_decision(subsidy).values())
        sizes = system.groups.population / system.groups.population.sum() if system.groups else 1
        paid = ca.dot(sum(doses * payment for doses, payment in given), system.type(ca.DM(sizes)))
        inputs = [*system.inputs, system.choice, clock, subsidy]
        return ca.Function(f"gains{next(_serial)}", inputs, [ca.densify(ca.vertcat(*gains)), paid])

    def _rates(self, state: Any, clock: Any) -> tuple[Any, Any]:
        """Of the carried states, and of the subsidy paid."""
        drive, carried, coverage = self._drive, self._carried, self._coverage
        gain, paid = self._gains(state, coverage, self.system.parameters, coverage, clock, drive.subsidy)
        taken = TAIL + (1 - 2 * TAIL) * drive.taken(carried, ca)
        pull = gain - drive.mean - drive.spread * ca.log(taken / (1 - taken))
        room = ca.if_else(pull > 0, drive.high - carried, carried - drive.low)
        imitation = pull * ca.fmin(1, 1 + room / BRAKING)
        spread = drive.spread + (1 - drive.responds)
        wanted = (logistic((gain - drive.mean) / spread, ca) - TAIL) / (1 - 2 * TAIL)
        response = ca.fmin(ca.fmax(wanted, drive.low), drive.high) - carried
        return drive.pace * (drive.imitates * imitation + drive.responds * response), paid

    def _moved(self, expressions: list[Any]) -> list[Any]:
        return list(ca.substitute(expressions, [self.system.coverage], [self._coverage]))

    def around(self, ode: Ode, moving: Motion, discounting: Any = 1) -> Ode:
        """The same equations, followed by the carried coverage and the payments. The drive follows the constants."""
        added = ca.vertcat(self._carried, self.system.type.sym("payments", PAYMENTS))
        rates, *jumps = self._moved([ode.rates, *ode.jumps])
        change, paid = self._rates(moving.state, moving.clock)
        return Ode(
            ca.vertcat(ode.state, added),
            ca.vertcat(ode.constants, *self._drive.values),
            ca.vertcat(rates, change, paid, paid * discounting),
            ode.precision,
            ode.is_small,
            jumps=[ca.vertcat(jump, added) for jump in jumps],
        )

    @cached_property
    def linearised(self) -> Kernel:
        """(state, coverage, parameters, carried, drive) -> the Jacobian of the epidemic and the coverage together."""
        system = self.system
        (change,) = self._moved([system.stack(system.equations.rates_of_change(system.amounts))])
        rates = ca.vertcat(change, self._rates(system.state, 0)[0])
        inputs = [*system.inputs, self._carried, ca.vertcat(*self._drive.values)]
        return Kernel(inputs, [ca.jacobian(rates, ca.vertcat(system.state, self._carried))], matrices=[0])


adjusting = lru_cache(maxsize=16)(Adjusting)


def entering(stage: Stage, added: Array | None = None) -> Array:
    """The added states at the start of a stage, from those at the end of the one before."""
    if stage.adjustment is None:
        return np.zeros(0)
    as_set = stage.adjustment.drive.carried(stage.coverage)
    if added is None:
        return np.append(as_set, np.zeros(PAYMENTS))
    return np.append(np.where(stage.adjustment.resets, as_set, added[:-PAYMENTS]), added[-PAYMENTS:])


def coverage_along(stage: Stage, path: Array) -> Array:
    """(time, place), from whole states."""
    assert stage.adjustment
    carried = path[:, -len(stage.coverage) - PAYMENTS : -PAYMENTS]
    return np.array(stage.adjustment.drive.coverage(carried, stage.coverage))
