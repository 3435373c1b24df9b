"""A plan's tables, its curves against the subsidy, and the slider that moves along them."""

from contextlib import suppress
from typing import Any

import numpy as np

from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.incentives.planning import Plan
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Slider, Table, plain
from vaxpolicy.questions.compare.exhibits import has_many_states
from vaxpolicy.questions.incentive.figures import Figures
from vaxpolicy.questions.wording import chosen_by_group, coverage_text, money, money_label, open_decisions, overall

STOPS, FEWER_STOPS = 40, 12


def _headings(figures: Figures) -> dict[str, str]:
    scenario, per = figures.scenario, f" {figures.per}".rstrip()
    amounts = {key: money_label(scenario, key.replace("_", " ") + per) for key in ("spending", "net_benefit")}
    return amounts | {key: key + per for key in ("doses", "infections")}


def _averaged(figures: Figures, values: dict[str, Any], name: str) -> float:
    value = values[name]
    return float(np.array(list(value.values())) @ figures.scenario.weights if isinstance(value, dict) else value)


def tables(plan: Plan, figures: Figures, data: dict[str, Any]) -> list[Exhibit]:
    scenario, names = figures.scenario, open_decisions(figures.scenario)
    cases = {"no subsidy": data["without_subsidy"], "the plan": data, "one flat subsidy": data["flat"]}
    cases["true beliefs, no subsidy"] = data["true_beliefs"]
    rows = []
    for case, own in cases.items():
        if own:
            row = {"case": case, **{name: _averaged(figures, own["coverage"], name) for name in names}}
            row |= {
                money_label(scenario, f"subsidy {name}"): _averaged(figures, own["subsidy"], name) for name in names
            }
            rows.append(row | {heading: own[key] for key, heading in _headings(figures).items()})
    shares = [name for name in names if not scenario.model.is_rate(name)]
    found: list[Exhibit] = [Table.of_rows("incentive", "With and without the subsidy", rows, percent=shares)]
    if scenario.groups and (grouped := [name for name in names if name in chosen_by_group(scenario)]):
        columns: dict[str, Any] = {"group": scenario.groups.names}
        for name in grouped:
            columns[money_label(scenario, f"subsidy {name}")] = list(data["subsidy"][name].values())
            columns[f"{name} before"] = list(data["without_subsidy"]["coverage"][name].values())
            columns[f"{name} after"] = list(data["coverage"][name].values())
        percent = [f"{name} {when}" for name in shares for when in ("before", "after")]
        found.append(Table("incentive-groups", "By group", columns, percent))
    return found


def curves(plan: Plan, figures: Figures) -> list[Exhibit]:
    scenario, ray, chosen = figures.scenario, plan.ray, float(plan.policy.subsidy.max())
    most = 2 * chosen or float(np.median(ray.grid[1:]))
    is_dear = len(plan.game.free) > 3 or plan.game.integrates or has_many_states(scenario)
    count = FEWER_STOPS if is_dear else STOPS
    policies = {chosen: plan.policy}
    for size in np.linspace(0, most, count + 1).tolist():
        with suppress(NoAnswerError):
            policies |= {} if np.isclose(size, chosen, rtol=1e-9, atol=0) else {size: ray.at(size)}
    sizes = sorted(policies)
    rows = [figures.of(policies[size]) for size in sizes]
    label = money_label(
        scenario, "subsidy a dose" if not np.ptp(ray.direction) else "highest subsidy, the rest in step"
    )
    coverages = np.array([policies[size].coverage for size in sizes])
    levels = {name: values for name, values in overall(scenario, coverages).items() if name in open_decisions(scenario)}
    spending, anyway, benefit = (
        np.array([row[key] for row in rows]) for key in ("spending", "paid_to_those_who_would_anyway", "net_benefit")
    )
    headings, marks = _headings(figures), {"the plan": chosen}
    is_share = not any(map(scenario.model.is_rate, levels))
    spent = [Series("all", sizes, spending), Series("on those who would vaccinate anyway", sizes, anyway, "dashed")]
    panels = [
        Panel(
            label,
            "coverage",
            [Series(name * (len(levels) > 1), sizes, v) for name, v in levels.items()],
            marks=marks,
            percent="y" * is_share,
        ),
        Panel(label, headings["spending"], spent, marks=marks),
        Panel(label, headings["net_benefit"], [Series("", sizes, benefit)], marks=marks),
    ]
    columns = {label: sizes, **levels, headings["spending"]: spending, "of which to those who would anyway": anyway}
    texts = {
        "cost": [money(scenario, size, 4) for size in sizes],
        "coverage": [coverage_text(scenario, coverage) for coverage in coverages],
        "spending": [f"{money(scenario, amount)} {figures.per}".strip() for amount in spending],
        "benefit": [f"{money(scenario, amount)} {figures.per}".strip() for amount in benefit],
    }
    filled = plan.game.point_of(coverages) @ plan.game.free_weights / plan.game.free_weights.sum()
    positions = {
        "coverage": filled,
        "spending": spending / (spending.max() or 1),
        "benefit": np.maximum(benefit, 0) / (max(benefit.max(), 0) or 1),
    }
    shown = {"coverage": "Coverage", "spending": "Spending", "benefit": "Net benefit"}
    title = "Against the subsidy"
    return [
        Slider(label, sizes.index(chosen), texts, plain(positions), "If the subsidy were larger or smaller", shown),
        Chart("subsidy", title, panels),
        Table("subsidy", title, columns | {headings["net_benefit"]: benefit}, brief=False),
    ]
