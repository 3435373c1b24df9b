"""Replays orders through a store that issues the doses that expire first. Shares nothing with the optimiser."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from vaxpolicy.definition.study.procurement import Procurement

Orders = Mapping[tuple[int, int], int]
"""Doses by (supplier's position, period in which they are ordered)."""


@dataclass(frozen=True)
class Period:
    period: int
    delivered: int
    in_store: int
    """Just after deliveries."""
    used: int
    expired: int
    carried: int


@dataclass(frozen=True)
class Ledger:
    periods: list[Period]
    purchases: float
    ordering: float
    holding: float
    breaches: list[str]

    @property
    def cost(self) -> float:
        return self.purchases + self.ordering + self.holding


def replay(problem: Procurement, orders: Orders) -> Ledger:
    breaches, arriving, bought = [], Counter[int](), Counter[int]()
    for (index, period), doses in orders.items():
        supplier = problem.suppliers[index]
        arriving[period + supplier.lead_time] += doses
        bought[index] += doses
        if doses % supplier.lot or doses > supplier.max_per_period or bought[index] > supplier.max_total:
            breaches.append(f"the order from {supplier.name} in period {period} breaks its lot or its limit")
    store: Counter[float] = Counter()
    for doses, expiry in problem.opening:
        store[expiry] += doses
    periods = []
    for period, demand in enumerate(problem.demand, 1):
        store[period + problem.shelf_life - 1] += arriving[period]
        in_store, wanted = store.total(), demand
        if in_store > problem.capacity:
            breaches.append(f"the store overflows in period {period}")
        for expiry in sorted(store):
            taken = min(store[expiry], wanted)
            store[expiry] -= taken
            wanted -= taken
        if wanted:
            breaches.append(f"period {period} is {wanted:,} doses short")
        expired = store.pop(period, 0)
        periods.append(Period(period, arriving[period], in_store, demand - wanted, expired, store.total()))
    return Ledger(
        periods,
        purchases=sum(problem.suppliers[index].price * doses for index, doses in bought.items()),
        ordering=sum(problem.suppliers[index].order_cost for index, _ in orders),
        holding=problem.holding_cost * sum(period.carried for period in periods),
        breaches=breaches,
    )
