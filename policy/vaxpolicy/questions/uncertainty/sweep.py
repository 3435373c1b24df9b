"""The game over a range of one or two parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import NoOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.ranges import parameter_limits, read_values
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.kinds import faults
from vaxpolicy.errors import InputError
from vaxpolicy.game.answers import Batch
from vaxpolicy.game.scan import FINE
from vaxpolicy.questions.answer import Answer, Chart, Heatmap, Panel, Series, Table
from vaxpolicy.questions.compare.horizon import as_compared
from vaxpolicy.questions.uncertainty.batches import batch_columns, solve_rows, with_money_headings
from vaxpolicy.questions.wording import counted, decision_label, joined, level, open_decisions, overall, parameter_label

MOST_POINTS = 250_000


def plan(study: Study, options: NoOptions) -> Callable[[], Answer]:
    table = options.source
    scenario = as_compared(study, "sweep")
    if len(table.data) not in (1, 2):
        raise table.error("", "name one or two parameters, such as cost_vaccine = { from = 0, to = 1, steps = 21 }.")
    axes = {name: read_values(table, name, **parameter_limits(scenario.model, table, name)) for name in table}
    if (size := np.prod([len(values) for values in axes.values()])) > MOST_POINTS:
        raise table.error("", f"{size:,} points; the limit is {MOST_POINTS:,}.")
    scenario = scenario.before_changing(axes)
    columns = {name: grid.ravel() for name, grid in zip(axes, np.meshgrid(*axes.values()))}
    for row, cause in faults(scenario, scenario.parameter_rows(columns)).items():
        raise InputError(f"{table.where()}: with {joined([f'{n} = {v[row]:g}' for n, v in columns.items()])}: {cause}")
    return lambda: _answer(study, scenario, axes, columns, table.place)


def _answer(study: Study, scenario: Scenario, axes: dict[str, Array], columns: dict[str, Array], name: str) -> Answer:
    batch, _, checks = solve_rows(scenario, columns, study.workers, name, FINE)
    results = batch_columns(scenario, batch)
    every = columns | results
    table = Table("sweep", "Sweep", columns | with_money_headings(scenario, results), brief=False)
    names = open_decisions(scenario)
    gaps = np.array([overall(scenario, batch.social[:, None] - batch.equilibria)[name] for name in names])
    data: dict[str, Any] = {
        "points": [dict(zip(every, row)) for row in zip(*every.values())],
        "least_gap": np.fmin.reduce(gaps.ravel()),
        "voluntary_herd_immunity": int(np.count_nonzero((batch.r0 > 1) & (batch.least_r_by_choice <= 1 + 1e-9))),
        "failed": len(batch.failures),
    }

    def extent(coverage: Array) -> str:
        values = overall(scenario, coverage)[names[0]]
        if np.isnan(values).all():
            return "nowhere"
        return f"from {level(scenario, names[0], np.nanmin(values))} to {level(scenario, names[0], np.nanmax(values))}"

    described = joined([parameter_label(scenario, name) for name in axes])
    sentence = (
        f"Over {counted(len(table), 'value')} of {described}, voluntary coverage runs {extent(batch.nash)} "
        f"and the optimum {extent(batch.social)}."
    )
    warnings = [
        f"Point {row + 1} of the sweep has no answer: {cause}" for row, cause in list(batch.failures.items())[:5]
    ]
    panels = [p for name in names for p in (_lines if len(axes) == 1 else _maps)(scenario, axes, batch, name)]
    chart = Chart("sweep", "Individual against social coverage", panels)
    headlines = [f"As {described} {'varies' if len(axes) == 1 else 'vary'}, the optimum runs {extent(batch.social)}."]
    return Answer(study.title, [sentence], data, [table, chart], checks, warnings, [scenario], headlines=headlines)


def _lines(scenario: Scenario, axes: dict[str, Array], batch: Batch, decision: str) -> list[Panel]:
    ((name, values),) = axes.items()
    order = np.argsort(values)
    series = [
        Series("individual (Nash)", values[order], overall(scenario, batch.nash)[decision][order]),
        Series("social optimum", values[order], overall(scenario, batch.social)[decision][order]),
        Series("herd immunity", values[order], overall(scenario, batch.herd_immunity)[decision][order], "dashed"),
    ]
    every = overall(scenario, batch.equilibria)[decision]
    for label, stable, style in (("every stable equilibrium", 1, "points"), ("unstable equilibrium", 0, "rings")):
        rows, ranks = np.nonzero((batch.stable == stable) & (batch.equilibrium_count[:, None] > 1))
        series += [Series(label, values[rows], every[rows, ranks], style, colour=0)] if rows.size else []
    percent = "" if scenario.model.is_rate(decision) else "y"
    return [Panel(parameter_label(scenario, name), decision_label(scenario, decision), series, percent=percent)]


def _maps(scenario: Scenario, axes: dict[str, Array], batch: Batch, decision: str) -> list[Panel]:
    (x_name, x), (y_name, y) = axes.items()
    labels = parameter_label(scenario, x_name), parameter_label(scenario, y_name)
    is_share = not scenario.model.is_rate(decision)
    return [
        Panel(
            *labels,
            title=title,
            heatmap=Heatmap(decision, x, y, overall(scenario, coverage)[decision].reshape(len(y), -1), is_share),
        )
        for title, coverage in (("individual (Nash)", batch.nash), ("social optimum", batch.social))
    ]
