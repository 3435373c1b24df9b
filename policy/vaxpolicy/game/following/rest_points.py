"""The Nash equilibria of every row, by Newton's method on the complementarity problem (Josephy 1979).

Each regular rest point has an index, the sign of det(-slopes) among the choices inside the box, and the indices of
all of them sum to 1. So a branch that is born or lost between rows cannot be half seen: a row whose sum is not 1
looks between the points that it has, and is left to the full search if that does not mend it.
"""

from itertools import combinations

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.equilibria.one_choice import Equilibria
from vaxpolicy.game.equilibria.regret import TOLERANCE, regret
from vaxpolicy.game.equilibria.several_choices import Box, are_alike, stabilities
from vaxpolicy.game.faint_choices import with_faint_choices_settled
from vaxpolicy.game.following.probes import Probes
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.numerics.pivoting import linearised_steps, on_the_box, violation

MOST = 12
"""Rest points in a row. More are taken for a continuum."""
MOST_STEPS, MOST_HALVINGS = 20, 6
KNOWN = 1e-3
"""A search that is about to land this near a known point would only find it again."""


class RestPoints:
    """Arrays are (row, slot), filled from the left."""

    def __init__(self, game: Game, probes: Probes) -> None:
        self.game, self.probes, self.rows, self.scale = game, probes, game.all_rows, probes.scale
        self.tolerance = max(1e-11, 100 * game.noise)
        shape = len(self.rows), MOST
        self.points, self.counts = np.full((*shape, len(game.free)), np.nan), np.zeros(len(self.rows), int)
        self.states = np.zeros((*shape, probes.first_states.shape[1]))
        self.costs, self.doses = np.full((2, *shape), np.nan)
        self.indices, self.stable = np.zeros(shape), np.zeros(shape, bool)

    @property
    def is_solved(self) -> Array:
        return np.array((self.indices.sum(axis=1) == 1) & (self.counts < MOST))

    def take(self, rows: Array, lenders: Array) -> None:
        for slot in range(self.counts[lenders].max()):
            self.start(rows, self.points[lenders, slot], self.states[lenders, slot])
        # The next wave needs a lender in each region, and the logit path must arrive.
        for row in rows[self.counts[rows] == 0] if len(rows) < len(self.rows) / 20 else ():
            self._by_the_logit_path(row)

    def lacks(self, rows: Array, lenders: Array) -> Array:
        return np.array(self.is_solved[lenders] & ((self.counts[lenders] > self.counts[rows]) | ~self.is_solved[rows]))

    def search(self) -> None:
        probes = self.probes
        for point in probes.grid(np.array([0.1, 0.5, 0.9])):
            self.start(self.rows, np.tile(point, (len(self.rows), 1)))
        for corner in np.unique([*probes.grid(np.array([0.0, 1.0])), *probes.diagonal[[0, -1]]], axis=0):
            self.start(self.rows, np.tile(corner, (len(self.rows), 1)), most_steps=0)
        # Beyond its ends, the diagonal is taken to push inward.
        rises = np.pad(probes.gains[: len(probes.diagonal)] > 0, ((1, 1), (0, 0)), constant_values=((1, 0), (0, 0)))
        turns, ends = rises[1:] != rises[:-1], np.pad(probes.diagonal, ((1, 1), (0, 0)), "edge")
        for point, turns_here in zip((ends[1:] + ends[:-1]) / 2, turns & (turns.sum(axis=0) > self.counts)):
            self.start(self.rows[turns_here], np.tile(point, (turns_here.sum(), 1)))
        for row in np.flatnonzero(~self.stable.any(axis=1)).tolist():
            self._by_the_logit_path(row)
        self.look_between()

    def look_between(self) -> None:
        for first, second in combinations(range(self.counts[~self.is_solved & (self.counts < MOST)].max(initial=0)), 2):
            for share in (0.5, 0.15, 0.85):
                rows = np.flatnonzero(~self.is_solved & (self.counts < MOST))
                self.start(rows, share * self.points[rows, first] + (1 - share) * self.points[rows, second])

    def _by_the_logit_path(self, row: int) -> None:
        box = Box(game_for(self.game.scenario, self.game.parameters[[row]]))
        self.start(np.array([row]), box.follow(np.zeros(box.size))[None])

    def _gains(self, outcome: Outcome) -> Array:
        return np.array(outcome.gain()[:, self.game.free] * self.game.span / self.scale[outcome.rows, None])

    def start(self, rows: Array, points: Array, guess: Array | None = None, most_steps: int = MOST_STEPS) -> None:
        """Adds the rest point that each row reaches from its start, if that is new."""
        game, usable = self.game, ~np.isnan(points).any(axis=1)
        if not usable.any():
            return
        outcome = self.probes.trial(points[usable], rows[usable], None if guess is None else guess[usable], slope=False)
        if not most_steps:
            outcome = outcome[np.abs(violation(points[usable], self._gains(outcome))).max(axis=1) == 0]
        for _ in range(most_steps + 1):
            if not len(outcome := outcome[~np.isnan(outcome.cost)]):
                return
            points, gains = game.point_of(outcome.coverage), self._gains(outcome)
            slopes = game.gain_slopes_by_row(outcome)[:, game.free[:, None], game.free]
            slopes *= np.outer(game.span, game.span) / self.scale[outcome.rows, None, None]
            steps = linearised_steps(slopes, gains, points)
            sizes, lengths = np.abs(violation(points, gains)).max(axis=1), np.abs(steps).max(axis=1)
            # A small gain does not yet place a choice whose gain is flat, so the step must be small too.
            done = (sizes <= self.tolerance) & (lengths < 1e3 * self.tolerance)
            ends = on_the_box(points + steps)
            self._add(outcome[done], np.where(ends % 1 == 0, ends, points)[done], gains[done], slopes[done])
            is_known = (np.abs(self.points[outcome.rows] - ends[:, None]).max(axis=2) < KNOWN).any(axis=1)
            going = ~done & ~np.isnan(lengths) & ~(is_known & (lengths < 30 * KNOWN))
            outcome = self._stepped(outcome[going], steps[going])

    def _stepped(self, outcome: Outcome, steps: Array) -> Outcome:
        """Near herd immunity a step can overshoot into no infection at all, so it is halved until the violation
        falls or the gains still point along it. Rows that find no such step are dropped."""
        game, points, gains = self.game, self.game.point_of(outcome.coverage), self._gains(outcome)
        sizes, pulls = np.linalg.norm(violation(points, gains), axis=1), (gains * steps) @ game.free_weights
        taken, which = [outcome[:0]], np.arange(len(points))
        for halving in range(MOST_HALVINGS):
            if not which.size:
                break
            trials = on_the_box(points[which] + steps[which] / 2**halving)
            found = self.probes.trial(trials, outcome.rows[which], outcome.state[which], slope=False)
            gains = self._gains(found)
            is_better = np.linalg.norm(violation(trials, gains), axis=1) < np.maximum(sizes[which], self.tolerance)
            is_better |= (pulls[which] > 0) & ((gains * steps[which]) @ game.free_weights > 0)
            taken.append(found[is_better])
            which = which[~is_better]
        return Outcome.join(taken)

    def _add(self, outcome: Outcome, points: Array, gains: Array, slopes: Array) -> None:
        rows, doses = outcome.rows, outcome.tallies[:, Tally.DOSES] @ self.game.weights
        costs, inside = outcome.cost / self.scale[rows], (points > 0) & (points < 1)
        # Mirror images each have an index, so only the points of one continuum are merged here.
        sizes = np.abs(slopes).max(axis=(1, 2))[:, None, None]
        among_inside = np.where(inside[:, :, None] & inside[:, None], slopes, sizes * np.eye(points.shape[1]))
        is_isolated = np.linalg.svd(among_inside, compute_uv=False)[:, -1] > 1e-7 * sizes[:, 0, 0]
        found = points[:, None], np.where(is_isolated, np.nan, costs)[:, None], doses[:, None]
        new = ~are_alike((self.points[rows], self.costs[rows], self.doses[rows]), found).any(axis=1)
        new &= self.counts[rows] < MOST
        rows, places = rows[new], (rows[new], self.counts[rows[new]])
        self.points[places], self.costs[places], self.doses[places] = points[new], costs[new], doses[new]
        self.stable[places], self.indices[places] = stabilities(self.game, points[new], gains[new], slopes[new])
        self.states[places] = outcome.state[new]
        self.counts[rows] += 1

    def equilibria(self) -> tuple[Equilibria, Array]:
        """Those from which no large move pays either, priced afresh; and the rows that need the full search."""
        game, is_first = self.game, np.arange(MOST) < self.counts[:, None]
        for slot in range(1, self.counts.max()):
            earlier, own = zip(*((v[:, :slot], v[:, [slot]]) for v in (self.points, self.costs, self.doses)))
            is_first[:, slot] &= ~are_alike(earlier, own).any(axis=1)
        rows, slots = np.nonzero(is_first)
        order = np.lexsort((self.points[rows, slots] @ game.free_weights, rows))
        rows, slots = rows[order], slots[order]
        points = self.points[rows, slots]
        outcome = game.outcome(game.coverage_of(points), rows, slope=False)
        doubtful = ~self.is_solved
        doubtful[rows[~(np.abs(violation(points, self._gains(outcome))).max(axis=1) < TOLERANCE)]] = True
        outcome = with_faint_choices_settled(game, outcome, Outcome.gain)
        regrets = regret(game, outcome)
        found = Equilibria(outcome, outcome.coverage, self.stable[rows, slots], outcome.cost, regrets)
        found = found[regrets.max(axis=1) <= TOLERANCE * self.scale[rows]]
        return found, doubtful | (found.costliest_stable(len(self.rows)) < 0)
