"""An order plan as sentences, data, tables and charts. Over scenarios, figures are expected values."""

from collections.abc import Sequence
from typing import Any

from vaxpolicy.definition.study.procurement import OrderProblem
from vaxpolicy.definition.study.study import Study
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table, plain
from vaxpolicy.questions.order_risk import Risk, order_rows
from vaxpolicy.questions.wording import counted, joined, money, money_label, percent, price_basis
from vaxpolicy.supply.orders.ledger import Orders, expected, placed_now
from vaxpolicy.supply.orders.plan import Plan

Rows = list[dict[str, Any]]


def describe(study: Study, problem: OrderProblem, found: Plan, warnings: list[str]) -> Answer:
    is_uncertain, outcomes = len(problem.scenarios) > 1, found.outcomes
    orders = placed_now(problem, outcomes[0]) if is_uncertain else outcomes[0].orders
    periods = [_periods(problem, found, v) for v in range(len(problem.vaccines))]
    parts = ["purchases", "ordering", "holding", *(["shortage"] if problem.allows_shortage else [])]
    data: dict[str, Any] = {
        "cost": found.cost,
        "orders": order_rows(problem, orders),
        "periods": [row for rows in periods for row in rows],
        "expired": expected(problem, [outcome.expired for outcome in outcomes]),
        "gap": found.gap,
        "stopped": "interrupt" if found.interrupted else "time_limit" if found.timed_out else None,
        "costs": {
            part: expected(problem, [sum(getattr(ledger, part) for ledger in o.ledgers) for o in outcomes])
            for part in parts
        },
    }
    if not is_uncertain and len(problem.vaccines) == 1:
        data["supply"] = _supply(problem, orders[0])
    risk = Risk(study, problem, found)
    data |= risk.data
    sentences = [_what_to_place(problem, data["orders"]), _cost(study, is_uncertain, data)]
    sentences += risk.sentences() if is_uncertain else [_what_becomes_of_it(data, periods)]
    exhibits: list[Exhibit] = [_orders_table(study, problem, orders)]
    if problem.vaccines[0].name:
        data["vaccines"] = _vaccines(problem, found)
        exhibits.append(Table.of_rows("vaccines", "By vaccine", data["vaccines"]))
    title = "Expected stock by period" if is_uncertain else "Stock by period"
    exhibits += [
        Table.of_rows(
            "periods",
            title,
            data["periods"],
            brief=len(data["periods"]) <= 26 and not is_uncertain,
            labels={"in_store": "in store"},
        ),
        _chart(problem, found, periods),
        *(risk.exhibits() if is_uncertain else []),
    ]
    if found.interrupted or found.timed_out:
        cause = "Stopped by Ctrl-C" if found.interrupted else f"The time limit of {problem.time_limit:g} s was reached"
        warnings.append(f"{cause}; this is the best plan found by then. {_quality(found.gap)}")
    headlines = [_headline(study, problem, data)]
    warnings = [*warnings, *risk.warnings()]
    return Answer(study.title, sentences, plain(data), exhibits, found.checks, warnings, headlines=headlines)


def _headline(study: Study, problem: OrderProblem, data: dict[str, Any]) -> str:
    doses, cost = counted(sum(o["doses"] for o in data["orders"]), "dose"), money(study.money_labels, data["cost"])
    if len(problem.scenarios) > 1:
        return f"Order {doses} before demand is known; the whole plan is expected to cost {cost}."
    short = data["shortage"]["doses"]
    unmet = f", and leaves demand for {counted(short, 'dose')} unmet" if short else ""
    return f"Order {doses} over {counted(problem.periods, 'period')}; the plan costs {cost}{unmet}."


def _periods(problem: OrderProblem, found: Plan, vaccine: int) -> Rows:
    name = problem.vaccines[vaccine].name
    keys = ["delivered", "in_store", "used", "expired", "carried", *(["short"] if problem.allows_shortage else [])]
    rows = []
    for t in range(problem.periods):
        periods = [outcome.ledgers[vaccine].periods[t] for outcome in found.outcomes]
        means = {key: expected(problem, [getattr(period, key) for period in periods]) for key in keys}
        rows.append(({"vaccine": name} if name else {}) | {"period": t + 1} | means)
    return rows


def _supply(problem: OrderProblem, orders: Orders) -> Rows:
    vaccine = problem.vaccines[0]
    arriving: dict[int, int] = {}
    for (index, period), doses in orders.items():
        arrival = period + vaccine.suppliers[index].lead_time
        arriving[arrival] = arriving.get(arrival, 0) + doses
    lots = [*vaccine.given, *((t, doses, t + vaccine.shelf_life - 1) for t, doses in sorted(arriving.items()))]
    return [dict(zip(("period", "doses", "last_period"), lot)) for lot in lots]


def _vaccines(problem: OrderProblem, found: Plan) -> Rows:
    rows = []
    for v, vaccine in enumerate(problem.vaccines):
        row = {"name": vaccine.name, "doses": expected(problem, [sum(o.orders[v].values()) for o in found.outcomes])}
        for key in ("cost", "short", "expired"):
            row[key] = expected(problem, [getattr(outcome.ledgers[v], key) for outcome in found.outcomes])
        rows.append(row)
    return rows


def _what_to_place(problem: OrderProblem, orders: Rows) -> str:
    totals = {}
    for vaccine in problem.vaccines:
        for supplier in vaccine.suppliers:
            own = [o for o in orders if (o.get("vaccine", ""), o["supplier"]) == (vaccine.name, supplier.name)]
            totals[f"{f'of {vaccine.name} ' if vaccine.name else ''}from {supplier.name}"] = sum(
                o["doses"] for o in own
            )
    shares = joined([f"{doses:,} {source}" for source, doses in totals.items() if doses] or ["none"])
    placing = f"{counted(len(orders), 'order')} for {counted(sum(totals.values()), 'dose')}: {shares}."
    if len(problem.scenarios) == 1:
        return f"Place {placing}"
    if problem.known_in == 1:
        return "Demand is known from the start, so all orders depend on the scenario."
    if problem.known_in > problem.periods:
        return f"Whatever the demand, place {placing}"
    return f"Before demand is known in period {problem.known_in}, place {placing} Later orders depend on the scenario."


def _quality(gap: float) -> str:
    if gap == 1:
        return "Nothing is proved yet about how much cheaper a plan could be."
    return f"No plan can be more than {percent(gap)} cheaper." if gap else "No plan is cheaper."


def _cost(study: Study, is_uncertain: bool, data: dict[str, Any]) -> str:
    labels = study.money_labels
    parts = joined([f"{money(labels, cost, 4)} for {name}" for name, cost in data["costs"].items()])
    return (
        f"The plan {'has an expected cost of' if is_uncertain else 'costs'} "
        f"{money(labels, data['cost'], 4)}{price_basis(labels)}: {parts}. {_quality(data['gap'])}"
    )


def _what_becomes_of_it(data: dict[str, Any], periods: Sequence[Rows]) -> str:
    short, left = data["shortage"]["doses"], sum(rows[-1]["carried"] for rows in periods)
    met = f"Demand for {counted(short, 'dose')} goes unmet" if short else "All demand is met"
    return f"{met}, {counted(data['expired'], 'dose')} expire and {left:,.0f} are left at the end."


def _orders_table(study: Study, problem: OrderProblem, orders: Sequence[Orders]) -> Table:
    rows = order_rows(problem, orders)
    suppliers = {(vaccine.name, s.name): s for vaccine in problem.vaccines for s in vaccine.suppliers}
    placed = [(row, suppliers[row.get("vaccine", ""), row["supplier"]]) for row in rows]
    keys = [*(["vaccine"] if problem.vaccines[0].name else []), "supplier", "period", "doses"]
    columns = {key: [row[key] for row in rows] for key in keys}
    columns["arrives"] = [row["period"] + supplier.lead_time for row, supplier in placed]
    columns[money_label(study.money_labels, "cost")] = [s.price * row["doses"] + s.order_cost for row, s in placed]
    return Table("orders", "Orders" if len(problem.scenarios) == 1 else "Orders before demand is known", columns)


def _chart(problem: OrderProblem, found: Plan, periods: Sequence[Rows]) -> Chart:
    numbers, panels = list(range(1, problem.periods + 1)), []
    doses = "expected doses" if len(problem.scenarios) > 1 else "doses"
    capacity = Series("capacity", numbers, [problem.vaccines[0].capacity] * len(numbers), "dashed")
    for v, (vaccine, rows) in enumerate(zip(problem.vaccines, periods)):
        deliveries = []
        for index, supplier in enumerate(vaccine.suppliers):
            slots = [(index, t - supplier.lead_time) for t in numbers]
            amounts = [expected(problem, [o.orders[v].get(slot, 0) for o in found.outcomes]) for slot in slots]
            deliveries.append(Series(supplier.name, numbers, amounts, "bars"))
        if vaccine.incoming:
            amounts = [sum(size for arrival, size, _ in vaccine.incoming if arrival == t) for t in numbers]
            deliveries.append(Series("already on the way", numbers, amounts, "bars"))
        store = [
            Series("in store after deliveries", numbers, [row["in_store"] for row in rows], "bars"),
            Series("demand", numbers, [row["used"] + row.get("short", 0) for row in rows], "points"),
            Series("expired", numbers, [row["expired"] or None for row in rows], "rings"),
        ]
        if problem.allows_shortage:
            store.append(Series("short", numbers, [row["short"] or None for row in rows], "marked"))
        if vaccine.safety and len(problem.scenarios) == 1:
            store.append(Series("safety stock", numbers, vaccine.safety, "dashed"))
        panels += [
            Panel("period", f"{doses} delivered", deliveries, vaccine.name),
            Panel("period", doses, store if vaccine.name else [*store, capacity], vaccine.name),
        ]
    if problem.vaccines[0].name and capacity.y[0] < float("inf"):
        filled = [
            max(
                sum(v.volume * own.periods[t].in_store for v, own in zip(problem.vaccines, o.ledgers))
                for o in found.outcomes
            )
            for t in range(problem.periods)
        ]
        panels.append(
            Panel("period", "volume", [Series("most in store", numbers, filled, "bars"), capacity], "The cold store")
        )
    return Chart("orders", "The order plan", panels)
