"""Repeated seasons under several policies, with bands over random vaccine mismatch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import NoOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.seasons import Seasons, read_seasons
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.kinds import require_valid
from vaxpolicy.execution.workers import run_chunks
from vaxpolicy.game.seasons import CHECKS, MEASURES, run_seasons
from vaxpolicy.numerics.checks import check
from vaxpolicy.questions.answer import Answer, Chart, Panel, Series, Table
from vaxpolicy.questions.wording import counted, joined, money_label, percent

BAND = (5, 95)


def plan(study: Study, options: NoOptions) -> Callable[[], Answer]:
    table = options.source
    scenario = study.require_scenario("seasons")
    seasons = read_seasons(table, scenario)
    for policy in seasons.policies:
        require_valid(policy.matched)
        require_valid(policy.mismatched)
    if scenario.model.ageing:
        _require_steady_ageing(table, scenario, seasons)
    return lambda: _answer(study, scenario, seasons, table.place)


def _require_steady_ageing(table: Section, scenario: Scenario, seasons: Seasons) -> None:
    if not scenario.model.horizon:
        raise table.error("", "people age only while a season runs, so give the model a horizon: a season's length.")
    if seasons.turnover:
        raise table.error("turnover", "where people age, the model's own births and deaths replace them. Remove it.")
    for policy in seasons.policies:
        if scenario.reshapes_ages(np.array([policy.matched.parameters, policy.mismatched.parameters])):
            raise table.error(
                "", f"'{policy.name}' or the mismatch sets births or deaths, which would change the age bands' sizes."
            )


def _answer(study: Study, scenario: Scenario, seasons: Seasons, name: str) -> Answer:
    tasks = [(seasons, p, run) for p in seasons.policies for run in range(seasons.runs if 0 < p.chance < 1 else 1)]
    results = run_chunks(run_seasons, tasks, study.workers, name)
    runs = {p.name: np.array([r["measures"] for t, r in zip(tasks, results) if t[1] is p]) for p in seasons.policies}
    summary = [_summary(name, values) for name, values in runs.items()]
    left = joined([f"{percent(entry['never_infected']['mean'])} with {entry['name']}" for entry in summary])
    sentence = f"After {counted(seasons.count, 'season')}, the share never infected averages {left}."
    cost = money_label(scenario, "cost a season")
    rows = [
        {
            "policy": entry["name"],
            "never infected at the end": entry["never_infected"]["mean"],
            "5%": entry["never_infected"]["low"],
            "95%": entry["never_infected"]["high"],
            "infections a season": entry["infections"],
            "coverage": entry["coverage"],
            cost: entry["cost"],
        }
        for entry in summary
    ]
    shares = [heading for heading in rows[0] if heading != cost]
    if any(map(scenario.model.is_rate, list(scenario.model.decisions)[:1])):
        shares.remove("coverage")
    table = Table.of_rows("seasons-summary", "Policies over the seasons", rows, percent=shares)
    gaps = np.max([result["gaps"] for result in results], axis=0)
    made = 2 if any(policy.voluntary for policy in seasons.policies) else 1
    checks = [check(text, gap, limit) for (text, limit), gap in zip(CHECKS.items(), gaps[:made])]
    data = {"policies": summary, "seed": seasons.seed}
    best = min(summary, key=lambda entry: entry["infections"])
    headline = f"Infections are fewest with {best['name']}, at {percent(best['infections'])} a season."
    return Answer(
        study.title,
        [sentence],
        data,
        [table, *_curves(seasons, runs, "coverage" in shares)],
        checks,
        scenarios=[scenario],
        headlines=[headline] if len(summary) > 1 else [],
    )


def _summary(name: str, values: Array) -> dict[str, Any]:
    last, (low, high) = values[:, -1, 0], np.percentile(values[:, -1, 0], BAND)
    return {
        "name": name,
        "never_infected": {
            "mean": last.mean(),
            "low": low,
            "high": high,
            "sd": last.std(ddof=1) if len(last) > 1 else 0,
        },
        "never_infected_after_first": values[:, 0, 0].mean(),
        **dict(zip(MEASURES[1:], values[..., 1:].mean(axis=(0, 1)))),
    }


def _curves(seasons: Seasons, runs: dict[str, Array], is_share: bool) -> list[Table | Chart]:
    numbers = np.arange(1, seasons.count + 1)
    columns: dict[str, Any] = {"season": numbers}
    panels = []
    for n, measure in enumerate(MEASURES[:3]):
        series = []
        for name, values in runs.items():
            mean, (low, high) = values[..., n].mean(axis=0), np.percentile(values[..., n], BAND, axis=0)
            columns |= {f"{name}: {measure}{end}": v for end, v in (("", mean), (" low", low), (" high", high))}
            series.append(Series(name, numbers, mean, low=low, high=high))
        if measure != "coverage" or any(policy.voluntary for policy in seasons.policies):
            panels.append(Panel("season", measure, series, percent="y" if is_share or n < 2 else ""))
    title = "Seasons: mean, and the middle 90% of runs"
    return [Table("seasons", title, columns, brief=False), Chart("seasons", title, panels)]
