"""The [procurement] table. Periods count from 1, and a limit that is left out is no limit."""

import math
from dataclasses import dataclass

from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.demand import MOST_DOSES, MOST_PERIODS, DemandSource, read_demand

MOST_LINKS = 300_000
NO_LIMIT = math.inf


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
    demand: tuple[int, ...]
    suppliers: tuple[Supplier, ...]
    holding_cost: float = 0.0
    shelf_life: float = NO_LIMIT
    capacity: float = NO_LIMIT
    budget: float = NO_LIMIT
    opening: tuple[tuple[int, float], ...] = ()
    """Doses in store at the start, each lot with the last period in which it can be used."""
    time_limit: float = 60.0
    gap: float | None = None


def read_procurement(table: Section, total: int | None, source: DemandSource | None = None) -> Procurement:
    """`total` is the number of doses to spread over the campaign, when no demand is given."""
    table.only(
        "demand",
        "campaign",
        "suppliers",
        "holding_cost",
        "shelf_life",
        "capacity",
        "budget",
        "opening",
        "time_limit",
        "gap",
    )
    suppliers = tuple(_supplier(entry) for entry in table.tables("suppliers"))
    if not suppliers:
        raise table.error("", "give at least one [[procurement.suppliers]].")
    if len({supplier.name for supplier in suppliers}) < len(suppliers):
        raise table.error("suppliers", "two suppliers have the same name.")
    opening = []
    for entry in table.tables("opening"):
        entry.only("doses", "expires")
        opening.append((entry.whole("doses", least=0, most=MOST_DOSES), entry.whole("expires", NO_LIMIT, least=1)))
    problem = Procurement(
        demand=tuple(math.ceil(doses) for doses in read_demand(table, total, source).doses[0]),
        suppliers=suppliers,
        holding_cost=table.number("holding_cost", 0.0, least=0, most=1e12),
        shelf_life=table.whole("shelf_life", NO_LIMIT, least=1),
        capacity=table.number("capacity", NO_LIMIT, least=0),
        budget=table.number("budget", NO_LIMIT, least=0),
        opening=tuple(opening),
        time_limit=table.number("time_limit", 60.0, above=0),
        gap=table.number("gap", None, least=0, below=1),
    )
    periods = len(problem.demand)
    if periods > MOST_PERIODS or len(suppliers) * periods * min(problem.shelf_life, periods / 2) > MOST_LINKS:
        raise table.error(
            "", f"the limits are {MOST_PERIODS} periods, and {MOST_LINKS:,} for suppliers x periods x shelf life."
        )
    return problem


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
