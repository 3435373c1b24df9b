"""A model's differential equations in the form in which they are integrated.

Prevalence is carried as its logarithm, the level, beside the make-up of the infected:

    level' = sum of the infected's rates of change / prevalence,    make-up' = their rates / prevalence - level' make-up

so a seed or a trough of any depth keeps its digits. The last state is the clock.

Whatever is integrated has a list of changes: its rate, and then what each campaign adds to it at once.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi as ca

from vaxpolicy.epidemic.flows.equations import Equations, Values
from vaxpolicy.epidemic.flows.system import System
from vaxpolicy.numerics.ode.system import Ode

LOG_FLOOR = -200.0
"""Rates are read at no lower a log prevalence: all is linear there, and derivatives would underflow."""
PRECISION = 1e-11
MOST_GROUPS_WRITTEN_OUT = 110
"""Above this, products with the contact matrix are too long to compile term by term."""


class Motion:
    def __init__(self, system: System, has_seed: bool) -> None:
        self.system = system
        # Imports keep prevalence from falling freely, and relative to a faint one they would be huge.
        self.in_logs = has_seed and not system.may_import
        self._infected = infected = system.type(ca.DM(system.infected.astype(float)))
        self.symbol = system.type.sym("motion", system.size + 2)
        packed, self.level, self.clock = self.symbol[:-2], self.symbol[-2], self.symbol[-1]
        stretch = self._stretch(ca.fmax(self.level, LOG_FLOOR))
        self.state = packed * stretch
        self.exact_state = packed * self._stretch(self.level)
        """Without the floor."""
        self.amounts = system.named(system.model.compartments, self.state)
        self.equations = system.at_time(self.clock).given(self.amounts)
        self.occasions = [system.model.rate_flows, *(campaign.flows for campaign in system.model.campaigns)]
        """The flows behind each entry of a list of changes."""
        self._in_units = stretch
        change, *self._jumps = self.changes(self.equations, self.amounts)
        change = change / stretch
        self.growth = ca.dot(change, infected) / ca.dot(packed, infected) if self.in_logs else system.type(1, 1)
        self.rates = ca.vertcat(change - self.growth * infected * packed, self.growth, 1)
        self.prevalence = ca.dot(self.state, infected)
        self.discounting = ca.exp(-system.constants.value(system.model.discount) * self.clock)

    def _stretch(self, level: Any) -> Any:
        return self._infected * ca.exp(level) + (1 - self._infected) if self.in_logs else 1

    def after(self, change: Any) -> Any:
        """The value of `symbol` once the state has jumped. The level takes up whatever that does to prevalence."""
        moved = self.symbol[:-2] + change / self._in_units
        if not self.in_logs:
            return ca.vertcat(moved, self.level, self.clock)
        kept = ca.dot(moved, self._infected) / ca.dot(self.symbol[:-2], self._infected)
        return ca.vertcat(moved / (self._infected * kept + (1 - self._infected)), self.level + ca.log(kept), self.clock)

    def changes(self, equations: Equations, amounts: Values) -> list[Any]:
        """Of some amounts that live in this epidemic."""
        stack = self.system.stack
        return [stack(equations.change(flows, equations.passages(flows, amounts))) for flows in self.occasions]

    def tallies(self, equations: Equations, amounts: Values) -> list[list[Any]]:
        """The changes of those amounts' tallies, undiscounted and by group."""
        at_once = [equations.tallies(flows, equations.passages(flows, amounts)) for flows in self.occasions[1:]]
        return [equations.running_tallies(amounts), *at_once]

    def packed(self, state: Any, clock: Any = 0) -> Any:
        """The value of `symbol` that stands for a state."""
        if not self.in_logs:
            return ca.vertcat(state, 0, clock)
        prevalence = ca.dot(state, self._infected)
        return ca.vertcat(state / (self._infected * prevalence + (1 - self._infected)), ca.log(prevalence), clock)

    def ode(self, riders: Sequence[tuple[Any, Sequence[Any]]], constants: Any, precision: float, stop: Any = 0) -> Ode:
        """These equations, followed by further states given as (symbol, changes)."""
        symbols, changes = zip(
            (self.symbol, [self.rates, *(self.after(jump) - self.symbol for jump in self._jumps)]), *riders
        )
        state, (rates, *jumps) = ca.vertcat(*symbols), [ca.vertcat(*parts) for parts in zip(*changes)]
        is_small = self.system.count <= MOST_GROUPS_WRITTEN_OUT
        return Ode(state, constants, rates, precision, is_small, stop, [state + jump for jump in jumps])


motion = lru_cache(maxsize=32)(Motion)
