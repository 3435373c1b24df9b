"""An appraisal in sentences that a committee can quote."""

from typing import Any

import numpy as np

from vaxpolicy.economics.appraisal import Appraisal
from vaxpolicy.economics.frontier import DOMINATED, EXTENDEDLY_DOMINATED
from vaxpolicy.epidemic.flows.over_time.course import trough_warning
from vaxpolicy.epidemic.kinds import kind_of
from vaxpolicy.questions.wording import (
    coverage_text,
    duration,
    joined,
    large,
    money,
    number,
    parameter_label,
    percent,
    price_basis,
)

MOST_COUNTS = 2
BEATEN_BY = {
    DOMINATED: "another strategy does as much for no more",
    EXTENDEDLY_DOMINATED: "a mix of two others does as much for less",
}


def sentences(found: Appraisal, data: dict[str, Any]) -> list[str]:
    parts = [_best(found), _forgone(found, data), _worth(found, data), _frontier(found), _free_choice(found)]
    parts.append(_undiscounted(found, data))
    return [*filter(None, parts), _terms(found)]


def headlines(found: Appraisal, data: dict[str, Any]) -> list[str]:
    best = found.best
    if best is None or len(found.names) == 1:
        return []
    if len(found.names) == 2:
        first = f"Against {_quoted(found, 0)}, {_quoted(found, 1)} {difference(found, 1, 0)}{_cases(data, 1)}."
        is_plain = np.prod(np.diff([found.cost, found.qalys_lost])) >= 0 and "expected" not in data
        return [first] if is_plain else [first, _best_buy(found, data, best)]
    gain = f"Against {_quoted(found, 0)}, {_quoted(found, best)} {difference(found, best, 0)}."
    return [_best_buy(found, data, best), *([gain] if best else [])]


def _cases(data: dict[str, Any], index: int) -> str:
    """The change in what the model counts by name, against the first strategy."""
    first, own = (data["strategies"][n]["counts"] for n in (0, index))
    changes = [(name, own[name] - first[name]) for name in first if own[name] != first[name]][:MOST_COUNTS]
    texts = [f"{name} {'up' if change > 0 else 'down'} by {large(abs(change))}" for name, change in changes]
    return f", with {joined(texts)}" if texts else ""


def _best_buy(found: Appraisal, data: dict[str, Any], best: int) -> str:
    scenario = found.scenario
    terms = f"at {money(scenario, found.qaly_value or 0.0)} a QALY" if scenario.model.counts_health else "on cost alone"
    text = f"The best buy {terms} is {_quoted(found, best)}"
    if expected := data.get("expected"):
        own = expected["strategies"][best]
        text += f" (best in {percent(own['chance_best'])} of draws)"
        if found.frontier.twin[found.names.index(expected["best"])] != best:
            text += f", but '{expected['best']}' is better on average"
    return text + "."


def _quoted(found: Appraisal, index: int) -> str:
    return f"'{found.names[index]}'"


def difference(found: Appraisal, index: int, other: int) -> str:
    """Of one strategy against another, with a ratio only where it means something."""
    scenario = found.scenario
    dearer, gained = found.cost[index] - found.cost[other], found.qalys_lost[other] - found.qalys_lost[index]
    cost = f"costs {money(scenario, dearer)} more" if dearer > 0 else f"saves {money(scenario, -dearer)}"
    cost = cost if dearer else "costs the same"
    if not scenario.model.counts_health:
        return cost
    if not gained:
        return f"{cost}, with no change in health"
    health = f"{'gains' if gained > 0 else 'loses'} {large(abs(gained))} QALYs"
    if not dearer * gained > 0:
        return f"{cost} and {health}"
    return f"{cost} and {health} ({money(scenario, dearer / gained)} {'a QALY' if gained > 0 else 'saved a QALY lost'})"


def _best(found: Appraisal) -> str:
    best, scenario = found.best, found.scenario
    if len(found.names) == 1:
        health = f" and loses {large(found.qalys_lost[0])} QALYs" * scenario.model.counts_health
        return f"{_quoted(found, 0)} costs {money(scenario, found.cost[0])}{health}. Add a strategy to compare it with."
    if best is None:
        return "No strategy is named as best, since the model has no qaly_value. The ICERs say what each step up costs."
    lead = "The model counts no QALYs, so the best strategy is the cheapest,"
    if scenario.model.counts_health:
        lead = f"At {money(scenario, found.qaly_value or 0.0)} a QALY, the best strategy is"
    twins = [_quoted(found, n) for n, twin in enumerate(found.frontier.twin) if twin == best != n]
    text = f"{lead} {_quoted(found, best)}" + (f", tied with {joined(twins)}." if twins else ".")
    if best:
        text += f" Against {_quoted(found, 0)} it {difference(found, best, 0)}"
        text += (
            f", a net benefit of {money(scenario, found.net_benefit[best])}." if scenario.model.counts_health else "."
        )
    return text


def _forgone(found: Appraisal, data: dict[str, Any]) -> str:
    """Where the first strategy is best and has one rival, the question is what that rival costs."""
    if found.best != 0 or len(found.names) != 2 or not found.scenario.model.counts_health:
        return ""
    return f"Against {_quoted(found, 0)}, {_quoted(found, 1)} {difference(found, 1, 0)}{_cases(data, 1)}."


def _worth(found: Appraisal, data: dict[str, Any]) -> str:
    """Of the best strategy or, if that is the first, of the one that comes closest."""
    if found.best is None or len(found.names) == 1:
        return ""
    index = found.best or 1 + int(np.argmax(found.net_benefit[1:]))
    own, parts = data["strategies"][index], []
    prices = [(name, value) for name, value in own["break_even"].items() if np.isfinite(value)]
    if len(prices) == 1:
        name, value = prices[0]
        now = money(found.scenario, found.scenario.values(name)[0])
        parts.append(
            f"breaks even with {parameter_label(found.scenario, name)} at {money(found.scenario, value)} (now {now})"
        )
    elif np.isfinite(own["break_even_price"]):
        parts.append(f"breaks even at {money(found.scenario, own['break_even_price'])} a dose")
    averted = [
        f"{number(doses)} doses for each " + ("infection averted" if key == "infections" else f"of the {key} averted")
        for key, doses in own["doses_per_case_averted"].items()
        if doses > 0
    ]
    if averted:
        parts.append(f"takes {joined(averted)}")
    return f"Against {_quoted(found, 0)}, {_quoted(found, index)} {' and '.join(parts)}." if parts else ""


def _frontier(found: Appraisal) -> str:
    frontier, parts = found.frontier, []
    if not found.scenario.model.counts_health:
        dearer = [int(n) for n in np.argsort(found.cost, kind="stable") if found.cost[n] > found.cost.min()]
        if not dearer or not dearer[0]:
            return ""
        return f"The next cheapest, {_quoted(found, dearer[0])}, {difference(found, dearer[0], frontier.steps[0])}."
    place = frontier.steps.index(found.best) if found.best is not None else 0
    if place + 1 < len(frontier.steps):
        here, onward = frontier.steps[place : place + 2]
        step = f"The next step up from {_quoted(found, here)}, {_quoted(found, onward)}"
        parts.append(f"{step}, {difference(found, onward, here)}.")
    for status, reason in BEATEN_BY.items():
        if beaten := [_quoted(found, n) for n, own in enumerate(frontier.status) if own == status]:
            subject = joined(beaten) if len(beaten) <= 4 else f"{len(beaten)} strategies"
            parts.append(f"{subject} {'is' if len(beaten) == 1 else 'are'} {status}: {reason}.")
    return " ".join(parts)


def _free_choice(found: Appraisal) -> str:
    kinds = [strategy.coverage for strategy in found.evaluation.strategies]
    if "nash" not in kinds or "social" not in kinds:
        return " ".join(
            f"Under {_quoted(found, n)}, coverage is {coverage_text(found.scenario, choice.coverage)}."
            for n, choice in enumerate(found.choices)
            if choice.coverage is not None
        )
    free, planned = kinds.index("nash"), kinds.index("social")
    coverages = [coverage_text(found.scenario, np.array(found.choices[n].coverage)) for n in (free, planned)]
    return f"Free choice ({coverages[0]}), against the optimum ({coverages[1]}), {difference(found, free, planned)}."


def _undiscounted(found: Appraisal, data: dict[str, Any]) -> str:
    best = data["health_undiscounted"]["best"]
    if not (
        found.scenario.model.counts_health and found.evaluation.annual_discount_health and best and found.names[1:]
    ):
        return ""
    return f"With health undiscounted, the best is {'still ' * (best == data['best'])}'{best}'."


def _terms(found: Appraisal) -> str:
    evaluation, scenario = found.evaluation, found.scenario
    who = f"{scenario.population:,.0f} people" if scenario.population else f"one {scenario.model.person}"
    rates = [f"{100 * rate:.4g}%" for rate in (evaluation.annual_discount, evaluation.annual_discount_health)]
    unit = "year" if scenario.model.units_in_a_year else scenario.model.time_unit
    discounting = f"Money is discounted at {rates[0]} a {unit} and health at {rates[1]}"
    if rates[0] == rates[1] or not scenario.model.counts_health:
        what = "Money and health are" if scenario.model.counts_health else "Money is"
        discounting = (
            f"{what} discounted at {rates[0]} a {unit}" if evaluation.annual_discount else "Nothing is discounted"
        )
    settled = "cycle" if scenario.model.period or any(flow.every for flow in scenario.model.flows) else "steady state"
    start = f"from the {settled} at today's coverage"
    start = start if scenario.model.regime == "endemic" else "from the outbreak's start"
    perspective = evaluation.perspective.rstrip(".") or "every cost in the model, whoever pays it"
    return (
        f"Totals are for {who} over {duration(scenario, evaluation.horizon)}, {start}{price_basis(scenario)}. "
        f"{discounting}. Perspective: {perspective}."
    )


def warnings(found: Appraisal) -> list[str]:
    texts = [text for choice in found.choices for text in choice.warnings]
    texts += kind_of(found.scenario.model).doubts_about_today(found.scenario)
    if any(own.real for own in found.scenario.uptake.values()):
        texts.append("The private costs that [uptake] calls real are not in these totals, which hold the model's own.")
    if found.best_later:
        horizon, index = found.best_later
        texts.append(
            f"The answer depends on the horizon: over {duration(found.scenario, horizon)}, the best strategy would be "
            f"{_quoted(found, index)}."
        )
    troughs = [trough_warning(found.scenario, found.times, own.log_prevalence) for own in found.accounts]
    if names := [_quoted(found, n) for n, trough in enumerate(troughs) if trough]:
        first = next(filter(None, troughs))[0]
        also = f" So it does under {joined(names[1:])}." if names[1:] else ""
        texts.append(f"Under {names[0]}, {first[0].lower()}{first[1:]}{also}")
    return texts
