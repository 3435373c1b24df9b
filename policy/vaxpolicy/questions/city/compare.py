"""The vaccination game in a city, from ensembles over coverage."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import CompareOptions
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import InputError
from vaxpolicy.game.sampled import SampledGame
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.city.runs import CityRuns
from vaxpolicy.questions.wording import joined, money, money_label, number, percent, price_basis

FIRST_GRID = np.array([0, 0.02, *np.arange(1, 10) / 10, 0.98, 1])


def plan(study: Study, options: CompareOptions) -> Callable[[], Answer]:
    options.refuse_unknown_keys()
    if options.over:
        raise options.error("over", "a city is judged over its own days. Set those in the study.")
    city = CityRuns.of(study)
    return lambda: _answer(city)


def _sample(city: CityRuns, choosing: Array) -> SampledGame:
    """A coarse grid, then a finer one round what it finds."""
    scenario, (decision,) = city.scenario, city.scenario.model.decisions
    grid, parts, fresh = np.zeros(0), [], FIRST_GRID
    for stage in ("coverages", "finer coverages"):
        cases = [scenario.with_values({decision: np.where(choosing, p, scenario.coverage)}) for p in fresh]
        parts.append(city.simulate(cases, stage))
        grid = np.append(grid, fresh)
        order = np.argsort(grid)
        people, infected = (np.concatenate([part[key] for part in parts])[order] for key in ("people", "infected"))
        game = SampledGame(
            grid[order], people, infected, choosing, *map(scenario.values, ("cost_vaccine", "cost_infection"))
        )
        near = np.round(game.answers()[:2, None] / 0.02) * 0.02 + np.arange(-4, 5) * 0.02
        fresh = np.setdiff1d(np.clip(near, 0, 1).round(6), grid.round(6))
    return game


def _herd_immunity(city: CityRuns, choosing: Array) -> float | None:
    def excess(p: float) -> float:
        return city.setting.reproduction(city.calibration[0], np.where(choosing, p, city.scenario.coverage)) - 1

    if excess(0) <= 0:
        return 0.0
    if excess(1) > 0:
        return None
    return round(brentq(excess, 0, 1, xtol=2e-3), 3)


def _answer(city: CityRuns) -> Answer:
    names, (decision,) = [band.name for band in city.scenario.model.details], city.scenario.model.decisions
    choosing = np.array([name in city.ensemble.ages for name in names])
    if not choosing[city.setting.band].any():
        raise InputError(f"{city.study.name}: ensemble.ages: nobody in this city is of those ages.")
    game, herd, r0 = _sample(city, choosing), _herd_immunity(city, choosing), city.setting.value("R0")
    (gains, costs), (voluntary, best, anarchy, subsidy), intervals = (
        game.curves(),
        game.answers(),
        game.intervals(city.ensemble.seed),
    )

    def entry(p: float) -> dict[str, Any]:
        return {"coverage": {decision: p}, "cost": np.interp(p, game.grid, costs)}

    bounds = {
        key: {"low": low, "high": high}
        for key, (low, high) in zip(("nash", "social", "price_of_anarchy", "subsidy"), intervals)
    }
    threshold = None if herd is None else {decision: herd}
    data: dict[str, Any] = {"r0": r0, "herd_immunity": threshold, "elimination": threshold}
    data["nash"] = [entry(p) | {"stable": stable} for p, stable in game.equilibria(gains)]
    data |= {"social": entry(best), "price_of_anarchy": anarchy, "subsidy": {decision: subsidy}, "intervals": bounds}
    who = "everyone" if choosing.all() else "ages " + joined(list(city.ensemble.ages))

    def amount(value: float) -> str:
        return money(city.scenario, value, 3)

    def within(n: int, text: Callable[[float], str]) -> str:
        return (
            f"{text(game.answers()[n])} (95% Monte Carlo interval {text(intervals[n, 0])} to {text(intervals[n, 1])})"
        )

    sentences = [
        f"R0 is {number(r0)}. "
        + (
            f"Herd immunity needs about {percent(herd)} of {who}."
            if herd is not None
            else f"Vaccinating {who} cannot reach herd immunity."
        ),
        f"Left to choose, people settle at {within(0, percent)}.",
        f"The best coverage found is {within(1, percent)}, at a cost of {amount(costs.min())} per person"
        f"{price_basis(city.scenario)}.",
        f"The price of anarchy is {within(2, number)}, and the subsidy {within(3, amount)} a dose.",
    ]
    sentences.append(
        f"Risks count the first {city.ensemble.days} days. Near herd immunity an epidemic can last longer, "
        "so a longer ensemble may raise both coverages."
    )
    warnings = []
    if len(data["nash"]) > 1:
        warnings.append("The gain from a dose crosses zero more than once; with few runs that may be noise.")
    risks, sizes = game.risks(), game.people[0, 0].sum(axis=1) * choosing
    pooled = np.einsum("cbs,b->cs", risks, sizes / sizes.sum())
    columns = {
        decision: game.grid,
        "risk unvaccinated": pooled[:, 0],
        "risk vaccinated": pooled[:, 1],
        "gain from a dose": gains,
        money_label(city.scenario, "cost"): costs,
    }
    by_age = {decision: game.grid} | {
        f"{name}, {status}": risks[:, n, s]
        for n, name in enumerate(names)
        if choosing[n]
        for s, status in enumerate(("unvaccinated", "vaccinated"))
    }
    label, marks = f"share of {who} vaccinated", {"Nash": voluntary, "optimum": best}
    panels = [
        Panel(
            label,
            "risk of infection",
            [Series(key[5:], game.grid, columns[key]) for key in ("risk unvaccinated", "risk vaccinated")],
            marks=marks,
            percent="xy",
        ),
        Panel(
            label,
            money_label(city.scenario, "cost per person"),
            [Series("", game.grid, costs)],
            marks=marks,
            percent="x",
        ),
    ]
    exhibits: list[Exhibit] = [
        Table("risks", "Risks by coverage, early extinctions included", columns, list(columns)[:3]),
        Table("risks-by-age", "Risks by age", by_age, list(by_age), brief=False),
        Chart("risks", "Risk and cost against coverage", panels),
    ]
    headline = f"people choose {within(0, percent)}; the best coverage found is {within(1, percent)}"
    return city.answer(sentences, data, exhibits, warnings, headline=headline)
