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
        return [values[0] for values in self.paths(*_rows(inputs), times=times, events=events, implicitly=implicitly)]

    def ends(self, *inputs: Array, events: Events = ()) -> list[Array]:
        """The outputs at the end of a run for each row of the inputs."""
        return [values[:, 0] for values in self.paths(*inputs, events=events)]

    def paths(
        self,
        *inputs: Array,
        times: Array | None = None,
        events: Events = (),
        slack: float = 1,
        implicitly: bool = False,
    ) -> list[Array]:
        """For a row of each input: (row, time, output)."""
        starts, constants, lengths = self._prepare(*inputs)
        states = self.ode.advance_rows(
            starts, constants, lengths if times is None else times, events, slack, implicitly
        )
        rows, count, size = states.shape
        outputs = self._finish(states.reshape(-1, size), *(values.repeat(count, axis=0) for values in inputs))
        return [values.reshape(rows, count, values.shape[1]) for values in outputs]

    def slopes(
        self, by: int, *inputs: Any, along: Array | None = None, times: Array | None = None, events: Events = ()
    ) -> tuple[Array, Array]:
        """All outputs side by side (time, output), and their slopes (time, output, direction) as one input moves
        along each row of `along`, or in each of its entries. The times of the end and of events are held."""
        values, slopes = self.slopes_of_rows(by, *_rows(inputs), along=along, times=times, events=events)
        return values[0], slopes[0]

    def slopes_of_rows(
        self, by: int, *inputs: Array, along: Array | None = None, times: Array | None = None, events: Events = ()
    ) -> tuple[Array, Array]:
        """The same for a row of each input, with that axis first."""
        if by not in self._slopes:
            self._slopes[by] = _Slopes(self, by)
        slopes = self._slopes[by]
        size, count = self.inputs[by].numel(), sum(output.numel() for output in self.outputs)
        if along is None and times is None and not events and size > MANY_DIRECTIONS and count < size:
            values, jacobians = zip(*map(slopes.by_adjoint, zip(*inputs)))
            return np.array(values), np.array(jacobians)
        return slopes.by_tangents(inputs, np.eye(size) if along is None else np.asarray(along), times, events)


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
        rows, count = len(inputs[0]), len(along)
        repeated = [values.repeat(count, axis=0) for values in inputs]
        found = self._tangent.paths(*repeated, np.tile(along, (rows, 1)), times=times, events=events)
        values, slopes = (each.reshape(rows, count, *each.shape[1:]) for each in found)
        return values[:, 0], np.moveaxis(slopes, 1, -1)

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


def _rows(inputs: Sequence[Any]) -> list[Array]:
    return [np.array(value, float, ndmin=2) for value in inputs]
