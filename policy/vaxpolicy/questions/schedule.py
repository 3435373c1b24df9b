"""When to vaccinate: the planner's campaign beside the voluntary one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import IN_A_YEAR
from vaxpolicy.definition.options.verbs import ScheduleOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.deliveries import Batch, listed_batches, planned_batches, saved_plan
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.flows.over_time.course import Course, horizon_of
from vaxpolicy.epidemic.flows.validity import require_valid_until
from vaxpolicy.epidemic.kinds import require_valid
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.execution.progress import tracked
from vaxpolicy.game.equilibria.one_choice import price_of_anarchy
from vaxpolicy.game.timing.campaign import MOST_CELLS, Campaign, Schedule, Window, timed_decisions
from vaxpolicy.game.timing.planner import planned_schedule
from vaxpolicy.game.timing.voluntary import REGRET, voluntary_schedule
from vaxpolicy.numerics.checks import Check, check, worst
from vaxpolicy.questions import asking as questions
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.wording import (
    by_group,
    decision_label,
    joined,
    keyed,
    money,
    money_label,
    number,
    overall,
    price_basis,
)

LABELS = {"nash": "by choice", "social": "planned"}
NAMES = {"nash": "voluntary", "social": "planned"}
MOST_GROUPS = 30
MOST_BANDS = 16
"""Ageing joins the bands, so the check of one person's best deviation grows with the square of their number."""


@dataclass(frozen=True)
class _Found:
    """A campaign that passed its checks."""

    schedule: Schedule
    course: Course
    cost: float
    checks: list[Check]
    regret: Array | None = None


def plan(study: Study, options: ScheduleOptions) -> Callable[[], Answer]:
    scenario = study.require_scenario("schedule")
    model = scenario.model
    options.refuse_unknown_keys()
    has_plan = options.deliveries is not None and not isinstance(options.deliveries, list | tuple)
    if "period" in options.flags and not has_plan:
        raise options.error("period", "this is the length of a plan's periods, so it needs a plan in --deliveries.")
    require_valid(scenario)
    _require_a_rate_to_time(scenario)
    most, kind = (MOST_BANDS, "bands that people age through") if model.ageing else (MOST_GROUPS, "groups")
    if scenario.group_count > most:
        raise options.error("", f"a schedule can have {most} {kind} at most, and there are {scenario.group_count}.")
    horizon = options.until or horizon_of(scenario)
    if horizon is None:
        raise InputError(f"{model.origin}: a schedule needs an end. Give the model a horizon, or use --until.")
    require_valid_until(scenario, horizon)
    if (corners := len(Campaign(scenario, horizon).corners)) > MOST_CELLS:
        raise InputError(
            f"{model.origin}: the tables over time turn {corners:,} times within the horizon, and a schedule can "
            f"follow {MOST_CELLS}. Give them fewer rows, or shorten it with --until."
        )
    for key in ("doses_per_day", "total_doses", "deliveries"):
        if key in options and not scenario.population:
            raise options.error(key, "a limit on doses needs the number of people: give --population.")
    people, rate_limit = scenario.population or 1.0, options.doses_per_day
    if rate_limit is not None:
        if not (in_a_year := model.units_in_a_year):
            raise options.error(
                "doses_per_day", f"this needs the model's time_unit to be one of {joined(list(IN_A_YEAR))}."
            )
        rate_limit *= IN_A_YEAR["day"] / in_a_year / people
    total, batches = options.total_doses, _batches(study, options)

    def answer() -> Answer:
        campaign = Campaign(scenario, horizon, rate_limit)
        windows = [*([] if total is None else [Window(0, horizon, total)]), *_windows(batches(), horizon)]
        given = campaign.idle.running_totals(np.zeros(1))[0, Tally.DOSES] @ scenario.weights
        windows = [replace(w, doses=w.doses / people - given * (w.start == 0)) for w in windows]
        if any(window.doses < 0 for window in windows):
            raise options.error("", f"the doses given at time 0 ({given * people:,.0f}) already pass the limit.")
        return _answer(study.title, replace(campaign, windows=tuple(windows)))

    return answer


def _require_a_rate_to_time(scenario: Scenario) -> None:
    model = scenario.model
    if model.campaigns:
        raise InputError(
            f"{model.campaigns[0].flows[0].place}: a schedule finds the times of vaccination itself, and cannot have "
            "a share with 'at' or 'every'. Write the doses as a rate, or choose their share with 'compare'."
        )
    if not timed_decisions(scenario) or not model.initial:
        at_ages = [name for name in model.decisions if model.ageing and model.acts_at_set_ages(name)]
        raise InputError(
            f"{model.origin}: a schedule needs [initial] and a decision that is a rate, as in sir-campaign."
            + (f" What acts only at entry or at set ages ({joined(at_ages)}) stays as it is set." if at_ages else "")
        )


def _batches(study: Study, options: ScheduleOptions) -> Callable[[], list[Batch] | None]:
    if "deliveries" not in options or isinstance(options.deliveries, list):
        listed = listed_batches(options.source) if "deliveries" in options else None
        return lambda: listed
    period = options.period
    if period is None:
        raise options.error("deliveries", "say how long a period of the plan is, in the model's time, with --period.")
    if isinstance(options.deliveries, str) and options.deliveries == "procurement":
        procure = questions.plan("procure", study, study.document.table("procurement"))
        return lambda: planned_batches(procure().data, period, study.name)
    saved = planned_batches(saved_plan(options.source), period, str(options.source.path("deliveries")))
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
        times = np.maximum.accumulate(times)
        rates = campaign.dose_rates(np.repeat(schedule.levels, 5, axis=0), course.states(times), times)
        excess = (rates.max() - campaign.rate_limit) / max(campaign.rate_limit, 1e-6)
        checks.append(check("Doses a day above the limit, relative", max(excess, 0), 1e-3))
    for window in campaign.windows:
        used = np.diff(
            course.running_totals(np.array([window.start, window.end]))[:, Tally.DOSES] @ campaign.scenario.weights
        )[0]
        checks.append(
            check("Doses above the supply, relative", max(used - window.doses, 0) / max(window.doses, 1e-3), 1e-3)
        )
    return checks


def _within_limits(campaign: Campaign, schedule: Schedule) -> _Found:
    course = campaign.course(schedule)
    return _Found(schedule, course, campaign.cost(course), _limit_checks(campaign, schedule, course))


def _voluntary(campaign: Campaign, rounds: int) -> _Found:
    schedule, regret = voluntary_schedule(campaign, rounds)
    settled = check(
        "Voluntary schedule: gain of the best deviation, relative", regret.max() / campaign.cost_scale, REGRET
    )
    found = _within_limits(campaign, schedule)
    return replace(found, checks=[settled, *found.checks], regret=regret)


def _planned(campaign: Campaign, rounds: int, voluntary: _Found | None) -> _Found:
    schedule, predicted = planned_schedule(campaign, voluntary.schedule if voluntary else None, rounds)
    found, scale = _within_limits(campaign, schedule), campaign.cost_scale
    checks = [check("Planned cost against a fresh integration, relative", abs(predicted - found.cost) / scale, 1e-3)]
    if voluntary:
        excess = max(found.cost - voluntary.cost, 0) / scale
        checks.append(check("Planned cost above the voluntary one, relative", excess, 1e-3))
        # Where the two agree to within the mesh's error, the cheaper is the better plan.
        found = voluntary if excess else found
    return replace(found, checks=[*checks, *found.checks])


def _search(campaign: Campaign) -> tuple[dict[str, _Found], list[str]]:
    """The campaigns that were found, and why any other was not."""
    rounds = 4 if campaign.scenario.group_count <= 3 else 2
    found: dict[str, _Found] = {}
    causes = {}
    for case in tracked(LABELS, 2, "schedules"):
        try:
            found[case] = (
                _voluntary(campaign, rounds) if case == "nash" else _planned(campaign, rounds, found.get("nash"))
            )
        except NoAnswerError as error:
            causes[case] = str(error)
    if not found:
        raise NoAnswerError(" ".join(dict.fromkeys(causes.values())))
    return found, [
        f"The search for the {NAMES[case]} campaign failed, so it is left out. {causes[case]}" for case in causes
    ]


def _answer(title: str, campaign: Campaign) -> Answer:
    scenario, (found, warnings) = campaign.scenario, _search(campaign)
    schedules, courses = {case: f.schedule for case, f in found.items()}, {case: f.course for case, f in found.items()}
    data: dict[str, Any] = dict.fromkeys([*LABELS, "price_of_anarchy"])
    data |= {case: _summary(campaign, schedules[case], courses[case]) for case in found}
    nash, social, sentences = found.get("nash"), found.get("social"), []
    if nash and social:
        data["price_of_anarchy"] = price_of_anarchy(
            np.array(nash.cost), np.array(social.cost), np.array(campaign.cost_scale)
        )
    if nash:
        sentences.append(
            f"Left to choose, people {_when(campaign, nash.schedule)}, at a cost of "
            f"{money(scenario, data['nash']['cost'], 4)} per {scenario.model.person}{price_basis(scenario)}."
        )
    if social:
        sentences.append(
            f"The best campaign found is to {_when(campaign, social.schedule)}, at a cost of "
            f"{money(scenario, data['social']['cost'], 4)}"
            f"{'' if nash else f' per {scenario.model.person}{price_basis(scenario)}'}."
        )
    if nash and nash.regret is not None:
        regret = nash.regret.clip(0) / campaign.people
        data["nash"]["regret"] = regret[0] if scenario.model.ageing else by_group(scenario, regret)
        gain = money(scenario, regret.max(), 2)
        sentences.append(f"Someone who timed their own dose differently could gain {gain} at most.")
    if nash and nash.schedule.prices is not None and nash.schedule.prices.any():
        sentences.append(
            "At times more would come forward than the doses allow; queueing, not counted as a cost, holds them back."
        )
    unit = "" if scenario.population else " per person"
    rows = [
        {
            "campaign": label,
            money_label(scenario, "cost"): data[case]["cost"],
            "stop time": data[case]["stop_time"],
            **{key + unit: data[case][key] for key in ("doses", "infections")},
        }
        for case, label in LABELS.items()
        if case in found
    ]
    checks = worst([item for one in found.values() for item in one.checks])
    labels = {"stop time": f"stop time ({scenario.model.time_unit})"}
    table = Table.of_rows("campaigns", "The two campaigns", rows, digits=5, labels=labels)
    exhibits = [table, *_curves(campaign, schedules, courses)]
    headlines = [f"It is best to {_when(campaign, social.schedule)}."] if social else []
    headlines += [f"By choice, people would {_when(campaign, nash.schedule)}."] if nash else []
    return Answer(title, sentences, data, exhibits, checks, warnings, scenarios=[scenario], headlines=headlines)


def _summary(campaign: Campaign, schedule: Schedule, course: Course) -> dict[str, Any]:
    scenario = campaign.scenario
    totals = course.undiscounted @ scenario.weights * (scenario.population or 1 / campaign.people)
    changes = np.flatnonzero(np.append(True, np.diff(schedule.levels, axis=0).any(axis=1)))
    return {
        "cost": campaign.cost(course) / campaign.people,
        "stop_time": schedule.stop_time,
        "doses": totals[Tally.DOSES],
        "infections": course.infections @ scenario.weights * (scenario.population or 1 / campaign.people),
        "rates": [
            {"from": schedule.edges[n], "rate": keyed(scenario, coverage)}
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
    labels = {case: LABELS[case] for case in schedules}
    for case, label in labels.items():
        cells = np.minimum(np.searchsorted(schedules[case].edges, times, side="right"), len(schedules[case].levels)) - 1
        rates = overall(scenario, campaign.coverage(schedules[case].levels[cells]))
        columns |= {f"{label}: {name}": rates[name] for name in names}
        columns[f"{label}: infected"] = courses[case].prevalence(times)
        columns[f"{label}: doses"] = courses[case].running_totals(times)[:, Tally.DOSES] @ scenario.weights
    # Little happens once the doses have stopped and infection has faded.
    infected = columns[f"{next(iter(labels.values()))}: infected"]
    busy = times[np.flatnonzero(infected >= 0.01 * infected.max())[-1]]
    shown = times <= max(busy, *(1.2 * schedule.stop_time for schedule in schedules.values()), times[2])

    def panel(key: str, label: str, style: str = "line") -> Panel:
        series = [Series(text, times[shown], columns[f"{text}: {key}"][shown], style) for text in labels.values()]
        return Panel(f"time ({scenario.model.time_unit})", label, series, percent="y" if style == "line" else "")

    panels = [panel(name, decision_label(scenario, name), "step") for name in names]
    panels += [panel("doses", "doses so far, per person"), panel("infected", "share infected")]
    return [
        Chart("schedule", "The campaigns over time", panels),
        Table("schedule", "The campaigns over time", columns, brief=False),
    ]
