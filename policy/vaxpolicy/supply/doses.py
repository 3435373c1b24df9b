"""From people to doses, vials, money and cold-chain volume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.study.stock import Logistics


@dataclass(frozen=True)
class Order:
    people: int
    given: float
    open_vial_wastage: float
    with_wastage: float
    doses: int
    """With wastage and buffer, before rounding up to vials."""
    vials: int
    cost: float | None
    litres: float | None


def period_of(model: Model) -> tuple[float, str]:
    """Endemic doses are counted by the year, where the unit of time is known: the factor, and the words."""
    if model.regime != "endemic":
        return 1.0, ""
    factor = model.units_in_a_year
    return (factor, " per year") if factor else (1.0, f" per {model.time_unit}")


def whole(amount: float) -> int:
    """Rounds up, but not for rounding error alone."""
    return math.ceil(amount - 1e-12 * abs(amount) - 1e-9)


def open_vial_wastage(doses: int, clinic_size: float, vial: int) -> float:
    """The share thrown away when opened vials are discarded after each clinic, and each dose falls to a
    clinic at random."""
    from scipy.stats import binom

    chance = min(1.0, clinic_size / doses)
    mean = doses * chance
    attendance = np.arange(int(max(0, mean - 12 * mean**0.5)), min(doses, int(mean + 12 * mean**0.5) + 30) + 1)
    return float(1 - mean / (binom.pmf(attendance, doses, chance) @ (vial * np.ceil(attendance / vial))))


def order_for(people: float, logistics: Logistics) -> Order:
    count = whole(people)
    given = count * logistics.doses_per_person
    opened = (
        open_vial_wastage(whole(given), logistics.clinic_size, logistics.vial)
        if logistics.clinic_size and count
        else 0.0
    )
    with_wastage = given / ((1 - logistics.wastage) * (1 - opened))
    doses = whole(with_wastage * (1 + logistics.buffer))
    vials = -(-doses // logistics.vial)
    cost = None if logistics.price is None else vials * logistics.vial * logistics.price
    litres = None if logistics.dose_volume is None else vials * logistics.vial * logistics.dose_volume / 1000
    return Order(count, given, opened, with_wastage, doses, vials, cost, litres)


def total_of(orders: Sequence[Order]) -> Order:
    """Of orders that share their logistics, each in whole vials."""
    given = sum(order.given for order in orders)
    opened = sum(order.given / (1 - order.open_vial_wastage) for order in orders)
    return Order(
        people=sum(order.people for order in orders),
        given=given,
        open_vial_wastage=1 - given / opened if opened else 0.0,
        with_wastage=sum(order.with_wastage for order in orders),
        doses=sum(order.doses for order in orders),
        vials=sum(order.vials for order in orders),
        cost=None if orders[0].cost is None else sum(order.cost or 0.0 for order in orders),
        litres=None if orders[0].litres is None else sum(order.litres or 0.0 for order in orders),
    )
