"""Every steady state at one coverage, and the bifurcation diagram."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.definition.options.verbs import SteadyOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.dynamics import Diagram, Dynamics, SteadyState
from vaxpolicy.epidemic.kinds import dynamics_for, require_valid
from vaxpolicy.errors import suggest
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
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
    if model.regime != "endemic":
        if "between" in options.flags or options.along is not None:
            key = "between" if "between" in options.flags else "along"
            raise options.error(key, "only an endemic model has a bifurcation diagram.")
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
    usual = (low, high) if np.isfinite([low, high]).all() else np.clip(sorted([value / 10, 2 * value]), low, high)
    ends = list(usual)
    if options.between is not None:
        ends = [options.source.as_number("between", end, least=low, most=high) for end in options.between]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise options.error("between", f"give two rising values of {name} with 'between'.")
    for end in ends:
        require_valid(scenario.with_values({name: end}))
    return name, ends[0], ends[1]


def _answer(title: str, dynamics: Dynamics, span: Span | None, asked: bool) -> Answer:
    scenario = dynamics.scenario
    reproduction, (states, checks) = dynamics.reproduction(), dynamics.states()
    data: dict[str, Any] = {"r_effective": reproduction, "states": [_state_data(scenario, s) for s in states]}
    data |= dynamics.facts()
    at = f"With vaccination at {coverage_text(scenario, scenario.coverage)}, " if scenario.model.decisions else ""
    sentences = [f"{at}R is {number(reproduction, 4)}."]
    if data.get("population_dies_out"):
        sentences.append("There is no endemic state: deaths are never replaced, so the population dwindles away.")
    else:
        sentences += _sentences(scenario, states, reproduction) + dynamics.remarks()
    exhibits: list[Exhibit] = [_table(scenario, states)] if states else []
    if span and asked:
        found = dynamics.diagram(*span)
        data["folds"] = [{"value": value, "infected": infected, "r": r} for value, infected, r, _ in found.folds]
        sentences += [
            f"The endemic branch folds at {span[0]} = {number(f[0], 4)}, where R is {number(f[2], 4)}."
            for f in found.folds
        ]
        return Answer(
            title, sentences, data, exhibits + _diagram(scenario, span[0], found), checks, scenarios=[scenario]
        )

    def more() -> list[Exhibit]:
        return _diagram(scenario, span[0], dynamics.diagram(*span)) if span else []

    return Answer(title, sentences, data, exhibits, checks, scenarios=[scenario], more=more)


def _state_data(scenario: Scenario, state: SteadyState) -> dict[str, Any]:
    return {
        "endemic": state.endemic,
        "stable": state.stable,
        "compartments": {name: by_group(scenario, x * scenario.units[name]) for name, x in state.compartments.items()},
        "definitions": {name: by_group(scenario, value) for name, value in state.definitions.items()},
    }


def _infected(scenario: Scenario, state: SteadyState) -> float:
    model = scenario.model
    return float(sum(state.compartments[name] @ scenario.weights for name in model.infected if name in model.people))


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
    return sentences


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
