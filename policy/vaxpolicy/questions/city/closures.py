"""Grids of closures over trigger and length, each against the same runs without it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import NoOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.ranges import parameter_limits
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Heatmap, Panel, Table
from vaxpolicy.questions.asking import is_a_city
from vaxpolicy.questions.city.runs import CityRuns
from vaxpolicy.questions.wording import counted, percent

POLICIES = {"stay_home": "Stay-home orders", "facility": "Facility closures", "school": "School closures"}


@dataclass(frozen=True)
class _Grid:
    name: str
    title: str
    triggers: tuple[float, ...]
    days: tuple[float, ...]
    cases: list[Scenario]


def plan(study: Study, options: NoOptions) -> Callable[[], Answer]:
    table = options.source
    if not is_a_city(study.require_scenario("closures")):
        raise table.error("", 'closures need a model of kind "commuter", such as commuter-flu.')
    city = CityRuns.of(study)
    base = city.scenario.with_values({f"{policy}_days": 0 for policy in POLICIES})
    grids = [_read_grid(table, name, base) for name in table]
    if not grids:
        raise table.error(
            "", 'name a grid, such as orders = { policy = "stay_home", triggers = [0.01], days = [7, 14] }.'
        )
    return lambda: _answer(city, base, grids)


def _read_grid(options: Section, name: str, base: Scenario) -> _Grid:
    options.check_name(name, name)
    entry = options.table(name)
    policy = entry.text("policy", choices=list(POLICIES))
    entry.only("policy", "triggers", "days", *(["district"] if policy == "school" else []))
    triggers, days = (
        entry.numbers(key, **parameter_limits(base.model, entry, f"{policy}_{role}"))
        for key, role in (("triggers", "trigger"), ("days", "days"))
    )
    district = entry.whole("district", round(base.values("school_district")[0]), least=1, most=1e6)
    cases = [
        base.with_values({f"{policy}_trigger": t, f"{policy}_days": d, "school_district": district})
        for t in triggers
        for d in days
    ]
    return _Grid(
        name,
        POLICIES[policy] + f" in districts of {counted(district, 'school')}" * (policy == "school"),
        triggers,
        days,
        cases,
    )


def _answer(city: CityRuns, base: Scenario, grids: list[_Grid]) -> Answer:
    without = city.simulate([base], "no closures")
    runs = np.flatnonzero(without["took_off"][0])
    if len(runs) < 2:
        raise NoAnswerError(
            f"{city.study.name}: fewer than two runs took off, so closures cannot be compared. Raise runs or "
            "first_cases."
        )
    data: dict[str, Any] = {"grids": {}}
    sentences, rows, warnings = (
        [f"Each closure is compared with the same {counted(len(runs), 'run')} without it."],
        [],
        [],
    )
    exhibits: list[Exhibit] = []
    for grid in grids:
        found, shape = city.simulate(grid.cases, grid.name, runs.tolist()), (len(grid.triggers), len(grid.days))
        changes = {
            "attack_fall": without["attack"][:, runs] - found["attack"],
            "peak_delay": found["peak_day"] - without["peak_day"][:, runs],
        }
        means: dict[str, Array] = {"attack_rate": found["attack"].mean(axis=1)}
        for key, values in changes.items():
            means |= {key: values.mean(axis=1), f"{key}_error": values.std(axis=1, ddof=1) / np.sqrt(len(runs))}
        means["unfinished"] = found["unfinished"].mean(axis=1)
        data["grids"][grid.name] = {"triggers": grid.triggers, "days": grid.days} | {
            k: v.reshape(shape) for k, v in means.items()
        }
        rows += [
            {"grid": grid.name, "trigger": grid.triggers[i], "days": grid.days[j]} | {k: v[n] for k, v in means.items()}
            for n, (i, j) in enumerate(np.ndindex(shape))
        ]
        sentences.append(
            f"{grid.title} lower the attack rate by up to {100 * means['attack_fall'].max():.1f} percentage points, "
            f"and move the peak by {round(means['peak_delay'].min()):+} to {round(means['peak_delay'].max()):+} days."
        )
        if means["unfinished"].max() > 0.1:
            warnings.append(
                f"{grid.title}: up to {percent(means['unfinished'].max())} of runs are still going on day "
                f"{city.ensemble.days}, which flatters the attack rate."
            )
        axes = grid.days, [percent(trigger) for trigger in grid.triggers]
        maps = (
            Heatmap("peak delay (days)", *axes, means["peak_delay"].reshape(shape)),
            Heatmap("attack rate", *axes, means["attack_rate"].reshape(shape), True),
        )
        exhibits.append(
            Chart(
                grid.name,
                grid.title,
                [Panel("length (days)", "trigger: share ill", heatmap=heatmap) for heatmap in maps],
            )
        )
    exhibits.append(
        Table.of_rows("closures", "Closures", rows, percent=["trigger", "attack_rate", "attack_fall"], brief=False)
    )
    tried: list[dict[str, Any]] = list(rows)
    best = max(tried, key=lambda row: row["attack_fall"])
    headline = (
        f"the best closure tried ('{best['grid']}', for {best['days']:g} days) lowers the attack rate by "
        f"{100 * best['attack_fall']:.1f} percentage points by day {city.ensemble.days}"
    )
    headline = headline if best["attack_fall"] > 0 else "no closure tried lowers the attack rate"
    return city.answer(sentences, data, exhibits, warnings, headline=headline)
