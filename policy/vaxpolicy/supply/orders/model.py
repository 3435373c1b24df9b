"""The ordering problem as a two-stage Pyomo MILP, in extensive form.

    minimise  sum over scenarios of  chance x (purchases + ordering + holding + shortage)

Orders placed before `known_in` are variables that all scenarios share; the rest belong to one scenario. A known
demand is a single scenario. Each delivery is split by the period that uses it, as in a facility-location problem,
whose linear relaxation is far tighter than that of a plain stock balance. A limit on the chance of a shortage has a
switch for each scenario, which must be on for any of its demand to go unmet.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

from vaxpolicy.definition.study.procurement import OrderProblem, Procurement, Supplier
from vaxpolicy.supply.orders.ledger import CRUMB, ROUNDING, Orders


@dataclass(frozen=True)
class Slot:
    """An order that could be placed."""

    lots: Any
    placed: Any
    most: int
    lot: int


Slots = dict[tuple[int, int], Slot]


@dataclass(frozen=True)
class Total:
    """For one supplier: doses - per_order x orders <= most. The model's `rule` has it in lots."""

    supplier: int
    per_order: int
    most: int
    rule: Any


@dataclass(frozen=True)
class _Batch:
    arrival: int
    expiry: float
    doses: Any
    most: float
    uses: dict[int, Any]
    left_over: Any


def most_lots(problem: Procurement, supplier: Supplier, period: int) -> int:
    """The largest order that is allowed and could be of use."""
    arrival = period + supplier.lead_time
    life = slice(arrival - 1, int(min(arrival + problem.shelf_life - 1, len(problem.demand))))
    useful = sum(problem.demand[life]) + max(problem.safety[life], default=0)
    allowed = min(supplier.max_per_period, supplier.max_total, problem.room * (1 + ROUNDING))
    return int(min(allowed, math.ceil(useful - CRUMB) + supplier.lot - 1) // supplier.lot)


def possible_orders(courses: Sequence[Procurement], periods: range) -> dict[tuple[int, int], int]:
    """The most lots of each order that is of use in any of one vaccine's courses of demand."""
    return {
        (index, period): most
        for index, supplier in enumerate(courses[0].suppliers)
        for period in periods
        if period >= courses[0].orders_from and (most := max(most_lots(c, supplier, period) for c in courses))
    }


class OrderModel:
    def __init__(self, problem: OrderProblem) -> None:
        self.problem = problem
        model = self.model = pyo.ConcreteModel()
        model.amount, model.switch = pyo.VarList(domain=pyo.NonNegativeReals), pyo.VarList(domain=pyo.Binary)
        model.lots, model.rule = pyo.VarList(domain=pyo.NonNegativeIntegers), pyo.ConstraintList()
        self.common = [self._slots(courses, range(1, problem.known_in)) for courses in zip(*problem.scenarios)]
        self.given_up: list[Any] = []
        self.rules: list[list[Any]] = []
        """Those of each scenario."""
        self.stocks = [self._scenario(vaccines) for vaccines in problem.scenarios]
        if problem.shortage_chance is not None:
            chance = sum(chance * switch for chance, switch in zip(problem.chances, self.given_up))
            model.rule.add(chance <= problem.shortage_chance + ROUNDING)
        costs = [sum(stock.spending + stock.shortage for stock in stocks) for stocks in self.stocks]
        model.objective = pyo.Objective(expr=sum(chance * cost for chance, cost in zip(problem.chances, costs)))

    def _slots(self, courses: Sequence[Procurement], periods: range) -> Slots:
        slots = {}
        for key, most in possible_orders(courses, periods).items():
            slot = slots[key] = Slot(
                self.model.lots.add(), self.model.switch.add(), most, courses[0].suppliers[key[0]].lot
            )
            slot.lots.setub(most)
            self.model.rule.add(slot.lots <= most * slot.placed)
        return slots

    def _scenario(self, vaccines: Sequence[Procurement]) -> list["Stock"]:
        problem, model, given_up = self.problem, self.model, None
        if problem.shortage_chance is not None:
            given_up = model.switch.add()
            self.given_up.append(given_up)
        first_rule = len(model.rule) + 1
        later = range(problem.known_in, problem.periods + 1)
        stocks = [
            Stock(model, vaccine, common | self._slots([vaccine], later), given_up)
            for vaccine, common in zip(vaccines, self.common)
        ]
        if len(stocks) > 1 and vaccines[0].capacity < math.inf:
            unit = max(stock.unit * stock.problem.volume for stock in stocks)
            for t in range(problem.periods):
                filled = sum(stock.unit * stock.problem.volume / unit * stock.in_store[t] for stock in stocks)
                model.rule.add(filled <= vaccines[0].capacity / unit)
        if problem.budget < math.inf:
            model.rule.add(sum(stock.spending for stock in stocks) <= problem.budget)
        self.rules.append([model.rule[n] for n in range(first_rule, len(model.rule) + 1)])
        return stocks

    def require_first_expiry_first(self) -> None:
        """Left free, the model may let old doses expire while using new ones, to empty the store sooner.
        Most plans never do, so these switches are added only when the ledger disagrees."""
        for stocks in self.stocks:
            for stock in stocks:
                stock.require_first_expiry_first()

    def start_from(self, plan: Sequence[Sequence[Orders]], is_short: Sequence[bool]) -> None:
        for stocks, orders in zip(self.stocks, plan):
            for stock, own in zip(stocks, orders):
                for key, slot in stock.slots.items():
                    slot.lots.set_value(min(own.get(key, 0) // slot.lot, slot.most), skip_validation=True)
                    slot.placed.set_value(int(key in own))
        for switch, short in zip(self.given_up, is_short):
            switch.set_value(int(short))

    def orders(self) -> list[list[Orders]]:
        """By scenario and vaccine."""
        return [[orders_in(stock.slots) for stock in stocks] for stocks in self.stocks]


def orders_in(slots: Slots) -> Orders:
    return {key: count * slot.lot for key, slot in slots.items() if (count := round(slot.lots.value or 0))}


class Stock:
    """One vaccine in one scenario. Doses are counted in units of the largest demand's magnitude, which keeps
    HiGHS's tolerances apt."""

    def __init__(self, model: Any, problem: Procurement, slots: Slots, given_up: Any) -> None:
        self.model, self.problem, self.slots, self.last = model, problem, slots, len(problem.demand)
        self.unit = 10.0 ** max(0, math.floor(math.log10(max(*problem.demand, 1))) - 4)
        self.demand = {t: doses / self.unit for t, doses in enumerate(problem.demand, 1)}
        self.batches: list[_Batch] = []
        self.in_store: list[Any] = []
        self.totals: list[Total] = []
        for arrival, doses, expiry in problem.given:
            self._batch(arrival, expiry, doses / self.unit, doses / self.unit)
        bought = sum(self._supplier(index) for index in range(len(problem.suppliers)))
        carried, short = self._store(given_up)
        self.spending = bought + problem.holding_cost * self.unit * carried
        self.shortage = (problem.shortage_cost or 0) * self.unit * short
        if not pyo.is_potentially_variable(self.spending):  # A budget needs something to limit.
            self.spending = model.amount.add()

    def _batch(self, arrival: int, expiry: float, doses: Any, most: float) -> _Batch:
        periods = [t for t in range(arrival, int(min(expiry, self.last)) + 1) if self.demand[t]]
        batch = _Batch(
            arrival, expiry, doses, most, {t: self.model.amount.add() for t in periods}, self.model.amount.add()
        )
        self.model.rule.add(sum(batch.uses.values()) + batch.left_over == doses)
        self.batches.append(batch)
        return batch

    def _supplier(self, index: int) -> Any:
        supplier = self.problem.suppliers[index]
        spending, bought, lot = 0, [], supplier.lot / self.unit
        for (owner, period), slot in self.slots.items():
            if owner != index:
                continue
            arrival = period + supplier.lead_time
            batch = self._batch(arrival, arrival + self.problem.shelf_life - 1, lot * slot.lots, lot * slot.most)
            for t, use in batch.uses.items():
                self.model.rule.add(use <= min(self.demand[t], batch.most) * slot.placed)
            spending += supplier.price * supplier.lot * slot.lots + supplier.order_cost * slot.placed
            bought.append(slot)
        if bought and supplier.max_total < math.inf:
            self._limit_total(index, bought)
        return spending

    def _limit_total(self, index: int, slots: list[Slot]) -> None:
        """With the limit goes its mixed-integer rounding cut: what full orders leave over takes one more order."""
        supplier = self.problem.suppliers[index]
        lots, orders = sum(slot.lots for slot in slots), sum(slot.placed for slot in slots)
        total = int(supplier.max_total // supplier.lot)
        full, rest = divmod(total, max(slot.most for slot in slots))
        for per_order in {0, rest}:
            most = total - per_order * (full + 1)
            rule = self.model.rule.add(lots - per_order * orders <= most)
            self.totals.append(Total(index, per_order * supplier.lot, most * supplier.lot, rule))

    def _store(self, given_up: Any) -> tuple[Any, Any]:
        """Meets each period's demand within the capacity. Gives the doses carried over and those short, summed."""
        problem, model = self.problem, self.model
        arriving, used, expiring = defaultdict(list), defaultdict(list), defaultdict(list)
        for batch in self.batches:
            arriving[batch.arrival].append(batch.doses)
            expiring[batch.expiry].append(batch.left_over)
            for t, use in batch.uses.items():
                used[t].append(use)
        carried, lost = [0], []
        for t, demand in self.demand.items():
            in_store, after, short = model.amount.add(), model.amount.add(), model.amount.add()
            in_store.setub(problem.room / self.unit)
            after.setlb(problem.safety[t - 1] / self.unit if problem.safety else 0)
            if given_up is not None:
                model.rule.add(short <= demand * given_up)
            elif problem.shortage_cost is None:
                short.setub(0)
            model.rule.add(in_store == carried[-1] + sum(arriving[t]))
            model.rule.add(sum(used[t]) + short == demand)
            model.rule.add(after == in_store - demand + short - sum(expiring[t]))
            self.in_store.append(in_store)
            carried.append(after)
            lost.append(short)
        return sum(carried), sum(lost)

    def require_first_expiry_first(self) -> None:
        for expiry in {batch.expiry for batch in self.batches if batch.expiry <= self.last}:
            due = [batch for batch in self.batches if batch.expiry == expiry]
            newer = [(t, use) for b in self.batches if b.expiry > expiry for t, use in b.uses.items()]
            for arrival in {batch.arrival for batch in due}:
                self._exclusive(
                    [(batch.left_over, batch.most) for batch in due if batch.arrival == arrival],
                    [(t, use) for t, use in newer if arrival <= t <= expiry],
                )
        # Stock that outlasts a later delivery must wait for all that expires sooner to run out.
        for late in self.batches:
            if not any(b.arrival > late.arrival and b.expiry < late.expiry for b in self.batches):
                continue
            for t, use in late.uses.items():
                sooner = [b for b in self.batches if b.arrival <= t <= b.expiry < late.expiry]
                remaining = [(b.left_over + sum(u for s, u in b.uses.items() if s > t), b.most) for b in sooner]
                self._exclusive(remaining, [(t, use)])

    def _exclusive(self, remaining: list[tuple[Any, float]], uses: list[tuple[int, Any]]) -> None:
        """Either nothing remains, or none of these uses happens."""
        if remaining and uses:
            switch = self.model.switch.add()
            self.model.rule.add(sum(left for left, _ in remaining) <= sum(most for _, most in remaining) * switch)
            self.model.rule.add(sum(use for _, use in uses) <= sum(self.demand[t] for t in dict(uses)) * (1 - switch))
