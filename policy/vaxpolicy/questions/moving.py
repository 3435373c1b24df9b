"""What answers say about coverage that moves."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.economics.scares import Scare, beliefs, measured, scare_starts
from vaxpolicy.epidemic.accounts import Reckoning, Run, stages_of
from vaxpolicy.epidemic.adjustment import adjustment
from vaxpolicy.epidemic.dynamics import Changes, Trajectory
from vaxpolicy.epidemic.kinds import kind_of
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.base import Game
from vaxpolicy.game.kinds.choice import needs_a_horizon
from vaxpolicy.game.moving import as_people_are, stability
from vaxpolicy.questions.answer import Answer, Chart, Panel, Series
from vaxpolicy.questions.wording import (
    coverage_text,
    decision_label,
    duration,
    joined,
    keyed,
    large,
    level,
    number,
    overall,
)

SCARE_POINTS = 4000
LEVEL = 1e-9
"""Relative. Coverages this close differ only by rounding."""
RULES = {"imitate": "imitation", "respond": "gradual response"}


def rule_text(scenario: Scenario) -> str:
    return joined(list(dict.fromkeys(RULES[scenario.uptake[name].rule] for name in scenario.moving)))


def extremes(scenario: Scenario, times: Array, coverage: Array) -> dict[str, Any]:
    """The lowest is of each decision over all groups."""
    paths = {name: path for name, path in overall(scenario, coverage).items() if name in scenario.moving}
    lowest = {name: {"time": _first_low(times, path), "coverage": path.min()} for name, path in paths.items()}
    return {"final_coverage": keyed(scenario, coverage[-1]), "lowest_coverage": lowest}


def _first_low(times: Array, path: Array) -> float:
    return float(times[np.argmax(path <= path.min() + LEVEL * path.max())])


def lowest_text(scenario: Scenario, data: dict[str, Any]) -> str:
    several, unit = len(scenario.model.decisions) > 1, scenario.model.time_unit
    return joined(
        [
            f"{f'{name} = ' * several}{level(scenario, name, low['coverage'])} at {unit} {number(low['time'])}"
            for name, low in data["lowest_coverage"].items()
        ]
    )


def scare_text(scenario: Scenario, scare: Scare) -> str:
    def more(amount: float, noun: str) -> str:
        return f"{large(abs(amount))} {'more' if amount >= 0 else 'fewer'} {noun}"

    counts = [more(scare.infections, "infections")]
    counts += [] if scare.qalys_lost is None else [more(scare.qalys_lost, "QALYs lost")]
    text = joined(counts) + ("" if scenario.population else f" per {scenario.model.person}")
    if scare.time_to_recover is None:
        return f"{text}, and coverage has not recovered by the end"
    if not scare.time_to_recover:
        return f"{text}, and coverage hardly falls"
    return f"{text}, and coverage first recovers after {duration(scenario, float(f'{scare.time_to_recover:.3g}'))}"


def coverage_panels(scenario: Scenario, times: Array, runs: dict[str, Array]) -> list[Panel]:
    panels = []
    for name in scenario.moving:
        series = [Series(label, times, overall(scenario, path)[name]) for label, path in runs.items()]
        axes = f"time ({scenario.model.time_unit})", decision_label(scenario, name)
        panels.append(Panel(*axes, series, "Coverage", percent="" if scenario.model.is_rate(name) else "y"))
    return panels


def nobody_to_imitate(scenarios: Sequence[Scenario]) -> list[str]:
    stuck = []
    for scenario in scenarios:
        found = adjustment(scenario)
        moves = scenario.layout.split(found.drive.imitates + found.drive.responds) if found else {}
        stuck += [name for name in scenario.moving if not moves[name].all()]
    return [
        f"Where {name} is set to none or all of the willing, there is nobody to imitate, so it stays there."
        for name in dict.fromkeys(stuck)
    ]


def with_moving_coverage(found: Answer, scenario: Scenario, run: Trajectory, changes: Changes) -> Answer:
    """Adds to the answer of `simulate`."""
    assert run.coverage is not None
    data = extremes(scenario, run.times, run.coverage) | {"scare": None}
    unset = replace(scenario, settings={n: own for n, own in scenario.settings.items() if n not in scenario.moving})
    first, last = (coverage_text(unset, run.coverage[n]) for n in (0, -1))
    sentences = [
        f"By {rule_text(scenario)}, coverage goes from {first} to {last}. Its lowest is {lowest_text(scenario, data)}."
    ]
    start = scare_starts(scenario, changes)
    if start is not None and start < run.times[-1]:
        scare = _scare(scenario, run, changes, start)
        data["scare"] = asdict(scare)
        sentences.append(f"The scare from {scenario.model.time_unit} {start:g} brings {scare_text(scenario, scare)}.")
    chart = Chart("coverage", "Coverage over time", coverage_panels(scenario, run.times, {"": run.coverage}))
    return replace(
        found,
        sentences=[*found.sentences, *sentences],
        data={**found.data, **data},
        exhibits=[*found.exhibits, chart],
        warnings=[
            *found.warnings,
            *swings_today(scenario),
            *nobody_to_imitate([scenario, *(later for _, later in changes)]),
        ],
    )


def _scare(scenario: Scenario, run: Trajectory, changes: Changes, start: float) -> Scare:
    """Against the same run with beliefs left as they were."""
    kept = {name: tuple(scenario.values(name).tolist()) for name in beliefs(scenario.model)}
    calm = [(time, replace(later, settings={**later.settings, **kept})) for time, later in changes]
    times = np.linspace(start, run.times[-1], SCARE_POINTS)
    runs = [
        kind_of(scenario.model).accounts(
            scenario, [Run(run.start, stages_of(scenario, own))], Reckoning(times, 0.0, 0.0)
        )[0]
        for own in (changes, calm)
    ]
    if any(np.isnan(own.plain["infections"]).any() for own in runs):
        raise NoAnswerError(f"{scenario.model.origin}: the equations could not be followed without the scare.")
    scare, people = measured(scenario, start, times, *runs), scenario.population or 1.0
    return replace(
        scare, infections=people * scare.infections, qalys_lost=scare.qalys_lost and people * scare.qalys_lost
    )


def swings(game: Game, coverages: Array, subsidy: Array | None = None) -> tuple[list[Any], list[str]]:
    """For each equilibrium, its stability as data; and a warning for each that coverage would leave."""
    scenario = game.scenario
    if scenario.over or needs_a_horizon(scenario):
        return [None] * len(coverages), []
    found, texts = swings_at(scenario, coverages, subsidy)
    return found, [f"{text} Costs are those of the equilibrium; see 'simulate' and 'evaluate'." for text in texts]


def swings_today(scenario: Scenario) -> list[str]:
    """A warning if the observed coverage is a rest point that the least nudge would leave."""
    is_at_rest = all(scenario.uptake[name].observed and name not in scenario.settings for name in scenario.moving)
    if not (scenario.moving and is_at_rest) or scenario.model.has_unpriced_health or needs_a_horizon(scenario):
        return []
    return swings_at(scenario, scenario.coverage[None])[1]


def swings_at(scenario: Scenario, coverages: Array, subsidy: Array | None = None) -> tuple[list[Any], list[str]]:
    people = as_people_are(scenario)
    found = [stability(people, coverage, subsidy) for coverage in coverages]
    texts = []
    for coverage, own in zip(coverages, found):
        if own and not own.stable:
            outcome = "coverage moves away from it"
            if own.period:
                outcome = f"coverage swings round it, at first every {duration(scenario, float(f'{own.period:.3g}'))}"
            texts.append(
                f"The equilibrium at {coverage_text(scenario, coverage)} is unstable under {rule_text(scenario)}: "
                f"{outcome}."
            )
    return [own and asdict(own) for own in found], texts
