"""What a system of differential equations comes to, as a function of its inputs, with exact derivatives.

Derivatives come from the tangent equations, integrated beside the state once for each direction.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.casadi_runs import run
from vaxpolicy.numerics.ode.system import Events, Ode

MANY_DIRECTIONS = 30


class Integral:
    """`setting` holds the start, the constants and the length of a run, in terms of the symbols `inputs`.
    `outputs` are in terms of those and the state. Results are NaN where no integrator can follow the equations."""

    def __init__(self, ode: Ode, inputs: Sequence[Any], setting: Sequence[Any], outputs: Sequence[Any]) -> None:
        self.ode, self.inputs, self.setting, self.outputs = ode, inputs, setting, outputs
        self._prepare, self._finish = Kernel(inputs, setting), Kernel([ode.state, *inputs], outputs)
        self._slopes: dict[int, _Slopes] = {}

    def __call__(self, *inputs: Any, events: Events = (), implicitly: bool = False) -> list[Array]:
        """The outputs at the end of the run."""
        return [values[0] for values in self.path(*inputs, events=events, implicitly=implicitly)]

    def path(
        self, *inputs: Any, times: Array | None = None, events: Events = (), implicitly: bool = False
    ) -> list[Array]:
        """The outputs with a row for each of some rising times."""
        start, constants, length = (values[0] for values in self._prepare(*_rows(inputs)))
        states = self.ode.advance(start, constants, length if times is None else times, events, implicitly)
        return self._finish(states, *_rows(inputs, len(states)))

    def paths(self, *inputs: Array, times: Array, events: Events = (), slack: float = 1) -> list[Array]:
        """The same for a row of each input: (row, time, output)."""
        starts, constants, _ = self._prepare(*inputs)
        states = self.ode.advance_rows(starts, constants, times, events, slack).reshape(-1, starts.shape[1])
        outputs = self._finish(states, *(values.repeat(len(times), axis=0) for values in inputs))
        return [values.reshape(len(starts), len(times), -1) for values in outputs]

    def slopes(
        self, by: int, *inputs: Any, along: Array | None = None, times: Array | None = None, events: Events = ()
    ) -> tuple[Array, Array]:
        """All outputs side by side (time, output), and their slopes (time, output, direction) as one input moves
        along each row of `along`, or in each of its entries. The times of the end and of events are held."""
        if by not in self._slopes:
            self._slopes[by] = _Slopes(self, by)
        slopes = self._slopes[by]
        size, count = self.inputs[by].numel(), sum(output.numel() for output in self.outputs)
        if along is None and times is None and not events and size > MANY_DIRECTIONS and count < size:
            return slopes.by_adjoint(inputs)
        return slopes.by_tangents(inputs, np.eye(size) if along is None else along, times, events)


class _Slopes:
    def __init__(self, integral: Integral, by: int) -> None:
        self.integral, self.by = integral, by

    @cached_property
    def _tangent(self) -> Integral:
        """Takes a direction as a further input, and gives the outputs and their slopes."""
        integral, varied = self.integral, self.integral.inputs[self.by]
        direction = type(varied).sym("direction", varied.numel())
        start, constants, length = integral.setting
        # Most constants do not move with the input, and their terms can be left out.
        moving = sorted(set(ca.jacobian_sparsity(constants, varied).row()))
        ode = integral.ode.tangent(moving)
        nudge, push = (ca.densify(ca.jtimes(values, varied, direction)) for values in (start, constants))
        setting = [ca.vertcat(start, nudge), ca.vertcat(constants, push[moving]), length]
        outputs, size = ca.vertcat(*integral.outputs), integral.ode.state.numel()
        slopes = ca.jtimes(outputs, ca.vertcat(integral.ode.state, varied), ca.vertcat(ode.state[size:], direction))
        return Integral(ode, [*integral.inputs, direction], setting, [outputs, slopes])

    def by_tangents(
        self, inputs: Sequence[Any], along: Array, times: Array | None, events: Events
    ) -> tuple[Array, Array]:
        runs = [self._tangent.path(*inputs, direction, times=times, events=events) for direction in along]
        return runs[0][0], np.stack([slopes for _, slopes in runs], axis=-1)

    def by_adjoint(self, inputs: Sequence[Any]) -> tuple[Array, Array]:
        """One backward run for each output is cheaper than a tangent for each of very many inputs."""
        values, flat = run(self._adjoint, *inputs)
        return values[None], flat.reshape(1, len(values), -1)

    @cached_property
    def _adjoint(self) -> Any:
        integral = self.integral
        inputs = [ca.MX.sym("x", symbol.numel()) for symbol in integral.inputs]
        start, constants, length = ca.Function("prepare", integral.inputs, integral.setting).call(inputs)
        end = integral.ode.through("erk")(start, ca.vertcat(constants, 1, length))
        finish = ca.Function("finish", [integral.ode.state, *integral.inputs], [ca.vertcat(*integral.outputs)])
        values = finish(end, *inputs)
        slopes = ca.jtimes(values, inputs[self.by], ca.MX(ca.DM.eye(values.numel())), True)
        return ca.Function("adjoint", inputs, [values, slopes])


def _rows(inputs: Sequence[Any], count: int = 1) -> list[Array]:
    return [np.repeat(np.array(value, float, ndmin=2), count, axis=0) for value in inputs]
