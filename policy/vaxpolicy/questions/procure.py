"""What to order, from whom and when."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.options.verbs import ProcureOptions
from vaxpolicy.definition.study.procurement import Procurement, read_procurement
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.questions.answer import Answer, Chart, Panel, Series, Table, plain
from vaxpolicy.questions.demand.sources import DemandSources
from vaxpolicy.questions.stock import planning as stock
from vaxpolicy.questions.wording import counted, joined, money, money_label, percent, price_basis
from vaxpolicy.supply.procurement import Plan, best_plan


def plan(study: Study, options: ProcureOptions) -> Callable[[], Answer]:
    if not set(options) - set(options.flags):
        raise InputError(
            f"{study.name}: this needs a study with a [procurement] table. See 'vaxpolicy new tokyo-stock'."
        )
    sources = DemandSources(study)
    read_procurement(options.source, None, sources.checked)
    uses_model = sources.uses_model or ("campaign" in options and stock.uses_model(study))
    if options.from_call and study.overrides and not uses_model:
        raise InputError(f"--set: 'procure' uses no model in {study.name}, so there is nothing to set.")
    if "campaign" in options and "stock" not in study.document:
        raise options.error("campaign", "this spreads the doses of [stock], and the study has no such table.")
    needed = stock.plan(study, StockOptions.of(study.document.table("stock"))) if "campaign" in options else None

    def answer() -> Answer:
        source = needed() if needed else None
        if source and source.data["doses"] is None:
            raise NoAnswerError(f"{study.name}: no stock can reach herd immunity, so there is no demand to plan for.")
        problem = read_procurement(options.source, source.data["doses"] if source else None, sources.solved)
        warnings = list(source.warnings) if source else []
        return sources.added_to(_describe(study, problem, best_plan(problem, study.name), warnings))

    return answer


def _describe(study: Study, problem: Procurement, found: Plan, warnings: list[str]) -> Answer:
    ledger, suppliers, labels = found.ledger, problem.suppliers, study.money_labels
    placed = sorted(found.orders.items(), key=lambda item: item[0][::-1])
    orders = [
        {"supplier": suppliers[index].name, "period": period, "doses": doses} for (index, period), doses in placed
    ]
    periods = [asdict(period) for period in ledger.periods]
    expired = sum(period.expired for period in ledger.periods)
    data: dict[str, Any] = {
        "cost": ledger.cost,
        "orders": orders,
        "periods": periods,
        "expired": expired,
        "gap": found.gap,
    }
    data["costs"] = {"purchases": ledger.purchases, "ordering": ledger.ordering, "holding": ledger.holding}
    lots = [(1, doses, expiry) for doses, expiry in problem.opening]
    lots += [(p.period, p.delivered, p.period + problem.shelf_life - 1) for p in ledger.periods if p.delivered]
    data["supply"] = plain([dict(zip(("period", "doses", "last_period"), lot)) for lot in lots])
    totals = {s.name: sum(doses for (index, _), doses in placed if index == n) for n, s in enumerate(suppliers)}
    shares = joined([f"{doses:,} from {name}" for name, doses in totals.items() if doses] or ["none"])
    quality = f"No plan can be more than {percent(found.gap)} cheaper." if found.gap else "No plan is cheaper."
    sentences = [
        f"Place {counted(len(orders), 'order')} for {counted(sum(totals.values()), 'dose')}: {shares}.",
        f"The plan costs {money(labels, ledger.cost, 4)}{price_basis(labels)}: "
        f"{joined([f'{money(labels, cost, 4)} for {name}' for name, cost in data['costs'].items()])}. {quality}",
        f"All demand is met, {counted(expired, 'dose')} expire and {ledger.periods[-1].carried:,} are left at the end.",
    ]
    if found.timed_out:
        warnings.append(f"The time limit of {problem.time_limit:g} s was reached; this is the best plan found by then.")
    rows = [
        order
        | {
            "arrives": period + suppliers[index].lead_time,
            "cost": suppliers[index].price * doses + suppliers[index].order_cost,
        }
        for order, ((index, period), doses) in zip(orders, placed)
    ]
    columns = {key: [row[key] for row in rows] for key in ("supplier", "period", "doses", "arrives")}
    columns[money_label(labels, "cost")] = [row["cost"] for row in rows]
    tables = [
        Table("orders", "Orders", columns),
        Table.of_rows("periods", "Stock by period", periods, brief=len(periods) <= 26),
    ]
    return Answer(study.title, sentences, data, [*tables, _chart(problem, found)], found.checks, warnings)


def _chart(problem: Procurement, found: Plan) -> Chart:
    periods = found.ledger.periods
    numbers = [period.period for period in periods]
    deliveries = [
        Series(supplier.name, numbers, [found.orders.get((index, t - supplier.lead_time), 0) for t in numbers], "bars")
        for index, supplier in enumerate(problem.suppliers)
    ]
    store = [
        Series("in store after deliveries", numbers, [period.in_store for period in periods], "bars"),
        Series("demand", numbers, problem.demand, "points"),
        Series("expired", numbers, [period.expired or None for period in periods], "rings"),
        Series("capacity", numbers, [problem.capacity] * len(numbers), "dashed"),
    ]
    return Chart(
        "orders", "The order plan", [Panel("period", "doses delivered", deliveries), Panel("period", "doses", store)]
    )
