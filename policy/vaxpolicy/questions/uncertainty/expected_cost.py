"""The one coverage with the least expected cost, found on the draws' true costs and their exact slopes.

The expected cost has a kink wherever a draw reaches elimination, and its least value often lies on one. So one choice
is found by shrinking a bracket.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Workers
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.kinds.endemic import EndemicGame
from vaxpolicy.numerics.linear import solving_in_all
from vaxpolicy.questions.uncertainty.batches import in_chunks

TOLERANCE = 1e-5
"""Of one choice's position, relative to that position. Three figures are printed."""
SMALLEST = 1e-9
"""A share of a choice's range that counts as nothing."""
LEAST_ROWS = 100
"""In a chunk. Pricing a draw is far less work than solving its game."""


@dataclass(frozen=True)
class Trial:
    position: Array
    """Of each open choice, from 0 at its least to 1 at its most."""
    cost: float
    """Infinite if some draw could not be solved."""
    slope: Array


def price_chunk(scenario: Scenario, columns: dict[str, Array], coverages: Array, may_persist: bool) -> dict[str, Array]:
    """The social cost of each coverage and its slopes, summed over the rows. Unless infection `may_persist` with
    R at most 1, no endemic state is sought there."""
    parameters = scenario.parameter_rows(columns)
    if scenario.reshapes_ages(parameters):
        games = (game_for(in_shares(scenario.with_row(row))) for row in parameters)
        by_row = [game.at(coverages, own=False) for game in games]
        return {"cost_sum": np.sum([o.cost for o in by_row], 0), "slope_sum": np.sum([o.slope for o in by_row], 0)}
    game = game_for(scenario, parameters)
    rows = game.all_rows
    guess = np.zeros((len(rows), game.system.size)) if isinstance(game, EndemicGame) and not may_persist else None
    with np.errstate(all="ignore"), solving_in_all(len(rows)):
        outcomes = [game.outcome(np.tile(c, (len(rows), 1)), rows, guess, own=False) for c in coverages]
    return {
        "cost_sum": np.array([outcome.cost.sum() for outcome in outcomes]),
        "slope_sum": np.array([outcome.slope.sum(axis=0) for outcome in outcomes]),
    }


class ExpectedCost:
    """Each pass over the draws has a checkpoint of its own, so a resumed search retraces its steps from disk."""

    def __init__(
        self, scenario: Scenario, drawn: dict[str, Array], workers: Workers, name: str, may_persist: bool = True
    ) -> None:
        self.may_persist = may_persist
        self.scenario, self.drawn, self.workers, self.name, self.passes = scenario, drawn, workers, name, 0
        self.lower, self.upper = scenario.bounds
        self.free = np.flatnonzero(self.upper > self.lower)
        self.span = (self.upper - self.lower)[self.free]

    def of_the_first(self, count: int) -> "ExpectedCost":
        """The first draws of a Sobol sequence are spread evenly too."""
        drawn = {name: column[:count] for name, column in self.drawn.items()}
        return ExpectedCost(
            self.scenario, drawn, self.workers, f"{self.name} first {count} after {self.passes}", self.may_persist
        )

    def coverage(self, position: Array) -> Array:
        coverage = self.lower.copy()
        coverage[self.free] += position * self.span
        return np.minimum(coverage, self.upper)

    def position(self, coverage: Array) -> Array:
        return np.clip((coverage - self.lower)[..., self.free] / self.span, 0, 1)

    def at_each(self, positions: Array) -> list[Trial]:
        self.passes += 1
        coverages, count = np.array([self.coverage(p) for p in positions]), len(next(iter(self.drawn.values())))
        name = f"{self.name} {self.passes}"
        chunks = in_chunks(
            price_chunk,
            self.scenario,
            self.drawn,
            self.workers,
            name,
            coverages,
            self.may_persist,
            least_rows=LEAST_ROWS,
        )
        costs, slopes = (np.sum([chunk[key] for chunk in chunks], axis=0) / count for key in ("cost_sum", "slope_sum"))
        return [
            Trial(position, float(cost) if np.isfinite(cost) else np.inf, slope[self.free] * self.span)
            for position, cost, slope in zip(positions, costs, slopes)
        ]

    def at(self, position: Array) -> Trial:
        return self.at_each(position[None])[0]


def least_on_a_line(price: Callable[[Array], Trial], best: Trial, reach: float) -> Trial:
    """The minimum downhill of `best`, which is expected within `reach` of it."""
    if not np.isfinite(best.slope[0]):
        # Exactly on a threshold there may be no slope, so both sides are searched.
        sides = [least_on_a_line(price, replace(best, slope=np.array([sign])), reach) for sign in (-1.0, 1.0)]
        return min(sides, key=lambda trial: trial.cost)
    beyond: Trial | None = None
    widths = [np.inf, np.inf]
    while best.slope[0] != 0:
        here, downhill = best.position[0], -np.copysign(1, best.slope[0])
        near = max(TOLERANCE * here, SMALLEST)
        if beyond is None:
            position, reach = np.clip(here + downhill * reach, 0, 1), 4 * reach
            if position == here:
                break
        else:
            width = beyond.position[0] - here
            if abs(width) <= 2 * near:
                break
            share = _share_to_minimum(best, beyond) if abs(width) < widths[-2] / 2 else 0.5
            # Stepping no less than the tolerance closes the bracket as soon as one end is right.
            position = here + np.copysign(np.clip(share * abs(width), near, abs(width) - near), width)
            widths.append(abs(width))
        trial = price(np.array([position]))
        if not trial.cost < best.cost:
            beyond = trial
        elif trial.slope[0] * (position - here) > 0:
            best, beyond = trial, best
        else:
            best = trial
    return best


def _share_to_minimum(best: Trial, beyond: Trial) -> float:
    """How far along the bracket to look: where the slope vanishes if the cost looks like a parabola, and
    otherwise where the two tangents meet, which is exact at a kink."""
    width = beyond.position[0] - best.position[0]
    first, last, rise = best.slope[0] * width, beyond.slope[0] * width, beyond.cost - best.cost
    if not first < 0 < last or not rise < last:
        return 0.5
    meeting = (last - rise) / (last - first)
    return float(first / (first - last) if abs(meeting - 0.5) < 0.05 else meeting)
