"""A model's equations, written once for NumPy, CasADi and Pyomo values alike.

Each value holds one entry a group. Flows are linear in the amounts that they move, so the same
functions serve the population and a test population that lives in it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..definition.expression import Arithmetic, Expression
from ..definition.model import Flow, Model
from ..definition.scenario import Array, Groups, Scenario

Values = Mapping[str, Any]


def numpy_arithmetic(groups: Groups | None) -> Arithmetic:
    """For arrays whose last axis is the group."""

    def mix(values: Array) -> Array:
        return (values * np.ones(len(groups.names))) @ groups.mixing.T if groups else values

    functions = {name: getattr(np, name) for name in ("exp", "expm1", "log", "sqrt")}
    return {**functions, "number": np.float64, "min": np.minimum, "max": np.maximum, "mix": mix}


def by_name(names: Any, flat: Array, group_count: int = 1) -> dict[str, Array]:
    """Splits the last axis of a flat array into one entry a name, each with a value for every group."""
    return {name: flat[..., n * group_count : (n + 1) * group_count] for n, name in enumerate(names)}


class Equations:
    def __init__(self, model: Model, arithmetic: Arithmetic, values: Values, others: "Equations | None" = None) -> None:
        self.model = model
        self.arithmetic = arithmetic
        self.zero = arithmetic["number"](0.0)
        self.values = dict(values)
        self._others = others or self
        self._mixed: dict[str, Any] = {}
        for name, expression in model.definitions.items():
            if expression.names <= self.values.keys():
                self.values[name] = self.value(expression)

    def given(self, values: Values) -> "Equations":
        return Equations(self.model, self.arithmetic, {**self.values, **values})

    def choosing(self, choices: Values) -> "Equations":
        """As seen by someone who alone makes other choices; what `mix` reads stays the population's."""
        return Equations(self.model, self.arithmetic, {**self.values, **choices}, self)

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
        return [self.value(f.amount) * amounts[f.source] if f.source else self.value(f.amount) for f in flows]

    def change(self, flows: Sequence[Flow], passages: Sequence[Any]) -> dict[str, Any]:
        net = dict.fromkeys(self.model.compartments, self.zero)
        for flow, passage in zip(flows, passages):
            if flow.source != flow.target:
                if flow.source:
                    net[flow.source] = net[flow.source] - passage
                if flow.target:
                    net[flow.target] = net[flow.target] + passage
        return net

    def rates_of_change(self, amounts: Values) -> dict[str, Any]:
        return self.change(self.model.rate_flows, self.passages(self.model.rate_flows, amounts))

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
        """What the passages add up to, in the order of the constants below."""

        def total(weight: Callable[[Flow], Any]) -> Any:
            weighted = [(weight(flow), passage) for flow, passage in zip(flows, passages)]
            return sum((w * passage for w, passage in weighted if w is not None), self.zero)

        return [
            total(lambda f: self.value(f.cost) if f.cost else None),
            total(lambda f: self.value(f.perceived_cost) if f.perceived_cost else None),
            total(lambda f: self.value(f.cost) if f.cost and f.kind != "dose" else None),
            total(lambda f: 1 if f.kind == "infection" and f.target in self.model.people else None),
            *(
                total(lambda f, name=name: 1 if self.model.paid_under(f) == name else None)  # type: ignore[misc]
                for name in self.model.decisions
            ),
        ]

    def running_tallies(self, amounts: Values) -> list[Any]:
        """The tallies that accrue in a unit of time."""
        flows = self.model.rate_flows
        tallies = self.tallies(flows, self.passages(flows, amounts))
        staying = sum((self.value(e) * amounts[name] for name, e in self.model.cost_per_time.items()), self.zero)
        return [tally + staying if n in (COST, PERCEIVED, ILLNESS) else tally for n, tally in enumerate(tallies)]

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
    values |= by_name(model.decisions, coverage, count)
    values |= {} if state is None else by_name(model.compartments, state, count)
    return Equations(model, numpy_arithmetic(scenario.groups), values)


def objective_of(tallies: Any, objective: int) -> Any:
    """One of a list of tallies; for DOSES, the doses of all decisions."""
    return sum(tallies[DOSES:]) if objective == DOSES else tallies[objective]


COST, PERCEIVED, ILLNESS, INFECTIONS, DOSES = range(5)
"""Positions in a list of tallies; from DOSES on there is one for each decision."""
