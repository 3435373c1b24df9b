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
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.casadi_runs import run

if TYPE_CHECKING:
    from vaxpolicy.numerics.ode.explicit import Explicit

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
        return np.array(self.advance_rows(start[None], constants[None], times, events, implicitly=implicitly)[0])

    def advance_rows(
        self,
        starts: Array,
        constants: Array,
        times: Array,
        events: Events = (),
        slack: float = 1,
        implicitly: bool = False,
    ) -> Array:
        """The same for each row: (row, time, state). The times are shared, or have a row for each.
        Errors may be `slack` times those of the usual precision."""
        times = np.broadcast_to(times, (len(starts), times.shape[-1]))
        if not (events and len(starts)):
            return self._stretch(starts, constants, times, True, slack, implicitly)
        paths = np.empty((*times.shape, starts.shape[1]))
        passed = np.searchsorted([time for time, _ in events], times, side="right")
        waiting = np.ones(len(starts), bool)
        while waiting.any():
            # Rows go together if their times fall between the same events.
            pattern = passed[np.argmax(waiting)]
            rows = (passed == pattern).all(axis=1)
            state, own, now, done = starts[rows], constants[rows], 0.0, 0
            for n, (time, jump) in enumerate(events[: pattern[-1]]):
                until = int(np.searchsorted(pattern, n, side="right"))
                if time > now:
                    wanted = np.column_stack([times[rows, done:until], np.full(len(state), time)]) - now
                    stretch = self._stretch(state, own, wanted, False, slack, implicitly)
                    paths[rows, done:until], state = stretch[:, :-1], stretch[:, -1]
                if jump is not None:
                    (state,) = self._jumps[jump](state, own)
                now, done = time, until
            paths[rows, done:] = self._stretch(state, own, times[rows, done:] - now, True, slack, implicitly)
            waiting &= ~rows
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

    def _stretch(
        self, starts: Array, constants: Array, times: Array, may_stop: bool, slack: float, implicitly: bool
    ) -> Array:
        constants = np.column_stack([constants, np.full(len(starts), float(may_stop))])
        if implicitly or not len(starts) or self._explicit is None:
            paths = np.full((*times.shape, starts.shape[1]), np.nan)
        else:
            paths = self._explicit(starts, constants, times, slack * self.precision)
        for row in np.flatnonzero(np.isnan(paths[:, -1]).any(axis=1) & ~np.isnan(starts).any(axis=1)):
            paths[row] = self._implicitly(starts[row], constants[row], times[row])
        return paths

    def _implicitly(self, state: Array, constants: Array, times: Array) -> Array:
        states = []
        for length in np.diff(times, prepend=0.0):
            if length > 0 and not np.isnan(state).any():
                (state,) = run(self._implicit, state, np.append(constants, length))
            states.append(state)
        return np.array(states)

    @cached_property
    def _explicit(self) -> "Explicit | None":
        if not self.is_small:
            return None
        from vaxpolicy.numerics.ode.explicit import Explicit

        outputs = ca.densify(ca.vertcat(self.rates, self._may_stop * self.stop))
        explicit = Explicit(ca.Function("rates", [self.state, self._all_constants], [outputs]), self.controlled)
        return explicit if explicit.is_usable else None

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
    def _implicitly(self, state: Array, constants: Array, times: Array) -> Array:
        from scipy.integrate import ODEintWarning, odeint

        constants = constants[:-1]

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
