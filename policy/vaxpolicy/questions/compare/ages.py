"""What each coverage does to the ages at which people are infected."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.steady.by_age import age_profile, costly_bands, for_each_entrant
from vaxpolicy.game.base import Outcome
from vaxpolicy.game.scan import Scan
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.by_age import A_REAL_RISE, age_data, age_exhibits, more_costly_cases, rise_text
from vaxpolicy.questions.wording import coverage_text, decision_label, joined, keyed, number, open_decisions, overall

PLACED_WITHIN = 1e-4
"""Of the stretch that is searched: how closely the ends of a harmful range, and its worst point, are found."""


@dataclass
class AgeFindings:
    data: dict[str, Any] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    exhibits: list[Exhibit] = field(default_factory=list)


def age_findings(scan: Scan, cases: Sequence[tuple[str, Outcome]]) -> AgeFindings:
    """For steady states. The first case is the least coverage."""
    scenario, found = scan.game.scenario, AgeFindings()
    coverages = [outcome.coverage[0] for _, outcome in cases]
    profiles = [age_profile(scenario, outcome.coverage[0], outcome.state[0]) for _, outcome in cases]
    found.data["ages"] = [
        {"case": name, "coverage": keyed(scenario, coverage), **age_data(scenario, profile)}
        for (name, _), coverage, profile in zip(cases, coverages, profiles)
    ]
    distinct = {coverage_text(scenario, coverage): profile for coverage, profile in zip(coverages, profiles)}
    found.exhibits += age_exhibits(scenario, {f"vaccination at {text}": p for text, p in distinct.items()})
    if ages := [f"{number(p.mean_age)} years at {text}" for text, p in distinct.items() if np.isfinite(p.mean_age)]:
        found.sentences.append(f"As coverage varies, the mean age at infection is {joined(ages)}.")
    bands = costly_bands(scenario, coverages[0], cases[0][1].state[0])
    found.data["costly_cases"] = None
    if bands.any():
        _add_costly_cases(found, scan, bands)
        before = float(profiles[0].per_entrant @ bands)
        # With several choices, a reported coverage may lie off the line that was searched.
        for text, profile in distinct.items() if len(scan.game.free) > 1 else ():
            if (after := float(profile.per_entrant @ bands)) > (1 + A_REAL_RISE) * before:
                harm = more_costly_cases(scenario, bands, scan.start)
                found.warnings.append(f"The reported coverage of {text} {harm}: {rise_text(before, after)}.")
    return found


def _add_costly_cases(found: AgeFindings, scan: Scan, bands: Array) -> None:
    game, scenario = scan.game, scan.game.scenario
    assert scenario.groups
    positions, first = np.unique(scan.positions, return_index=True)
    outcome = scan.outcome[first]
    by_band = for_each_entrant(scenario, outcome.coverage, outcome.state)
    costly = by_band @ bands

    def coverage(position: float) -> Array:
        return np.array(scan.coverage(np.array([position]))[0])

    def rise(position: float) -> float:
        nearest = np.argmin(np.abs(positions - position))
        if position == positions[nearest]:
            return float(costly[nearest] - costly[0])
        there = game.at(coverage(position), outcome.state[nearest], own=False, slope=False)
        return float(for_each_entrant(scenario, there.coverage[0], there.state[0]) @ bands - costly[0])

    def edge(inside: int, outside: int) -> Array:
        if not 0 <= outside < len(positions):
            return coverage(positions[inside])
        if costly[outside] >= costly[0]:
            return coverage(positions[outside])
        return coverage(brentq(rise, positions[outside], positions[inside], xtol=PLACED_WITHIN / 10))

    names = [name for name, is_costly in zip(scenario.groups.names, bands) if is_costly]
    data = found.data["costly_cases"] = {"bands": names, "baseline": costly[0], "ranges": [], "worst": None}
    name, marks = open_decisions(scenario)[0], {}
    if costly.max() > (1 + A_REAL_RISE) * costly[0]:
        steps = np.diff(np.concatenate([[0], costly > (1 + 1e-10) * costly[0], [0]]).astype(int))
        runs = zip(np.flatnonzero(steps > 0).tolist(), np.flatnonzero(steps < 0).tolist())
        ranges = [
            (edge(a, a - 1), edge(b - 1, b)) for a, b in runs if costly[a:b].max() > (1 + A_REAL_RISE) * costly[0]
        ]
        top = int(np.argmax(costly))
        bounds = positions[top - 1], positions[min(top + 1, len(positions) - 1)]
        best = minimize_scalar(lambda at: -rise(at), bounds=bounds, options={"xatol": PLACED_WITHIN * bounds[1]})
        most, where = max((costly[0] - best.fun, best.x), (costly[top], positions[top]))
        data["ranges"] = [{"from": keyed(scenario, low), "to": keyed(scenario, high)} for low, high in ranges]
        data["worst"] = {"coverage": keyed(scenario, coverage(where)), "infections_per_entrant": most}
        marks["worst"] = overall(scenario, coverage(where))[name]
        spans = joined([f"between {coverage_text(scenario, a)} and {coverage_text(scenario, b)}" for a, b in ranges])
        found.warnings.append(
            f"Coverage {spans}{' (all choices rising together)' * (len(game.free) > 1)} "
            f"{more_costly_cases(scenario, bands, scan.start)}. At worst, at "
            f"{coverage_text(scenario, coverage(where))}, they rise {rise_text(costly[0], most)}."
        )
    levels, title = overall(scenario, outcome.coverage)[name], "Costly cases against coverage"
    panel = Panel(
        decision_label(scenario, name) + ", all choices rising together" * (len(game.free) > 1),
        "costly cases in a lifetime",
        [
            Series("at this coverage", levels, costly),
            Series("at the least coverage", levels, 0 * costly + costly[0], "dashed"),
        ],
        marks=marks,
        percent="" if scenario.model.is_rate(name) else "x",
    )
    columns = {name: levels, "costly cases per entrant": costly, "infections per entrant": by_band.sum(axis=1)}
    found.exhibits += [Chart("costly-cases", title, [panel]), Table("costly-cases", title, columns, brief=False)]
