"""Replays orders through a store that issues the doses that expire first. Shares nothing with the optimiser."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from vaxpolicy.definition.study.procurement import OrderProblem, Procurement, Vaccines

Orders = Mapping[tuple[int, int], int]
"""Doses by (supplier's position, period in which they are ordered)."""
CRUMB = 1e-5
"""Less than this much of a dose is rounding."""
ROUNDING = 1e-12
"""Relative, in sums of money, volume and chance."""


@dataclass(frozen=True)
class Period:
    period: int
    delivered: int
    in_store: float
    """Just after deliveries."""
    used: float
    expired: float
    carried: float
    short: float


@dataclass(frozen=True)
class Ledger:
    periods: list[Period]
    purchases: float
    ordering: float
    holding: float
    shortage: float
    breaches: list[str]

    @property
    def spending(self) -> float:
        return self.purchases + self.ordering + self.holding

    @property
    def cost(self) -> float:
        return self.spending + self.shortage

    @property
    def short(self) -> float:
        return sum(period.short for period in self.periods)

    @property
    def expired(self) -> float:
        return sum(period.expired for period in self.periods)


def replay(problem: Procurement, orders: Orders) -> Ledger:
    breaches, bought = [], Counter[int]()
    arriving = defaultdict(list)
    for period, doses, last in problem.incoming:
        arriving[period].append((doses, last))
    for (index, period), doses in orders.items():
        supplier = problem.suppliers[index]
        arrival = period + supplier.lead_time
        arriving[arrival].append((doses, arrival + problem.shelf_life - 1))
        bought[index] += doses
        if doses % supplier.lot or doses > supplier.max_per_period or bought[index] > supplier.max_total:
            breaches.append(f"the order from {supplier.name} in period {period} breaks its lot or its limit")
    store: dict[float, float] = defaultdict(int)
    for doses, expiry in problem.opening:
        store[expiry] += doses
    periods = []
    for period, demand in enumerate(problem.demand, 1):
        for doses, expiry in arriving[period]:
            store[expiry] += doses
        in_store, wanted = sum(store.values()), demand
        if in_store > problem.room * (1 + ROUNDING) + CRUMB:
            breaches.append(f"the store overflows in period {period}")
        for expiry in sorted(store):
            taken = min(store[expiry], wanted)
            store[expiry] -= taken
            wanted -= taken
        short, expired = _tidy(wanted), _tidy(store.pop(period, 0))
        carried = _tidy(sum(store.values()))
        if short and problem.shortage_cost is None:
            breaches.append(f"period {period} is {short:,.10g} doses short")
        if problem.safety and carried < problem.safety[period - 1] - CRUMB:
            breaches.append(f"period {period} ends below the safety stock")
        delivered = sum(doses for doses, _ in arriving[period])
        periods.append(Period(period, delivered, in_store, demand - short, expired, carried, short))
    return Ledger(
        periods,
        purchases=sum(problem.suppliers[index].price * doses for index, doses in bought.items()),
        ordering=sum(problem.suppliers[index].order_cost for index, _ in orders),
        holding=problem.holding_cost * sum(period.carried for period in periods),
        shortage=(problem.shortage_cost or 0) * sum(period.short for period in periods),
        breaches=breaches,
    )


def _tidy(doses: float) -> float:
    return doses if doses > CRUMB else 0


def lenient(vaccine: Procurement) -> Procurement:
    """With a shortage allowed, and free unless it has a cost."""
    return replace(vaccine, shortage_cost=vaccine.shortage_cost or 0.0)


@dataclass(frozen=True)
class Outcome:
    """What becomes of all vaccines in one scenario."""

    orders: Sequence[Orders]
    ledgers: Sequence[Ledger]
    breaches: Sequence[str]

    @property
    def cost(self) -> float:
        return sum(ledger.cost for ledger in self.ledgers)

    @property
    def short(self) -> float:
        return sum(ledger.short for ledger in self.ledgers)

    @property
    def expired(self) -> float:
        return sum(ledger.expired for ledger in self.ledgers)


def replay_scenario(problem: OrderProblem, vaccines: Vaccines, orders: Sequence[Orders]) -> Outcome:
    if problem.shortage_chance is not None:
        vaccines = tuple(map(lenient, vaccines))
    ledgers = [replay(vaccine, own) for vaccine, own in zip(vaccines, orders)]
    breaches = [breach for ledger in ledgers for breach in ledger.breaches]
    if len(vaccines) > 1:
        for t in range(problem.periods):
            filled = sum(v.volume * (ledger.periods[t].in_store - CRUMB) for v, ledger in zip(vaccines, ledgers))
            if filled > vaccines[0].capacity * (1 + ROUNDING):
                breaches.append(f"the store overflows in period {t + 1}")
    if sum(ledger.spending for ledger in ledgers) > problem.budget * (1 + ROUNDING):
        breaches.append("the budget is exceeded")
    return Outcome(orders, ledgers, breaches)


def expected(problem: OrderProblem, values: Sequence[float]) -> float:
    return values[0] if len(values) == 1 else sum(chance * value for chance, value in zip(problem.chances, values))


def chance_of_shortage(problem: OrderProblem, outcomes: Sequence[Outcome]) -> float:
    return min(expected(problem, [float(outcome.short > 0) for outcome in outcomes]), 1.0)


def placed_now(problem: OrderProblem, outcome: Outcome) -> list[Orders]:
    return [{slot: doses for slot, doses in own.items() if slot[1] < problem.known_in} for own in outcome.orders]


def faults(problem: OrderProblem, outcomes: Sequence[Outcome]) -> list[str]:
    """Every rule that a plan breaks, within a scenario or across them."""
    found = [breach for outcome in outcomes for breach in outcome.breaches]
    limit = problem.shortage_chance
    if limit is not None and chance_of_shortage(problem, outcomes) > limit + ROUNDING:
        found.append("the chance of a shortage is above its limit")
    if any(placed_now(problem, outcome) != placed_now(problem, outcomes[0]) for outcome in outcomes):
        found.append("orders differ before the demand is known")
    return found
