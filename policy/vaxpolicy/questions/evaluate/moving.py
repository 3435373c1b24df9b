"""What an appraisal adds where coverage moves: its course, subsidies paid, and the cost of a scare."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.economics.appraisal import Appraisal
from vaxpolicy.economics.scares import Scare, measured, scare_starts
from vaxpolicy.questions.answer import Chart, Exhibit, Table
from vaxpolicy.questions.moving import coverage_panels, extremes, lowest_text, nobody_to_imitate, rule_text, scare_text
from vaxpolicy.questions.wording import joined, money, money_label, overall

NO_INFECTION = -600
"""A log prevalence."""


@dataclass(frozen=True)
class Findings:
    rows: list[dict[str, Any]]
    """Further keys of each strategy."""
    sentences: list[str]
    exhibits: list[Exhibit]
    warnings: list[str]


def findings(found: Appraisal) -> Findings:
    scenario, strategies, times = found.scenario, found.evaluation.strategies, np.append(0, found.times)
    paths = {name: _path(found, n) for n, name in enumerate(found.names)}
    paid, discounted = found.total("subsidy"), found.total("subsidy", discounted=True)
    fixed = [f"'{strategy.name}'" for strategy in strategies if strategy.coverage]
    sentences = [
        f"Coverage moves by {rule_text(scenario)}" + (f", but stays fixed under {joined(fixed)}." if fixed else ".")
    ]
    rows = []
    for n, name in enumerate(found.names):
        scare = _scare(found, n)
        row = extremes(scenario, times, paths[name]) | {"scare": scare and asdict(scare)}
        by_year = found.by_year(found.accounts[n].plain["subsidy"])
        rows.append(row | {"subsidy_paid": {"total": paid[n], "discounted": discounted[n], "by_year": by_year}})
        if scare:
            sentences.append(
                f"Against today carried on, '{name}' brings {scare_text(scenario, scare)}. Its lowest is "
                f"{lowest_text(scenario, row)}."
            )
    if payers := [f"'{name}' pays {money(scenario, total)}" for name, total in zip(found.names, paid) if total]:
        sentences.append(f"In subsidies, {joined(payers)}, undiscounted. That is a transfer, and not part of the cost.")
    course: dict[str, Any] = {
        "strategy": np.repeat(found.names, len(times)).tolist(),
        "time": np.tile(times, len(paths)),
    }
    course |= {f"coverage {name}": path for name, path in overall(scenario, np.vstack(list(paths.values()))).items()}
    exhibits: list[Exhibit] = [
        _summary(found, rows),
        Table("coverage", "Coverage over time", course, brief=False),
        Chart("coverage", "Coverage over time", coverage_panels(scenario, times, paths)),
    ]
    warnings = nobody_to_imitate([phase.scenario for each in strategies if not each.coverage for phase in each.phases])
    if all(own.log_prevalence.max() < NO_INFECTION for own in found.accounts):
        warnings.append(
            "Nobody is infected today, so infection cannot return as coverage falls. Add a flow of imports."
        )
    return Findings(rows, sentences, exhibits, warnings)


def _path(found: Appraisal, index: int) -> Array:
    """From time 0."""
    strategy, coverage = found.evaluation.strategies[index], found.accounts[index].coverage
    assert coverage is not None
    return np.vstack([coverage[0] if strategy.coverage else strategy.phases[0].scenario.coverage, coverage])


def _scare(found: Appraisal, index: int) -> Scare | None:
    strategy = found.evaluation.strategies[index]
    start = scare_starts(found.scenario, [(phase.start, phase.scenario) for phase in strategy.phases])
    if start is None or strategy.coverage:
        return None
    return measured(found.scenario, start, found.times, found.accounts[index], found.unchanged)


def _summary(found: Appraisal, rows: list[dict[str, Any]]) -> Table:
    scenario = found.scenario
    lowest = {f"lowest {name}": [row["lowest_coverage"][name]["coverage"] for row in rows] for name in scenario.moving}
    columns: dict[str, Any] = {"strategy": found.names, **lowest}
    if any(row["scare"] for row in rows):
        label = f"time to recover ({scenario.model.time_unit})"
        columns[label] = np.array([row["scare"] and row["scare"]["time_to_recover"] for row in rows], float)
    columns[money_label(scenario, "subsidy paid")] = [row["subsidy_paid"]["total"] for row in rows]
    shares = [f"lowest {name}" for name in scenario.moving if not scenario.model.is_rate(name)]
    return Table("moving", "Coverage and subsidies", columns, percent=shares)
