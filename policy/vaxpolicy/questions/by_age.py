"""The results that only ageing shows, as data, words, tables and figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.dynamics import AgeProfile
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.wording import by_group, joined, number, percent

A_REAL_RISE = 1e-6
"""Relative. A smaller rise in cases may be the solver's error."""
PRINTED_BANDS = 20


def _columns(scenario: Scenario, profile: AgeProfile) -> dict[str, Any]:
    assert scenario.groups
    people = scenario.population
    return {
        "age": scenario.groups.ages,
        "infections_per_entrant": profile.per_entrant,
        "infections_per_person_year": profile.per_person_year,
        "infections_per_year": profile.per_person_year * scenario.weights * people if people else None,
        "immune": profile.immune,
    }


def age_data(scenario: Scenario, profile: AgeProfile) -> dict[str, Any]:
    columns = _columns(scenario, profile).items()
    return {
        "mean_age_at_infection": profile.mean_age,
        "by_age": {key: None if values is None else by_group(scenario, values) for key, values in columns},
    }


def age_exhibits(scenario: Scenario, profiles: Mapping[str, AgeProfile]) -> list[Exhibit]:
    """The profiles are named by their coverage, unless there is just one."""
    assert scenario.groups
    names, columns = scenario.groups.names, dict[str, list[Any]]()
    for case, profile in profiles.items():
        own = {"case": [case] * len(names) if case else None, "band": names, **_columns(scenario, profile)}
        for key, values in own.items():
            if values is not None:
                columns.setdefault(key.replace("_", " "), []).extend(values)
    is_brief = len(profiles) == 1 and len(names) <= PRINTED_BANDS
    ages = np.array(scenario.groups.ages)
    # The open last band is drawn as wide as the one before it.
    edges = np.append(ages, 2 * ages[-1] - ages[-2] if len(ages) > 1 else ages[-1] + 1)

    def panel(label: str, values: list[Array], shares: str = "") -> Panel:
        series = [Series(case, edges, np.append(y, y[-1]), "step") for case, y in zip(profiles, values)]
        return Panel("age (years)", label, series, percent=shares)

    panels = [
        panel("infections a year in 100,000 people", [1e5 * p.per_person_year for p in profiles.values()]),
        panel("immune", [p.immune for p in profiles.values()], "y"),
    ]
    title = "Infection and immunity by age"
    return [Table("ages", title, columns, ["immune"], is_brief), Chart("ages", title, panels)]


def ages_text(scenario: Scenario, chosen: Array) -> str:
    """Some bands, with neighbours joined: "15 to under 45"."""
    assert scenario.groups
    ages, steps = scenario.groups.ages, np.diff(np.concatenate([[0], chosen, [0]]).astype(int))
    spans = zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0))
    return joined([f"{ages[a]:.3g} " + (f"to under {ages[b]:.3g}" if b < len(ages) else "and over") for a, b in spans])


def rise_text(before: float, after: float) -> str:
    return f"by {percent(after / before - 1)}, from {number(before, 4)} to {number(after, 4)} in a lifetime"


def more_costly_cases(scenario: Scenario, bands: Array, baseline: Array) -> str:
    without = "the least coverage" if baseline.any() else "no vaccination"
    return f"makes the costly cases, those at ages {ages_text(scenario, bands)}, more frequent than {without} does"
