"""The way from people to vials, as data, a sentence and the rows of a table."""

from typing import Any

from vaxpolicy.definition.study.stock import Logistics
from vaxpolicy.questions.answer import Table
from vaxpolicy.questions.wording import counted, money, money_label, number, percent, price_basis
from vaxpolicy.supply.doses import Order

Step = tuple[str, float, str]


def order_data(order: Order | None) -> dict[str, Any]:
    return {
        key: order and getattr(order, key)
        for key in ("people", "doses", "vials", "open_vial_wastage", "cost", "litres")
    }


def order_sentence(order: Order, logistics: Logistics, period: str = "") -> str:
    text = f"Buy {counted(order.doses, 'dose')}{period}"
    text += f", or {counted(order.vials, 'vial')} of {logistics.vial}" if logistics.vial > 1 else ""
    labels = logistics.money_labels
    text += f", costing {money(labels, order.cost, 4)}{price_basis(labels)}" if order.cost is not None else ""
    return text + (f", with {number(order.litres)} litres of cold store." if order.litres is not None else ".")


def target_sentences(target: float, among: str, order: Order, vaccinated: float, logistics: Logistics) -> list[str]:
    if not order.people:
        return [f"No stock is needed: coverage is already {percent(target)} or more."]
    people = counted(order.people, *(f"{'more ' * bool(vaccinated)}{noun}" for noun in ("person", "people")))
    return [f"A coverage of {percent(target)} of {among} needs {people} vaccinated.", order_sentence(order, logistics)]


def steps_table(steps: list[Step], order: Order | None, logistics: Logistics) -> Table:
    if order:
        lost = (
            f"x {logistics.wastage_factor:g}" if logistics.wastage_factor else f"/ (1 - {percent(logistics.wastage)})"
        )
        lost += f" / (1 - {percent(order.open_vial_wastage)} from opened vials)" if logistics.clinic_size else ""
        steps = [
            *steps,
            ("doses given", order.given, f"x {logistics.doses_per_person:g} each"),
            ("with wastage", order.with_wastage, lost),
            ("with buffer", order.doses, f"x (1 + {percent(logistics.buffer)})"),
            ("vials", order.vials, f"/ {logistics.vial}, rounded up"),
        ]
        if order.cost is not None:
            label = money_label(logistics.money_labels, "cost")
            steps.append((label, order.cost, f"doses in whole vials x {logistics.price:g}"))
        if order.litres is not None:
            steps.append(("cold-chain litres", order.litres, f"doses in whole vials x {logistics.dose_volume:g} ml"))
    return Table.of_rows(
        "stock", "Step by step", [dict(zip(("step", "amount", "how"), step)) for step in steps], is_exact=True
    )
