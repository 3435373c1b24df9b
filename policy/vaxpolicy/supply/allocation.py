"""The split of a stock of doses with the least cost of illness.

The cost is not convex: doses do most good where they bring a group near its threshold, so the best
split may leave a whole town out. Descent therefore runs from many starts.

It is spectral projected gradient descent on log(cost), over 0 <= x <= 1 with room . x <= doses, where `room`
holds the doses that would take each choice from its floor to its highest coverage.
"""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import InputError
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.kinds.outbreak import OutbreakGame
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.optimise.descent import descend
from vaxpolicy.supply.doses import period_of
from vaxpolicy.tables.ages import age_bands

TIED = 1e-9
"""In log(cost), as are the next two. Among optima this close the first start wins, not rounding."""
SEVERAL_BASINS = 1e-4
"""Optima further apart than this are different ones, and prompt a search among neighbouring splits."""
IMPROVEMENT = 1e-7
"""That search stops at a round that saves less."""
IN_PROPORTION = 1e-7
"""How far, relatively, the doses counted by integration may be from a straight line in the coverage."""


@dataclass(frozen=True)
class Split:
    doses: Array
    """For each open choice."""
    coverage: Array
    cost: float
    infections: Array
    """In each group, in people."""


class Allocation:
    """Points run from 0, each group's floor, to 1, its highest coverage."""

    def __init__(self, scenario: Scenario, floor: Array) -> None:
        game = self.game = game_for(scenario, objective=Tally.ILLNESS)
        model, count = scenario.model, scenario.group_count
        layout = scenario.layout
        names = [name for name, part in layout.split(game.upper - game.lower).items() if part.any()]
        if not game.has_costs:
            raise InputError(
                f"{model.origin}: this model repeats and has no steady state, so allocate has no cost of illness to "
                'lower. Give it regime = "outbreak", [initial] and a horizon.'
            )
        for name in names:
            if layout.widths[name] < count:
                raise InputError(
                    f"{model.origin}: '{name}' acts only at entry or at set ages, so it is one number and allocate "
                    "has nothing to split. " + (f"Set {name}, to split the rest." if names[1:] else "Use 'compare'.")
                )
            if model.is_rate(name):
                raise InputError(
                    f"{model.origin}: allocate needs a decision that is a share, and '{name}' is a rate. "
                    "For a rate, use 'schedule' with --total-doses."
                )
        self.group = np.concatenate([np.arange(width) for width in layout.widths.values()])[game.free]
        self.people = scenario.weights * scenario.population * period_of(model)[0]
        self.doses_come_later = (
            isinstance(game, OutbreakGame) and game.doses_run_on and bool(model.campaigns or model.ageing)
        )
        """The outbreak has then changed how many there are to vaccinate."""
        self.base = game.lower.copy()
        self.base[game.free] = np.clip(floor[self.group], game.lower[game.free], game.upper[game.free])
        self.span = (game.upper - self.base)[game.free]
        per_coverage = np.zeros(len(game.lower))
        for name in names:
            own = layout.repeat([name == other for other in model.decisions])
            more = self.doses_at(np.where(own, game.upper, game.lower)) - self.doses_at(game.lower)
            per_coverage[own] = more / (game.upper - game.lower)[own]
        if not (per_coverage[game.free] > 0).all():
            raise InputError(f'{model.origin}: allocate needs each decision to drive a flow with kind = "dose".')
        self.per_coverage = per_coverage[game.free]
        self.room = np.maximum(self.per_coverage * self.span, 1e-9)
        self.committed = float(self.doses_at(self.base).sum())

    @property
    def most(self) -> float:
        """The doses that would take every choice from its floor to its highest coverage."""
        return float(self.room.sum())

    def doses_are_linear(self) -> bool:
        """Whether each step of coverage takes the same doses, as it does when all are given at one moment."""
        if not self.doses_come_later:
            return True
        point = np.linspace(0.35, 0.65, len(self.room))
        counted = self.doses_at(self.coverage(point[None])[0]).sum()
        return bool(abs(self.committed + self.room @ point - counted) <= IN_PROPORTION * counted)

    def doses_at(self, coverage: Array) -> Array:
        if self.doses_come_later:
            assert isinstance(self.game, OutbreakGame)
            return np.array(self.game.course(coverage).undiscounted[Tally.DOSES] * self.people)
        return np.array(self.game.doses_without_infection(coverage[None], self.game.all_rows)[0] * self.people)

    def coverage(self, points: Array) -> Array:
        coverage = np.tile(self.base, (len(points), 1))
        coverage[:, self.game.free] += points * self.span
        return np.minimum(coverage, self.game.upper)

    def split(self, point: Array) -> Split:
        game = self.game
        outcome = game.at(self.coverage(point[None]), own=False, slope=False)
        counts = game.head_counts(outcome)[0] * self.people
        # Where people age, costs weigh the bands by their stationary sizes, as the search does.
        groups = game.scenario.groups
        bearers = self.people if not groups or groups.stationary is None else groups.stationary * self.people.sum()
        cost = game.total_objective(outcome)[0] @ bearers
        return Split(counts[Tally.DOSES], outcome.coverage[0], float(cost), counts[Tally.INFECTIONS])

    def in_order(self, order: Array, doses: float) -> Array:
        """Fills the choices one after another."""
        point = np.zeros(len(order))
        point[order] = np.clip((doses - np.cumsum(self.room[order])) / self.room[order] + 1, 0, 1)
        return point

    def rules(self, doses: float) -> dict[str, Array]:
        """The usual rules of thumb, for doses beyond the floors."""
        return self.linear_rules(doses)

    def linear_rules(self, doses: float) -> dict[str, Array]:
        groups = self.game.scenario.groups
        assert groups
        ages = [re.match(r"\D{0,5}([0-9]{1,9})", name) for name in groups.names]
        age = np.array([int(found[1]) for found in ages if found] if all(ages) else range(len(ages)))
        if bands := age_bands(groups.names):
            age = np.array([start for start, _ in bands])
        return {
            "pro_rata": np.full(len(self.room), min(1.0, doses / self.room.sum())),
            "oldest_first": self.in_order(np.argsort(-age[self.group], kind="stable"), doses),
            "highest_contact_first": self.in_order(np.argsort(-groups.contacts[self.group], kind="stable"), doses),
        }

    def _among(self, chosen: Array, doses: float) -> Array:
        """Pro rata among the chosen, and anything left over among the rest."""
        inside = (chosen @ self.room)[:, None]
        spill = np.maximum(doses - inside, 0) / np.maximum(self.room.sum() - inside, 1e-300)
        return np.minimum(np.where(chosen, doses / np.maximum(inside, 1e-300), spill), 1)

    def starts(self, doses: float) -> Array:
        size = len(self.room)
        worth = self.game.at(self.base, own=False).slope[0, self.game.free] / self.per_coverage
        chosen = (
            np.array(list(product((False, True), repeat=size))[1:-1], bool).reshape(-1, size)
            if size <= 5
            else (np.random.default_rng(0).random((2, size)) < np.array([[0.25], [0.6]]))
        )
        return np.vstack(
            [*self.linear_rules(doses).values(), self.in_order(np.argsort(worth), doses), self._among(chosen, doses)]
        )

    def _project(self, points: Array, doses: float) -> Array:
        """Lowers all by one amount until the doses suffice. Use falls piecewise linearly with that amount."""
        kinks = np.concatenate([points - 1, points], axis=1)
        order = np.argsort(kinks, axis=1)
        kinks = np.take_along_axis(kinks, order, axis=1)
        slopes = np.cumsum(np.concatenate([self.room, -self.room])[order], axis=1)[:, :-1]
        # Summed from the top, where it is zero, so that distant points cost no digits near the answer.
        used = np.cumsum((np.maximum(slopes, 0) * np.diff(kinks, axis=1))[:, ::-1], axis=1)
        cuts = [np.interp(doses, np.append(0, use), kink[::-1]) for use, kink in zip(used, kinks)]
        return np.clip(points - np.maximum(cuts, 0)[:, None], 0, 1)

    def descend(self, starts: Array, doses: float) -> tuple[Array, Array]:
        """Local optima, and the logarithms of their costs."""
        game = self.game
        states: dict[int, Array] = {}

        def log_cost(points: Array, which: Array) -> tuple[Array, Array]:
            guess = np.array([states[n] for n in which]) if states and not game.is_steady else None
            outcome = game.outcome(self.coverage(points), np.zeros(len(points), int), guess, own=False)
            states.update(zip(which, outcome.state))
            cost = np.maximum(outcome.cost, 0) + 1e-9 * game.cost_scale
            return np.log(cost), outcome.slope[:, game.free] * self.span / cost[:, None]

        # An integrated cost cannot show the last digits of a saving, and a search for them would only stall.
        tolerance = 1e-6 if game.integrates else 1e-8
        return descend(
            log_cost, lambda points: self._project(points, doses), starts, self.room / self.room.sum(), tolerance, 1500
        )

    def best(self, doses: float, hint: Array | None = None) -> Array:
        if doses >= self.room.sum() or doses <= 0:
            starts = np.full((1, len(self.room)), float(doses > 0))
        else:
            starts = self.starts(doses) if hint is None else np.vstack([self.starts(doses), hint])
        points, costs = self.descend(starts, max(doses, 0))
        chosen = int(np.argmax(costs <= costs.min() + TIED))
        point, cost = points[chosen], costs[chosen]
        # Starts that end apart show several basins, so whole groups are then moved in and out.
        for _ in range(10 if np.ptp(costs) > SEVERAL_BASINS and not self.game.is_steady else 0):
            points, costs = self.descend(self._neighbours(point, doses), doses)
            if costs.min() > cost - IMPROVEMENT:
                break
            point, cost = points[np.argmin(costs)], costs.min()
        return np.array(point)

    def _neighbours(self, point: Array, doses: float) -> Array:
        """The most promising splits that drop one group, add one, or swap two."""
        funded = point > 1e-3
        flips = np.eye(len(point), dtype=bool)
        pairs = np.random.default_rng(0).permutation(np.argwhere(funded[:, None] & ~funded))[:200]
        chosen = funded ^ np.vstack([flips, flips[pairs[:, 0]] | flips[pairs[:, 1]]])
        # A group that comes in either gets as much as the best served, or the doses of the one that goes out.
        handed = np.where(flips[pairs[:, 0]], 0, point)
        handed[np.arange(len(pairs)), pairs[:, 1]] = (point * self.room)[pairs[:, 0]] / self.room[pairs[:, 1]]
        trials = np.vstack([np.where(chosen, np.where(funded, point, point.max()), 0)[chosen.any(axis=1)], handed])
        trials = np.minimum(trials * doses / (trials @ self.room)[:, None], 1)
        costs = self.game.at(self.coverage(trials), own=False, slope=False).cost
        return np.array(trials[np.argsort(costs)[:16]])

    def next_dose(self, point: Array) -> tuple[float, float]:
        """The cost of illness that one more dose averts, and what moving a dose between groups could, over that."""
        outcome = self.game.at(self.coverage(point[None]), own=False)
        total = self.split(point).cost / outcome.cost[0] if outcome.cost[0] else 0.0
        worth = -outcome.slope[0, self.game.free] / self.per_coverage * total
        value = float(worth[point < 1 - 1e-9].max(initial=0))
        movable = self.room * point @ np.maximum(value - worth, 0)
        return value, float(movable / (self.split(point).cost or 1.0))

    def verify(self, point: Array, doses: float) -> list[Check]:
        game, split = self.game, self.split(point)
        checks = [
            check(
                "Doses beyond the stock, relative", max(split.doses.sum() / max(doses + self.committed, 1) - 1, 0), 1e-6
            )
        ]
        if not game.is_steady:
            checks.append(
                check(
                    "Saving from moving doses between groups, to first order, relative", self.next_dose(point)[1], 1e-2
                )
            )
        return checks + game.verify(game.at(split.coverage, own=False, slope=False))
