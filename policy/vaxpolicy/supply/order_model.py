"""The ordering problem as a Pyomo MILP.

Each delivery is split by the period that uses it, as in a facility-location problem, whose linear
relaxation is far tighter than that of a plain stock balance.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

from vaxpolicy.definition.study.procurement import Procurement


@dataclass(frozen=True)
class _Batch:
    arrival: int
    expiry: float
    doses: Any
    most: float
    uses: dict[int, Any]
    left_over: Any


class OrderModel:
    """Doses are counted in units of the largest demand's magnitude, which keeps HiGHS's tolerances apt."""

    def __init__(self, problem: Procurement) -> None:
        self.problem, self.last = problem, len(problem.demand)
        self.unit = 10.0 ** max(0, math.floor(math.log10(max(*problem.demand, 1))) - 4)
        self.demand = {t: doses / self.unit for t, doses in enumerate(problem.demand, 1)}
        model = self.model = pyo.ConcreteModel()
        model.amount, model.switch = pyo.VarList(domain=pyo.NonNegativeReals), pyo.VarList(domain=pyo.Binary)
        model.lots, model.rule = pyo.VarList(domain=pyo.NonNegativeIntegers), pyo.ConstraintList()
        self.lots: dict[tuple[int, int], Any] = {}
        self.placed: dict[tuple[int, int], Any] = {}
        self.batches: list[_Batch] = []
        for doses, expiry in problem.opening:
            self._batch(1, expiry, doses / self.unit, doses / self.unit)
        spending = [self._supplier(index) for index in range(len(problem.suppliers))]
        model.objective = pyo.Objective(expr=sum(spending) + problem.holding_cost * self.unit * self._store())

    def _batch(self, arrival: int, expiry: float, doses: Any, most: float) -> _Batch:
        periods = [t for t in range(arrival, int(min(expiry, self.last)) + 1) if self.demand[t]]
        batch = _Batch(
            arrival, expiry, doses, most, {t: self.model.amount.add() for t in periods}, self.model.amount.add()
        )
        self.model.rule.add(sum(batch.uses.values()) + batch.left_over == doses)
        self.batches.append(batch)
        return batch

    def _supplier(self, index: int) -> Any:
        problem, model, supplier = self.problem, self.model, self.problem.suppliers[index]
        spending, bought = 0, []
        for arrival in range(1 + supplier.lead_time, self.last + 1):
            expiry = arrival + problem.shelf_life - 1
            useful = sum(problem.demand[arrival - 1 : int(min(expiry, self.last))])
            allowed = min(supplier.max_per_period, supplier.max_total, problem.capacity, useful + supplier.lot - 1)
            if not (most := int(allowed // supplier.lot)):
                continue
            lots, placed = model.lots.add(), model.switch.add()
            lots.setub(most)
            self.lots[index, arrival - supplier.lead_time] = lots
            self.placed[index, arrival - supplier.lead_time] = placed
            batch = self._batch(arrival, expiry, supplier.lot / self.unit * lots, most * supplier.lot / self.unit)
            model.rule.add(lots <= most * placed)
            for t, use in batch.uses.items():
                model.rule.add(use <= min(self.demand[t], batch.most) * placed)
            spending += supplier.price * supplier.lot * lots + supplier.order_cost * placed
            bought.append(lots)
        if bought and supplier.max_total < math.inf:
            model.rule.add(sum(bought) <= supplier.max_total // supplier.lot)
        return spending

    def _store(self) -> Any:
        """Meets each period's demand within the capacity, and gives the doses carried over, summed."""
        arriving, used, expiring = defaultdict(list), defaultdict(list), defaultdict(list)
        for batch in self.batches:
            arriving[batch.arrival].append(batch.doses)
            expiring[batch.expiry].append(batch.left_over)
            for t, use in batch.uses.items():
                used[t].append(use)
        carried = [0]
        for t, demand in self.demand.items():
            in_store, after, served = self.model.amount.add(), self.model.amount.add(), self.model.amount.add()
            in_store.setub(self.problem.capacity / self.unit)
            served.setlb(demand)
            self.model.rule.add(in_store == carried[-1] + sum(arriving[t]))
            self.model.rule.add(served == sum(used[t]))
            self.model.rule.add(served <= demand)
            self.model.rule.add(after == in_store - demand - sum(expiring[t]))
            carried.append(after)
        return sum(carried)

    def require_first_expiry_first(self) -> None:
        """Left free, the model may let old doses expire while using new ones, to empty the store sooner.
        Most plans never do, so these switches are added only when the ledger disagrees."""
        for expiry in {batch.expiry for batch in self.batches if batch.expiry <= self.last}:
            due = [batch for batch in self.batches if batch.expiry == expiry]
            for arrival in {batch.arrival for batch in due}:
                self._exclusive(
                    [(batch.left_over, batch.most) for batch in due if batch.arrival == arrival],
                    [
                        (t, use)
                        for b in self.batches
                        if b.expiry > expiry
                        for t, use in b.uses.items()
                        if arrival <= t <= expiry
                    ],
                )
        # Opening stock that outlasts fresh deliveries must wait for them to run out.
        for late in self.batches[: len(self.problem.opening)]:
            for t, use in late.uses.items() if late.expiry > self.problem.shelf_life else ():
                sooner = [b for b in self.batches if b.arrival <= t <= b.expiry < late.expiry]
                remaining = [(b.left_over + sum(u for s, u in b.uses.items() if s > t), b.most) for b in sooner]
                self._exclusive(remaining, [(t, use)])

    def _exclusive(self, remaining: list[tuple[Any, float]], uses: list[tuple[int, Any]]) -> None:
        """Either nothing remains, or none of these uses happens."""
        if remaining and uses:
            switch = self.model.switch.add()
            self.model.rule.add(sum(left for left, _ in remaining) <= sum(most for _, most in remaining) * switch)
            self.model.rule.add(sum(use for _, use in uses) <= sum(self.demand[t] for t in dict(uses)) * (1 - switch))

    def start_from(self, orders: Mapping[tuple[int, int], int]) -> None:
        for key, lots in self.lots.items():
            lots.set_value(orders.get(key, 0) // self.problem.suppliers[key[0]].lot, skip_validation=True)
            self.placed[key].set_value(int(key in orders))

    def require_at_least(self, cost: float) -> None:
        self.model.rule.add(self.model.objective.expr >= cost * (1 - 1e-9))

    def orders(self) -> dict[tuple[int, int], int]:
        counts = {key: round(lots.value or 0) for key, lots in self.lots.items()}
        return {key: count * self.problem.suppliers[key[0]].lot for key, count in counts.items() if count}
