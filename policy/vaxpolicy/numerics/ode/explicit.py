"""Compiles a system's rates and runs them through the explicit integrator, several rows side by side."""

from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.machine_code import MachineCode, is_compilable, widest_lanes
from vaxpolicy.numerics.ode.dormand_prince import Shape, integrate

STIFF = 50_000
"""A run that needs more explicit steps than this is quicker by an implicit method."""
FEW_ROWS = 2
"""So many are better taken one at a time. Either way gives the same digits."""
OFTEN = 100
"""Until there have been this many of those, idle lanes cost less than compiling again."""
MOST_WITH_CARE = 200_000
"""Instructions. Rates are read so often that careful compiling pays for all but the longest."""


class Explicit:
    """`function` takes the state and the constants to the rates and then the stop."""

    def __init__(self, function: Any, controlled: int) -> None:
        size = function.numel_in(0)
        state, constants = ca.SX.sym("state", size), ca.SX.sym("constants", function.numel_in(1))
        outputs = function.expand()(state, constants)
        # Totals that no rate reads are not needed within a step, so they go last. The controlled stay together.
        is_read, is_controlled = np.array(ca.which_depends(outputs, state, 1, False)), np.arange(size) < controlled
        self._order = np.argsort(np.where(is_read, is_controlled, 3 - is_controlled), kind="stable")
        self._back = np.argsort(self._order)
        self._shape = Shape(int(is_read.sum()), int((is_read & ~is_controlled).sum()), controlled)
        order = self._order.tolist()
        self._function = ca.Function("rates", [state[order], constants], [outputs[[*order, size]]], {"cse": True})
        self.is_usable = is_compilable(self._function)
        self._codes: dict[int, MachineCode] = {}
        self._lone_runs = 0

    def __call__(self, starts: Array, constants: Array, times: Array, tolerance: float) -> Array:
        """(row, time, state); NaN from where a run gives up."""
        self._lone_runs += len(starts) <= FEW_ROWS
        can_share = widest_lanes() in self._codes and 1 not in self._codes and self._lone_runs < OFTEN
        lanes = widest_lanes() if len(starts) > FEW_ROWS or can_share else 1
        if lanes not in self._codes:
            self._codes[lanes] = MachineCode(self._function, lanes, MOST_WITH_CARE)
        given = starts.take(self._order, axis=1), constants, times
        paths = integrate(self._codes[lanes].address, lanes, self._shape, *given, tolerance, STIFF)
        return paths.take(self._back, axis=2)
