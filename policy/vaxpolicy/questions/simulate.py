"""The course of infection over time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vaxpolicy.definition.options.verbs import SimulateOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.dynamics import Changes, Trajectory, whole_step
from vaxpolicy.epidemic.kinds import dynamics_for, kind_of, require_valid
from vaxpolicy.game.calibration import fit_final_size
from vaxpolicy.game.kinds.outbreak import OutbreakGame
from vaxpolicy.game.moving import as_people_are, require_movable
from vaxpolicy.questions.answer import Answer, Chart, Panel, Series, Table
from vaxpolicy.questions.changes import read_changes
from vaxpolicy.questions.ledgers import coverage_columns, further_exhibits, with_compartments
from vaxpolicy.questions.moving import with_moving_coverage
from vaxpolicy.questions.wording import as_shares, by_group, counted, number, percent


def plan(study: Study, options: SimulateOptions) -> Callable[[], Answer]:
    scenario = study.require_scenario("simulate")
    require_valid(scenario)
    options.refuse_unknown_keys()
    until = options.until
    for _, stage in ((0.0, scenario), *read_changes(scenario, options.source)):
        require_movable(stage)
    observed = options.final_size
    name = _fitted_name(scenario, options) if observed or "fit" in options else ""

    def answer() -> Answer:
        used = fit_final_size(scenario, name, observed) if observed else as_people_are(scenario)
        dynamics, changes = dynamics_for(used), read_changes(used, options.source)
        run = dynamics.trajectory(until, changes)
        found = _describe(study.title, used, run, dynamics.reproduction(), changes)
        if used.moving:
            return with_moving_coverage(found, used, run, changes)
        if not observed:
            return found
        value, r0 = used.values(name)[0], OutbreakGame(used).r_at(used.least_coverage)
        lead = f"A final size of {percent(observed)} implies R0 = {number(r0, 4)}"
        lead += "." if name == "R0" else f", with {name} = {number(value, 4)}."
        data = {**found.data, "r0": r0, "fitted": {name: value}}
        return replace(found, sentences=[lead, *found.sentences], data=data, headlines=[lead])

    return answer


def _fitted_name(scenario: Scenario, options: SimulateOptions) -> str:
    model = scenario.model
    options.source.raw("final_size")  # Refuses a parameter to fit with nothing to fit it to.
    if not kind_of(model).has_final_size:
        raise options.error("final_size", "only an outbreak model has a final size.")
    shared = frozenset.intersection(*(model.needs(f.amount) for f in model.flows if f.kind == "infection"))
    others = model.needs(*(f.amount for f in model.flows if f.kind != "infection"), *model.initial.values())
    candidates = [name for name in model.parameters if name in shared - others]
    if options.fit is None and not candidates:
        raise options.error("final_size", "name the parameter to adjust with --fit.")
    name: str = options.source.text("fit", next(iter(candidates), ""), list(model.parameters))
    return name


def _describe(title: str, scenario: Scenario, run: Trajectory, reproduction: float, changes: Changes) -> Answer:
    model, population, end = scenario.model, scenario.population, run.times[-1]
    totals = {name: as_shares(scenario, name, values) for name, values in run.compartments.items()}
    data: dict[str, Any] = {
        "final": {
            name: by_group(scenario, values[-1] * scenario.units[name]) for name, values in run.compartments.items()
        },
        "peak": {"time": run.peak[0], "infected": run.peak[1]},
        "peak_incidence": {"time": run.peak_incidence[0], "rate": run.peak_incidence[1]},
        "final_size": run.infections,
        "r_effective": reproduction,
        "until": end,
        **run.facts,
    }

    def people(share: float) -> str:
        return percent(share) + (f" ({counted(share * population, 'person', 'people')})" if population else "")

    unit = model.time_unit
    total = (
        f"{number(run.infections)} a person" if run.infections > 1 else f"{people(run.infections)} of the population"
    )
    highest = f"peaks at {unit} {number(run.peak[0], 4)}"
    if run.peak[0] > 0 and run.prevalence[-1] >= (1 - 1e-6) * run.peak[1]:
        highest = "ends at its highest"
    sentences = [
        f"With R at {number(reproduction)}, infection {highest}, with {people(run.peak[1])} infected.",
        f"By {unit} {number(end, 4)}, new infections add up to {total}, "
        f"and {people(run.prevalence[-1])} are still infected.",
    ]
    if fall := run.facts.get("r_falls_to_one"):
        ever = fall["ever_infected"]
        so_far = f"infections add up to {number(ever)} a person" if ever > 1 else f"{people(ever)} have been infected"
        sentences.append(f"R first falls to 1 at {unit} {number(fall['time'], 4)}, when {so_far} since the start.")
    if (step := whole_step(end, scenario.group_count)) > 1:
        sentences.append(f"The run is long, so the tables by whole {unit} keep one row in {step:,.0f}.")
    ends: dict[str, Any] = {
        "compartment": list(totals),
        "start": [v[0] for v in totals.values()],
        "end": [v[-1] for v in totals.values()],
    }
    if population:
        ends["end, people"] = np.array(ends["end"]) * population
    series = with_compartments({"time": run.times, "infected": run.prevalence, "incidence": run.incidence}, totals)
    series |= coverage_columns(scenario, run.coverage)
    tables = [Table("ends", "Start and end", ends), Table("trajectory", "Time course", series, brief=False)]
    late = [
        f"The change at {unit} {time:g} comes after the end and has no effect." for time, _ in changes if time >= end
    ]
    return Answer(
        title,
        sentences,
        data,
        [*tables, _chart(scenario, run, totals)],
        run.checks,
        [*run.notes, *late],
        [scenario],
        more=lambda: further_exhibits(scenario, run),
        headlines=[f"Infection {highest}, and by {unit} {number(end, 4)} cases come to {total}."],
    )


def _chart(scenario: Scenario, run: Trajectory, totals: dict[str, Any]) -> Chart:
    model = scenario.model
    time, share = f"time ({model.time_unit})", "share of the population"
    susceptible = next(
        (f.source for f in model.flows if f.kind == "infection" and f.source in model.people), model.compartments[0]
    )
    panels = [
        Panel(
            time,
            share,
            [Series(name, run.times, values) for name, values in totals.items()],
            "Compartments",
            percent="y",
        ),
        Panel(
            time, "share infected", [Series("", run.times, run.prevalence)], "Prevalence", {"peak": run.peak[0]}, "y"
        ),
        Panel(
            f"share in {susceptible}",
            "share infected",
            [Series("", totals[str(susceptible)], run.prevalence)],
            "Phase plane",
            percent="xy",
        ),
    ]
    return Chart("trajectory", "Time course", panels)
