"""Every Nash equilibrium of a game with one decision.

Let g(p) be what one person gains from a little more vaccination when everyone's coverage is p. A rest point has

    g(p) = 0,    or g < 0 at the least coverage,    or g > 0 at the most.

It is stable if g points toward it from each side. The scan brackets the zeros, stable or not. A rest point is an
equilibrium only if its regret, the gain from the best move of any size, is also within tolerance.
"""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Outcome
from vaxpolicy.game.equilibria.regret import TOLERANCE, regret
from vaxpolicy.game.scan import EDGE, Scan

COST_NOISE, GAIN_NOISE = 1e-12, 1e-11
"""A gain within these shares of the costs and of the unsubsidised gain is rounding, and counts as zero."""
JUMP = 1e-4
"""A gain that keeps more than this share of its size as its bracket closes may have jumped across zero."""


@dataclass(frozen=True)
class Equilibria:
    """In order of row, then of rising coverage."""

    outcome: Outcome
    up_to: Array
    """The far end of an interval of equilibria; equal to the coverage for a single point."""
    stable: Array
    worst_cost: Array
    """The highest true cost in each interval."""
    regret: Array

    def __getitem__(self, index: Array) -> "Equilibria":
        return Equilibria(
            self.outcome[index], self.up_to[index], self.stable[index], self.worst_cost[index], self.regret[index]
        )

    def costliest_stable(self, row_count: int) -> Array:
        """For each row, the index of that equilibrium, or -1."""
        chosen = np.full(row_count, -1)
        order = np.lexsort((-np.arange(len(self.stable)), self.worst_cost))
        order = order[self.stable[order]]
        # The last write to a row stands: its costliest and, among equals, the one of least coverage.
        chosen[self.outcome.rows[order]] = order
        return chosen


def rest_points(scan: Scan, subsidy: Array | None = None) -> Equilibria:
    """Where nobody gains from a small move along the line; regret is still to be measured."""
    along = scan.direction * np.tile(scan.game.weights, scan.game.choice_count)

    def gain(outcome: Outcome) -> Array:
        net = outcome.gain(subsidy) @ along
        noise = COST_NOISE * scan.scale[outcome.rows] + GAIN_NOISE * np.abs(outcome.gain() @ along)
        return np.where(np.abs(net) <= noise, 0.0, net)

    values = scan.refine(gain)
    sign, joined, positions, nodes = np.sign(values), scan.joined, scan.positions, scan.outcome
    first, last = np.append(True, ~joined), np.append(~joined, True)
    # Beyond its ends, a row is taken to push inward.
    before, after = np.where(first, 1, np.roll(sign, 1)), np.where(last, -1, np.roll(sign, -1))

    corners = np.flatnonzero((first & (sign < 0)) | (last & (sign > 0)))
    # Stretches over which everyone is indifferent.
    starts = np.flatnonzero((sign == 0) & (before != 0))
    ends = np.flatnonzero((sign == 0) & (after != 0))
    flat_cost = np.array([nodes.cost[a : b + 1].max() for a, b in zip(starts, ends)])
    ends_at = np.where(positions[ends] - positions[starts] > 4 * EDGE, ends, starts)

    cells = np.flatnonzero(joined & (sign[:-1] * sign[1:] < 0) & ~scan.across_a_fold)
    left, _, guess = scan.crossings(cells, values, gain, own=True, slope=False)
    roots = scan.evaluate(left, nodes.rows[cells], guess, slope=False)
    # Where the gain jumps across zero, at a fold, nobody is indifferent.
    size = np.maximum(np.abs(values[cells]), np.abs(values[cells + 1]))
    real = np.abs(gain(roots)) <= np.maximum(JUMP * size, TOLERANCE * scan.scale[roots.rows])
    roots, cells = roots[real], cells[real]

    outcome = Outcome.join([nodes[corners], nodes[starts], roots])
    found = Equilibria(
        outcome,
        np.concatenate([nodes.coverage[corners], nodes.coverage[ends_at], roots.coverage]),
        np.concatenate([np.ones(len(corners), bool), (before[starts] > 0) & (after[ends] < 0), sign[cells] > 0]),
        np.concatenate([nodes.cost[corners], flat_cost, roots.cost]),
        np.zeros((len(outcome), len(scan.game.weights))),
    )
    return found[np.lexsort((outcome.coverage @ scan.direction, outcome.rows))]


def equilibria_on(scan: Scan, subsidy: Array | None = None) -> Equilibria:
    """The rest points from which no large move pays either."""
    found = rest_points(scan, subsidy)
    regrets = regret(scan.game, found.outcome, subsidy)
    found = Equilibria(found.outcome, found.up_to, found.stable, found.worst_cost, regrets)
    return found[regrets.max(axis=1) <= TOLERANCE * scan.scale[found.outcome.rows]]


def why_none(scan: Scan) -> str | None:
    """For a game of one choice without an equilibrium: "jump" where the gain leaps across zero at a fold, or
    "extremes" where every rest point loses to a distant choice. None if neither is seen: the scan failed."""
    if len(rest_points(scan).outcome):
        return "extremes"
    gains = scan.outcome.gain() @ scan.direction
    cells = np.flatnonzero((gains[:-1] > 0) & (gains[1:] < 0))
    infections = scan.outcome.tallies[:, Tally.INFECTIONS].sum(axis=1)
    is_fold = scan.game.is_steady and (infections[cells] > 0).all()
    return "jump" if cells.size and is_fold else None


def price_of_anarchy(worst: Array, best: Array, scale: Array) -> Array:
    """NaN where the ratio means nothing: the optimum costs nothing, or less, and the equilibrium more."""
    with np.errstate(all="ignore"):
        ratio = np.where(best > 1e-14 * scale, worst / best, np.nan)
    return np.where(worst - best <= 1e-12 * scale, 1.0, ratio)
