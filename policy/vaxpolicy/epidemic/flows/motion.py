"""A model's differential equations in the form in which they are integrated.

Prevalence is carried as its logarithm, the level, beside the make-up of the infected:

    level' = sum of the infected's rates of change / prevalence,    make-up' = their rates / prevalence - level' make-up

so a seed or a trough of any depth keeps its digits. The last state is the clock.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi as ca

from vaxpolicy.epidemic.flows.system import System
from vaxpolicy.numerics.ode.system import Ode

LOG_FLOOR = -200.0
"""Rates are read at no lower a log prevalence: all is linear there, and derivatives would underflow."""
PRECISION = 1e-11
MOST_GROUPS_WRITTEN_OUT = 30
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
        self.equations = system.constants.given(self.amounts)
        change = system.stack(self.equations.rates_of_change(self.amounts)) / stretch
        self.growth = ca.dot(change, infected) / ca.dot(packed, infected) if self.in_logs else system.type(1, 1)
        self.rates = ca.vertcat(change - self.growth * infected * packed, self.growth, 1)
        self.prevalence = ca.dot(self.state, infected)
        self.discounting = ca.exp(-system.constants.value(system.model.discount) * self.clock)

    def _stretch(self, level: Any) -> Any:
        return self._infected * ca.exp(level) + (1 - self._infected) if self.in_logs else 1

    def packed(self, state: Any, clock: Any = 0) -> Any:
        """The value of `symbol` that stands for a state."""
        if not self.in_logs:
            return ca.vertcat(state, 0, clock)
        prevalence = ca.dot(state, self._infected)
        return ca.vertcat(state / (self._infected * prevalence + (1 - self._infected)), ca.log(prevalence), clock)

    def ode(self, riders: Sequence[tuple[Any, Any]], constants: Any, precision: float, stop: Any = 0) -> Ode:
        """These equations, followed by further states given as (symbol, rate of change)."""
        symbols, rates = zip((self.symbol, self.rates), *riders)
        is_small = self.system.count <= MOST_GROUPS_WRITTEN_OUT
        return Ode(ca.vertcat(*symbols), constants, ca.vertcat(*rates), precision, is_small, stop)


motion = lru_cache(maxsize=32)(Motion)
