"""The best subsidy among the multiples of one: for a single choice, a flat subsidy, or a plan that needs trimming.

Coverage may leap at a tipping point, so the multiples are first tried on a grid. The edge of a target or a budget is
then found by Brent's method, always from its safe side, and a minimum by his other.
"""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from vaxpolicy.arrays import Array
from vaxpolicy.game.incentives.aims import Aim
from vaxpolicy.game.incentives.response import Policy, Response

STEPS = 10
"""On the grid, for several choices."""
PAST = 1e-7
"""Of the game's costs: how much more than a tipping point's payment tips it."""
TIED = 1e-10


class Ray:
    def __init__(self, response: Response, direction: Array) -> None:
        self.response, self.game, self.direction = response, response.game, direction
        self._known: dict[float, Policy] = {0.0: response.unaided}

    def at(self, size: float) -> Policy:
        if size not in self._known:
            below = max(known for known in self._known if known < size)
            self._known[size] = self.response.to(size * self.direction, self._known[below])
        return self._known[size]

    def knows(self, size: float, policy: Policy) -> None:
        self._known[size] = policy

    @cached_property
    def grid(self) -> Array:
        """Rising multiples, from 0 to where hardly anyone is left to persuade."""
        response, past = self.response, PAST * self.game.cost_scale
        if not response.is_line:
            points = np.outer(np.linspace(0.02, 0.98, 7), np.ones(len(self.direction)))
            needs = response.needed(self.game.at(self.game.coverage_of(points), slope=False))
            most = np.nanmax((needs / np.where(self.direction > 0, self.direction, np.inf)), initial=past)
            return np.linspace(0, most + past, STEPS + 1)
        positions, needs = response.line
        ahead = needs[positions >= self.game.point_of(response.unaided.coverage)[0]]
        highest = np.maximum.accumulate(np.maximum(ahead, 0))
        # Where the payment needed stops rising, a little more carries coverage a long way.
        plateaus = highest[:-1][np.diff(highest) < past]
        sizes = np.concatenate([[0], highest, plateaus[plateaus > 0] + past, [highest[-1] + past]])
        return np.unique(sizes) / self.direction[0]

    def edge(self, aim: Aim, safe: float, unsafe: float) -> Policy:
        """The policy at which a target is just met, or a budget just kept."""

        def excess(size: float) -> float:
            return aim.excess(self.game, self.at(size))

        low, high = sorted((safe, unsafe))
        if excess(safe) < 0:
            brentq(excess, low, high, xtol=1e-12 * high, maxiter=60, disp=False)
        tried = [size for size in self._known if low <= size <= high and excess(size) <= 0]
        return self.at(min(tried, key=lambda size: abs(size - unsafe)))

    def best(self, aim: Aim) -> Policy | None:
        """None if no multiple meets the target."""
        if aim.target is not None:
            return self._least_that_meets(aim)
        sizes: list[float] = []
        for size in self.grid.tolist():
            if aim.excess(self.game, self.at(size)) > 0:
                last = self.edge(aim, sizes[-1], size)
                sizes.append(next(size for size, policy in self._known.items() if policy is last))
                break
            sizes.append(size)
        n = self._least(aim, sizes)
        low, high = sizes[max(n - 1, 0)], sizes[min(n + 1, len(sizes) - 1)]
        is_falling = n == len(sizes) - 1 and aim.loss(self.at(low + 0.999 * (high - low))) > aim.loss(self.at(high))
        if high > low and not is_falling:
            options = {"xatol": (1e-9 if self.response.is_line else 1e-5) * high}
            sizes.append(minimize_scalar(lambda size: aim.loss(self.at(size)), bounds=(low, high), options=options).x)
        kept = sorted(size for size in sizes if aim.excess(self.game, self.at(size)) <= 0)
        return self.at(kept[self._least(aim, kept)])

    def _least(self, aim: Aim, sizes: list[float]) -> int:
        """Among equals, the smallest subsidy."""
        losses = np.array([aim.loss(self.at(size)) for size in sizes])
        return int(np.argmax(losses <= losses.min() + TIED * self.game.cost_scale))

    def _least_that_meets(self, aim: Aim) -> Policy | None:
        before = 0.0
        for size in [*self.grid.tolist(), *(self.grid[-1] * 2.0 ** np.arange(1, 5)).tolist()]:
            if aim.excess(self.game, self.at(size)) <= 0:
                return self.edge(aim, size, before) if size else self.at(size)
            before = size
        return None
