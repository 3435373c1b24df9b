"""Lagrangian relaxation of the suppliers' total limits, by the boxstep method.

With a premium p >= 0 on what each limit counts, the dynamic programme's least cost less p . limit is a bound.
It is concave in p, and each plan gives a plane above it. The next premiums are the highest point under those planes
within a box around the best so far.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from vaxpolicy.definition.study.procurement import Procurement
from vaxpolicy.supply.orders.ledger import Orders
from vaxpolicy.supply.orders.model import Total
from vaxpolicy.supply.orders.start import unrationed_plan

STEPS = 4
BOX = 0.01
"""Half the box's width, as a share of the highest price."""
FLAT = 2e-5
"""The relative rise of the bound that is not worth another step."""


def _counted(total: Total, orders: Orders) -> int:
    return sum(doses - total.per_order for (index, _), doses in orders.items() if index == total.supplier)


class PricedTotals:
    def __init__(self, problem: Procurement, totals: Sequence[Total], premiums: Sequence[float]) -> None:
        self.problem, self.totals = problem, totals
        self.limits = np.array([total.most for total in totals])
        # The programme assumes that placing an order never pays in itself.
        self.highest = [
            problem.suppliers[t.supplier].order_cost / t.per_order if t.per_order else np.inf for t in totals
        ]
        self.centre = self.next = np.clip(premiums, 0, self.highest)
        self.reach = BOX * max(supplier.price for supplier in problem.suppliers)
        self.bound = -np.inf
        self.plans: list[Orders] = []
        self.planes: list[list[float]] = []
        self.costs: list[float] = []
        self.weights = np.zeros(0)

    def improve(self, deadline: float) -> Iterator[Orders]:
        """The plans met in a few steps. They may break the limits."""
        for _ in range(STEPS):
            suppliers = list(self.problem.suppliers)
            for total, premium in zip(self.totals, self.next):
                own = suppliers[total.supplier]
                suppliers[total.supplier] = replace(
                    own, price=own.price + premium, order_cost=own.order_cost - premium * total.per_order
                )
            orders, cost = unrationed_plan(replace(self.problem, suppliers=tuple(suppliers)))
            if orders is None:
                return
            doses = np.array([_counted(total, orders) for total in self.totals])
            if (bound := float(cost - self.next @ self.limits)) > self.bound:
                self.bound, self.centre = bound, self.next
            self.plans.append(orders)
            self.planes.append([1.0, *(self.limits - doses)])
            self.costs.append(cost - self.next @ doses)
            yield orders
            box = [
                (max(premium - self.reach, 0), min(premium + self.reach, top))
                for premium, top in zip(self.centre, self.highest)
            ]
            top = linprog([-1, *np.zeros(len(box))], self.planes, self.costs, bounds=[(None, None), *box])
            if not top.success:
                return
            self.next, self.weights = top.x[1:], -top.ineqlin.marginals
            if top.x[0] - self.bound <= FLAT * abs(self.bound) or time.monotonic() > deadline:
                return

    def orders_in_use(self) -> set[tuple[int, int]]:
        """Those of the plans whose mixture keeps the limits."""
        return {key for orders, weight in zip(self.plans, self.weights) if weight > 0 for key in orders}
