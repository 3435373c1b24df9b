"""A scenario's equations as a Pyomo model under construction."""

import math
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.flows.equations import Equations, by_name
from vaxpolicy.numerics.optimise.duals import ARITHMETIC, Dual, objects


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
        if groups and groups.mixes_evenly:
            return self._total(values * self._number(tuple(groups.mixing[0])))
        return self.times(groups.mixing, values + self._number(0.0)) if groups else values

    def _older(self, values: Any) -> Any:
        if isinstance(values, Dual):
            return Dual(self._older(values.value), self._older(values.slope))
        return objects([0.0, *(values + self._number(0.0))[:-1]])

    def _total(self, values: Any) -> Any:
        if isinstance(values, Dual):
            return Dual(self._total(values.value), self._total(values.slope))
        return np.repeat(self.times(np.ones((1, self.count)), values + self._number(0.0)), self.count)

    def _number(self, value: float | tuple[float, ...]) -> Array:
        return (np.ones(self.count) * value).astype(object)

    def constants(self, coverage: Array, parameters: Array) -> Equations:
        model = self.scenario.model
        values = by_name(model.parameters, parameters.astype(object), self.count)
        values |= self.scenario.layout.split(coverage)
        by_band = {"older": self._older, "total": self._total}
        return Equations(model, {**ARITHMETIC, "number": self._number, "mix": self._mix, **by_band}, values)

    def minimise(self, expression: Any) -> None:
        self.model.objective = pyo.Objective(expr=expression)

    @staticmethod
    def read(expressions: Array) -> Array:
        return np.array([pyo.value(entry) for entry in expressions], dtype=float)


def _scale(values: Array) -> Array:
    return np.maximum(np.abs(values), 1e-3 * np.abs(values).max() or 1.0)
