"""The [procurement] table. Periods count from 1, and a limit that is left out is no limit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.demand import (
    CHANCE_TOLERANCE,
    DEMAND_KEYS,
    MOST_DOSES,
    MOST_PERIODS,
    Demand,
    DemandSource,
    read_demand,
)

MOST_LINKS = 300_000
MOST_LINKS_IN_ALL = 1_000_000
NO_LIMIT = math.inf
SHARED_KEYS = ("capacity", "budget", "known_in", "shortage_chance", "time_limit", "gap")
INHERITED_KEYS = ("holding_cost", "shelf_life", "shortage_cost", "safety_stock", "safety_periods")
"""Beside `vaccines`, these stand for each vaccine that does not give its own."""
OWN_KEYS = (*DEMAND_KEYS, "suppliers", "opening", "incoming")


@dataclass(frozen=True)
class Supplier:
    name: str
    price: float
    order_cost: float
    lead_time: int
    lot: int
    max_per_period: float
    max_total: float


@dataclass(frozen=True)
class Procurement:
    """One vaccine under one course of demand."""

    demand: tuple[float, ...]
    suppliers: tuple[Supplier, ...]
    holding_cost: float = 0.0
    shelf_life: float = NO_LIMIT
    capacity: float = NO_LIMIT
    """Of the store that all vaccines share, in the unit of `volume`."""
    opening: tuple[tuple[int, float], ...] = ()
    """Doses in store at the start, each lot with the last period in which it can be used."""
    incoming: tuple[tuple[int, int, float], ...] = ()
    """Deliveries already paid for: the period of arrival, the doses and their last usable period."""
    safety: tuple[float, ...] = ()
    """The least to carry out of each period."""
    shortage_cost: float | None = None
    """None if demand must be met."""
    volume: float = 1.0
    name: str = ""
    orders_from: int = 1

    @property
    def room(self) -> float:
        """The doses that fill the store."""
        return self.capacity / self.volume

    @property
    def given(self) -> list[tuple[int, int, float]]:
        """All that comes without being ordered, laid out as `incoming`."""
        return [*((1, doses, expiry) for doses, expiry in self.opening), *self.incoming]


Vaccines = tuple[Procurement, ...]


@dataclass(frozen=True)
class OrderProblem:
    scenarios: tuple[Vaccines, ...]
    chances: tuple[float, ...] = (1.0,)
    names: tuple[str, ...] = ()
    known_in: int = 1
    """Orders placed before this period are the same in all scenarios."""
    budget: float = NO_LIMIT
    """For purchases, ordering and holding, in every scenario."""
    shortage_chance: float | None = None
    time_limit: float = 60.0
    gap: float | None = None
    fresh: tuple[Vaccines, ...] = ()

    @property
    def vaccines(self) -> Vaccines:
        """For what the scenarios have in common."""
        return self.scenarios[0]

    @property
    def periods(self) -> int:
        return len(self.vaccines[0].demand)

    @property
    def allows_shortage(self) -> bool:
        return self.shortage_chance is not None or any(v.shortage_cost is not None for v in self.vaccines)

    def with_each(self, change: Callable[[Procurement], Procurement]) -> "OrderProblem":
        return replace(self, scenarios=tuple(tuple(map(change, vaccines)) for vaccines in self.scenarios))


def read_procurement(table: Section, total: float | None, source: DemandSource | None = None) -> OrderProblem:
    """`total` is the number of doses to spread over the campaign, when no demand is given."""
    table.only(*OWN_KEYS, *INHERITED_KEYS, *SHARED_KEYS, "vaccines")
    entries = _vaccine_tables(table)
    demands = [read_demand(entry, total, source) for entry in entries]
    lead = _leading_demand(entries, demands)
    vaccines = [_vaccine(entry, table, lead.doses.shape[1]) for entry in entries]
    if len({vaccine.name for vaccine in vaccines}) < len(vaccines):
        raise table.error("vaccines", "two vaccines have the same name.")
    _require_small_enough(table, vaccines, *lead.doses.shape)

    def scenarios(courses: Sequence[np.ndarray], count: int) -> tuple[Vaccines, ...]:
        each = [
            [_under(vaccine, doses, entry, table) for doses in np.broadcast_to(course, (count, course.shape[1]))]
            for vaccine, course, entry in zip(vaccines, courses, entries)
        ]
        return tuple(zip(*each))

    fresh = [demand.doses if demand.fresh is None else demand.fresh for demand in demands]
    problem = OrderProblem(
        scenarios=scenarios([demand.doses for demand in demands], len(lead.chances)),
        chances=lead.chances,
        names=lead.names,
        known_in=_known_in(table, entries, demands),
        budget=table.number("budget", NO_LIMIT, least=0),
        shortage_chance=table.number("shortage_chance", None, least=0, below=1),
        time_limit=table.number("time_limit", 60.0, above=0),
        gap=table.number("gap", None, least=0, below=1),
        fresh=() if lead.fresh is None else scenarios(fresh, len(lead.fresh)),
    )
    if problem.shortage_chance is not None and not any("scenarios" in entry for entry in entries):
        raise table.error("shortage_chance", "this needs 'scenarios'. For a known demand, give a 'shortage_cost'.")
    return problem


def _vaccine_tables(table: Section) -> list[Section]:
    if "vaccines" not in table:
        return [table]
    for key in OWN_KEYS:
        if key in table:
            raise table.error(key, "with 'vaccines', each vaccine gives its own.")
    entries = table.tables("vaccines")
    if not entries:
        raise table.error("vaccines", "give at least one.")
    for entry in entries:
        entry.only("name", "volume", *(key for key in OWN_KEYS if key != "campaign"), *INHERITED_KEYS)
        if "capacity" in table and "volume" not in entry:
            raise entry.error("", "'volume' is missing: the room that a dose takes, in the unit of 'capacity'.")
    return entries


def _leading_demand(entries: list[Section], demands: list[Demand]) -> Demand:
    """The one whose scenarios all share. A vaccine with one course has it in every scenario."""
    lead = max(demands, key=lambda demand: len(demand.chances))
    for entry, demand in zip(entries, demands):
        if demand.doses.shape[1] != lead.doses.shape[1]:
            raise entry.error(
                "", f"its demand has {demand.doses.shape[1]} periods, and another vaccine's has {lead.doses.shape[1]}."
            )
        is_alike = (
            (demand.names, demand.doses.shape) == (lead.names, lead.doses.shape)
            and np.shape(demand.fresh) == np.shape(lead.fresh)  # type: ignore[arg-type]
            and np.allclose(demand.chances, lead.chances, rtol=0, atol=CHANCE_TOLERANCE)
        )
        if len(demand.chances) > 1 and not is_alike:
            raise entry.error(
                "scenarios", "all vaccines must have the same scenarios, in order, with the same chances."
            )
    return lead


def _known_in(table: Section, entries: list[Section], demands: list[Demand]) -> int:
    last = demands[0].doses.shape[1]
    if not any("scenarios" in entry for entry in entries):
        if "known_in" in table:
            raise table.error("known_in", "this needs 'scenarios'; a single demand is known from the start.")
        return 1
    if "known_in" not in table and not all(demand.names or len(demand.chances) == 1 for demand in demands):
        raise table.error(
            "", f"'known_in' is missing: the period in which demand becomes known, or {last + 1} for never."
        )
    known_in, parting = table.whole("known_in", None, least=1, most=last + 1), last + 1
    for entry, demand in zip(entries, demands):
        differences = np.argwhere((demand.doses != demand.doses[0]).T)
        if demand.names and len(differences):
            t, other = differences[0]
            parting = min(parting, int(t) + 1)
            if known_in is not None and t + 1 < known_in:
                raise entry.error(
                    "scenarios",
                    f"'{demand.names[0]}' and '{demand.names[other]}' differ in period {t + 1}, before known_in = "
                    f"{known_in}. Make them agree until then, or lower known_in.",
                )
    return int(known_in or parting)


def _holder(entry: Section, table: Section, *keys: str) -> Section:
    return entry if any(key in entry for key in keys) else table


def _vaccine(entry: Section, table: Section, periods: int) -> Procurement:
    """All but its demand and the safety stock, which may follow from that."""
    suppliers = tuple(_supplier(item) for item in entry.tables("suppliers"))
    if not suppliers:
        raise entry.error("", f"give at least one [[procurement.{'' if entry is table else 'vaccines.'}suppliers]].")
    if len({supplier.name for supplier in suppliers}) < len(suppliers):
        raise entry.error("suppliers", "two suppliers have the same name.")
    shelf_life = _holder(entry, table, "shelf_life").whole("shelf_life", NO_LIMIT, least=1)
    opening, incoming = [], []
    for item in entry.tables("opening"):
        item.only("doses", "expires")
        opening.append((item.whole("doses", least=0, most=MOST_DOSES), item.whole("expires", NO_LIMIT, least=1)))
    for item in entry.tables("incoming"):
        item.only("period", "doses", "expires")
        period = item.whole("period", least=1, most=periods)
        expiry = item.whole("expires", period + shelf_life - 1, least=period)
        incoming.append((period, item.whole("doses", least=0, most=MOST_DOSES), expiry))
    return Procurement(
        demand=(),
        suppliers=suppliers,
        holding_cost=_holder(entry, table, "holding_cost").number("holding_cost", 0.0, least=0, most=1e12),
        shelf_life=shelf_life,
        capacity=table.number("capacity", NO_LIMIT, least=0),
        opening=tuple(opening),
        incoming=tuple(incoming),
        shortage_cost=_holder(entry, table, "shortage_cost").number("shortage_cost", None, least=0, most=1e12),
        volume=entry.number("volume", 1.0, above=0),
        name="" if entry is table else entry.text("name"),
    )


def _under(vaccine: Procurement, doses: np.ndarray, entry: Section, table: Section) -> Procurement:
    """The vaccine under one course of demand."""
    holder = _holder(entry, table, "safety_stock", "safety_periods")
    if "safety_stock" in holder and "safety_periods" in holder:
        raise holder.error("safety_periods", "give this or 'safety_stock', not both.")
    ahead = holder.number("safety_periods", 0.0, least=0)
    times, so_far = np.arange(len(doses) + 1), np.cumsum([0, *doses])
    safety = np.interp(times[1:] + ahead, times, so_far) - so_far[1:]
    safety += holder.number("safety_stock", 0.0, least=0, most=MOST_DOSES)
    if safety.any() and (vaccine.shortage_cost is not None or "shortage_chance" in table):
        raise holder.error(
            "safety_periods" if ahead else "safety_stock",
            "a safety stock is never drawn on, so it cannot go with 'shortage_cost' or 'shortage_chance'. "
            "With those, the plan finds its own reserve.",
        )
    demand = tuple(value if value % 1 else int(value) for value in doses.tolist())
    return replace(vaccine, demand=demand, safety=tuple(safety.tolist()) if safety.any() else ())


def _require_small_enough(table: Section, vaccines: list[Procurement], scenarios: int, periods: int) -> None:
    links = sum(len(vaccine.suppliers) * periods * min(vaccine.shelf_life, periods / 2) for vaccine in vaccines)
    if periods > MOST_PERIODS or links > MOST_LINKS or links * scenarios > MOST_LINKS_IN_ALL:
        raise table.error(
            "",
            f"the limits are {MOST_PERIODS} periods, {MOST_LINKS:,} for suppliers x periods x shelf life, "
            f"and {MOST_LINKS_IN_ALL:,} for that x scenarios.",
        )


def _supplier(entry: Section) -> Supplier:
    entry.only("name", "price", "order_cost", "lead_time", "lot", "max_per_period", "max_total")
    return Supplier(
        name=entry.text("name"),
        price=entry.number("price", least=0, most=1e12),
        order_cost=entry.number("order_cost", 0.0, least=0, most=1e15),
        lead_time=entry.whole("lead_time", 0, least=0),
        lot=entry.whole("lot", 1, least=1, most=MOST_DOSES),
        max_per_period=entry.number("max_per_period", NO_LIMIT, least=0),
        max_total=entry.number("max_total", NO_LIMIT, least=0),
    )
