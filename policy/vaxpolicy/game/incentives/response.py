"""Where coverage settles under a subsidy, starting from today's.

With one choice, the payment that makes each coverage a rest point is known outright: minus the gain for each dose.
Coverage moves from today's until it meets the first at which that payment is the one offered. With several choices,
the logit path from today's coverage does the same, and Newton's method follows it as the subsidy changes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import BY_DECISION
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.equilibria.regret import TOLERANCE
from vaxpolicy.game.equilibria.several_choices import Box
from vaxpolicy.game.private_costs import per_dose
from vaxpolicy.game.scan import COARSE, FINE, Scan
from vaxpolicy.numerics.pivoting import violation

INDIFFERENT = 1e-9
"""Of the game's costs: a smaller gain for each dose moves nobody."""
NEAR = 0.25
"""Of a choice's range. Newton's method may have left the branch if it moves one further than this."""


@dataclass(frozen=True)
class Policy:
    subsidy: Array
    """For each dose, laid out as a coverage."""
    outcome: Outcome
    spending: float
    """For each unit of population, once or per unit of time, undiscounted."""
    burden: float
    """The same spending as the game counts costs: per person, and discounted."""

    @property
    def coverage(self) -> Array:
        return np.array(self.outcome.coverage[0])

    @property
    def cost(self) -> float:
        return float(self.outcome.cost[0])


class Response:
    def __init__(self, game: Game) -> None:
        self.game, self.today = game, np.clip(game.scenario.coverage, game.lower, game.upper)
        self.is_line = len(game.free) == 1

    @cached_property
    def scan(self) -> Scan:
        return Scan(self.game, points=FINE if len(self.game.free) <= 3 else COARSE)

    def paid(self, offered: Array) -> Array:
        """From a payment for each open choice to one for every dose, those of held decisions that follow it too."""
        game, subsidy = self.game, np.zeros(len(self.game.lower))
        subsidy[game.free] = offered
        return np.array(subsidy.reshape(game.choice_count, -1)[game.payers].ravel())

    def doses(self, outcome: Outcome) -> Array:
        """(n, coverage): those that each place's subsidy is paid on, for each unit of population."""
        game, layout = self.game, self.game.scenario.layout
        counts = (game.head_counts(outcome)[:, BY_DECISION] * game.sizes).transpose(1, 0, 2)
        return np.hstack(
            [own if width > 1 else own.sum(1, keepdims=True) for own, width in zip(counts, layout.widths.values())]
        )

    def counted_doses(self, outcome: Outcome) -> Array:
        """The same per person, as the game counts them."""
        return (outcome.tallies[:, BY_DECISION] * self.game.weights).reshape(outcome.coverage.shape)

    def policy(self, subsidy: Array, outcome: Outcome) -> Policy:
        spending = float(self.doses(outcome)[0] @ subsidy) if subsidy.any() else 0.0
        return Policy(subsidy, outcome, spending, float(self.counted_doses(outcome)[0] @ subsidy))

    @cached_property
    def unaided(self) -> Policy:
        return self.to(np.zeros(len(self.game.free)))

    def to(self, offered: Array, near: Policy | None = None) -> Policy:
        """`near` is the answer to a like offer, from which a search may start."""
        subsidy = self.paid(offered)
        if self.is_line:
            return self.policy(subsidy, self._outcome_at(self._on_the_line(float(offered[0]))))
        return self.policy(subsidy, self.game.at(self._in_the_box(subsidy, near), slope=False))

    def _outcome_at(self, position: float) -> Outcome:
        """A steady state is sought from the scan's last one before it, which is far quicker than afresh."""
        scan = self.scan
        before = max(int(np.searchsorted(scan.positions, position, "right")) - 1, 0)
        guess = scan.outcome.state[before] if self.game.is_steady and self.game.model.ageing else None
        return self.game.at(scan.coverage(np.array([position])), guess, slope=False)

    def needed(self, outcome: Outcome) -> Array:
        """(n, open choice): the payment that would leave each indifferent, were no other paid."""
        return -per_dose(self.game, outcome, outcome.gain())[:, self.game.free]

    def _need_at(self, position: float) -> float:
        return float(self.needed(self._outcome_at(position))[0, 0])

    @cached_property
    def line(self) -> tuple[Array, Array]:
        """Positions, among them today's and each tipping point, and the payment that each needs."""
        scan, today = self.scan, float(self.game.point_of(self.today)[0])
        positions, needs = scan.positions, self.needed(scan.outcome)[:, 0]
        added = [today]
        for n in np.flatnonzero(needs[1:-1] > np.maximum(needs[:-2], needs[2:]) + self._slack):
            ends = positions[n], positions[n + 2]
            added.append(minimize_scalar(lambda x: -self._need_at(x), bounds=ends, options={"xatol": 1e-9}).x)
        positions, first = np.unique(np.append(positions, added), return_index=True)
        needs = np.append(needs, [self._need_at(position) for position in added])[first]
        if np.isnan(needs).any():
            raise NoAnswerError(f"{self.game.model.origin}: at some coverages the model could not be solved.")
        return positions, needs

    @property
    def _slack(self) -> float:
        return INDIFFERENT * self.game.cost_scale

    def _on_the_line(self, offered: float) -> float:
        positions, needs = self.line
        start = int(np.searchsorted(positions, self.game.point_of(self.today)[0]))
        push = offered - needs
        way = 1 if push[start] > 0 else -1
        onward = np.arange(start, len(positions)) if way > 0 else np.arange(start, -1, -1)
        stops = onward[way * push[onward] <= self._slack]
        position = positions[stops[0] if stops.size else onward[-1]]
        if stops.size and stops[0] != start and way * push[stops[0]] < -self._slack:
            position = brentq(lambda x: offered - self._need_at(x), positions[stops[0] - way], position, xtol=1e-14)
        return float(position)

    def _in_the_box(self, subsidy: Array, near: Policy | None) -> Array:
        game, box = self.game, Box(self.game, subsidy[None])

        def rests(point: Array) -> bool:
            return bool(np.abs(violation(point, box.gains(point))).max() < TOLERANCE)

        start = game.point_of(self.today if near is None else near.coverage)
        is_at_rest = rests(start)
        point = start if is_at_rest else box.newton(start)
        stays_as_today = is_at_rest and near is None
        is_on_the_branch = rests(point) and np.abs(point - start).max() < NEAR
        if not stays_as_today and not (is_on_the_branch and box.is_stable(point)):
            point = box.follow(game.point_of(self.today))
        if not rests(point):
            raise NoAnswerError(f"{game.model.origin}: the search for the coverage under a subsidy failed.")
        return np.array(game.coverage_of(point[None])[0])
