"""An ensemble of epidemics in a city."""

from collections.abc import Callable

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import SimulateOptions
from vaxpolicy.definition.study.study import Study
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.city.runs import CityRuns
from vaxpolicy.questions.wording import counted, percent

MAP_DOTS = 30_000


def plan(study: Study, options: SimulateOptions) -> Callable[[], Answer]:
    for key in options:
        if key != "until":
            raise options.error(key, "this does not apply to a city.")
    city = CityRuns.of(study, days=options.source.whole("until", None, least=1, most=10_000))
    return lambda: _answer(city)


def _spread(values: Array) -> dict[str, float]:
    low, high = np.percentile(values, (2.5, 97.5))
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return {"mean": values.mean(), "low": low, "high": high, "standard_error": error}


def _answer(city: CityRuns) -> Answer:
    found = {key: values[0] for key, values in city.simulate([city.scenario], "ensemble").items()}
    took_off = found["took_off"]
    kept = took_off if took_off.any() else ~took_off
    attack, peak = _spread(found["attack"][kept]), _spread(found["peak_day"][kept])
    sentences = [
        f"Of {counted(len(kept), 'run')}, {np.count_nonzero(~took_off)} die out early. In "
        f"{'the others' if took_off.any() else 'those'}, {percent(attack['mean'])} are infected (95% of runs: "
        f"{percent(attack['low'])} to {percent(attack['high'])}) and illness peaks on day {peak['mean']:.0f} "
        f"({peak['low']:.0f} to {peak['high']:.0f})."
    ]
    unfinished = int(found["unfinished"].sum())
    warnings = (
        [f"In {counted(unfinished, 'run')} the epidemic is still going on day {city.ensemble.days}."]
        if unfinished
        else []
    )
    people, infected = (found[key][kept].sum(axis=2).mean(axis=0) for key in ("people", "infected"))
    names = [band.name for band in city.scenario.model.details]
    by_age = {"age": names, "people": people.round(), "attack rate": infected / np.where(people > 0, people, np.nan)}
    data = {"attack_rate": attack, "peak_day": peak, "extinctions": np.count_nonzero(~took_off)}
    data["attack_rate_by_age"] = dict(zip(names, by_age["attack rate"]))
    days, ill = np.arange(found["ill"].shape[1]), found["ill"][kept] / city.spec.people
    low, high = np.percentile(ill, (2.5, 97.5), axis=0)
    series = [Series("mean, and 95% of runs", days, ill.mean(axis=0), low=low, high=high)]
    series += [Series("single runs" * (n == 0), days, curve, "dashed", colour=1) for n, curve in enumerate(ill[:3])]
    runs = {
        "run": np.arange(1, len(kept) + 1),
        "took off": took_off,
        "attack rate": found["attack"],
        "peak day": found["peak_day"],
    }
    exhibits: list[Exhibit] = [
        Table("ages", "By age", by_age, ["attack rate"]),
        Table("runs", "Each run", runs, ["attack rate"], brief=False),
        Table(
            "trajectory",
            "Share ill",
            {"time": days, "ill": ill.mean(axis=0), "ill low": low, "ill high": high},
            brief=False,
        ),
        Chart("trajectory", "Epidemic curves", [Panel("time (day)", "share ill", series, percent="y")]),
    ]
    typical = np.flatnonzero(kept)[np.argmin(np.abs(found["peak_day"][kept] - peak["mean"]))]
    headline = f"an epidemic infects {percent(attack['mean'])} and peaks on day {peak['mean']:.0f}"
    headline = headline if took_off.any() else "every run dies out early"
    return city.answer(sentences, data, exhibits, warnings, headline=headline, more=lambda: _maps(city, int(typical)))


def _maps(city: CityRuns, run: int) -> list[Exhibit]:
    if city.spec.diaries and city.spec.diaries.named:
        return []
    ill, infected_on, recovers_on = city.setting.run(city.calibration[0], city.ensemble.seed, run, city.ensemble.days)
    homes = city.setting.city.homes
    shown = np.random.default_rng(0).permutation(len(homes))[:MAP_DOTS]
    panels = []
    for day in city.ensemble.map_days or np.round(ill.argmax() * np.array([0.5, 1, 1.5])):
        reached = (infected_on[shown] >= 0) & (infected_on[shown] <= day)
        states = {
            "susceptible": (~reached, 7),
            "recovered": (reached & (recovers_on[shown] <= day), 0),
            "infected": (reached & (recovers_on[shown] > day), 1),
        }
        series = [
            Series(name, homes[shown[who], 0], homes[shown[who], 1], "dots", colour=colour)
            for name, (who, colour) in states.items()
        ]
        panels.append(Panel("east (km)", "north (km)", series, f"Day {day:g}", is_map=True))
    return [Chart("maps", f"Homes of the infected in run {run + 1}", panels)]
