"""A model's flows and parameters as tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from vaxpolicy.definition.model.model import Model
from vaxpolicy.questions.answer import Table

if TYPE_CHECKING:
    from vaxpolicy.definition.scenario import Scenario


def flows(model: Model) -> Table:
    """Flows that differ only in where they start share a row."""
    sources: dict[tuple[str, ...], list[str]] = {}
    for flow in model.flows:
        amount = f"{flow.amount.text} (a share, once)" if flow.is_share else flow.amount.text
        rest = flow.target or "(exit)", amount, flow.kind, flow.cost.text if flow.cost else ""
        sources.setdefault(rest, []).append(flow.source or "(entry)")
    rows = [
        {"from": ", ".join(names), **dict(zip(("to", "rate", "kind", "cost"), rest))} for rest, names in sources.items()
    ]
    return Table.of_rows("flows", "Flows", rows)


def assumptions(scenario: "Scenario", varied: Sequence[str]) -> Table:
    rows = []
    for name, declared in scenario.model.parameters.items():
        values = scenario.values(name)
        text = ", ".join(f"{value:.6g}" for value in (values if values.min() < values.max() else values[:1]))
        basis = "set for this run" if (values != declared.value).any() else declared.basis or "not stated"
        if name in varied:
            basis += "; drawn at random in the uncertainty analysis"
        rows.append({"parameter": name, "value": text, "basis": basis, "meaning": declared.about})
    return Table.of_rows("assumptions", "Parameters: published, calibrated or assumed", rows)
