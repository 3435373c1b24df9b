"""A scenario's equations as a Pyomo model under construction."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression

from ..definition.scenario import Array, Scenario
from ..epidemic.equations import Equations, by_name


@dataclass(frozen=True)
class Dual:
    """A value with its derivative in one direction, so that a linearisation can be written in Pyomo."""

    value: Any
    slope: Any
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Dual":
        return Dual(self.value + _dual(other).value, self.slope + _dual(other).slope)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.slope)

    def __sub__(self, other: Any) -> "Dual":
        return self + -other

    def __rsub__(self, other: Any) -> "Dual":
        return -self + other

    def __mul__(self, other: Any) -> "Dual":
        other = _dual(other)
        return Dual(self.value * other.value, self.slope * other.value + self.value * other.slope)

    def __truediv__(self, other: Any) -> "Dual":
        other = _dual(other)
        ratio = self.value / other.value
        return Dual(ratio, (self.slope - ratio * other.slope) / other.value)

    def __rtruediv__(self, other: Any) -> "Dual":
        return _dual(other) / self

    def __pow__(self, other: Any) -> "Dual":
        if isinstance(other, Dual):
            return ARITHMETIC["exp"](other * ARITHMETIC["log"](self))
        return Dual(self.value**other, other * self.value ** (other - 1) * self.slope)

    def __rpow__(self, other: Any) -> "Dual":
        return _dual(other) ** self

    __radd__, __rmul__ = __add__, __mul__


def _dual(value: Any) -> Dual:
    return value if isinstance(value, Dual) else Dual(value, 0.0)


def slope_of(value: Any) -> Any:
    return _dual(value).slope


def value_of(value: Any) -> Any:
    return _dual(value).value


def _function(function: Callable[[Any], Any], derivative: Callable[[Any], Any]) -> Callable[[Any], Any]:
    each, slope = np.frompyfunc(function, 1, 1), np.frompyfunc(derivative, 1, 1)
    return lambda x: Dual(each(x.value), slope(x.value) * x.slope) if isinstance(x, Dual) else each(x)


_absolute = _function(abs, lambda x: x / (abs(x) + 1e-100))
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "exp": _function(pyo.exp, pyo.exp),
    "expm1": _function(lambda x: pyo.exp(x) - 1, pyo.exp),
    "log": _function(pyo.log, lambda x: 1 / x),
    "sqrt": _function(pyo.sqrt, lambda x: 0.5 / pyo.sqrt(x)),
    "min": lambda a, b: (a + b - _absolute(a - b)) / 2,
    "max": lambda a, b: (a + b + _absolute(a - b)) / 2,
}


def objects(items: Iterable[Any]) -> Array:
    """An array that applies Pyomo's operators entry by entry."""
    return np.fromiter(items, dtype=object)


class Algebra:
    """Variables are created at unit scale around their starting values, whatever the model's units."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.count = scenario, scenario.group_count
        self.model = pyo.ConcreteModel()
        self.model.unknown = pyo.VarList()
        self.model.rule = pyo.ConstraintList()

    def unknowns(self, start: Any, low: Any = -math.inf, high: Any = math.inf) -> Array:
        variables = []
        for first, least, most in zip(*np.broadcast_arrays(np.atleast_1d(start), low, high)):
            variable = self.model.unknown.add()
            variable.bounds = float(least), float(most)
            variable.set_value(float(np.clip(first, least, most)))
            variables.append(variable)
        return objects(variables)

    def amounts(self, start: Array, floor: Any) -> Array:
        """Unknowns that are not negative, each measured against its starting value or the floor."""
        scale = np.maximum(start, floor)
        # Slack below zero leaves Ipopt an interior where the equations pin an amount at exactly zero.
        return self.unknowns(start / scale, -1e-3) * scale.astype(object)

    def require(self, expressions: Any, low: float | None = 0.0, high: float | None = 0.0) -> None:
        for expression in np.atleast_1d(expressions):
            if not pyo.is_constant(expression):
                self.model.rule.add(expression == low if low == high else (low, expression, high))

    def times(self, matrix: Array, vector: Array) -> Array:
        """matrix @ vector as new unknowns, tied to it by linear rows, which keeps the Hessian sparse."""
        if all(pyo.is_constant(entry) for entry in vector):
            return (matrix @ vector.astype(float)).astype(object)
        start = np.array([pyo.value(entry) for entry in vector])
        scale, result_scale = _scale(start), _scale(matrix @ start)
        inputs, outputs = self.unknowns(start / scale), self.unknowns(matrix @ start / result_scale)
        self.require(inputs - vector / scale)
        for row, output in zip(matrix * scale / result_scale[:, None], outputs):
            used = np.flatnonzero(row)
            terms = LinearExpression(linear_coefs=[*row[used].tolist(), -1.0], linear_vars=[*inputs[used], output])
            self.model.rule.add(terms == 0)
        return outputs * result_scale.astype(object)

    def _mix(self, values: Any) -> Any:
        groups = self.scenario.groups
        if isinstance(values, Dual):
            return Dual(self._mix(values.value), self._mix(values.slope))
        return self.times(groups.mixing, values + self._number(0.0)) if groups else values

    def _number(self, value: float | tuple[float, ...]) -> Array:
        return (np.ones(self.count) * value).astype(object)

    def constants(self, coverage: Array, parameters: Array) -> Equations:
        model = self.scenario.model
        values = by_name(model.parameters, parameters.astype(object), self.count)
        values |= by_name(model.decisions, coverage, self.count)
        return Equations(model, {**ARITHMETIC, "number": self._number, "mix": self._mix}, values)

    def minimise(self, expression: Any) -> None:
        self.model.objective = pyo.Objective(expr=expression)

    @staticmethod
    def read(expressions: Array) -> Array:
        return np.array([pyo.value(entry) for entry in expressions], dtype=float)


def _scale(values: Array) -> Array:
    return np.maximum(np.abs(values), 1e-3 * np.abs(values).max() or 1.0)
