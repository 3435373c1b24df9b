"""A starting plan and a lower bound for the MILP, by dynamic programming.

With lots and supplier limits, branch and bound alone closes the last half per cent very slowly. The
state here is the usable supply so far. Doses that no demand can reach before they expire are known on
arrival, so the cost is exact. Left out are the room that such doses take and suppliers' total limits,
which is why the result is a bound, and a plan only if the ledger accepts it. Demand that is lost counts
as supplied, at the cost of a shortage.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.procurement import Procurement, Supplier
from vaxpolicy.supply.orders.ledger import CRUMB, Orders, replay

MOST_STATES = 12_000_000
FEW_STATES = 1_000_000
FINE = 10**6
"""Fractions of doses are counted in millionths, which adds few states: supply still moves in lots."""
MOST_FINE_DOSES = 1e11
Terms = Mapping[tuple[int, int], tuple[float, float]]
"""The price and the order cost of single orders, in place of their suppliers' own."""


def quick_plan(problem: Procurement) -> Orders | None:
    """The programme's plan, if it is quickly found with no lot made coarser and the ledger accepts it."""
    table = _Table(problem, 1, _scale(problem))
    orders = table.solve()[0] if table.size <= FEW_STATES else None
    return orders if orders is not None and not replay(problem, orders).breaches else None


def unrationed_plan(problem: Procurement, terms: Terms | None = None) -> tuple[Orders | None, float]:
    """The plan and its cost, heedless of total limits, if that cost is a bound. Otherwise None and 0."""
    table = _Table(problem, 1, _scale(problem), terms)
    if table.size > MOST_STATES or not _is_exact(problem) or sum(problem.demand) >= MOST_FINE_DOSES:
        return None, 0.0
    return table.solve()


def _scale(problem: Procurement) -> int:
    has_fractions = any(doses % 1 for doses in (*problem.demand, *problem.safety))
    return FINE if has_fractions and sum(problem.demand) < MOST_FINE_DOSES else 1


def _is_exact(problem: Procurement) -> bool:
    """The table takes stock that is not ordered to be used first, and doomed doses to be no safety stock."""
    last = len(problem.demand)
    if problem.shelf_life > last and all(expiry > last for _, _, expiry in problem.given):
        return True
    first_arrival = problem.orders_from + min(supplier.lead_time for supplier in problem.suppliers)
    return not problem.safety and all(
        arrival <= first_arrival and expiry < first_arrival + problem.shelf_life for arrival, _, expiry in problem.given
    )


def starting_plan(problem: Procurement) -> tuple[Orders | None, float]:
    """Orders that the ledger accepts, if any were found, and a cost that no plan can beat."""
    coarse, unit, scale = problem, 1, _scale(problem)
    while (table := _Table(coarse, unit, scale)).size > MOST_STATES:
        unit, scale = (unit * 10 if scale == 1 else 1), 1
        coarse = replace(problem, suppliers=tuple(replace(s, lot=math.lcm(s.lot, unit)) for s in problem.suppliers))
    orders, cost = table.solve()
    is_rounded = unit > 1 or (scale == 1 and any(doses % 1 for doses in (*problem.demand, *problem.safety)))
    exact = not is_rounded and _is_exact(problem)
    for attempt in range(4):
        if orders is None or not any(bought(orders, n) > s.max_total for n, s in enumerate(coarse.suppliers)):
            break
        # Rations whoever exceeded their total: in proportion at first, and in the end evenly over time.
        suppliers = list(coarse.suppliers)
        for n, supplier in enumerate(suppliers):
            share = max((doses for (m, _), doses in orders.items() if m == n), default=0) / (bought(orders, n) or 1)
            if attempt == 3 or bought(orders, n) > supplier.max_total:
                ration = supplier.max_total * (share if attempt < 3 else 1 / len(problem.demand))
                suppliers[n] = replace(supplier, max_per_period=min(supplier.max_per_period, ration))
        coarse = replace(coarse, suppliers=tuple(suppliers))
        orders, _ = _Table(coarse, unit, scale).solve()
    accepted = orders if orders is not None and not replay(problem, orders).breaches else None
    return accepted, cost if exact and math.isfinite(cost) else 0.0


def bought(orders: Orders, supplier: int) -> int:
    return sum(doses for (index, _), doses in orders.items() if index == supplier)


class _Table:
    """Supply so far is `residue + multiple * step`; a period's costs are an array (residue, multiple)."""

    def __init__(self, problem: Procurement, unit: int, scale: int, terms: Terms | None = None) -> None:
        """Counts in parts of a dose, `scale` to each, and rounds what is needed up to `unit` doses."""

        def counted(doses: Array) -> Array:
            parts = np.round(doses * scale) if scale > 1 else np.ceil((doses - CRUMB) / unit) * unit
            return parts.astype(np.int64)

        self.problem, self.last, self.scale = problem, len(problem.demand), scale
        self.terms = terms or {}
        opening = replay(problem, {})
        self.fixed = opening.holding
        unmet = np.cumsum([0, *(period.short for period in opening.periods)])
        reserve = np.maximum(np.array(problem.safety or 0) - [period.carried for period in opening.periods], 0)
        self.needed, self.floor = counted(unmet), counted(unmet[1:] + reserve)
        self.suppliers = [
            replace(
                s, lot=s.lot * scale, price=s.price / scale, max_per_period=min(s.max_per_period, s.max_total) * scale
            )
            for s in problem.suppliers
        ]
        self.step = math.gcd(*(supplier.lot for supplier in self.suppliers))
        self.usable = [
            self.needed[int(t + problem.shelf_life)] if t + problem.shelf_life <= self.last else self.floor.max()
            for t in range(self.last)
        ]
        after_shortage = self.needed[:0] if problem.shortage_cost is None else self.needed
        self.residues = np.unique(np.array([0, *self.usable, *after_shortage]) % self.step)
        spare = max(supplier.lot for supplier in self.suppliers) - 1
        self.ceiling = [
            math.floor(min((unmet[t] + problem.room - period.in_store + CRUMB) * scale, int(self.usable[t]) + spare))
            for t, period in enumerate(opening.periods)
        ]
        self.first = self.needed[:-1] // self.step
        self.widths = np.maximum(self.ceiling, self.needed[1:]) // self.step - self.first + 1
        self.size = len(self.residues) * int(self.widths.sum())

    def _supply(self, t: int) -> Array:
        return self.residues[:, None] + self.step * (self.first[t] + np.arange(self.widths[t]))

    def _open(self, t: int) -> Iterator[tuple[int, Supplier, int]]:
        for index, supplier in enumerate(self.suppliers):
            most = int(min(supplier.max_per_period, self.widths[t] * self.step) // supplier.lot)
            if self.problem.orders_from + supplier.lead_time <= t + 1 and most:
                if own := self.terms.get((index, t + 1 - supplier.lead_time)):
                    yield index, replace(supplier, price=own[0] / self.scale, order_cost=own[1]), most
                else:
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
        allowed = (supply >= self.floor[t]) & (supply <= self.ceiling[t])
        closing = np.where(allowed, stages[-1] + self.problem.holding_cost / self.scale * held, np.inf)
        if self.problem.shortage_cost is not None:
            empty = self._place(t, self.needed[t + 1])
            closing[empty] = self._running_out(t, stages[-1]).min()
        return [*stages, closing]

    def _running_out(self, t: int, costs: Array) -> Array:
        """Costs with the shortage added, in the states that end the period with nothing."""
        supply = self._supply(t)
        shortage = (self.problem.shortage_cost or 0) / self.scale * (self.needed[t + 1] - supply)
        return np.where(supply <= min(self.needed[t + 1], self.ceiling[t]), costs + shortage, np.inf)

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
        orders, level = {}, None
        for t in reversed(range(self.last)):
            *stages, costs = self._period(t, starts[t])
            if level is None:
                level = self._supply(t).flat[np.argmin(costs)]
            elif level == self.usable[t]:
                supply = self._supply(t)
                level = supply.flat[np.argmin(np.where(supply >= level, costs, np.inf))]
            if level == self.needed[t + 1] and self.problem.shortage_cost is not None:
                level = self._supply(t).flat[np.argmin(self._running_out(t, stages[-1]))]
            for (index, supplier, most), before in reversed(list(zip(self._open(t), stages))):
                row, column = self._place(t, level)
                earlier = before[row, column :: -(supplier.lot // self.step)][: most + 1]
                lots = np.arange(len(earlier))
                if count := int(
                    np.argmin(earlier + lots * supplier.lot * supplier.price + (lots > 0) * supplier.order_cost)
                ):
                    orders[index, t + 1 - supplier.lead_time] = count * supplier.lot // self.scale
                    level -= count * supplier.lot
        return orders
