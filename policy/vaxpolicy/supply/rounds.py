"""The split of a stock over doses that are given at several moments of an outbreak.

How many take a later dose depends on the earlier ones and on the infections between, so the doses D(x) are no longer
linear in the coverage. Sequential linearisation replaces the limit D(x) <= stock by its tangent at the last point,
descends within that, and repeats. The answer is then scaled until the doses, counted by integration, fit the stock.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.supply.allocation import Allocation

NUDGE = 1e-4
"""The step of the differences that give the tangent, as a share of each choice's range."""
SETTLED = 1e-4
"""The tangents stop once no choice moves by more than this share of its range."""
MOST_TANGENTS = 20


def allocation_for(scenario: Scenario, floor: Array) -> Allocation:
    allocation = Allocation(scenario, floor)
    return allocation if allocation.doses_are_linear() else AllocationOverRounds(scenario, floor)


class AllocationOverRounds(Allocation):
    def _used(self, point: Array) -> float:
        return float(self.doses_at(self.coverage(point[None])[0]).sum()) - self.committed

    @property
    def most(self) -> float:
        return self._used(np.ones(len(self.room)))

    def _filled(self, path: Callable[[float], Array], end: float, doses: float) -> Array:
        """The point at which a path from the floors uses the doses up, or its end."""
        if doses <= 0 or self._used(path(end)) <= doses:
            return path(end if doses > 0 else 0.0)
        return path(brentq(lambda along: self._used(path(along)) - doses, 0, end, xtol=1e-10 * end))

    def rules(self, doses: float) -> dict[str, Array]:
        def along(rule: str, nominal: float) -> Array:
            return self.linear_rules(nominal)[rule]

        return {rule: self._filled(partial(along, rule), self.room.sum(), doses) for rule in self.linear_rules(0)}

    def _tangent(self, point: Array, doses: float) -> float:
        """Sets the doses that each choice takes at the margin, and gives the stock in those terms."""
        used, steps = self._used(point), np.where(point > 0.5, -NUDGE, NUDGE)
        slopes = np.array([self._used(point + step) - used for step in np.diag(steps)]) / steps
        self.room = np.maximum(slopes, 1e-6 * self.people[self.group])
        self.per_coverage = self.room / np.maximum(self.span, 1e-300)
        return max(doses - used + float(self.room @ point), 0.0)

    def best(self, doses: float, hint: Array | None = None) -> Array:
        rules = self.rules(doses)
        point = super().best(self._tangent(rules["pro_rata"], doses), hint)
        candidates = [self._settled(point, doses), *rules.values()]
        costs = [self.split(candidate).cost for candidate in candidates]
        # A first tangent can lead into a poorer basin than a rule of thumb lies in.
        point = candidates[0] if costs[0] <= min(costs) else self._settled(candidates[int(np.argmin(costs))], doses)
        self._tangent(point, doses)
        return point

    def _settled(self, point: Array, doses: float) -> Array:
        for turn in range(MOST_TANGENTS):
            limit = self._tangent(point, doses)
            move = self.descend(point[None], limit)[0][0] - point
            # Half steps calm a search that swings between two tangents.
            point = point + (move if turn < MOST_TANGENTS // 4 else move / 2)
            if np.abs(move).max() < SETTLED:
                break
        return self._filled(lambda share: share * point, 1.0, doses)
