"""An appraisal's tables and figures."""

from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.economics.appraisal import Appraisal
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.wording import money, money_label

FEW_YEARS = 5
"""Over a shorter horizon, figures show rates as they run, and not whole years."""


def tables(found: Appraisal, data: dict[str, Any]) -> list[Exhibit]:
    scenario, rows = found.scenario, data["strategies"]
    has_health = scenario.model.counts_health

    def column(key: str, entries: Any = rows) -> list[Any]:
        return [entry[key] for entry in entries]

    main = {"strategy": found.names, money_label(scenario, "cost"): found.cost}
    main |= {"QALYs lost": found.qalys_lost} if has_health else {}
    main |= {"doses": column("doses"), "infections": column("infections")}
    main |= {f"{key} (flow)" if key in main else key: column(key, column("counts")) for key in rows[0]["counts"]}
    main |= {"status": column("status"), money_label(scenario, "ICER"): column("icer")} if has_health else {}
    main |= {money_label(scenario, "net benefit"): column("net_benefit")} if found.best is not None else {}
    worth = {"strategy": found.names[1:], money_label(scenario, "extra cost"): found.cost[1:] - found.cost[0]}
    worth |= {"QALYs gained": found.qalys_lost[0] - found.qalys_lost[1:]} if has_health else {}
    for key in rows[0]["doses_per_case_averted"]:
        worth[f"doses for each case averted: {key}"] = column(key, column("doses_per_case_averted"))[1:]
    worth[money_label(scenario, "break-even price, one for all doses")] = column("break_even_price")[1:]
    for key in rows[0]["break_even"]:
        worth[money_label(scenario, f"break-even value of '{key}'")] = column(key, column("break_even"))[1:]
    found_tables: list[Exhibit] = [
        Table("strategies", "Strategies, with cost and QALYs discounted", main),
        Table("against-the-first", f"Against '{found.names[0]}'", worth, brief=False),
        _budget(found, rows),
    ]
    if has_health and found.evaluation.annual_discount_health:
        plain = data["health_undiscounted"]["strategies"]
        columns = {"strategy": found.names, money_label(scenario, "cost"): found.cost}
        columns |= {"QALYs lost": column("qalys_lost", plain), "status": column("status", plain)}
        columns[money_label(scenario, "ICER")] = column("icer", plain)
        found_tables.append(Table("health-undiscounted", "With health undiscounted", columns, brief=False))
    return found_tables


def _budget(found: Appraisal, rows: list[dict[str, Any]]) -> Table:
    years = np.ceil(found.year_ends / found.evaluation.year - 1e-9).astype(int)
    columns: dict[str, Any] = {"strategy": np.repeat(found.names, len(years)).tolist()}
    columns[_year(found)] = np.tile(years, len(rows))
    labels = {"spending": money_label(found.scenario, "spending"), "doses": "doses", "infections": "infections"}
    columns |= {label: np.concatenate([row["by_year"][key] for row in rows]) for key, label in labels.items()}
    for key in rows[0]["counts"]:
        columns[f"{key} (flow)" if key in columns else key] = np.concatenate(
            [row["by_year"]["counts"][key] for row in rows]
        )
    return Table("budget", "Year by year, undiscounted", columns, brief=False)


def _year(found: Appraisal) -> str:
    return "year" if found.scenario.model.units_in_a_year else found.scenario.model.time_unit


def charts(found: Appraisal) -> list[Exhibit]:
    over_time = Chart("over-time", "Cases and spending over time, undiscounted", _over_time(found))
    if not found.scenario.model.counts_health:
        return [over_time]
    return [Chart("frontier", "The cost-effectiveness plane", [plane(found)]), over_time]


def plane(found: Appraisal) -> Panel:
    gained, dearer, steps = found.qalys_lost[0] - found.qalys_lost, found.cost - found.cost[0], found.frontier.steps
    series = [Series("frontier", gained[steps], dearer[steps], colour=7)]
    if found.best is not None and found.qaly_value and np.ptp(gained):
        # Through the best strategy, which it touches from below. It stops where it would stretch the axes.
        reach = min(np.ptp(gained), np.ptp(dearer) / found.qaly_value or np.inf) / 3
        ends = np.clip(
            gained[found.best] + np.array([-reach, reach]), gained.min() - reach / 4, gained.max() + reach / 4
        )
        line = dearer[found.best] + found.qaly_value * (ends - gained[found.best])
        series.append(Series(f"{money(found.scenario, found.qaly_value)} a QALY", ends, line, "dashed", colour=7))
    series += [Series(name, gained[[n]], dearer[[n]], "marked", colour=n) for n, name in enumerate(found.names)]
    return Panel(f"QALYs gained over '{found.names[0]}'", money_label(found.scenario, "extra cost"), series)


def _over_time(found: Appraisal) -> list[Panel]:
    scenario = found.scenario
    is_yearly = len(found.year_ends) > FEW_YEARS
    ends = found.year_ends if is_yearly else found.times[5::6]
    unit, length = (_year(found), found.evaluation.year) if is_yearly else (scenario.model.time_unit, 1.0)
    edges = np.append(0, ends) / length

    def panel(label: str, running: list[Array]) -> Panel:
        rates = [np.diff(totals[np.searchsorted(found.times, ends)], prepend=0) / np.diff(edges) for totals in running]
        series = [Series(name, edges, np.append(own, own[-1]), "step") for name, own in zip(found.names, rates)]
        return Panel(f"time ({unit})", label, series)

    each = f"per {unit}" + ("" if scenario.population else f", per {scenario.model.person}")
    panels = [panel(f"infections {each}", [own.plain["infections"] for own in found.accounts])]
    panels += [panel(f"{key} {each}", [own.named[key] for own in found.accounts]) for key in found.accounts[0].named]
    return [*panels, panel(money_label(scenario, f"spending {each}"), [own.plain["money"] for own in found.accounts])]
