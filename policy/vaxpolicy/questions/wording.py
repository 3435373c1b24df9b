"""Numbers and coverages in words."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vaxpolicy.arrays import Array
    from vaxpolicy.definition.model.health import MoneyLabels
    from vaxpolicy.definition.scenario import Scenario


def number(value: float, digits: int = 3) -> str:
    if math.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"


def large(value: float, digits: int = 3) -> str:
    """Millions and more in words, with no more digits than a decision can use."""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if 0.9995 * size <= abs(value) < 1e15:
            return f"{number(value / size, digits)} {word}"
    return number(value, max(digits, 4))


def _labels(source: "Scenario | MoneyLabels") -> Any:
    return getattr(source, "model", source)


def money(source: "Scenario | MoneyLabels", amount: float, digits: int | None = None) -> str:
    """With `digits`, millions are written out in full, but not billions."""
    in_full = digits and abs(amount) < 1e9
    return f"{number(amount, digits or 0) if in_full else large(amount)} {_labels(source).currency}".rstrip()


def money_label(source: "Scenario | MoneyLabels", text: str) -> str:
    """For a column or an axis."""
    labels = _labels(source)
    unit = " ".join(str(part) for part in (labels.price_year, labels.currency) if part)
    return f"{text} ({unit}{'' if labels.currency else ' prices'})" if unit else text


def price_basis(source: "Scenario | MoneyLabels") -> str:
    year = _labels(source).price_year
    return f", at {year} prices" if year else ""


def health_basis(scenario: "Scenario") -> list[str]:
    """A sentence for answers whose costs are more than money."""
    if not scenario.model.counts_health:
        return []
    return ["Costs include the QALYs lost, each at the model's qaly_value. 'evaluate' keeps the two apart."]


def duration(scenario: "Scenario", time: float) -> str:
    unit = scenario.model.time_unit
    if scenario.model.units_in_a_year:
        return f"{number(time, 4)} {unit.removesuffix('s')}{'s' * (time != 1)}"
    return f"{number(time, 4)} ({unit})"


def percent(share: float) -> str:
    """One decimal, or more where that would round to nearly nothing or to all."""
    if math.isnan(share):
        return "unknown"
    if 1e-13 < abs(share) < 0.001:
        return (
            f"{100 * share:.{1 - math.floor(math.log10(abs(100 * share)))}f}%"
            if abs(share) > 1e-8
            else f"{100 * share:.1g}%"
        )
    for decimals in (1, 2, 3, 4):
        if float(text := f"{100 * share:.{decimals}f}") not in (0, 100):
            return text + "%"
    return f"{abs(100 * share):.0f}%"


def joined(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if round(count) == 1 else plural or noun + 's'}"


def per_time(scenario: "Scenario") -> str:
    return f"per {scenario.model.time_unit}"


def level(scenario: "Scenario", decision: str, value: float) -> str:
    return f"{number(value)} {per_time(scenario)}" if scenario.model.is_rate(decision) else percent(value)


def decision_label(scenario: "Scenario", decision: str) -> str:
    unit = f" ({per_time(scenario)})" if scenario.model.is_rate(decision) else ""
    return f"{scenario.model.decisions[decision].about or 'coverage'}, {decision}{unit}"


def decision_headings(scenario: "Scenario", headings: Iterable[str]) -> dict[str, str]:
    """A reader's words for the columns that have a decision only by its name."""
    model, labels = scenario.model, {}
    for heading in headings:
        for name, decision in model.decisions.items():
            if heading == name:
                unit = f", {per_time(scenario)}" * model.is_rate(name)
                labels[heading] = f"{decision.about or 'coverage'} ({name}{unit})"
            elif len(model.decisions) == 1 and name in (words := heading.split(" ")):
                noun = "" if words[0] in ("subsidy", "coverage") else "rate" if model.is_rate(name) else "coverage"
                is_ours = words[0] in ("subsidy", "coverage", "Nash", "optimum", "herd", "lowest", name)
                labels[heading] = " ".join(filter(None, (noun if w == name and is_ours else w for w in words)))
    return labels


def parameter_label(scenario: "Scenario", name: str) -> str:
    """Its description, then its name. A name that is not the model's, such as that of a table of draws, stays."""
    if name in scenario.model.decisions:
        return decision_label(scenario, name)
    declared = scenario.model.parameters.get(name.partition("[")[0])
    # What follows a colon, a semicolon or a bracket is a remark or a source.
    about = re.split(r"[:;] | \(", declared.about)[0] if declared else ""
    return f"{about} ({name})" if about else name


def overall(scenario: "Scenario", coverage: "Array") -> dict[str, Any]:
    """Each decision averaged over the groups, for one coverage or many."""
    parts = scenario.layout.split(coverage).items()
    return {name: (part @ scenario.weights if part.shape[-1] > 1 else part[..., 0])[()] for name, part in parts}


def chosen_by_group(scenario: "Scenario") -> list[str]:
    """The decisions that have a value for each group."""
    return [name for name, width in scenario.layout.widths.items() if scenario.groups and width == scenario.group_count]


def open_decisions(scenario: "Scenario") -> list[str]:
    return [name for name, d in scenario.model.decisions.items() if name not in scenario.held and d.high > d.low]


def coverage_text(scenario: "Scenario", coverage: "Array") -> str:
    values, names = overall(scenario, coverage), open_decisions(scenario) or list(scenario.model.decisions)
    if len(scenario.model.decisions) == 1:
        text = level(scenario, names[0], values[names[0]])
        text = f"a rate of {text}" if scenario.model.is_rate(names[0]) else text
    else:
        text = joined([f"{name} = {level(scenario, name, values[name])}" for name in names])
    return text + (" overall" if set(names) & set(chosen_by_group(scenario)) else "")


def by_group(scenario: "Scenario", values: Any) -> Any:
    return dict(zip(scenario.groups.names, values)) if scenario.groups else values[0]


def keyed(scenario: "Scenario", coverage: "Array | None") -> dict[str, Any] | None:
    """A coverage, or anything laid out like one, as {decision: value} or {decision: {group: value}}."""
    if coverage is None:
        return None
    parts, grouped = scenario.layout.split(coverage).items(), chosen_by_group(scenario)
    return {name: by_group(scenario, part) if name in grouped else part[0] for name, part in parts}


def as_shares(scenario: "Scenario", compartment: str, amounts: "Array") -> Any:
    """A compartment's computed amounts over all groups, for each person: vectors have a unit of their own."""
    units = scenario.units
    counted = scenario.model.people or scenario.model.compartments
    return (amounts * units[compartment] / units[counted[0]]) @ scenario.weights
