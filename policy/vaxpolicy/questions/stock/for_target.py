"""The stock for a coverage target without a model: for one population, or district by district."""

from collections.abc import Callable, Sequence
from typing import Any

from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.study.stock import Logistics
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.stock.steps import Step, order_data, order_sentence, steps_table, target_sentences
from vaxpolicy.questions.wording import counted, money_label, percent
from vaxpolicy.supply.doses import Order, order_for, total_of
from vaxpolicy.tables.planning.districts import District

MOST_PRINTED = 40
"""Rows. Longer tables are in the saved files and the JSON."""


def plan_target(title: str, options: StockOptions, population: float, logistics: Logistics) -> Callable[[], Answer]:
    target, infected = options.target_coverage or 0.0, options.infected / options.reported
    for key in ("reported", "untargeted"):
        if key in options and "infected" not in options:
            raise options.error(key, "this also needs --infected.")
    if infected > population:
        raise options.error("infected", f"{infected:,.0f} infections are more than the {population:,.0f} people.")
    pool = population - (0 if options.untargeted else infected)
    vaccinated = options.source.as_number("vaccinated", options.vaccinated, most=pool)
    order = order_for(max(target * pool - vaccinated, 0), logistics)
    among = "those never infected" if pool < population else "everyone"
    sentences = target_sentences(target, among, order, vaccinated, logistics)
    data = {"coverage": target, **order_data(order)}
    if "efficacy" in options:
        data["protected"] = order.people * options.efficacy * (population - infected) / (pool or 1)
        sentences.append(f"These doses make {counted(data['protected'], 'person', 'people')} immune.")
    steps: list[Step] = [("population", population, "")]
    if pool < population:
        steps.append(("never infected", pool, f"- {infected:,.0f} infected"))
    how = f"x {percent(target)}" + (f" - {vaccinated:,.0f} vaccinated" if vaccinated else "")
    steps.append(("people to vaccinate", order.people, how))
    return lambda: Answer(title, sentences, data, [steps_table(steps, order, logistics)])


def by_district(
    title: str, districts: Sequence[District], target: float, share: float, logistics: Logistics, period: str = ""
) -> Answer:
    """`share` is the vaccinations for each person. Each district gets whole vials, and a buffer of its own."""
    orders = [order_for(each.population * share, logistics) for each in districts]
    total, names = total_of(orders), {each.name for each in districts}
    by_year: dict[int | str | None, list[tuple[District, Order]]] = {}
    for each, order in zip(districts, orders):
        by_year.setdefault(each.year, []).append((each, order))
    years = [
        {"year": year, "population": sum(each.population for each, _ in rows)}
        | order_data(total_of([order for _, order in rows]))
        for year, rows in by_year.items()
        if year is not None
    ]
    rows = [
        {"name": each.name, "year": each.year, "population": each.population, **order_data(order)}
        for each, order in zip(districts, orders)
    ]
    span, period = "", "" if years else period
    if years:
        span = f" over {len(years)} years" if len(years) > 1 else f" in {years[0]['year']}"
    sentences = [
        f"A coverage of {percent(target)} in {counted(len(names), 'district')} takes "
        f"{counted(total.people, 'vaccination')}{span}{period}.",
        order_sentence(total, logistics, period),
    ]
    if len(years) > 1:
        sentences.append("Each year is planned by itself, and nothing left over is carried into the next.")
    exhibits: list[Exhibit] = [_table("districts", "By district", rows, total, logistics)]
    if len(years) > 1:
        exhibits.append(_table("years", "By year", years, total, logistics))
        bars = Series("", [str(row["year"]) for row in years], [row["doses"] for row in years], "bars")
        exhibits.append(Chart("years", "Doses by year", [Panel("year", "doses", [bars])]))
    data = {"coverage": target, **order_data(total), "districts": rows, "years": years or None}
    return Answer(title, sentences, data, exhibits)


def _table(name: str, title: str, rows: list[dict[str, Any]], total: Order, logistics: Logistics) -> Table:
    last = {**order_data(total), next(iter(rows[0])): "total"}
    if len({row["year"] for row in rows}) == 1:
        last["population"] = sum(row["population"] for row in rows)
    headings = {"name": "district", "people": "to vaccinate", "cost": money_label(logistics.money_labels, "cost")}
    keys = [key for key, value in rows[0].items() if value is not None and key != "open_vial_wastage"]
    columns = {headings.get(key, key): [row.get(key) for row in (*rows, last)] for key in keys}
    if "year" in columns:
        columns["year"] = [year and str(year) for year in columns["year"]]
    return Table(name, title, columns, brief=len(rows) <= MOST_PRINTED)
