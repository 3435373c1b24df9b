"""Orders by diving: the linear relaxation is solved again as one after another is made whole, largest lots first.

The relaxation's cost is also a bound on the cost of any plan.
"""

import math
import time
from collections.abc import Sequence
from typing import Any

from vaxpolicy.numerics.optimise import highs
from vaxpolicy.supply.orders.ledger import ROUNDING, Orders
from vaxpolicy.supply.orders.model import OrderModel, Slots, orders_in

WHOLE = 1e-6


def dive(
    model: OrderModel, chosen: Sequence[Slots], relaxation: highs.Relaxation, deadline: float
) -> list[Orders] | None:
    """Starts from a solved relaxation. None if it meets a dead end or the deadline."""

    def cost_with(variable: Any, value: float) -> float:
        relaxation.fix(variable, value)
        return relaxation.solve(deadline - time.monotonic())

    if model.given_up:
        spare = (model.problem.shortage_chance or 0) + ROUNDING
        for switch, chance in sorted(zip(model.given_up, model.problem.chances), key=lambda x: -relaxation.value(x[0])):
            relaxation.fix(switch, float(chance <= spare))
            spare -= chance if chance <= spare else 0
        if relaxation.solve(deadline - time.monotonic()) == math.inf:
            return None
    slots = sorted((slot for own in chosen for slot in own.values()), key=lambda slot: -slot.lot)
    variables = [variable for slot in slots for variable in (slot.placed, slot.lots)]
    while broken := [v for v in variables if abs(relaxation.value(v) - round(relaxation.value(v))) > WHOLE]:
        value = relaxation.value(broken[0])
        farther, nearer = sorted((math.floor(value), math.ceil(value)), key=lambda whole: -abs(whole - value))
        # With many scenarios each solve is slow, so the farther side is tried only at a dead end.
        far = cost_with(broken[0], farther) if len(model.stocks) == 1 else math.inf
        near = cost_with(broken[0], nearer)
        if (far < near or near == math.inf) and cost_with(broken[0], farther) == math.inf:
            return None
    for slot in slots:
        slot.lots.set_value(round(relaxation.value(slot.lots)))
    return [orders_in(own) for own in chosen]
