"""Every strategy under the same draws of the parameters, a chunk at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.evaluation import Evaluation
from vaxpolicy.economics.drawn_runs import follow_draws, taken
from vaxpolicy.economics.programmes import Columns
from vaxpolicy.epidemic.accounts import Accounts

RESULTS = {"cost": "money", "qalys_lost": "qalys", "doses": "doses", "infections": "infections"}
DISCOUNTED = ("cost", "qalys_lost")


def evaluate_chunk(evaluation: Evaluation, columns: Columns, chosen: list[Array | None]) -> dict[str, Array]:
    """RESULTS by (draw, strategy), NaN where a draw failed; the causes; and how far one draw is from a second run."""
    times = np.array([evaluation.horizon])
    draws = follow_draws(evaluation, columns, chosen, times)
    totals, gap = np.full((len(RESULTS), len(draws), len(chosen)), np.nan), 0.0
    solved = [row for row, draw in enumerate(draws) if draw.accounts]
    for row in solved:
        totals[:, row] = _totals(draws[row].accounts)
    for row in solved[:1]:
        last = replace(evaluation, strategies=(replace(evaluation.strategies[-1], coverage=None),))
        (again,) = follow_draws(last, taken(columns, [row]), draws[row].chosen[-1:], times, is_a_check=True)
        gaps = np.abs(_totals(again.accounts)[:, 0] - totals[:, row, -1]) if again.accounts else np.nan
        gap = np.max(gaps / (np.abs(totals[:, row]).max(axis=1) + 1e-300))
    causes = np.array([draw.cause for draw in draws], str)
    return dict(zip(RESULTS, totals)) | {"causes": causes, "gap": np.array([gap])}


def _totals(runs: Sequence[Accounts]) -> Array:
    """(result, strategy)."""
    return np.array(
        [
            [(run.discounted if key in DISCOUNTED else run.plain)[item][-1] for run in runs]
            for key, item in RESULTS.items()
        ]
    )
