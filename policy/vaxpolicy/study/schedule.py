"""When to vaccinate: the planner's campaign beside the voluntary one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..definition.deliveries import Batch, listed_batches, planned_batches, saved_plan
from ..definition.errors import InputError
from ..definition.section import Section
from ..definition.study import Study
from ..epidemic.checks import Check, check, worst
from ..epidemic.course import Course, horizon_of
from ..epidemic.equations import COST, DOSES
from ..epidemic.validity import require_valid
from ..game.nash import price_of_anarchy
from ..game.timing.campaign import Campaign, Schedule, Window, timed_decisions
from ..game.timing.deviator import deviation_gain
from ..game.timing.planner import planned_schedule
from ..game.timing.voluntary import voluntary_schedule
from ..supply.doses import IN_A_YEAR
from . import questions
from .answer import Answer, Chart, Exhibit, Panel, Series, Table
from .progress import tracked
from .wording import by_group, decision_label, joined, keyed, number, overall

LABELS = {"nash": "by choice", "social": "planned"}
MOST_GROUPS = 30


def plan(study: Study, options: Section) -> Callable[[], Answer]:
    scenario = study.require_scenario("schedule")
    model = scenario.model
    options.only("until", "doses_per_day", "total_doses", "deliveries", "period")
    require_valid(scenario)
    if not timed_decisions(scenario) or not model.initial:
        raise InputError(
            f"{model.origin}: a schedule needs [initial] and a decision that is a rate, as in sir-campaign."
        )
    if scenario.group_count > MOST_GROUPS:
        raise options.error(
            "", f"a schedule can have {MOST_GROUPS} groups at most, and there are {scenario.group_count}."
        )
    horizon = options.number("until", horizon_of(scenario), above=0)
    if horizon is None:
        raise InputError(f"{model.origin}: a schedule needs an end. Give the model a horizon, or use --until.")
    for key in ("doses_per_day", "total_doses", "deliveries"):
        if key in options and not scenario.population:
            raise options.error(key, "a limit on doses needs the number of people: give --population.")
    people, rate_limit = scenario.population or 1.0, options.number("doses_per_day", None, least=0)
    if rate_limit is not None:
        if not (in_a_year := IN_A_YEAR.get(model.time_unit.casefold().removesuffix("s"))):
            raise options.error(
                "doses_per_day", f"this needs the model's time_unit to be one of {joined(list(IN_A_YEAR))}."
            )
        rate_limit *= IN_A_YEAR["day"] / in_a_year / people
    total, batches = options.number("total_doses", None, least=0), _batches(study, options)

    def answer() -> Answer:
        campaign = Campaign(scenario, horizon, rate_limit)
        windows = [*([] if total is None else [Window(0, horizon, total)]), *_windows(batches(), horizon)]
        given = campaign.idle.running_totals(np.zeros(1))[0, DOSES:].sum(axis=0) @ scenario.weights
        windows = [replace(w, doses=w.doses / people - given * (w.start == 0)) for w in windows]
        if any(window.doses < 0 for window in windows):
            raise options.error("", f"the doses given at time 0 ({given * people:,.0f}) already pass the limit.")
        return _answer(study.title, replace(campaign, windows=tuple(windows)))

    return answer


def _batches(study: Study, options: Section) -> Callable[[], list[Batch] | None]:
    if "deliveries" not in options or isinstance(options.raw("deliveries"), list):
        listed = listed_batches(options) if "deliveries" in options else None
        return lambda: listed
    if "period" not in options:
        raise options.error("deliveries", "say how long a period of the plan is, in the model's time, with --period.")
    period = options.number("period", above=0)
    if options.raw("deliveries") == "procurement":
        procure = questions.plan("procure", study, study.document.table("procurement"))
        return lambda: planned_batches(procure().data, period, study.name)
    saved = planned_batches(saved_plan(options), period, str(options.path("deliveries")))
    return lambda: saved


def _windows(batches: list[Batch] | None, horizon: float) -> list[Window]:
    """Doses can be found for a campaign exactly when no stretch of time uses more than can be used in it
    (Hall's theorem). Only stretches from an expiry to an arrival can be the tightest."""
    if batches is None:
        return []
    starts = {0.0, *(expiry for _, _, expiry in batches if expiry < horizon)}
    ends = {horizon, *(arrival for _, arrival, _ in batches if arrival < horizon)}
    return [
        Window(start, end, sum(doses for doses, arrival, expiry in batches if arrival < end and expiry > start))
        for start in sorted(starts)
        for end in sorted(ends)
        if start < end
    ]


def _limit_checks(campaign: Campaign, schedule: Schedule, course: Course) -> list[Check]:
    checks = []
    if campaign.rate_limit is not None:
        times = (schedule.edges[:-1, None] + np.diff(schedule.edges)[:, None] * np.linspace(0, 1, 5)).ravel()
        rates = campaign.dose_rates(course.states(np.maximum.accumulate(times)), np.repeat(schedule.levels, 5, axis=0))
        excess = (rates.max() - campaign.rate_limit) / max(campaign.rate_limit, 1e-6)
        checks.append(check("Doses a day above the limit, relative", max(excess, 0), 1e-3))
    for window in campaign.windows:
        used = np.diff(
            course.running_totals(np.array([window.start, window.end]))[:, DOSES:].sum(axis=1)
            @ campaign.scenario.weights
        )[0]
        checks.append(
            check("Doses above the supply, relative", max(used - window.doses, 0) / max(window.doses, 1e-3), 1e-3)
        )
    return checks


def _answer(title: str, campaign: Campaign) -> Answer:
    scenario, scale = campaign.scenario, campaign.cost_scale
    rounds, schedules = 4 if scenario.group_count <= 3 else 2, {}
    for case in tracked(LABELS, 2, "schedules"):
        if case == "nash":
            schedules[case] = voluntary_schedule(campaign, rounds)
        else:
            schedules[case], predicted = planned_schedule(campaign, schedules["nash"], rounds)
    courses = {case: campaign.course(schedule) for case, schedule in schedules.items()}
    costs = {case: course.tallies[COST] @ scenario.weights for case, course in courses.items()}
    gain = deviation_gain(campaign, schedules["nash"], courses["nash"])
    checks = [
        check(
            "Planned cost against a fresh integration, relative",
            abs(predicted - costs["social"]) / scale,
            1e-3,
        ),
        check("Voluntary schedule: gain of the best deviation, relative", gain.max() / scale, 1e-3),
        check("Planned cost above the voluntary one, relative", max(costs["social"] - costs["nash"], 0) / scale, 1e-3),
        *worst([item for case in LABELS for item in _limit_checks(campaign, schedules[case], courses[case])]),
    ]
    data: dict[str, Any] = {case: _summary(campaign, schedules[case], courses[case]) for case in LABELS}
    data["nash"]["regret"] = by_group(scenario, gain / campaign.people)
    data["price_of_anarchy"] = price_of_anarchy(costs["nash"], costs["social"], np.array(scale))
    sentences = [
        f"Left to choose, people {_when(campaign, schedules['nash'])}, at a cost of "
        f"{number(data['nash']['cost'], 4)} per {scenario.model.person}.",
        f"The best campaign found is to {_when(campaign, schedules['social'])}, at a cost of "
        f"{number(data['social']['cost'], 4)}.",
        f"Someone who timed their own dose differently could gain {number(gain.max() / campaign.people, 2)} at most.",
    ]
    if schedules["nash"].prices is not None and schedules["nash"].prices.any():
        sentences.append(
            "At times more would come forward than the doses allow; queueing, not counted as a cost, holds them back."
        )
    unit = "" if scenario.population else " per person"
    rows = [
        {
            "campaign": label,
            "cost": data[case]["cost"],
            "stop time": data[case]["stop_time"],
            **{key + unit: data[case][key] for key in ("doses", "infections")},
        }
        for case, label in LABELS.items()
    ]
    exhibits = [Table.of_rows("campaigns", "The two campaigns", rows, digits=5), *_curves(campaign, schedules, courses)]
    return Answer(title, sentences, data, exhibits, checks, scenarios=[scenario])


def _summary(campaign: Campaign, schedule: Schedule, course: Course) -> dict[str, Any]:
    scenario = campaign.scenario
    totals = course.undiscounted @ scenario.weights * (scenario.population or 1 / campaign.people)
    changes = np.flatnonzero(np.append(True, np.diff(schedule.levels, axis=0).any(axis=1)))
    return {
        "cost": course.tallies[COST] @ scenario.weights / campaign.people,
        "stop_time": schedule.stop_time,
        "doses": totals[DOSES:].sum(),
        "infections": course.infections @ scenario.weights * (scenario.population or 1 / campaign.people),
        "rates": [
            {"from": schedule.edges[n], "rate": keyed(scenario, scenario.model.decisions, coverage)}
            for n, coverage in zip(changes, campaign.coverage(schedule.levels[changes]))
        ],
    }


def _when(campaign: Campaign, schedule: Schedule) -> str:
    active = (schedule.levels > max(1e-3 * schedule.levels.max(), 1e-6)).any(axis=1)
    if not active.any():
        return "vaccinate at no time"
    switches = schedule.edges[np.flatnonzero(np.diff(np.concatenate([[False], active, [False]])))]
    switches[-1] = schedule.stop_time
    spells = [
        f"from {campaign.scenario.model.time_unit} {number(a)} to {number(b)}" for a, b in switches.reshape(-1, 2)
    ]
    return "vaccinate " + (joined(spells) if len(spells) <= 3 else f"in {len(spells)} spells, the last {spells[-1]}")


def _curves(campaign: Campaign, schedules: dict[str, Schedule], courses: dict[str, Course]) -> list[Exhibit]:
    scenario, names = campaign.scenario, timed_decisions(campaign.scenario)
    times = np.unique(np.concatenate([np.linspace(0, campaign.horizon, 401), *(s.edges for s in schedules.values())]))
    columns: dict[str, Any] = {"time": times}
    for case, label in LABELS.items():
        cells = np.minimum(np.searchsorted(schedules[case].edges, times, side="right"), len(schedules[case].levels)) - 1
        rates = overall(scenario, campaign.coverage(schedules[case].levels[cells]))
        columns |= {f"{label}: {name}": rates[name] for name in names}
        columns[f"{label}: infected"] = courses[case].prevalence(times)
        columns[f"{label}: doses"] = courses[case].running_totals(times)[:, DOSES:].sum(axis=1) @ scenario.weights
    # Little happens once the doses have stopped and infection has faded.
    busy = times[np.flatnonzero(columns["by choice: infected"] >= 0.01 * columns["by choice: infected"].max())[-1]]
    shown = times <= max(busy, *(1.2 * schedule.stop_time for schedule in schedules.values()), times[2])

    def panel(key: str, label: str, style: str = "line") -> Panel:
        series = [Series(text, times[shown], columns[f"{text}: {key}"][shown], style) for text in LABELS.values()]
        return Panel(f"time ({scenario.model.time_unit})", label, series, percent="y" if style == "line" else "")

    panels = [panel(name, decision_label(scenario, name), "step") for name in names]
    panels += [panel("doses", "doses so far, per person"), panel("infected", "share infected")]
    return [
        Chart("schedule", "The campaigns over time", panels),
        Table("schedule", "The campaigns over time", columns, brief=False),
    ]
