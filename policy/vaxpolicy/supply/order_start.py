"""A starting plan and a lower bound for the MILP, by dynamic programming.

With lots and supplier limits, branch and bound alone closes the last half per cent very slowly. The
state here is the usable supply so far. Doses that no demand can reach before they expire are known on
arrival, so the cost is exact. Left out are the room that such doses take and suppliers' total limits,
which is why the result is a bound, and a plan only if the ledger accepts it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.procurement import Procurement, Supplier
from vaxpolicy.supply.ledger import Orders, replay

MOST_STATES = 12_000_000


def starting_plan(problem: Procurement) -> tuple[Orders | None, float]:
    """Orders that the ledger accepts, if any were found, and a cost that no plan can beat."""
    coarse, unit = problem, 1
    while (table := _Table(coarse, unit)).size > MOST_STATES:
        unit *= 10
        coarse = replace(problem, suppliers=tuple(replace(s, lot=math.lcm(s.lot, unit)) for s in problem.suppliers))
    orders, cost = table.solve()
    # Opening stock that outlasts fresh deliveries is not used first, as the table assumes.
    exact = unit == 1 and all(expiry <= problem.shelf_life for _, expiry in problem.opening)
    for attempt in range(4):
        if orders is None or not any(_bought(orders, n) > s.max_total for n, s in enumerate(coarse.suppliers)):
            break
        # Rations whoever exceeded their total: in proportion at first, and in the end evenly over time.
        suppliers = list(coarse.suppliers)
        for n, supplier in enumerate(suppliers):
            share = max((doses for (m, _), doses in orders.items() if m == n), default=0) / (_bought(orders, n) or 1)
            if attempt == 3 or _bought(orders, n) > supplier.max_total:
                ration = supplier.max_total * (share if attempt < 3 else 1 / len(problem.demand))
                suppliers[n] = replace(supplier, max_per_period=min(supplier.max_per_period, ration))
        coarse = replace(coarse, suppliers=tuple(suppliers))
        orders, _ = _Table(coarse, unit).solve()
    accepted = orders if orders is not None and not replay(problem, orders).breaches else None
    return accepted, cost if exact and math.isfinite(cost) else 0.0


def _bought(orders: Orders, supplier: int) -> int:
    return sum(doses for (index, _), doses in orders.items() if index == supplier)


class _Table:
    """Supply so far is `residue + multiple * step`; a period's costs are an array (residue, multiple)."""

    def __init__(self, problem: Procurement, unit: int) -> None:
        self.problem, self.last = problem, len(problem.demand)
        opening = replay(problem, {})
        self.fixed = opening.holding
        unmet = np.cumsum([0, *(demand - period.used for demand, period in zip(problem.demand, opening.periods))])
        self.needed = -(-unmet // unit) * unit
        self.step = math.gcd(*(supplier.lot for supplier in problem.suppliers))
        self.usable = [self.needed[int(min(t + problem.shelf_life, self.last))] for t in range(self.last)]
        self.residues = np.unique(np.array([0, *self.usable]) % self.step)
        spare = max(supplier.lot for supplier in problem.suppliers) - 1
        self.ceiling = [
            int(min(unmet[t] + problem.capacity - period.in_store, self.usable[t] + spare))
            for t, period in enumerate(opening.periods)
        ]
        self.first = self.needed[:-1] // self.step
        self.widths = np.maximum(np.array(self.ceiling) // self.step - self.first + 1, 1)
        self.size = len(self.residues) * int(self.widths.sum())

    def _supply(self, t: int) -> Array:
        return self.residues[:, None] + self.step * (self.first[t] + np.arange(self.widths[t]))

    def _open(self, t: int) -> Iterator[tuple[int, Supplier, int]]:
        for index, supplier in enumerate(self.problem.suppliers):
            most = int(min(supplier.max_per_period, supplier.max_total, self.widths[t] * self.step) // supplier.lot)
            if supplier.lead_time <= t and most:
                yield index, supplier, most

    def _period(self, t: int, costs: Array) -> list[Array]:
        """Costs before each supplier's delivery, after the last, and with holding added."""
        supply, stages = self._supply(t), [costs]
        for _, supplier, most in self._open(t):
            stride = supplier.lot // self.step
            padding = (0, 0), (stride, -self.widths[t] % stride)
            net = np.pad(stages[-1] - supplier.price * supply, padding, constant_values=np.inf)
            net = net.reshape(len(self.residues), -1, stride)
            best = minimum_filter1d(net, most, axis=1, mode="constant", cval=np.inf, origin=(most - 1) // 2)
            ordered = best.reshape(len(self.residues), -1)[:, : self.widths[t]] + supplier.price * supply
            stages.append(np.minimum(stages[-1], ordered + supplier.order_cost))
        doomed = np.maximum(supply - self.usable[t], 0)
        held = supply - doomed - self.needed[t + 1] + doomed * min(self.problem.shelf_life - 1, self.last - t)
        allowed = (supply >= self.needed[t + 1]) & (supply <= self.ceiling[t])
        return [*stages, np.where(allowed, stages[-1] + self.problem.holding_cost * held, np.inf)]

    def _place(self, t: int, supply: int) -> tuple[int, int]:
        return int(np.searchsorted(self.residues, supply % self.step)), int(supply // self.step - self.first[t])

    def solve(self) -> tuple[Orders | None, float]:
        starts = [np.where(self._supply(0) == 0, 0.0, np.inf)]
        for t in range(self.last):
            costs, supply = self._period(t, starts[t])[-1], self._supply(t)
            if t + 1 < self.last:
                following = np.full((len(self.residues), self.widths[t + 1]), np.inf)
                kept = np.where(supply < self.usable[t], costs, np.inf)[:, self.first[t + 1] - self.first[t] :]
                following[:, : kept.shape[1]] = kept[:, : self.widths[t + 1]]
                row, column = self._place(t + 1, self.usable[t])
                if column < self.widths[t + 1]:
                    following[row, column] = costs[supply >= self.usable[t]].min(initial=np.inf)
                starts.append(following)
        total = float(costs.min())
        return (self._trace(starts) if math.isfinite(total) else None), total + self.fixed

    def _trace(self, starts: list[Array]) -> Orders:
        orders, level = {}, self.usable[-1]
        for t in reversed(range(self.last)):
            *stages, costs = self._period(t, starts[t])
            if level == self.usable[t]:
                supply = self._supply(t)
                level = supply.flat[np.argmin(np.where(supply >= level, costs, np.inf))]
            for (index, supplier, most), before in reversed(list(zip(self._open(t), stages))):
                row, column = self._place(t, level)
                earlier = before[row, column :: -(supplier.lot // self.step)][: most + 1]
                lots = np.arange(len(earlier))
                if count := int(
                    np.argmin(earlier + lots * supplier.lot * supplier.price + (lots > 0) * supplier.order_cost)
                ):
                    orders[index, t + 1 - supplier.lead_time] = count * supplier.lot
                    level -= count * supplier.lot
        return orders
