"""One strategy's doses in each period, under the study's values or under each of many draws."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.evaluation import Evaluation
from vaxpolicy.economics.choices import game_scenario
from vaxpolicy.economics.programmes import Columns, Programmes, rows_of
from vaxpolicy.epidemic.kinds import faults, in_shares
from vaxpolicy.errors import InputError

PRECISION = 1e-8
"""Of the integrator, for draws."""


def doses_by_period(evaluation: Evaluation, chosen: Array | None, ends: Array, is_a_check: bool = False) -> Array:
    """Of the evaluation's only strategy. `ends` are the times at which the periods end."""
    programmes = Programmes(evaluation)
    reckoning = replace(programmes.reckoning(ends), is_a_check=is_a_check)
    return _by_period(programmes.follow(evaluation.strategies[0], chosen, reckoning).plain["doses"])


def _by_period(running: Array) -> Array:
    return np.maximum(np.diff(running, prepend=0), 0)


def doses_chunk(evaluation: Evaluation, columns: Columns, chosen: Array | None, ends: Array) -> dict[str, Array]:
    """(draw, period), and NaN where a draw failed."""
    scenario, (strategy,) = evaluation.scenario, evaluation.strategies
    parameters = scenario.parameter_rows(columns)
    if not scenario.reshapes_ages(parameters):
        return {"doses": _together(evaluation, columns, chosen, ends)}
    doses = np.full((len(parameters), len(ends)), np.nan)
    for row in range(len(parameters)):
        # Other sizes of the age bands need equations of their own.
        draw = {name: column[[row]] for name, column in columns.items()}
        with suppress(InputError):
            phases = [replace(p, scenario=in_shares(p.scenario.with_row(rows_of(p, draw)[0]))) for p in strategy.phases]
            strategies, today = (
                (replace(strategy, phases=tuple(phases)),),
                in_shares(scenario.with_row(parameters[row])),
            )
            doses[row] = _together(replace(evaluation, scenario=today, strategies=strategies), draw, chosen, ends)[0]
    return {"doses": doses}


def _together(evaluation: Evaluation, columns: Columns, chosen: Array | None, ends: Array) -> Array:
    (strategy,), parameters = evaluation.strategies, evaluation.scenario.parameter_rows(columns)
    unsound = set(faults(evaluation.scenario, parameters))
    unsound.update(row for phase in strategy.phases for row in faults(phase.scenario, rows_of(phase, columns)))
    valid = [row for row in range(len(parameters)) if row not in unsound]
    doses = np.full((len(parameters), len(ends)), np.nan)
    if not valid:
        return doses
    programmes = Programmes(evaluation, {name: column[valid] for name, column in columns.items()})
    reckoning, coverages = programmes.reckoning(ends, PRECISION), [chosen] * len(valid)
    if strategy.coverage == "nash":
        from vaxpolicy.game.batch import solve_batch

        rows = np.array(rows_of(strategy.phases[0], programmes.columns))
        coverages = list(solve_batch(game_scenario(evaluation, strategy), rows)[0].nash)
    for place, (row, coverage) in enumerate(zip(valid, coverages)):
        if coverage is None or not np.isnan(coverage).any():
            doses[row] = _by_period(programmes.follow(strategy, coverage, reckoning, place).plain["doses"])
    return doses
