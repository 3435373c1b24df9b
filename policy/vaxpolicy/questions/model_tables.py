"""A model's flows and parameters as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from vaxpolicy.definition.expression import Expression
from vaxpolicy.definition.model.health import MoneyLabels
from vaxpolicy.definition.model.model import Flow, Model
from vaxpolicy.errors import listing
from vaxpolicy.questions.answer import Table
from vaxpolicy.questions.wording import money_label, number

if TYPE_CHECKING:
    from vaxpolicy.definition.scenario import Scenario


def flows(model: Model) -> Table:
    """Flows that differ only in where they start share a row."""
    sources: dict[tuple[str, ...], list[str]] = {}
    for flow in (model.written or model).flows:
        amount = f"{flow.amount.text} (a share, {_when(flow, model.time_unit)})" if flow.is_share else flow.amount.text
        prices = (flow.money, flow.qalys) if model.counts_health else (flow.cost,)
        rest = flow.target or "(exit)", amount, flow.kind, *(price.text if price else "" for price in prices)
        sources.setdefault(rest, []).append(flow.source or "(entry)")
    labels = MoneyLabels(model.currency, model.price_year)
    headings = "to", "rate", "kind", money_label(labels, "cost"), "QALYs lost"
    rows = [{"from": ", ".join(names), **dict(zip(headings, rest))} for rest, names in sources.items()]
    return Table.of_rows("flows", "Flows", rows)


def _when(flow: Flow, unit: str) -> str:
    if flow.at_age is not None:
        return f"at age {flow.at_age:g}"
    if flow.every:
        return f"every {_text(flow.every)}, from {unit} {_text(flow.at) if flow.at else 0}"
    return f"at {unit} {_text(flow.at)}" if flow.at else "once"


def _text(expression: Expression) -> str:
    return expression.text.removesuffix(".0")


def bands(scenario: "Scenario") -> str:
    """A sentence on ageing, which no flow shows; empty if nobody ages."""
    groups = scenario.groups
    if not (groups and groups.ages):
        return ""
    return f"People age through {len(groups.ages)} bands ({listing(groups.names, 8)}), and enter the first."


def assumptions(scenario: "Scenario", varied: Sequence[str]) -> Table:
    rows = []
    for name, declared in scenario.model.parameters.items():
        values = scenario.values(name)
        text = "; ".join(number(value, 6) for value in (values if values.min() < values.max() else values[:1]))
        basis = (
            "set for this run"
            if (values != (declared.by_group or declared.value)).any()
            else declared.basis or "not stated"
        )
        if name in scenario.calibrated:
            basis = f"calibrated to {scenario.calibrated[name]}"
        if name in varied:
            basis += "; drawn at random in the uncertainty analysis"
        rows.append({"meaning": declared.about, "parameter": name, "value": text, "basis": basis})
    for name, course in scenario.model.courses.items():
        points = listing([f"{value:.6g} at {time:g}" for time, value in zip(course.times, course.values)], 24)
        text = f"over time ({course.between}): {points}"
        basis = (course.declared.basis or "not stated") if course.is_default else "set for this run"
        rows.append({"meaning": course.declared.about, "parameter": name, "value": text, "basis": basis})
    return Table.of_rows("assumptions", "Parameters: published, calibrated or assumed", rows)
