"""The game over uncertain parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import UncertaintyOptions
from vaxpolicy.definition.scenario import Scenario, parameter_of
from vaxpolicy.definition.study.study import Study
from vaxpolicy.definition.study.uncertainty import Uncertainty
from vaxpolicy.epidemic.kinds import require_valid
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.game.answers import Batch
from vaxpolicy.game.batch import cost_grid
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.scan import COARSE
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.compare.horizon import as_compared
from vaxpolicy.questions.uncertainty.batches import batch_columns, solve_rows, with_money_headings
from vaxpolicy.questions.uncertainty.least_cost import least_expected_cost
from vaxpolicy.questions.uncertainty.sampling import interval, study_uncertainty
from vaxpolicy.questions.uncertainty.sensitivity import Design
from vaxpolicy.questions.wording import (
    counted,
    coverage_text,
    decision_label,
    health_basis,
    keyed,
    level,
    money,
    money_label,
    open_decisions,
    overall,
    parameter_label,
    percent,
    price_basis,
)
from vaxpolicy.supply.doses import period_of

LISTED_FAILURES = 100
NAMES = {
    "nash": "voluntary coverage",
    "social": "optimal coverage",
    "herd_immunity": "herd immunity",
    "subsidy": "subsidy",
}


def plan(study: Study, options: UncertaintyOptions) -> Callable[[], Answer]:
    scenario = study.require_scenario("uncertainty")
    if not (set(options) - set(options.flags) or study.posterior):
        raise InputError(
            f"{study.name}: this needs a study with an [uncertainty] table. See 'vaxpolicy new hpv-uncertainty'."
        )
    require_valid(scenario)
    scenario = as_compared(study, "uncertainty")
    spec = study_uncertainty(study, scenario, options.source)
    return lambda: _answer(study, scenario, spec, options.source.place or "uncertainty")


def _answer(study: Study, scenario: Scenario, spec: Uncertainty, name: str) -> Answer:
    design, count, decisions = Design(spec), spec.draws, open_decisions(scenario)
    drawn, further = (
        {key: column[part] for key, column in design.columns.items()} for part in (slice(count), slice(count, None))
    )
    batch, cost_sum, checks = solve_rows(scenario, drawn, study.workers, name, COARSE)
    solved = np.isfinite(batch.social_cost)
    if not solved.any():
        raise NoAnswerError(f"{study.name}: no draw could be solved. The first: {batch.failures.get(0)}")
    results = batch_columns(scenario, batch)
    results["doses"] = batch.herd_doses * period_of(scenario.model)[0] * (scenario.population or 1)
    extra = batch_columns(scenario, solve_rows(scenario, further, study.workers, f"{name} sensitivity", COARSE)[0])
    labels = {f"{key}_{d}": f"{NAMES[key]}, {d}" for d in decisions for key in ("nash", "social")}
    combined = {key: np.append(results[key], extra[key]) for key in ("r0", *labels)}

    best, expected, more_checks, more_warnings = least_expected_cost(
        study, scenario, {k: v[solved] for k, v in drawn.items()}, batch, cost_sum, name
    )
    span = np.ptp(scenario.bounds, axis=0).max()
    gaps = np.array([results[f"social_{d}"] - results[f"nash_{d}"] for d in decisions])
    data: dict[str, Any] = {"draws": count, "seed": spec.seed, "failed": len(batch.failures)}
    data |= {key: interval(results[key]) for key in ("r0", "price_of_anarchy", "doses")}
    data |= {key: {d: interval(results[f"{key}_{d}"]) for d in decisions} for key in NAMES}
    settled = np.isfinite(batch.nash_cost)
    data["no_equilibrium"] = np.count_nonzero(solved & ~settled)
    data["chance_of_shortfall"] = np.mean((gaps > 1e-6 * span).any(axis=0)[settled]) if settled.any() else np.nan
    data["chance_herd_immunity_out_of_reach"] = np.mean(np.isnan(batch.herd_immunity[solved, 0]))
    data["least_expected_cost"] = {"coverage": keyed(scenario, best), "cost": expected}
    data["evpi"] = max(expected - batch.social_cost[solved].mean(), 0)
    data["sobol"] = {key: design.indices(values) for key, values in combined.items()}
    data["failures"] = [
        {"draw": row + 1, "parameters": {key: column[row] for key, column in drawn.items()}, "cause": cause}
        for row, cause in sorted(batch.failures.items())[:LISTED_FAILURES]
    ]
    warnings = [*spec.notes, *more_warnings]
    if data["no_equilibrium"]:
        warnings.append(
            f"{data['no_equilibrium']:,} of {count:,} draws have no stable equilibrium. Voluntary coverage, "
            "the shortfall "
            "and the price of anarchy leave them out, while the optimum includes them, so the two are not "
            "like for like."
        )
    if batch.failures:
        first = data["failures"][0]
        values = ", ".join(f"{key} = {value:.6g}" for key, value in first["parameters"].items())
        warnings.append(
            f"{len(batch.failures):,} of {count:,} draws failed and are left out of the summaries; draws.csv lists "
            f"each with its cause. The first is draw {first['draw']} ({values}): {first['cause']}"
        )
    shares = [
        key
        for key in results
        if key.split("_")[0] in ("nash", "social", "herd")
        and not key.endswith("_cost")
        and not any(key.endswith(f"_{d}") and scenario.model.is_rate(d) for d in scenario.model.decisions)
    ]
    draws = Table(
        "draws",
        "Every draw",
        {"draw": np.arange(1, count + 1)}
        | drawn
        | with_money_headings(scenario, {k: v for k, v in results.items() if k not in drawn}),
        brief=False,
    )
    exhibits = [
        _summary(scenario, data, drawn),
        draws,
        _spread(scenario, batch, cost_sum / solved.sum()),
        *design.exhibits(scenario, combined, labels, shares),
    ]
    return Answer(
        study.title,
        _sentences(scenario, data, best),
        data,
        exhibits,
        checks + more_checks,
        warnings,
        [scenario],
        varied=list(dict.fromkeys(map(parameter_of, drawn))),
        headlines=[f"Allowing for what is uncertain, the best coverage to aim for is {coverage_text(scenario, best)}."],
    )


def _sentences(scenario: Scenario, data: dict[str, Any], best: Array) -> list[str]:
    decision = open_decisions(scenario)[0]

    def ranged(key: str) -> str:
        entry = data[key][decision]
        median, low, high = (
            level(scenario, decision, entry[end]) if entry["draws"] else "none" for end in ("median", "low", "high")
        )
        return f"{median} ({low} to {high})"

    sentences = [
        f"Over {counted(data['draws'], 'draw')}, the median voluntary coverage is {ranged('nash')} and the optimum "
        f"{ranged('social')}, with 95% intervals.",
        "The chance that voluntary uptake falls short of the optimum is "
        f"{percent(data['chance_of_shortfall'])}, and that "
        f"herd immunity is out of reach {percent(data['chance_herd_immunity_out_of_reach'])}.",
        f"The one coverage found with the least expected cost is {coverage_text(scenario, best)}, at "
        f"{money(scenario, data['least_expected_cost']['cost'], 3)} {game_for(scenario).per}{price_basis(scenario)}. "
        f"Perfect information would be worth {money(scenario, data['evpi'], 3)}.",
        *health_basis(scenario),
    ]
    indices = data["sobol"][f"nash_{decision}"] or {}
    if len(indices) > 1 and (
        total := indices[leader := max(indices, key=lambda name: indices[name]["total"])]["total"]
    ):
        sentences.append(
            f"Voluntary coverage depends most on {parameter_label(scenario, leader)}, total Sobol index {total:.2f}."
        )
    return sentences


def _summary(scenario: Scenario, data: dict[str, Any], drawn: dict[str, Array]) -> Table:
    names = NAMES | {"subsidy": money_label(scenario, NAMES["subsidy"])}
    entries = {"R0": data["r0"]} | {
        f"{text}, {d}": entry for key, text in names.items() for d, entry in data[key].items()
    }
    entries["price of anarchy"] = data["price_of_anarchy"]
    entries[f"doses for herd immunity{'' if scenario.population else ' per person'}{period_of(scenario.model)[1]}"] = (
        data["doses"]
    )
    entries |= {f"{name} (drawn)": interval(values) for name, values in drawn.items()}
    headings = {"mean": "mean", "median": "median", "low": "2.5%", "high": "97.5%", "draws": "draws"}
    rows = [{"result": name, **{text: entry[key] for key, text in headings.items()}} for name, entry in entries.items()]
    labels = {f"{name} (drawn)": f"drawn: {parameter_label(scenario, name)}" for name in drawn}
    shares = [name for name in scenario.model.decisions if not scenario.model.is_rate(name)]
    labels |= {
        f"{text}, {d}": f"{text}, {d} (share)" for key, text in NAMES.items() for d in shares if key != "subsidy"
    }
    return Table.of_rows("intervals", "Intervals, over the draws in which each result exists", rows, labels=labels)


def _spread(scenario: Scenario, batch: Batch, expected: Array) -> Exhibit:
    panels, chances, (lower, upper) = [], np.linspace(0, 1, 201), scenario.bounds
    for decision in open_decisions(scenario):
        values = {key: overall(scenario, getattr(batch, key))[decision] for key in ("nash", "social", "herd_immunity")}
        known = {key: column[np.isfinite(column)] for key, column in values.items()}
        series = [
            Series(NAMES[key], np.quantile(v, chances), chances * len(v) / len(batch.r0))
            for key, v in known.items()
            if v.size
        ]
        axis = "" if scenario.model.is_rate(decision) else "x"
        panels.append(
            Panel(decision_label(scenario, decision), "share of draws at or below", series, percent=axis + "y")
        )
    if np.count_nonzero(upper > lower) == 1:
        coverage = overall(scenario, lower + cost_grid(scenario)[:, None] * (upper - lower))[decision]
        panels.append(
            Panel(
                panels[0].x_label,
                money_label(scenario, "expected cost"),
                [Series("", coverage, expected)],
                percent=axis,
            )
        )
    return Chart("uncertainty", "Coverage over the draws", panels)
