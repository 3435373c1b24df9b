"""Every steady state at one coverage, and the bifurcation diagram."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import SteadyOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.dynamics import AgeProfile, Diagram, Dynamics, SteadyState
from vaxpolicy.epidemic.kinds import dynamics_for, require_valid
from vaxpolicy.errors import suggest
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.by_age import A_REAL_RISE, age_data, age_exhibits, more_costly_cases, rise_text
from vaxpolicy.questions.wording import (
    as_shares,
    by_group,
    counted,
    coverage_text,
    number,
    open_decisions,
    parameter_label,
    percent,
)

Span = tuple[str, float, float]


def plan(study: Study, options: SteadyOptions) -> Callable[[], Answer]:
    scenario = study.require_scenario("steady")
    require_valid(scenario)
    options.refuse_unknown_keys()
    span = _span(scenario, options)
    return lambda: _answer(study.title, dynamics_for(scenario), span, options.along is not None)


def _span(scenario: Scenario, options: SteadyOptions) -> Span | None:
    model = scenario.model
    declared = {**model.decisions, **model.parameters}
    if not _has_diagram(scenario, options):
        return None
    name = options.along
    if name is None:
        name = next(iter(open_decisions(scenario)), None)
    if name is None:
        if "between" in options.flags:
            raise options.error("between", "this also needs --along.")
        return None
    if cause := model.not_a_number(name):
        raise options.error("along", cause)
    if name not in declared:
        raise options.error("along", f"unknown parameter or decision '{name}'. {suggest(name, declared)}")
    low, high, value = declared[name].low, declared[name].high, scenario.values(name).mean()
    if name in scenario.uptake:
        high = float(scenario.reachable(name).min())
    usual = (low, high) if np.isfinite([low, high]).all() else np.clip(sorted([value / 10, 2 * value]), low, high)
    ends = list(usual)
    if options.between is not None:
        ends = [options.source.as_number("between", end, least=low, most=high) for end in options.between]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise options.error("between", f"give two rising values of {name} with 'between'.")
    for end in ends:
        require_valid(scenario.with_values({name: end}))
    # Campaigns that reach nobody, or a swing of 0, leave a steady state that other values do not have.
    if not all(_has_diagram(scenario.with_values({name: end}), options) for end in ends):
        return None
    return name, ends[0], ends[1]


def _has_diagram(scenario: Scenario, options: SteadyOptions) -> bool:
    """Refuses the options that ask for one where there is none."""
    reason = dynamics_for(scenario).why_no_diagram
    if reason and ("between" in options.flags or options.along is not None):
        raise options.error("between" if "between" in options.flags else "along", reason)
    return not reason


def _answer(title: str, dynamics: Dynamics, span: Span | None, asked: bool) -> Answer:
    scenario = dynamics.scenario
    reproduction, (states, checks) = dynamics.reproduction(), dynamics.states()
    data: dict[str, Any] = {"r_effective": reproduction, "states": [_state_data(scenario, s) for s in states]}
    data |= dynamics.facts()
    at = f"With vaccination at {coverage_text(scenario, scenario.coverage)}, " if scenario.model.decisions else ""
    sentences = [f"{at}R is {number(reproduction, 4)}."]
    lasting = any(state.endemic for state in states)
    fate = "infection can still persist" if lasting and reproduction < 1 else "infection persists"
    headlines = [f"{at}{fate if at else fate.capitalize()} (R is {number(reproduction, 4)})."] if lasting else []
    if data.get("population_dies_out"):
        sentences.append("There is no endemic state: deaths are never replaced, so the population dwindles away.")
    else:
        sentences += [] if data.get("cycle") else _sentences(scenario, states, reproduction)
        sentences += dynamics.remarks()
    exhibits: list[Exhibit] = [_table(scenario, states)] if states else []
    warnings = dynamics.warnings()
    if scenario.moving:
        from vaxpolicy.questions.moving import swings_today

        warnings = warnings + swings_today(scenario)
    if turn := dynamics.one_turn():
        exhibits += _one_turn(scenario, *turn, is_closed=data["cycle"]["length"] is not None)
    if profile := dynamics.age_profile():
        data |= age_data(scenario, profile)
        exhibits += age_exhibits(scenario, {"": profile})
        warnings += _costly_cases(dynamics, profile)
        if np.isfinite(profile.mean_age):
            sentences.append(f"The mean age at infection is {number(profile.mean_age)} years.")
    if span and asked:
        found = dynamics.diagram(*span)
        data["folds"] = [{"value": value, "infected": infected, "r": r} for value, infected, r, _ in found.folds]
        sentences += [
            f"The endemic branch folds at {span[0]} = {number(f[0], 4)}, where R is {number(f[2], 4)}."
            for f in found.folds
        ]
        return Answer(
            title,
            sentences,
            data,
            exhibits + _diagram(scenario, span[0], found),
            checks,
            warnings,
            [scenario],
            headlines=headlines,
        )

    def more() -> list[Exhibit]:
        return _diagram(scenario, span[0], dynamics.diagram(*span)) if span else []

    return Answer(title, sentences, data, exhibits, checks, warnings, [scenario], more=more, headlines=headlines)


def _costly_cases(dynamics: Dynamics, profile: AgeProfile) -> list[str]:
    scenario, found = dynamics.scenario, dynamics.costly_cases()
    if found is None:
        return []
    bands, before, after = *found, float(profile.per_entrant @ found[0])
    if after <= (1 + A_REAL_RISE) * before:
        return []
    return [f"This coverage {more_costly_cases(scenario, bands, scenario.least_coverage)}: {rise_text(before, after)}."]


def _one_turn(scenario: Scenario, times: Array, infected: Array, is_closed: bool) -> list[Exhibit]:
    title = "One turn of the cycle" if is_closed else "A stretch of the long run, which has no cycle"
    panel = Panel(f"time ({scenario.model.time_unit})", "share infected", [Series("", times, infected)], percent="y")
    return [Chart("cycle", title, [panel]), Table("cycle", title, {"time": times, "infected": infected}, brief=False)]


def _state_data(scenario: Scenario, state: SteadyState) -> dict[str, Any]:
    return {
        "endemic": state.endemic,
        "stable": state.stable,
        "compartments": {name: by_group(scenario, x * scenario.units[name]) for name, x in state.compartments.items()},
        "definitions": {name: by_group(scenario, value) for name, value in state.definitions.items()},
        **state.facts,
    }


def _infected(scenario: Scenario, state: SteadyState) -> float:
    model = scenario.model
    people = model.people if model.flows else model.compartments
    return float(sum(state.compartments[name] @ scenario.weights for name in model.infected if name in people))


def _sentences(scenario: Scenario, states: list[SteadyState], reproduction: float) -> list[str]:
    endemic = [state for state in states if state.endemic]
    if not endemic:
        return ["There is no endemic state: infection dies out" + (" after an outbreak." if reproduction > 1 else ".")]
    levels = [f"{percent(_infected(scenario, s))} infected ({'stable' if s.stable else 'unstable'})" for s in endemic]
    sentences = [
        f"There {'is' if len(endemic) == 1 else 'are'} {counted(len(endemic), 'endemic state')}: {'; '.join(levels)}."
    ]
    if reproduction < 1 and len(endemic) < len(states):
        sentences.append("R below 1 is not enough here: a few cases die out, but established infection can persist.")
    for n, state in enumerate(endemic, 1):
        if cycles := state.facts.get("cycles"):
            sentences.append(_about_cycles(scenario, "it" if len(endemic) == 1 else f"endemic state {n}", **cycles))
    return sentences


def _about_cycles(scenario: Scenario, state: str, period: float, damping: float) -> str:
    unit = scenario.model.time_unit.removesuffix("s") + "s"
    change = f"{'halve' if damping > 0 else 'double'} in size every {number(np.log(2) / abs(damping or 1e-300))} {unit}"
    return f"Near {state}, infection swings in cycles of {number(period, 4)} {unit}, which {change}."


def _table(scenario: Scenario, states: list[SteadyState]) -> Table:
    names = [*states[0].compartments, *states[0].definitions]
    columns: dict[str, Any] = {"name": names}
    for n, state in enumerate(states):
        number_of = sum(other.endemic for other in states[: n + 1])
        heading = f"endemic {number_of}" if state.endemic else "infection-free"
        heading += " (stable)" if state.stable else " (unstable)"
        amounts = [value * scenario.units[name] for name, value in state.compartments.items()]
        columns[heading] = [value @ scenario.weights for value in (*amounts, *state.definitions.values())]
        if scenario.population and not scenario.counts_itself:
            people = [as_shares(scenario, *item) * scenario.population for item in state.compartments.items()]
            columns[f"{heading}, people"] = people + [None] * len(state.definitions)
    return Table("states", "Steady states", columns)


def _diagram(scenario: Scenario, name: str, found: Diagram) -> list[Exhibit]:
    branches = [*found.branches, found.infection_free]
    points = np.vstack([np.vstack([branch, np.full(4, np.nan)]) for branch in branches])
    panels = []
    is_share = name in scenario.model.decisions and not scenario.model.is_rate(name)
    for column, label in ((0, parameter_label(scenario, name)), (2, "reproduction number R")):
        series = []
        for stable, kind, style in ((1, "stable", "line"), (0, "unstable", "dashed")):
            # Each stretch runs one point on, so that the two meet.
            shown = (points[:, 3] == stable) | (np.roll(points[:, 3], 1) == stable)
            series.append(Series(kind, points[:, column], np.where(shown, points[:, 1], np.nan), style))
        marks = {"R = 1": 1.0} if column else {}
        panels.append(
            Panel(
                label,
                "infected at the steady state",
                series,
                marks=marks,
                percent="xy" if is_share and not column else "y",
            )
        )
    rows = np.vstack(branches)
    columns = {"branch": np.repeat(np.arange(1, len(branches) + 1), [len(branch) for branch in branches])}
    columns |= {name: rows[:, 0], "infected": rows[:, 1], "r": rows[:, 2], "stable": rows[:, 3] == 1}
    return [
        Chart("bifurcation", "Bifurcation diagram", panels),
        Table("bifurcation", "Bifurcation diagram", columns, brief=False),
    ]
