"""A disease model: who flows where, what it costs and what people choose."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from vaxpolicy.definition.expression import Expression

CLOCK = "@t"
"""The name under which expressions read the time. No file can define it."""
THINNING, BAND_SHARES = "@thinning", "@shares"
"""Parameters that only a resizable model has. They stand in for `Ageing.thinning` and `Groups.stationary`."""
AGEING = "ageing"
"""The kind of the flow that takes a compartment's people up one age band."""
IN_A_YEAR = {"hour": 8766.0, "day": 365.25, "week": 365.25 / 7, "month": 12.0, "quarter": 4.0, "year": 1.0}


@dataclass(frozen=True)
class Quantity:
    """A parameter, or a decision (whose value is its minimum until it is set)."""

    value: float
    low: float = -math.inf
    high: float = math.inf
    about: str = ""
    basis: str = ""
    by_group: tuple[float, ...] = ()
    """The model file's own values, where they differ by group."""


@dataclass(frozen=True)
class Course:
    """A parameter that is a table over time. The model holds it as a definition."""

    declared: Quantity
    times: tuple[float, ...]
    values: tuple[float, ...]
    between: str
    place: str
    is_default: bool = False
    """Whether the model file gives it."""


@dataclass(frozen=True)
class Flow:
    source: str | None
    target: str | None
    amount: Expression
    is_share: bool
    kind: str
    cost: Expression | None
    """Money and the value of health together, as the game weighs them."""
    perceived_cost: Expression | None
    place: str
    at: Expression | None = None
    every: Expression | None = None
    at_age: float | None = None
    """In years. The share is then taken, all the time, of those who reach that age."""
    money: Expression | None = None
    qalys: Expression | None = None
    name: str = ""

    @property
    def is_campaign(self) -> bool:
        return bool(self.at or self.every)

    @property
    def expressions(self) -> list[Expression]:
        return [getattr(self, key) for key in _OF_A_FLOW if getattr(self, key)]


@dataclass(frozen=True)
class Campaign:
    """Shares that are taken together from the same amounts: once `at` a time, or from then on `every` so often."""

    at: Expression | None
    every: Expression | None
    flows: tuple[Flow, ...]


@dataclass(frozen=True)
class Ageing:
    flows: tuple[Flow, ...]
    """One for each compartment that ages."""
    thinning: tuple[float, ...]
    """The size of the band before over each band's own, which turns a share of the one into a share of the other."""
    shaped_by: tuple[str, ...]
    """The parameters from which those sizes were worked out."""


# The fields that hold expressions.
_OF_A_FLOW = ("amount", "cost", "perceived_cost", "at", "every", "money", "qalys")
_TABLES = ("definitions", "initial", "cost_per_time", "money_per_time", "qalys_per_time")
_OF_THE_MODEL = ("discount", "horizon", "period", "qaly_value")


@dataclass(frozen=True, eq=False)
class Model:
    origin: str
    source: str
    title: str
    about: str
    kind: str
    regime: str
    time_unit: str
    decisions: Mapping[str, Quantity]
    parameters: Mapping[str, Quantity]
    person: str = "person"
    compartments: tuple[str, ...] = ()
    infected: tuple[str, ...] = ()
    counted: tuple[str, ...] = ()
    """The compartments that are people, where the file says so."""
    flows: tuple[Flow, ...] = ()
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    """In an order in which each needs only earlier ones."""
    initial: Mapping[str, Expression] = field(default_factory=dict)
    cost_per_time: Mapping[str, Expression] = field(default_factory=dict)
    """Like a flow's `cost`, it holds the value of health too."""
    money_per_time: Mapping[str, Expression] = field(default_factory=dict)
    qalys_per_time: Mapping[str, Expression] = field(default_factory=dict)
    counts_health: bool = False
    qaly_value: Expression | None = None
    currency: str = ""
    price_year: int | None = None
    discount: Expression | None = None
    horizon: Expression | None = None
    period: Expression | None = None
    courses: Mapping[str, Course] = field(default_factory=dict)
    corners: tuple[float, ...] = ()
    """The times at which a table over time turns, within one period if there is one."""
    ageing: Ageing | None = None
    details: Any = None
    """What a kind other than "flows" adds."""
    units: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """For a rescaled model: the file's amount, in each group, that an amount of 1 in a compartment stands for."""
    written: "Model | None" = field(default=None, repr=False)
    """For a model that has been rescaled or given ages: the one in the file."""

    @cached_property
    def digest(self) -> str:
        """Of the whole content. Compiled equations are found by it, also after a trip to a worker process."""
        return hashlib.sha256(repr(self).encode(errors="replace")).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def rate_flows(self) -> tuple[Flow, ...]:
        """Those that run all the time."""
        running = tuple(flow for flow in self.flows if not flow.is_share or flow.at_age is not None)
        return running + (self.ageing.flows if self.ageing else ())

    @cached_property
    def share_flows(self) -> tuple[Flow, ...]:
        """Those that act at time 0, before anything else."""
        return tuple(flow for flow in self.flows if flow.is_share and flow.at_age is None and not flow.is_campaign)

    @cached_property
    def campaigns(self) -> tuple[Campaign, ...]:
        together: dict[Any, list[Flow]] = {}
        for flow in self.flows:
            if flow.is_campaign:
                together.setdefault((flow.at and flow.at.steps, flow.every and flow.every.steps), []).append(flow)
        return tuple(Campaign(flows[0].at, flows[0].every, tuple(flows)) for flows in together.values())

    @property
    def running_weights(self) -> list[tuple[str, Expression]]:
        """What a unit of time in a compartment adds to some tally, with its key in the file."""
        return [(f"cost_per_time.{name}", cost) for name, cost in self.cost_per_time.items()]

    @cached_property
    def reads_the_clock(self) -> bool:
        return CLOCK in self.needs(*self.expressions)

    @property
    def has_unpriced_health(self) -> bool:
        return self.counts_health and self.qaly_value is None

    @property
    def units_in_a_year(self) -> float | None:
        return IN_A_YEAR.get(self.time_unit.casefold().removesuffix("s"))

    def not_a_number(self, name: str) -> str:
        """Why a table over time cannot be varied; empty for any other name."""
        cause = f"'{name}' is a table over time, so it cannot be drawn, swept, fitted or changed during a run."
        return f"{cause} Multiply it by another parameter, and vary that." if name in self.courses else ""

    def rewritten(self, change: Callable[[Expression], Expression]) -> "Model":
        """This with every expression passed through a function."""

        def changed(owner: Any, *keys: str) -> dict[str, Any]:
            return {key: change(getattr(owner, key)) for key in keys if getattr(owner, key)}

        tables: dict[str, Any] = {
            key: {name: change(expression) for name, expression in getattr(self, key).items()} for key in _TABLES
        }
        flows = tuple(replace(flow, **changed(flow, *_OF_A_FLOW)) for flow in self.flows)
        return replace(self, flows=flows, **tables, **changed(self, *_OF_THE_MODEL))

    @cached_property
    def _needs(self) -> dict[str, frozenset[str]]:
        needs: dict[str, frozenset[str]] = {}
        for name, expression in self.definitions.items():
            needs[name] = expression.names.union(*(needs.get(n, ()) for n in expression.names))
        return needs

    def needs(self, *expressions: Expression | None) -> frozenset[str]:
        """Every name that the expressions read, directly or through definitions."""
        direct = frozenset(name for e in expressions if e for name in e.names)
        return direct.union(*(self._needs.get(name, ()) for name in direct))

    def reads(self, expression: Expression | None, names: Iterable[str]) -> bool:
        return not self.needs(expression).isdisjoint(names)

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        of_flows = [expression for flow in self.flows for expression in flow.expressions]
        tables = [expression for key in _TABLES for expression in getattr(self, key).values()]
        return tuple(e for e in (*of_flows, *tables, *(getattr(self, key) for key in _OF_THE_MODEL)) if e)

    @cached_property
    def populations(self) -> tuple[tuple[str, ...], ...]:
        """Sets of compartments that no flow joins, such as two sexes; an uninfected one comes first."""
        member = {name: {name} for name in self.compartments}
        for flow in self.flows:
            if flow.source and flow.target:
                joined = member[flow.source] | member[flow.target]
                member.update(dict.fromkeys(joined, joined))
        ordered = sorted(self.compartments, key=lambda name: name in self.infected)
        return tuple(dict.fromkeys(tuple(n for n in ordered if n in member[c]) for c in self.compartments))

    @cached_property
    def closed_populations(self) -> tuple[tuple[str, ...], ...]:
        """Those that nobody enters or leaves."""
        open_ends = {flow.source or flow.target for flow in self.flows if not (flow.source and flow.target)}
        return tuple(names for names in self.populations if open_ends.isdisjoint(names))

    @cached_property
    def people(self) -> tuple[str, ...]:
        """Compartments of the populations that bear costs, take doses or choose: results are per one of these."""
        if self.counted:
            return self.counted

        def costs(expression: Expression | None) -> bool:
            return expression is not None and expression.steps != (("number", 0.0),)

        involved = [
            f
            for f in self.flows
            if costs(f.cost) or f.kind == "dose" or (not f.source and self.reads(f.amount, self.decisions))
        ]
        counted = {flow.source or flow.target for flow in involved}
        counted |= {name for name, expression in self.cost_per_time.items() if costs(expression)}
        chosen = [names for names in self.populations if not counted.isdisjoint(names)]
        living = [names for names in self.populations if names[0] not in self.infected]
        return tuple(name for names in chosen or living for name in names)

    def paid_under(self, flow: Flow) -> str | None:
        """The decision whose subsidy a dose attracts: the last that its rate reads, else the first."""
        return self._payers[flow.amount.text] if flow.kind == "dose" and self.decisions else None

    @cached_property
    def _payers(self) -> dict[str, str]:
        first = list(self.decisions)[:1]
        return {
            f.amount.text: [*first, *(n for n in self.decisions if n in self.needs(f.amount))][-1] for f in self.flows
        }

    def payers(self, held: Iterable[str]) -> list[int]:
        """Whose subsidy each decision's doses get: its own or, if it is held, that of an open one that they read."""
        names, fixed = list(self.decisions), set(held)
        result = []
        for name in names:
            read = self.needs(*(flow.amount for flow in self.flows if name in fixed and self.paid_under(flow) == name))
            result.append(names.index([name, *(other for other in names if other in read - fixed)][-1]))
        return result

    def acts_at_set_ages(self, decision: str) -> bool:
        """Whether a decision acts only at entry or on reaching an age. It is then one number, not one a band."""
        flows = [flow for flow in self.flows if decision in self.needs(flow.amount)]
        is_at_set_ages = all(flow.source is None or flow.at_age is not None for flow in flows)
        return bool(flows) and is_at_set_ages and decision not in self.needs(*self.initial.values())

    def is_rate(self, decision: str) -> bool:
        """Whether a decision is a rate per time, and so is not shown as a percentage."""
        doses = [flow for flow in self.flows if self.paid_under(flow) == decision]
        doses = [flow for flow in doses if decision in self.needs(flow.amount)]
        return self.decisions[decision].high > 1 or any(f.source and not f.is_share for f in doses)
