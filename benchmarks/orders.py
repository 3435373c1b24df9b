"""Orders under 50 scenarios, and under binding total limits, beside the plain stock-balance formulation.

Times are CPU seconds.
"""

import time
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from vaxpolicy.definition.study.procurement import NO_LIMIT, OrderProblem, Procurement, Supplier
from vaxpolicy.numerics.optimise import highs
from vaxpolicy.supply.orders.plan import best_plan
from vaxpolicy.supply.orders.search import default_gap

PLAIN_SECONDS = 30


def outbreaks(seed: int) -> OrderProblem:
    """Routine demand, and from period 7 an outbreak of uncertain size and timing."""
    rng, periods = np.random.default_rng(seed), np.arange(1, 25)
    suppliers = (
        Supplier("bulk", 4, 500, 4, 1000, NO_LIMIT, NO_LIMIT),
        Supplier("regional", 6, 250, 2, 500, 3000, NO_LIMIT),
        Supplier("local", 9, 100, 0, 100, 1000, NO_LIMIT),
    )
    scenarios = []
    for _ in range(50):
        wave = rng.lognormal(7.5, 0.7) * np.exp(-(((periods - rng.uniform(8, 16)) / 3) ** 2)) * (periods >= 7)
        demand = tuple(map(int, 800 + wave))
        scenarios.append((Procurement(demand, suppliers, 0.2, (8, 12)[seed % 2], 15_000, shortage_cost=30),))
    return OrderProblem(tuple(scenarios), (1 / 50,) * 50, known_in=7)


def rationed(seed: int, limited: int) -> OrderProblem:
    """The `limited` cheapest suppliers can each deliver a fifth of the year's demand."""
    rng = np.random.default_rng(seed)
    demand = 10_000 * (1.2 + np.sin(np.arange(52) / 8)) * rng.uniform(0.7, 1.3, 52)
    suppliers = [
        Supplier(f"s{n}", 7 - 0.6 * n + rng.uniform(-0.3, 0.3), 400 + 1500 * n, n, lot, limit, demand.sum() / 5)
        for n, (lot, limit) in enumerate([(10, 20_000), (100, 15_000), (500, 20_000), (1000, 30_000), (5000, 30_000)])
    ]
    suppliers[:-limited] = [replace(supplier, max_total=NO_LIMIT) for supplier in suppliers[:-limited]]
    return OrderProblem(
        ((Procurement(tuple(map(int, demand)), tuple(suppliers), 0.08, (4, 8, 26)[seed % 3], 60_000),),)
    )


def plain_model(problem: OrderProblem) -> pyo.ConcreteModel:
    """One stock for each period, which may hold only what arrived within the shelf life."""
    model = pyo.ConcreteModel()
    model.amount, model.switch = pyo.VarList(domain=pyo.NonNegativeReals), pyo.VarList(domain=pyo.Binary)
    model.lots, model.rule = pyo.VarList(domain=pyo.NonNegativeIntegers), pyo.ConstraintList()
    orders, total = {}, 0
    for number, ((course,), chance) in enumerate(zip(problem.scenarios, problem.chances)):
        arriving, cost, carried = [0] * problem.periods, 0, 0
        for supplier in course.suppliers:
            bought = 0
            for period in range(1, problem.periods + 1 - supplier.lead_time):
                key = supplier.name, period, number if period >= problem.known_in else None
                if key not in orders:
                    lots, placed = orders[key] = model.lots.add(), model.switch.add()
                    model.rule.add(supplier.lot * lots <= min(supplier.max_per_period, course.capacity) * placed)
                lots, placed = orders[key]
                arriving[period + supplier.lead_time - 1] += supplier.lot * lots
                bought += supplier.lot * lots
                cost += supplier.price * supplier.lot * lots + supplier.order_cost * placed
            if supplier.max_total < NO_LIMIT:
                model.rule.add(bought <= supplier.max_total)
        for t, demand in enumerate(course.demand):
            after, short, expired = model.amount.add(), model.amount.add(), model.amount.add()
            short.setub(0 if course.shortage_cost is None else demand)
            model.rule.add(carried + arriving[t] + 0 * after <= course.capacity)
            model.rule.add(after == carried + arriving[t] - demand + short - expired)
            model.rule.add(after <= sum(arriving[max(t + 2 - course.shelf_life, 0) : t + 1]))
            cost += course.holding_cost * after + (course.shortage_cost or 0) * short
            carried = after
        total += chance * cost
    model.objective = pyo.Objective(expr=total)
    return model


def measure(name: str, problem: OrderProblem, with_plain: bool) -> None:
    start = time.process_time()
    plan = best_plan(problem, "benchmark")
    seconds = time.process_time() - start
    print(f"{name}: {seconds:5.1f} s, cost {plan.cost:,.0f}, gap {plan.gap:.3%}", flush=True)
    if with_plain:
        start = time.process_time()
        result = highs.solve(plain_model(problem), default_gap(problem), PLAIN_SECONDS)
        plain, gap = time.process_time() - start, 1 - result.bound / result.objective
        ending = ", stopped by its time limit" if result.timed_out else ""
        print(f"  plain: {plain:5.1f} s, cost {result.objective:,.0f}, gap {gap:.3%}{ending}", flush=True)


if __name__ == "__main__":
    measure("50 scenarios, shelf life 8", outbreaks(0), with_plain=True)
    measure("50 scenarios, shelf life 12", outbreaks(1), with_plain=False)
    measure("one total limit", rationed(1, 1), with_plain=True)
    measure("four total limits", rationed(1, 4), with_plain=False)
