"""The game solved over a range of vaccine costs, for the report's slider."""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.study import Workers
from vaxpolicy.epidemic.kinds import dose_prices
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.batch import chunk_size
from vaxpolicy.game.scan import COARSE
from vaxpolicy.game.solution import Solution
from vaxpolicy.questions.answer import Slider, plain
from vaxpolicy.questions.compare.exhibits import MANY_BANDS, has_many_states
from vaxpolicy.questions.uncertainty.batches import solve_rows
from vaxpolicy.questions.wording import coverage_text, joined, money, parameter_label

STOPS = 50


def cost_slider(solution: Solution, workers: Workers) -> list[Slider]:
    game, scenario = solution.game, solution.game.scenario
    name = next(iter(dose_prices(scenario)), None)
    # Each stop is a whole solve, so slow games get few stops and the slowest none.
    if name is None or has_many_states(scenario) or len(game.free) > 30 or (len(game.free) > 1 and game.noise > 1e-12):
        return []
    current, declared = scenario.values(name)[0], scenario.model.parameters[name]
    tallies = solution.scan.outcome.tallies @ game.weights
    doses = tallies[:, Tally.DOSES]
    worth = (
        (tallies[0, Tally.ILLNESS] - tallies[:, Tally.ILLNESS])
        / np.where(doses - doses[0] > 1e-6, doses - doses[0], np.inf)
    ).max()
    wanted = min(max(1.15 * worth, 1.5 * current), 20 * current or np.inf) or 1.0
    is_slow = len(game.free) > 1 or chunk_size(scenario) <= 25
    if is_slow or (scenario.model.ageing and scenario.group_count > MANY_BANDS):
        grid = (current or wanted / 4) * np.array([0.25, 0.5, 2, 4])
    else:
        steps = 10.0 ** np.floor(np.log10(wanted / STOPS)) * np.array([1, 2, 2.5, 5, 10])
        step = steps[np.argmax(steps >= wanted / STOPS)]
        grid = np.array([float(f"{value:.12g}") for value in step * np.arange(1, np.ceil(wanted / step) + 1)])
    values = np.union1d(grid[(grid >= declared.low) & (grid <= declared.high)], [current])
    scenario = scenario.before_changing([name])
    batch = solve_rows(scenario, {name: values}, Workers(workers.jobs, workers.scheduler), "slider", 2 * COARSE)[0]

    def words(coverage: Array) -> str:
        return "no answer" if np.isnan(coverage).any() else coverage_text(scenario, coverage)

    def equilibria(row: int) -> str:
        found = [(c, stable) for c, stable in zip(batch.equilibria[row], batch.stable[row]) if not np.isnan(stable)]
        return joined([words(c) + ("" if stable else " (unstable)") for c, stable in found] or ["none"])

    def share(coverage: Array) -> Array:
        return np.array(
            ((coverage - game.lower)[:, game.free] / (game.upper - game.lower)[game.free]) @ weights / weights.sum()
        )

    weights, most = game.free_weights, batch.subsidy.max(axis=1)
    texts = {
        "cost": [money(scenario, value, 6) for value in values],
        "nash": [equilibria(row) for row in range(len(values))],
        "social": [words(coverage) for coverage in batch.social],
        "subsidy": [
            "no answer" if np.isnan(s) else "up to " * bool(len(game.free) > 1 and s > 0) + money(scenario, s, 3)
            for s in most
        ],
    }
    positions = {
        "nash": share(batch.nash),
        "social": share(batch.social),
        "subsidy": most / (np.fmax.reduce(most) or 1),
    }
    shown = {"nash": "Voluntary coverage (Nash)", "social": "Social optimum", "subsidy": "Subsidy a dose"}
    start, title = int(np.searchsorted(values, current)), "If the vaccine cost more or less"
    return [Slider(parameter_label(scenario, name), start, texts, plain(positions), title, shown)]
