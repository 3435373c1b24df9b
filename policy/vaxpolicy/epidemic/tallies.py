"""What is added up as people move: the one place where a tally is declared.

An array of tallies has one entry for each `Tally`, followed by the doses that each decision pays for.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from vaxpolicy.definition.expression import Expression, parse
from vaxpolicy.definition.model.model import Flow, Model

ONE = parse("1")


@dataclass(frozen=True)
class Rule:
    per_passage: Callable[[Model, Flow], Expression | None]
    """What one passage through a flow adds."""
    per_time: Callable[[Model], Mapping[str, Expression]] = lambda _: {}
    """What a unit of time in a compartment adds."""


def _running_costs(model: Model) -> Mapping[str, Expression]:
    return model.cost_per_time


def _infects_a_person(model: Model, flow: Flow) -> Expression | None:
    return ONE if flow.kind == "infection" and flow.target in model.people else None


class Tally(IntEnum):
    """Each member indexes an array of tallies, and carries the rule that fills it."""

    COST = Rule(lambda _, flow: flow.cost, _running_costs)
    PERCEIVED = Rule(lambda _, flow: flow.perceived_cost, _running_costs)
    ILLNESS = Rule(lambda _, flow: None if flow.kind == "dose" else flow.cost, _running_costs)
    INFECTIONS = Rule(_infects_a_person)
    DOSES = Rule(lambda _, flow: ONE if flow.kind == "dose" else None)

    rule: Rule

    def __new__(cls, rule: Any) -> "Tally":
        position = len(cls.__members__)
        member = int.__new__(cls, position)
        member._value_, member.rule = position, rule
        return member


BY_DECISION = slice(len(Tally), None)
"""The doses on which each decision's subsidy is paid."""


def rules_of(model: Model) -> list[Rule]:
    def paid_under(decision: str) -> Rule:
        return Rule(lambda _, flow: ONE if model.paid_under(flow) == decision else None)

    return [*(tally.rule for tally in Tally), *map(paid_under, model.decisions)]


def tally_count(model: Model) -> int:
    return len(Tally) + len(model.decisions)
