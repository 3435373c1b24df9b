"""Integrates x' = f(x, c) with jumps at set times, by whichever of two methods serves.

Runs go through machine code and an explicit method first. CVODES, which is implicit and keeps matrices
whole, takes those that turn out stiff and the systems that are too large to write out term by term.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.casadi_runs import run

if TYPE_CHECKING:
    from vaxpolicy.numerics.machine_code import MachineCode

STIFF = 50_000
"""A run that needs more explicit steps than this is quicker by an implicit method."""
ROWS_AT_ONCE, SHORT_RUN = 16, 3000
"""The runs in one call of the machine code, and the most steps of each. Ctrl-C is seen only between calls."""

Events = Sequence[tuple[float, int | None]]
"""Rising times, each with the jump that happens then; None only marks a corner in the rates."""


class Ode:
    """The equations are CasADi expressions in the symbols `state` and `constants`.

    A run ends early once `stop` rises to 1, but not before the last event. `jumps` give the state after each
    kind of event. Only the first `controlled` states bear on the length of a step.
    """

    def __init__(
        self,
        state: Any,
        constants: Any,
        rates: Any,
        precision: float,
        is_small: bool,
        stop: Any = 0,
        jumps: Sequence[Any] = (),
        controlled: int | None = None,
    ) -> None:
        self.state, self.constants, self.rates, self.stop, self.jumps = state, constants, rates, stop, jumps
        self.precision, self.is_small, self.controlled = precision, is_small, controlled or state.numel()
        self._may_stop = type(state).sym("may_stop")
        self._all_constants = ca.vertcat(constants, self._may_stop)

    def advance(
        self, start: Array, constants: Array, times: Array, events: Events = (), implicitly: bool = False
    ) -> Array:
        """The states at rising times from 0, after any jump at that very time; NaN from where the run fails."""
        path = np.full((len(times), len(start)), np.nan)
        state, now, done = start, 0.0, 0
        for time, jump in events:
            if time > times[-1]:
                break
            until = int(np.searchsorted(times, time))
            if time > now:
                stretch = self._stretch(state, constants, np.append(times[done:until], time) - now, False, implicitly)
                path[done:until], state = stretch[:-1], stretch[-1]
            if np.isnan(state).any():
                return path
            if jump is not None:
                state = self.jumped(jump, state, constants)
            now, done = time, until
        path[done:] = self._stretch(state, constants, times[done:] - now, True, implicitly)
        return path

    def advance_rows(self, starts: Array, constants: Array, times: Array, events: Events, slack: float) -> Array:
        """The same for each row: (row, time, state). Errors may be `slack` times those of the usual precision."""
        paths = np.full((len(starts), len(times), starts.shape[1]), np.nan)
        if not events and self._code is not None:
            from vaxpolicy.numerics.ode.dormand_prince import integrate_rows

            # The machine code reads each row as one run of memory, and a kernel may lay them out by column.
            given = np.ascontiguousarray(starts, float), np.ones((len(starts), constants.shape[1] + 1))
            given[1][:, :-1] = constants
            for first in range(0, len(starts), ROWS_AT_ONCE):
                own = [values[first : first + ROWS_AT_ONCE] for values in given]
                paths[first : first + ROWS_AT_ONCE] = integrate_rows(
                    self._code.address, *own, np.array(times, float), self.controlled, slack * self.precision, SHORT_RUN
                )
                stop_if_interrupted()
        for row in np.isnan(paths[:, -1]).any(axis=1).nonzero()[0]:
            paths[row] = self.advance(starts[row], constants[row], times, events)
        return paths

    def jumped(self, jump: int, state: Array, constants: Array) -> Array:
        return self._jumps[jump](state[None], constants[None])[0][0]

    def slope(self, state: Array, constants: Array) -> Array:
        """The rates at one state, for integrators from elsewhere. They do not go through the machine code."""
        return self._kernel(state[None], constants[None])[0][0]

    def jacobian(self, state: Array, constants: Array) -> Array:
        return self._jacobian(state[None], constants[None])[0][0]

    def tangent(self, moving: list[int]) -> "Ode":
        """These equations with their derivative in one direction. The states gain a nudge each, and the constants
        a push for each of those that are `moving`."""
        kind = type(self.state)
        nudge, push = kind.sym("nudge", self.state.numel()), kind.sym("push", len(moving))
        seed = kind(self.constants.numel(), 1)
        seed[moving] = push

        def extended(values: Any) -> Any:
            along = ca.jtimes(values, ca.vertcat(self.state, self.constants), ca.vertcat(nudge, seed))
            return ca.vertcat(values, along)

        state, constants = ca.vertcat(self.state, nudge), ca.vertcat(self.constants, push)
        jumps = [extended(jump) for jump in self.jumps]
        return Ode(
            state, constants, extended(self.rates), self.precision, self.is_small, self.stop, jumps, self.controlled
        )

    @cached_property
    def by_lsoda(self) -> "Ode":
        """The same, without any stop, by a method that neither of the usual two has a part in."""
        return _Lsoda(self.state, self.constants, self.rates, self.precision, False, jumps=self.jumps)

    def _stretch(self, state: Array, constants: Array, times: Array, may_stop: bool, implicitly: bool) -> Array:
        constants = np.append(constants, float(may_stop))
        if not implicitly and self._code is not None:
            from vaxpolicy.numerics.ode.dormand_prince import integrate

            state, times = np.ascontiguousarray(state, float), np.ascontiguousarray(times, float)
            path: Array = integrate(self._code.address, state, constants, times, self.controlled, self.precision, STIFF)
            stop_if_interrupted()
            if not np.isnan(path[-1]).any():
                return path
        states = []
        for length in np.diff(times, prepend=0.0):
            if length > 0 and not np.isnan(state).any():
                (state,) = run(self._implicit, state, np.append(constants, length))
            states.append(state)
        return np.array(states)

    @cached_property
    def _code(self) -> "MachineCode | None":
        if not self.is_small:
            return None
        from vaxpolicy.numerics.machine_code import MachineCode, is_compilable

        outputs = ca.densify(ca.vertcat(self.rates, self._may_stop * self.stop))
        function = ca.Function("rates", [self.state, self._all_constants], [outputs]).expand("rates", {"cse": True})
        return MachineCode(function) if is_compilable(function) else None

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel([self.state, self.constants], [self.rates])

    @cached_property
    def _jacobian(self) -> Kernel:
        return Kernel([self.state, self.constants], [ca.jacobian(self.rates, self.state)], matrices=[0])

    @cached_property
    def _jumps(self) -> list[Kernel]:
        return [Kernel([self.state, self.constants], [jump]) for jump in self.jumps]

    @cached_property
    def _implicit(self) -> Any:
        return self.through("cvodes")

    def through(self, method: str) -> Any:
        """One of CasADi's integrators, from the start and (the constants, whether to stop, the length) to the end.
        They have no stop, so the clock slows to a halt instead."""
        length = type(self.state).sym("length")
        options: dict[str, Any] = {"reltol": self.precision, "abstol": self.precision / 100, "max_num_steps": 300_000}
        is_matrix = isinstance(self.state, ca.MX)
        options["expand"] = is_matrix and self.is_small
        if method == "cvodes":
            options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
            options |= {"linear_solver": "csparse"} if is_matrix else {}
            if self.controlled < self.state.numel():
                # Slopes through logarithms carry rounding noise that no step size could control.
                options |= {"reltol": max(self.precision, 1e-9), "abstol": max(self.precision, 1e-9)}
        rates = length * self.rates * (1 - self._may_stop * self.stop)
        equations = {"x": self.state, "p": ca.vertcat(self._all_constants, length), "ode": rates}
        integrator = ca.integrator("run", method, equations, 0, 1, options)
        start, constants = ca.MX.sym("start", self.state.numel()), ca.MX.sym("constants", self.constants.numel() + 2)
        return ca.Function("through", [start, constants], [integrator(x0=start, p=constants)["xf"]])


class _Lsoda(Ode):
    def _stretch(self, state: Array, constants: Array, times: Array, may_stop: bool, implicitly: bool) -> Array:
        from scipy.integrate import ODEintWarning, odeint

        def slope(x: Array, _: float) -> Array:
            return self.slope(x, constants)

        def jacobian(x: Array, _: float) -> Array:
            return self.jacobian(x, constants)

        limits = {"rtol": self.precision, "atol": self.precision / 100, "mxstep": 1_000_000}
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                return np.array(odeint(slope, state, np.append(0, times), Dfun=jacobian, **limits)[1:])
            except ODEintWarning:
                return np.full((len(times), len(state)), np.nan)
