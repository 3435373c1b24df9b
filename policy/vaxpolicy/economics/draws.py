"""Every strategy under the same draws of the parameters, a chunk at a time."""

from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.evaluation import Evaluation, Phase
from vaxpolicy.economics.choices import game_scenario
from vaxpolicy.economics.programmes import Columns, Programmes, rows_of
from vaxpolicy.epidemic.kinds import faults, in_shares
from vaxpolicy.errors import InputError

PRECISION = 1e-8
"""Of the integrator. The spread of the draws is far wider."""
CHECKED_PRECISION = 1e-10
RESULTS = {"cost": "money", "qalys_lost": "qalys", "doses": "doses", "infections": "infections"}
DISCOUNTED = ("cost", "qalys_lost")


def evaluate_chunk(evaluation: Evaluation, columns: Columns, chosen: list[Array | None]) -> dict[str, Array]:
    """RESULTS by (draw, strategy), NaN where a draw failed; the causes; and how far one draw is from a second run."""
    parameters = evaluation.scenario.parameter_rows(columns)
    if not evaluation.scenario.reshapes_ages(parameters):
        return _together(evaluation, columns, chosen, True)
    parts = [_resized(evaluation, _taken(columns, [row]), chosen, not row) for row in range(len(parameters))]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _taken(columns: Columns, rows: list[int]) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


def _failed(evaluation: Evaluation, causes: list[str]) -> dict[str, Array]:
    found = {key: np.full((len(causes), len(evaluation.strategies)), np.nan) for key in RESULTS}
    return found | {"causes": np.array(causes, str), "gap": np.zeros(1)}


def _resized(evaluation: Evaluation, draw: Columns, chosen: list[Array | None], checked: bool) -> dict[str, Array]:
    """One draw that changes the sizes of the age bands, and so needs equations of its own."""

    def prepared(scenario: Scenario, row: Array) -> Scenario:
        return in_shares(scenario.with_row(row))

    def own(phase: Phase) -> Phase:
        return replace(phase, scenario=prepared(phase.scenario, rows_of(phase, draw)[0]))

    try:
        scenario = prepared(evaluation.scenario, evaluation.scenario.parameter_rows(draw)[0])
        strategies = tuple(replace(each, phases=tuple(map(own, each.phases))) for each in evaluation.strategies)
    except InputError as error:
        return _failed(evaluation, [str(error)])
    return _together(replace(evaluation, scenario=scenario, strategies=strategies), draw, chosen, checked)


def _together(evaluation: Evaluation, columns: Columns, chosen: list[Array | None], checked: bool) -> dict[str, Array]:
    count = len(next(iter(columns.values())))
    causes = faults(evaluation.scenario, evaluation.scenario.parameter_rows(columns))
    for phase in (phase for strategy in evaluation.strategies for phase in strategy.phases if phase.own):
        causes = faults(phase.scenario, rows_of(phase, columns)) | causes
    found, valid = _failed(evaluation, [""] * count), [row for row in range(count) if row not in causes]
    if valid:
        programmes = Programmes(evaluation, _taken(columns, valid))
        coverages = [_coverages(programmes, n, coverage) for n, coverage in enumerate(chosen)]
        for place, row in enumerate(valid):
            own = [coverage if coverage is None else coverage[place] for coverage in coverages]
            if any(coverage is not None and np.isnan(coverage).any() for coverage in own):
                causes[row] = "No stable Nash equilibrium was found."
            elif np.isnan(totals := _totals(programmes, own, place)).any():
                causes[row] = "The search for today's state failed, or the equations could not be followed."
            else:
                for key, values in zip(RESULTS, totals):
                    found[key][row] = values
                if checked:
                    gaps = np.abs(_totals(programmes, own[-1:], place, True)[:, 0] - totals[:, -1])
                    found["gap"][0], checked = np.max(gaps / (np.abs(totals).max(axis=1) + 1e-300)), False
    return found | {"causes": np.array([causes.get(row, "") for row in range(count)], str)}


def _coverages(programmes: Programmes, index: int, central: Array | None) -> Array | None:
    """People choose under the true values. A planner must fix the optimum before knowing them."""
    strategy = programmes.evaluation.strategies[index]
    if central is None or strategy.coverage != "nash":
        return central if central is None else np.tile(central, (len(programmes.parameters), 1))
    from vaxpolicy.game.batch import solve_batch

    rows = np.array(rows_of(strategy.phases[0], programmes.columns))
    return solve_batch(game_scenario(programmes.evaluation, strategy), rows)[0].nash


def _totals(programmes: Programmes, chosen: list[Array | None], row: int, is_a_check: bool = False) -> Array:
    """(result, strategy), for as many of the last strategies as there are coverages."""
    evaluation = programmes.evaluation
    reckoning = programmes.reckoning(np.array([evaluation.horizon]), CHECKED_PRECISION if is_a_check else PRECISION)
    reckoning = replace(reckoning, is_a_check=is_a_check)
    strategies = evaluation.strategies[-len(chosen) :]
    runs = [programmes.follow(strategy, coverage, reckoning, row) for strategy, coverage in zip(strategies, chosen)]
    return np.array(
        [
            [(run.discounted if key in DISCOUNTED else run.plain)[item][-1] for run in runs]
            for key, item in RESULTS.items()
        ]
    )
