"""Who should get a limited number of doses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import AllocateOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.kinds import require_valid
from vaxpolicy.execution.progress import tracked
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Heatmap, Panel, Series, Table
from vaxpolicy.questions.wording import (
    by_group,
    counted,
    health_basis,
    joined,
    keyed,
    money,
    money_label,
    percent,
    price_basis,
)
from vaxpolicy.supply.allocation import Allocation, Split
from vaxpolicy.supply.doses import period_of
from vaxpolicy.supply.rounds import allocation_for

LABELS = {
    "best": "best found",
    "pro_rata": "pro rata",
    "oldest_first": "oldest first",
    "highest_contact_first": "highest contact first",
}


def plan(study: Study, options: AllocateOptions) -> Callable[[], Answer]:
    scenario = study.require_scenario("allocate")
    options.refuse_unknown_keys()
    if not scenario.groups:
        raise options.error("", "allocate splits doses between groups, so it needs a study with a [groups] table.")
    if not scenario.population:
        raise options.error("", "allocate needs the number of people: give the study a population, in all or by band.")
    doses = options.doses
    if doses is None:
        raise options.error("", "say how many doses there are with --doses.")
    require_valid(scenario)
    floor = np.zeros(scenario.group_count)
    if options.floor is not None:
        floor = np.array(scenario.per_group(options.source, "floor", least=0, most=1))
    allocation = allocation_for(scenario, floor)
    if allocation.committed > doses + 1e-6:
        key, takers = ("floor", "the floors") if floor.any() else ("doses", "the decisions as they are set")
        raise options.error(key, f"{takers} alone take {allocation.committed:,.0f} doses, and there are {doses:,}.")
    return lambda: _answer(study.title, scenario, allocation, doses)


def _whole(doses: Array, limit: int) -> Array:
    """Rounds so that the parts still add up."""
    result = np.floor(doses + 1e-6).astype(int)
    result[np.argsort(result - doses)[: max(min(round(doses.sum()), limit) - result.sum(), 0)]] += 1
    return result


def _answer(title: str, scenario: Scenario, allocation: Allocation, doses: int) -> Answer:
    assert scenario.groups
    names, spare, period = scenario.groups.names, doses - allocation.committed, period_of(scenario.model)[1]
    point = allocation.best(spare)
    splits = {key: allocation.split(p) for key, p in {"best": point, **allocation.rules(spare)}.items()}
    best, value = splits["best"], allocation.next_dose(point)[0]
    given = {key: _whole(split.doses, doses) for key, split in splits.items()}

    def summary(key: str) -> dict[str, Any]:
        return {
            "doses": by_group(scenario, given[key]),
            "infections": splits[key].infections.sum(),
            "cost": splits[key].cost,
        }

    data = summary("best") | {key: summary(key) for key in splits if key != "best"}
    data |= {"coverage": keyed(scenario, best.coverage), "value_of_next_dose": value}
    data["unused"] = unused = doses - given["best"].sum()
    funded = [n for n in np.argsort(-given["best"], kind="stable") if given["best"][n]]
    shares = [f"{given['best'][n]:,} to {names[n]}" for n in funded[:5]]
    if len(funded) > 5:
        shares.append(f"the rest to {len(funded) - 5} more groups")
    sentences = [
        f"The best split found for {counted(doses, 'dose')}{period} gives {joined(shares or ['none to anyone'])}.",
        f"It leaves {data['infections']:,.0f} infections{period}, against "
        f"{data['pro_rata']['infections']:,.0f} pro rata, "
        "at a cost of illness "
        f"{percent(1 - best.cost / splits['pro_rata'].cost if splits['pro_rata'].cost else 0)} lower.",
        f"{counted(unused, 'dose')} can do no more good."
        if unused
        else f"One more dose would avert illness costing {money(scenario, value, 3)}{price_basis(scenario)}.",
        *health_basis(scenario),
    ]
    headline = f"Of {counted(doses, 'dose')}{period}, give {joined(shares[:2] or ['none to anyone'])}"
    headline += ", and the rest to other groups." if len(funded) > 2 else "."
    rows = [
        {"rule": LABELS[key], "infections": s.infections.sum(), money_label(scenario, "cost of illness"): s.cost}
        for key, s in splits.items()
    ]
    people = scenario.weights * scenario.population
    columns = {
        "group": names,
        "people": people,
        "doses": given["best"],
        "doses per person": given["best"] / people,
        "infections": best.infections,
    }
    bars = [Series(LABELS[key], names, given[key] / people, "bars") for key in ("best", "pro_rata")]
    exhibits: list[Exhibit] = [
        Table("allocation", "The best split found", columns, ["doses per person"]),
        Table.of_rows("rules", "Against rules of thumb", rows),
        Chart("allocation", "Who gets the doses", [Panel("group", "doses per person" + period, bars, percent="y")]),
    ]
    checks = allocation.verify(point, spare)
    return Answer(
        title,
        sentences,
        data,
        exhibits,
        checks,
        scenarios=[scenario],
        headlines=[headline],
        more=lambda: _curve(scenario, allocation, doses),
    )


def _curve(scenario: Scenario, allocation: Allocation, doses: int) -> list[Exhibit]:
    assert scenario.groups
    spare, room = doses - allocation.committed, allocation.most
    most = min(room, float(f"{max(2 * spare, room / 2):.1g}"))
    sizes = np.union1d(np.linspace(0, most, 21 if len(allocation.room) <= 30 else 11).round(), [min(spare, room)])
    rows: list[dict[str, Split]] = []
    point = None
    for size in tracked(sizes, len(sizes), "stock sizes"):
        point = allocation.best(size, point)
        rows.append({key: allocation.split(p) for key, p in {"best": point, **allocation.rules(size)}.items()})
    stocks = sizes + allocation.committed
    infections = {label: [row[key].infections.sum() for row in rows] for key, label in LABELS.items()}
    costs = {label: [row[key].cost for row in rows] for key, label in LABELS.items()}
    shares = np.array([row["best"].doses for row in rows]) / (scenario.weights * scenario.population)
    columns = {"doses": stocks, **{f"infections, {label}": values for label, values in infections.items()}}
    columns |= {money_label(scenario, f"cost of illness, {label}"): values for label, values in costs.items()}
    columns |= {f"doses per person, {name}": values for name, values in zip(scenario.groups.names, shares.T)}
    panels = [
        Panel(
            "doses",
            money_label(scenario, "cost of illness"),
            [Series(label, stocks, values) for label, values in costs.items()],
            marks={"this stock": doses},
        ),
        Panel(
            "doses",
            "group",
            title="The best split found",
            heatmap=Heatmap("doses per person", [f"{s:,.0f}" for s in stocks], scenario.groups.names, shares.T, True),
        ),
    ]
    return [
        Chart("stock-sizes", "Over stock sizes", panels),
        Table("stock-sizes", "Over stock sizes", columns, brief=False),
    ]
