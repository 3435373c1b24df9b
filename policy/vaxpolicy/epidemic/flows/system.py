"""A model and its groups as CasADi symbols, from which exact derivatives are compiled."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import count as counter
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.functions import functions_of
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Groups
from vaxpolicy.epidemic.flows.equations import Equations, Values
from vaxpolicy.epidemic.tallies import BY_DECISION, Tally
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.linear import solve_rows


class System:
    """Vectors run through the groups of the first name, then those of the second, and so on."""

    def __init__(self, model: Model, groups: Groups | None) -> None:
        self.model, self.groups = model, groups
        self.count = len(groups.names) if groups else 1
        self.weights = groups.population / groups.population.sum() if groups else np.ones(1)
        # Scalar graphs are fastest for one group; a contact matrix needs matrix operations.
        self.type = ca.MX if groups else ca.SX
        self._serial = counter()
        self.state = self.symbol(model.compartments)
        self.coverage = self.symbol(model.decisions)
        self.choice = self.symbol(model.decisions)
        self.parameters = self.symbol(model.parameters)
        self.inputs = [self.state, self.coverage, self.parameters]
        self.size = self.state.numel()
        self.infected = self.mask(model.infected)
        arithmetic = {**functions_of(ca), "mix": self._mix, "number": self._number}
        known = self.named(model.parameters, self.parameters) | self.named(model.decisions, self.coverage)
        self.constants = Equations(model, arithmetic, known)
        self.amounts = self.named(model.compartments, self.state)
        self.choices = self.named(model.decisions, self.choice)
        self.equations = self.constants.given(self.amounts)

    def _number(self, value: float | tuple[float, ...]) -> Any:
        return self.type(ca.DM(np.ones(self.count) * value))

    def _mix(self, values: Any) -> Any:
        return ca.mtimes(ca.DM(self.groups.mixing), values) if self.groups else values

    def symbol(self, names: Iterable[Any]) -> Any:
        # When CasADi merges common subexpressions, it takes two symbols of one name to be the same.
        return self.type.sym(f"x{next(self._serial)}", len(list(names)) * self.count)

    def named(self, names: Iterable[str], vector: Any) -> dict[str, Any]:
        return {name: vector[n * self.count : (n + 1) * self.count] for n, name in enumerate(names)}

    def stack(self, values: Values) -> Any:
        return ca.vertcat(*(values[name] for name in self.model.compartments))

    def mask(self, names: Iterable[str]) -> Array:
        chosen = set(names)
        return np.repeat([name in chosen for name in self.model.compartments], self.count)

    def conforming(self, outputs: list[Any]) -> list[Any]:
        """The outputs for someone who chooses what everyone else does."""
        return list(ca.substitute(outputs, [self.choice], [self.coverage]))

    def own_slopes(self, outputs: Any) -> list[Any]:
        """Derivatives by each choice, in all groups at once: one group's choice never affects another."""
        directions = np.kron(np.eye(len(self.model.decisions)), np.ones(self.count))
        return [ca.jtimes(outputs, self.choice, self.type(ca.DM(direction))) for direction in directions]

    def net_cost(self, tallies: Any, subsidy: Any) -> Any:
        """Perceived cost less the payments for doses, in each group, from stacked tallies."""
        parts, payments = ca.vertsplit(tallies, self.count), ca.vertsplit(subsidy, self.count)
        return parts[Tally.PERCEIVED] - sum(doses * payment for doses, payment in zip(parts[BY_DECISION], payments))

    @cached_property
    def initial(self) -> Kernel:
        """(coverage, parameters) -> the amounts in [initial]."""
        return Kernel(self.inputs[1:], [self.stack(self.constants.initial())])

    @cached_property
    def velocity(self) -> Kernel:
        """(state, coverage, parameters) -> the rates of change and their Jacobian."""
        change = self.stack(self.equations.rates_of_change(self.amounts))
        return Kernel(self.inputs, [change, ca.jacobian(change, self.state)], matrices=[1])

    @cached_property
    def may_import(self) -> bool:
        """Whether infection can arrive when nobody is infected."""
        change = self.stack(self.equations.rates_of_change(self.amounts))
        arrivals = Kernel(self.inputs, [change[np.flatnonzero(self.infected).tolist()]])
        state, coverage, parameters = (np.linspace(0.3, 0.7, x.numel())[None] for x in self.inputs)
        return bool((arrivals(state * ~self.infected, coverage, parameters)[0] != 0).any())

    @cached_property
    def _generations(self) -> Kernel:
        model, equations = self.model, self.equations
        passages = equations.passages(model.rate_flows, self.amounts)
        new = dict.fromkeys(model.compartments, equations.zero)
        for flow, passage in zip(model.rate_flows, passages):
            if flow.kind == "infection" and flow.target:
                new[flow.target] = new[flow.target] + passage
        index = np.flatnonzero(self.infected).tolist()
        gains = self.stack(new)[index]
        losses = gains - self.stack(equations.change(model.rate_flows, passages))[index]
        jacobians = [ca.jacobian(rates, self.state)[:, index] for rates in (gains, losses)]
        return Kernel(self.inputs, jacobians, matrices=[0, 1])

    def reproduction(self, states: Array, coverage: Array, parameters: Array) -> Array:
        """The spectral radius of the next-generation matrix; infinite if infection never ends."""
        gains, losses = self._generations(states, coverage, parameters)
        # The shift keeps a model without recovery solvable, at an R too large to be real.
        shift = 1e-30 * np.abs(gains).max(axis=(1, 2), keepdims=True) + 1e-300
        right = np.concatenate([gains, np.ones((*gains.shape[:2], 1))], axis=2)
        solved = solve_rows(losses + shift * np.eye(losses.shape[1]), right)
        generation, lifetimes = solved[..., :-1], solved[..., -1]
        radius = np.full(len(states), np.nan)
        finite = np.isfinite(generation).all(axis=(1, 2))
        if generation.shape[1] == 1:
            radius[finite] = np.abs(generation[finite, 0, 0])
        else:
            radius[finite] = np.abs(np.linalg.eigvals(generation[finite])).max(axis=1)
        # A negative lifetime means that infection multiplies without any flow marked as infection.
        return np.where((radius > 1e14) | (lifetimes < 0).any(axis=1), np.inf, radius)


@lru_cache(maxsize=16)
def compiled(model: Model, groups: Groups | None) -> System:
    return System(model, groups)
