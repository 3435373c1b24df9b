"""What a system of differential equations comes to, as a function of its inputs, with exact derivatives.

Runs go through machine code and an explicit method first. CVODES, which is implicit and keeps matrices
whole, takes those that turn out stiff and the systems that are too large to write out term by term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.casadi_runs import run

STIFF = 20_000
"""A run that needs more explicit steps than this is quicker by an implicit method."""


@dataclass(frozen=True)
class Problem:
    """state' = rates(state, constants), from `start` for `length` or until `stop` rises to 1."""

    inputs: Sequence[Any]
    state: Any
    constants: Any
    rates: Any
    stop: Any
    prepare: Any
    """A function from the inputs to the start, the values of the constants, and the length."""
    outputs: Sequence[Any]
    """In terms of the final state and the inputs."""


class Integral:
    def __init__(self, problem: Problem, precision: float, is_small: bool) -> None:
        self.problem, self.precision, self.is_small = problem, precision, is_small
        self._rates = ca.Function("rates", [problem.state, problem.constants], [problem.rates, problem.stop])
        self._finish = ca.Function("finish", [problem.state, *problem.inputs], list(problem.outputs))
        self._jacobians: dict[int, _Jacobian] = {}

    def __call__(self, *inputs: Any) -> list[Array]:
        """The outputs; NaN if no integrator can follow the equations."""
        rows = [np.array(value, float, ndmin=2) for value in inputs]
        if self._explicit:
            prepare, finish = self._ends
            start, constants, length = (values[0] for values in prepare(*rows))
            end = self._explicit.run(start, constants, length)
            if not np.isnan(end).any():
                return [values[0] for values in finish(end, *rows)]
        return self.implicitly(*inputs)

    def implicitly(self, *inputs: Any) -> list[Array]:
        return run(self._implicit, *inputs)

    def jacobian(self, by: int, *inputs: Any) -> tuple[Array, Array]:
        """All outputs in one vector, and their Jacobian by one of the inputs. The length of the run is held."""
        if by not in self._jacobians:
            self._jacobians[by] = _Jacobian(self, by)
        return self._jacobians[by](inputs)

    @cached_property
    def _explicit(self) -> "Explicit | None":
        if not self.is_small:
            return None
        state, constants = _scalars(self._rates)
        rates, stop = self._rates.expand()(state, constants)
        return Explicit.of(state, constants, rates, stop, self.precision)

    @cached_property
    def _ends(self) -> list[Kernel]:
        functions = self.problem.prepare.expand(), self._finish.expand()
        return [Kernel(inputs := _scalars(function), function.call(inputs)) for function in functions]

    @cached_property
    def _implicit(self) -> Any:
        return ca.Function("implicit", *self.symbolic("cvodes"))

    def symbolic(self, method: str) -> tuple[list[Any], list[Any]]:
        """Inputs and outputs through one of CasADi's integrators. These have no stop, so the clock slows to a
        halt instead."""
        problem = self.problem
        length = type(problem.state).sym("length")
        options: dict[str, Any] = {"reltol": self.precision, "abstol": self.precision / 100, "max_num_steps": 100_000}
        is_matrix = isinstance(problem.state, ca.MX)
        options["expand"] = is_matrix and self.is_small
        if method == "cvodes":
            options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
            # Slopes through logarithms carry rounding noise that no step size could control.
            options["fsens_err_con"] = False
            options |= {"linear_solver": "csparse"} if is_matrix else {}
        rates = length * problem.rates * (1 - problem.stop)
        equations = {"x": problem.state, "p": ca.vertcat(problem.constants, length), "ode": rates}
        integrator = ca.integrator("run", method, equations, 0, 1, options)
        inputs = [ca.MX.sym("x", symbol.numel()) for symbol in problem.inputs]
        start, constants, duration = problem.prepare(*inputs)
        end = integrator(x0=start, p=ca.vertcat(constants, duration))["xf"]
        return inputs, self._finish.call([end, *inputs])


@dataclass(frozen=True)
class Explicit:
    """Equations as machine code, ready to be integrated."""

    code: Any
    controlled: int
    precision: float

    @staticmethod
    def of(
        state: Any, constants: Any, rates: Any, stop: Any, precision: float, controlled: int | None = None
    ) -> "Explicit | None":
        """From scalar symbols; None if they use an operation that cannot be compiled."""
        from vaxpolicy.numerics.machine_code import MachineCode, is_compilable

        function = ca.Function("rates", [state, constants], [ca.densify(ca.vertcat(rates, stop))], {"cse": True})
        if not is_compilable(function):
            return None
        return Explicit(MachineCode(function), controlled or state.numel(), precision)

    def run(self, start: Array, constants: Array, times: Array, most_steps: int = STIFF) -> Array:
        from vaxpolicy.numerics.ode.dormand_prince import integrate

        arrays = (np.ascontiguousarray(values, float) for values in (start, constants, times))
        path: Array = integrate(self.code.address, *arrays, self.controlled, self.precision, most_steps)
        stop_if_interrupted()
        return path


class _Jacobian:
    """The tangent equations, integrated beside the state once for each entry of the input."""

    def __init__(self, integral: Integral, by: int) -> None:
        self.integral, self.by = integral, by
        self.explicit = None
        if integral.is_small:
            state, constants = _scalars(integral._rates)
            rates, stop = integral._rates.expand()(state, constants)
            inputs = _scalars(integral.problem.prepare)
            start, values, length = integral.problem.prepare.expand().call(inputs)
            by_start, by_values = ca.jacobian(start, inputs[by]), ca.jacobian(values, inputs[by])
            # Most constants do not move with the input, and their terms can be left out.
            self.moving = sorted(set(by_values.sparsity().row()))
            nudge, push = ca.SX.sym("nudge", state.numel()), ca.SX.sym("push", len(self.moving))
            tangent = ca.jtimes(rates, ca.vertcat(state, constants[self.moving]), ca.vertcat(nudge, push))
            both = ca.vertcat(state, nudge), ca.vertcat(constants, push), ca.vertcat(rates, tangent)
            self.explicit = Explicit.of(*both, stop, integral.precision, state.numel())
            self.prepare = Kernel(inputs, [start, values, length, by_start, by_values], matrices=[3, 4])
            outputs = ca.vertcat(*integral._finish.expand().call([state, *inputs]))
            slopes = [ca.jacobian(outputs, state), ca.jacobian(outputs, inputs[by])]
            self.finish = Kernel([state, *inputs], [outputs, *slopes], matrices=[1, 2])

    def __call__(self, inputs: Sequence[Any]) -> tuple[Array, Array]:
        if self.explicit and (found := self._explicitly(self.explicit, inputs)):
            return found
        values, flat = run(self._implicit, *inputs)
        return values, flat.reshape(-1, len(values)).T

    def _explicitly(self, explicit: Explicit, inputs: Sequence[Any]) -> tuple[Array, Array] | None:
        rows = [np.array(value, float, ndmin=2) for value in inputs]
        start, constants, length, by_start, by_constants = (values[0] for values in self.prepare(*rows))
        ends = []
        for nudge, push in zip(by_start.T, by_constants[self.moving].T):
            ends.append(explicit.run(np.append(start, nudge), np.append(constants, push), length)[0])
            if np.isnan(ends[-1]).any():
                return None
        states, nudges = np.split(np.array(ends), 2, axis=1)
        outputs, by_state, direct = (values[0] for values in self.finish(states[:1], *rows))
        return outputs, by_state @ nudges.T + direct

    @cached_property
    def _implicit(self) -> Any:
        problem = self.integral.problem
        count, size = sum(output.numel() for output in problem.outputs), problem.inputs[self.by].numel()
        # One adjoint run for each output is cheaper than a tangent for each of very many inputs.
        is_adjoint = count < size and not self.integral.is_small
        inputs, outputs = self.integral.symbolic("erk" if is_adjoint else "cvodes")
        values = ca.vertcat(*outputs)
        seeds = ca.MX(ca.DM.eye(count if is_adjoint else size))
        slopes = ca.jtimes(values, inputs[self.by], seeds, is_adjoint)
        return ca.Function("jacobian", inputs, [values, slopes.T if is_adjoint else slopes])


def _scalars(function: Any) -> list[Any]:
    return [ca.SX.sym(f"{function.name()}{n}", function.numel_in(n)) for n in range(function.n_in())]
