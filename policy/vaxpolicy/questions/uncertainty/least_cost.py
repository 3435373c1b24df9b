"""Where the search for the least expected cost starts, which method it takes, and how it is checked."""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.answers import Batch
from vaxpolicy.game.batch import cost_grid
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.questions.uncertainty.expected_cost import ExpectedCost, Trial, least_on_a_line
from vaxpolicy.questions.uncertainty.several_choices import FEW_DRAWS, MANY_DRAWS, least_in_a_box, least_over_many_draws

INTERPOLATED = 1e-2
"""Of the costs: how far the scans' interpolated cost may be from the true one, and still pick the basin."""
UNFINISHED = "The search for the least expected cost failed to finish. A coverage with a lower one may exist."


def least_expected_cost(
    study: Study, scenario: Scenario, drawn: dict[str, Array], batch: Batch, cost_sum: Array, name: str
) -> tuple[Array, float, list[Check], list[str]]:
    """The coverage, its cost, checks and warnings."""
    # Each draw's search has already looked for infection that outlasts herd immunity.
    may_persist = not np.array_equal(batch.elimination, batch.herd_immunity, equal_nan=True)
    expected = ExpectedCost(scenario, drawn, study.workers, f"{name} expected cost", may_persist)
    optima = expected.position(batch.social[np.isfinite(batch.social_cost)])
    checks: list[Check] = []
    if len(expected.free) == 1:
        (best, scale, checks), finished = _on_the_line(expected, optima, cost_sum / len(optima)), True
    else:
        best, scale, finished = _in_the_box(expected, optima, batch)
        # With several choices, infection may outlast R = 1 somewhere that no draw's threshold lay.
        if not may_persist and game_for(scenario).is_steady:
            careful = ExpectedCost(scenario, drawn, study.workers, f"{name} expected cost afresh")
            quickly, carefully = (each.of_the_first(MANY_DRAWS).at(best.position) for each in (expected, careful))
            if not abs(carefully.cost - quickly.cost) <= 1e-9 * scale:
                best, scale, finished = _in_the_box(careful, optima, batch)
    undercut = max(np.nanmean(batch.social_cost) - best.cost, 0) / scale
    checks = [check("Expected cost below that of each draw's own optimum, relative", undercut, 1e-6), *checks]
    return expected.coverage(best.position), best.cost, checks, [] if finished else [UNFINISHED]


def _cheapest(expected: ExpectedCost, trials: list[Trial]) -> tuple[Trial, float]:
    """The best of some trials, and the size of their costs."""
    start = min(trials, key=lambda trial: trial.cost)
    if np.isinf(start.cost):
        origin = expected.scenario.model.origin
        raise NoAnswerError(f"{origin}: the search for the least expected cost failed: some draws have no cost.")
    return start, max(abs(trial.cost) for trial in trials if np.isfinite(trial.cost)) or 1.0


def _on_the_line(expected: ExpectedCost, optima: Array, interpolated: Array) -> tuple[Trial, float, list[Check]]:
    """From where the scans' summed costs are least."""
    grid, size = cost_grid(expected.scenario), float(np.abs(interpolated).max())
    n = int(np.argmax(interpolated <= interpolated.min() + 1e-12 * size))
    # Where many draws share one optimum, such as a fixed threshold, the median lands on it exactly.
    trials = expected.at_each(np.array([grid[[n]], np.median(optima, axis=0)]))
    start, scale = _cheapest(expected, trials)
    scale, reach = max(scale, size), np.gradient(grid)[n]
    gap = abs(trials[0].cost - interpolated[n]) / scale
    if gap <= INTERPOLATED:
        agreement = check("Expected cost: solved afresh against interpolated, relative", gap, INTERPOLATED)
        return least_on_a_line(expected.at, start, reach), scale, [agreement]
    # The cost bends sharply between the scans' points, so true costs pick the basin.
    start, _ = _cheapest(expected, [start, *expected.at_each(grid[::8, None])])
    return least_on_a_line(expected.at, start, reach), scale, []


def _in_the_box(expected: ExpectedCost, optima: Array, batch: Batch) -> tuple[Trial, float, bool]:
    """From the best of some blends of the draws' optima. Also the size of the costs, and whether it finished."""
    game, is_many = game_for(expected.scenario), len(optima) > MANY_DRAWS
    starts = np.vstack([optima.mean(axis=0), np.quantile(optima, (0, 0.25, 0.5, 0.65, 0.8, 0.9, 1), 0), optima[:8]])
    if is_many:
        starts = starts[np.argsort([trial.cost for trial in expected.of_the_first(FEW_DRAWS).at_each(starts)])[:2]]
    start, scale = _cheapest(expected, expected.at_each(starts))
    thresholds = batch.elimination[batch.r0 > 1].sum(axis=1)
    _, sharing = np.unique(thresholds[np.isfinite(thresholds)].round(7), return_counts=True)
    if not is_many:
        best, finished = least_in_a_box(expected.at, start, scale)
    elif game.is_steady and (expected.may_persist or sharing.max(initial=0) > len(optima) / 50):
        best, finished = least_in_a_box(expected.at, start, scale, patience=20 + len(game.free))
    else:
        best, finished = least_over_many_draws(expected, start, scale, game.free_weights)
    return best, scale, finished
