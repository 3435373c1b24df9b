"""One strategy's doses in each period, under the study's values or under each of many draws."""

from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.evaluation import Evaluation
from vaxpolicy.economics.drawn_runs import follow_draws
from vaxpolicy.economics.programmes import Columns, Programmes


def doses_by_period(evaluation: Evaluation, chosen: Array | None, ends: Array, is_a_check: bool = False) -> Array:
    """Of the evaluation's only strategy. `ends` are the times at which the periods end."""
    programmes = Programmes(evaluation)
    reckoning = replace(programmes.reckoning(ends), is_a_check=is_a_check)
    return _by_period(programmes.follow(evaluation.strategies[0], chosen, reckoning).plain["doses"])


def _by_period(running: Array) -> Array:
    return np.maximum(np.diff(running, prepend=0), 0)


def doses_chunk(evaluation: Evaluation, columns: Columns, chosen: Array | None, ends: Array) -> dict[str, Array]:
    """(draw, period), and NaN where a draw failed."""
    draws = follow_draws(evaluation, columns, [chosen], ends)
    running = [draw.accounts[0].plain["doses"] if draw.accounts else ends * np.nan for draw in draws]
    return {"doses": _by_period(np.array(running))}
