"""Health beside money. The game weighs the two together, at the model's `qaly_value`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from vaxpolicy.definition.expression import Expression, of_steps, parse
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import InputError

MONEY_KEYS = ("currency", "price_year")


@dataclass(frozen=True)
class MoneyLabels:
    """For amounts that belong to no model, such as those of an order."""

    currency: str = ""
    price_year: int | None = None


def read_money_labels(table: Section, given: Model | MoneyLabels) -> MoneyLabels:
    currency = table.text("currency", given.currency).strip()
    return MoneyLabels(currency, table.whole("price_year", given.price_year, least=1000, most=3000))


def with_money_labels(model: Model, table: Section) -> Model:
    labels = read_money_labels(table, model)
    return replace(model, currency=labels.currency, price_year=labels.price_year)


def read_qaly_value(document: Section, model: Model, known: Iterable[str]) -> Expression | None:
    """TOML files a key under the last heading above it, so a parameter of that name serves too."""
    is_parameter = model.counts_health and "qaly_value" in model.parameters
    value: Expression | None = document.expression("qaly_value", known, "qaly_value" if is_parameter else None)
    return value


def require_priced(model: Model) -> None:
    if model.has_unpriced_health:
        raise InputError(
            f"{model.origin}: qaly_value: the model counts QALYs, and people can weigh them against money only at a "
            "value. Give one above the first [heading], such as qaly_value = 20000."
        )


def priced(money: Expression | None, qalys: Expression | None, qaly_value: Expression | None) -> Expression | None:
    if qalys is None:
        return money
    value = qaly_value or parse("0")
    worth = of_steps(f"{qalys.text} QALYs", [*qalys.steps, *value.steps, ("*", None)])
    if money is None:
        return worth
    return of_steps(f"{money.text} and {worth.text}", [*money.steps, *worth.steps, ("+", None)])


def with_health_priced(model: Model) -> Model:
    """From a model of flows whose costs are still money alone."""
    flows = tuple(
        replace(
            flow,
            money=flow.cost,
            cost=priced(flow.cost, flow.qalys, model.qaly_value),
            perceived_cost=priced(flow.perceived_cost, flow.qalys, model.qaly_value),
        )
        for flow in model.flows
    )
    running = {
        name: priced(model.cost_per_time.get(name), model.qalys_per_time.get(name), model.qaly_value)
        for name in {**model.cost_per_time, **model.qalys_per_time}
    }
    costs = {name: cost for name, cost in running.items() if cost}
    return replace(model, flows=flows, money_per_time=model.cost_per_time, cost_per_time=costs)
