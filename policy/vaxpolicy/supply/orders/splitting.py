"""A bound by dual decomposition: each scenario plans alone, and pays its own terms for the common orders.

If every order's terms average to no more than the true ones, the scenarios' least costs average to a bound. Good terms
are what the order is worth to each scenario in the linear relaxation. The dynamic programme then adds what the
relaxation misses: the cost of whole lots and whole orders.
"""

import math
import time

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.optimise import highs
from vaxpolicy.supply.orders.model import OrderModel
from vaxpolicy.supply.orders.start import unrationed_plan


def split_bound(model: OrderModel, relaxation: highs.Relaxation, deadline: float) -> float:
    """From a solved relaxation. It is 0 where the programme gives no bound, or at the deadline."""
    problem, bound = model.problem, 0.0
    chances = np.array(problem.chances)
    if problem.shortage_chance is not None:
        return 0.0
    for v, slots in enumerate(model.common):
        suppliers = [problem.vaccines[v].suppliers[index] for index, _ in slots]
        per_dose = relaxation.worth([slot.lots for slot in slots.values()], model.rules) / [s.lot for s in suppliers]
        per_order = relaxation.worth([slot.placed for slot in slots.values()], model.rules)
        prices = _shared_out(np.array([s.price for s in suppliers]), per_dose, chances)
        order_costs = _shared_out(np.array([s.order_cost for s in suppliers]), per_order, chances)
        for s, vaccines in enumerate(problem.scenarios):
            orders, cost = unrationed_plan(vaccines[v], dict(zip(slots, zip(prices[s], order_costs[s]))))
            if orders is None or not math.isfinite(cost) or time.monotonic() > deadline:
                return 0.0
            bound += problem.chances[s] * cost
    return bound


def _shared_out(costs: Array, worth: Array, chances: Array) -> Array:
    """(scenario, order): terms that average to `costs`. None is negative, which the programme could not price."""
    terms = np.maximum(worth / chances[:, None] + costs - worth.sum(axis=0), 0)
    means = chances @ terms
    return np.array(terms * costs / np.where(means > 0, means, 1))
