"""A model's equations, written once for NumPy, CasADi and Pyomo values alike.

Each value holds one entry a group. Flows are linear in the amounts that they move, so the same
functions serve the population and a test population that lives in it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression
from vaxpolicy.definition.functions import Arithmetic, functions_of
from vaxpolicy.definition.model.model import AGEING, CLOCK, THINNING, Flow, Model
from vaxpolicy.definition.scenario import Groups, Scenario
from vaxpolicy.epidemic.tallies import Rule, rules_of

Values = Mapping[str, Any]


def numpy_arithmetic(groups: Groups | None) -> Arithmetic:
    """For arrays whose last axis is the group."""
    ones = np.ones(len(groups.names) if groups else 1)

    def mix(values: Array) -> Array:
        return (values * ones) @ groups.mixing.T if groups else values

    def older(values: Array) -> Array:
        values = values * ones
        return np.concatenate([np.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)

    def total(values: Array) -> Array:
        return np.array((values * ones).sum(axis=-1, keepdims=True) * ones)

    return functions_of(np) | {"number": np.float64} | {"mix": mix, "older": older, "total": total}


def by_name(names: Any, flat: Array, group_count: int = 1) -> dict[str, Array]:
    """Splits the last axis of a flat array into one entry a name, each with a value for every group."""
    return {name: flat[..., n * group_count : (n + 1) * group_count] for n, name in enumerate(names)}


class Equations:
    def __init__(
        self,
        model: Model,
        arithmetic: Arithmetic,
        values: Values,
        others: "Equations | None" = None,
        rules: Sequence[Rule] = (),
    ) -> None:
        self.model = model
        self.arithmetic = arithmetic
        self.zero = arithmetic["number"](0.0)
        self.values = {CLOCK: self.zero, **values}
        self._others, self._own_rules = others or self, rules
        self._mixed: dict[str, Any] = {}
        for name, expression in model.definitions.items():
            if expression.names <= self.values.keys():
                self.values[name] = self.value(expression)

    def given(self, values: Values) -> "Equations":
        return Equations(self.model, self.arithmetic, {**self.values, **values}, rules=self._own_rules)

    def choosing(self, choices: Values) -> "Equations":
        """As seen by someone who alone makes other choices; what `mix` reads stays the population's."""
        return Equations(self.model, self.arithmetic, {**self.values, **choices}, self, self._own_rules)

    def counting(self, rules: Sequence[Rule]) -> "Equations":
        """With these tallies in place of the game's."""
        return Equations(self.model, self.arithmetic, self.values, rules=rules)

    def value(self, expression: Expression | None) -> Any:
        if expression is None:
            return self.zero
        return expression.evaluate(self.values, self.arithmetic, self._others.mix)

    def mix(self, expression: Expression) -> Any:
        if expression.text not in self._mixed:
            self._mixed[expression.text] = self.arithmetic["mix"](self.value(expression))
        return self._mixed[expression.text]

    def initial(self) -> dict[str, Any]:
        return {name: self.value(self.model.initial.get(name)) for name in self.model.compartments}

    def passages(self, flows: Sequence[Flow], amounts: Values) -> list[Any]:
        """How many people pass through each flow."""
        return [self._passage(flow, amounts) for flow in flows]

    def _passage(self, flow: Flow, amounts: Values) -> Any:
        if flow.source is None:
            return self.value(flow.amount)
        if flow.at_age is None:
            return self.value(flow.amount) * amounts[flow.source]
        return self.value(flow.amount) * (self.entering(flow.source) + self._moving_up(flow.source, amounts))

    def entering(self, name: str) -> Any:
        entries = [flow for flow in self.model.flows if flow.source is None and flow.target == name]
        return sum((self.value(flow.amount) for flow in entries), self.zero)

    def _moving_up(self, name: str, amounts: Values) -> Any:
        """Those in a compartment who reach the start of each band from the one before."""
        for flow in self.model.ageing.flows if self.model.ageing else ():
            if flow.source == name:
                return self.in_the_next_band(self._passage(flow, amounts))
        return self.zero

    def in_the_next_band(self, shares: Any) -> Any:
        assert self.model.ageing
        if THINNING in self.values:
            return self.arithmetic["older"](shares) * self.values[THINNING]
        return self.arithmetic["older"](shares) * self.arithmetic["number"](self.model.ageing.thinning)

    def change(self, flows: Sequence[Flow], passages: Sequence[Any]) -> dict[str, Any]:
        net = dict.fromkeys(self.model.compartments, self.zero)
        for flow, passage in zip(flows, passages):
            if flow.kind == AGEING and flow.source:
                net[flow.source] = net[flow.source] + self.in_the_next_band(passage) - passage
            elif flow.source != flow.target:
                if flow.source:
                    net[flow.source] = net[flow.source] - passage
                if flow.target:
                    net[flow.target] = net[flow.target] + passage
        return net

    def rates_of_change(self, amounts: Values) -> dict[str, Any]:
        return self.change(self.model.rate_flows, self.passages(self.model.rate_flows, amounts))

    def arrivals(self, flows: Sequence[Flow], passages: Sequence[Any]) -> dict[str, Any]:
        """How many come into each compartment, and how many pass through the flows of each other name."""
        names = [flow.name for flow in self.model.flows if flow.name not in ("", *self.model.compartments)]
        arriving = dict.fromkeys([*self.model.compartments, *names], self.zero)
        for flow, passage in zip(flows, passages):
            if flow.name in names:
                arriving[flow.name] = arriving[flow.name] + passage
            if flow.target and flow.target != flow.source:
                arriving[flow.target] = arriving[flow.target] + passage
        return arriving

    def start(self, choices: Values | None = None, initial: Values | None = None) -> tuple[Values, list[Any]]:
        """The amounts just after the share flows, and the tallies of those flows."""
        # Only shares read the starting amounts. Without [initial] those are zero, and I / N is undefined.
        before = self.given(initial or self.initial()) if self.model.share_flows else self
        own = before.choosing(choices) if choices else before
        amounts = initial or own.initial()
        flows = self.model.share_flows
        passages = own.passages(flows, amounts)
        moved = own.change(flows, passages)
        return {name: amounts[name] + moved[name] for name in moved}, own.tallies(flows, passages)

    def top_up(self, earlier: Values, amounts: Values) -> tuple[Values, list[Any]]:
        """The amounts after the further passages that raise the shares from `earlier` choices to the present
        ones, and their tallies. At time 0 this gives what the present choices would have."""
        flows, now = self.model.share_flows, self.given(amounts)
        before = now.given(earlier)
        passages = []
        for flow in flows:
            gone = sum((before.value(f.amount) for f in flows if f.source == flow.source != f.target), self.zero)
            rise = now.value(flow.amount) - before.value(flow.amount)
            passages.append(rise / (1 - gone + 1e-300) * amounts[str(flow.source)])
        moved = now.change(flows, passages)
        return {name: amounts[name] + moved[name] for name in moved}, now.tallies(flows, passages)

    def tallies(self, flows: Sequence[Flow], passages: Sequence[Any]) -> list[Any]:
        """What the passages add to each tally."""
        totals = []
        for rule in self._rules:
            weights = [rule.per_passage(self.model, flow) for flow in flows]
            terms = [self.value(weight) * passage for weight, passage in zip(weights, passages) if weight]
            totals.append(sum(terms, self.zero))
        return totals

    def running_tallies(self, amounts: Values) -> list[Any]:
        """The tallies that accrue in a unit of time."""
        flows = self.model.rate_flows
        totals = self.tallies(flows, self.passages(flows, amounts))
        for n, rule in enumerate(self._rules):
            for name, weight in rule.per_time(self.model).items():
                totals[n] = totals[n] + self.value(weight) * amounts[name]
        return totals

    @property
    def _rules(self) -> Sequence[Rule]:
        return self._own_rules or rules_of(self.model)

    def infection_free(self, amounts: Values) -> dict[str, Any]:
        """The amounts with the infected removed and the rest of each population scaled back up."""
        free = dict.fromkeys(self.model.compartments, self.zero)
        for names in self.model.populations:
            well = [name for name in names if name not in self.model.infected]
            ill = sum((amounts[name] for name in names if name not in well), self.zero)
            growth = 1 + ill / (sum((amounts[name] for name in well), self.zero) + 1e-100)
            free.update({name: amounts[name] * growth for name in well})
        return free


def equations_at(
    scenario: Scenario, coverage: Array, state: Array | None = None, parameters: Array | None = None
) -> Equations:
    """The plain NumPy equations at some values."""
    model, count = scenario.model, scenario.group_count
    values = by_name(model.parameters, scenario.parameters if parameters is None else parameters, count)
    values |= scenario.layout.split(coverage)
    values |= {} if state is None else by_name(model.compartments, state, count)
    return Equations(model, numpy_arithmetic(scenario.groups), values)
