"""The [stock] table and the flags of `stock`."""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.cases import Cases, date_at, read_cases

Window = tuple[np.datetime64, np.datetime64]
LOGISTICS_KEYS = ("doses_per_person", "wastage", "buffer", "vial", "clinic_size", "price", "dose_volume")
CASE_KEYS = (
    "column",
    "until",
    "series",
    "date_order",
    "decimal",
    "trough",
    "growth",
    "generation_time",
    "generation_sd",
)
R_KEYS = ("r0", "r0_interval", "growth")
WAVE_KEYS = (
    "infected", "cases", "reported", "vaccinated", "untargeted", "efficacy", "r0", "r0_interval", "chance",
    "shortage_cost", "surplus_cost", "coverage", "fatality", "max_peak", "max_deaths", "r0_rise", "cost_ratio",
    *CASE_KEYS,
)  # fmt: skip
NEEDS = {
    **dict.fromkeys(CASE_KEYS, "cases"),
    "growth": "generation_time",
    "generation_time": "growth",
    "generation_sd": "growth",
    "shortage_cost": "surplus_cost",
    "surplus_cost": "shortage_cost",
    "max_deaths": "fatality",
}


@dataclass(frozen=True)
class Logistics:
    doses_per_person: float
    wastage: float
    buffer: float
    vial: int
    clinic_size: float | None
    price: float | None
    dose_volume: float | None


@dataclass(frozen=True)
class WaveQuestion:
    """A second wave, from counts alone."""

    options: Section
    population: float
    infected: float
    cases: Cases | None
    until: np.datetime64 | None
    trough: Window | None
    growth: Window | None
    generation: tuple[float, float]
    """The mean and standard deviation of the generation time, in days."""
    reported: float
    vaccinated: float
    untargeted: bool
    efficacy: float
    r0: float | None
    r0_interval: tuple[float, float] | None
    chance: float | None
    mismatch_costs: tuple[float, float] | None
    """Of a dose short, and of a dose over."""
    coverage: float | None
    fatality: float | None
    max_peak: float | None
    max_deaths: float | None
    r0_rise: float | None
    cost_ratio: float | None


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def read_logistics(options: Section) -> Logistics:
    options.only("population", *LOGISTICS_KEYS, *WAVE_KEYS)
    if "clinic_size" in options and "vial" not in options:
        raise options.error("clinic_size", "open-vial wastage also needs --vial.")
    return Logistics(
        doses_per_person=options.number("doses_per_person", 1.0, above=0, most=100),
        wastage=options.number("wastage", 0.0, least=0, below=1),
        buffer=options.number("buffer", 0.0, least=0, most=5),
        vial=options.whole("vial", 1, least=1, most=10_000),
        clinic_size=options.number("clinic_size", None, above=0, most=1e6),
        price=options.number("price", None, least=0, most=1e15),
        dose_volume=options.number("dose_volume", None, above=0, most=1e6),
    )


def read_wave(options: Section, population: float) -> WaveQuestion:
    for key, needed in (*NEEDS.items(), ("growth", "cases")):
        if key in options and needed not in options:
            raise options.error(key, f"this also needs {flag(needed)}.")
    if "cases" in options and "infected" in options and ("cases" in options.flags) == ("infected" in options.flags):
        raise options.error("infected", "give either --infected or --cases, not both.")
    if not any(key in options for key in R_KEYS):
        raise options.error("", "give --r0, or estimate it from --cases with --growth and --generation-time.")
    for key in ("chance", "shortage_cost"):
        if key in options and "r0_interval" not in options and "growth" not in options:
            raise options.error(key, "this needs an uncertain R: give --r0-interval or --growth.")
    interval = options.numbers("r0_interval", None, above=0, most=1e6)
    if interval and (len(interval) != 2 or interval[0] >= interval[1]):
        raise options.error("r0_interval", "give the two ends of a 95% interval, the lower first.")
    mean = options.number("generation_time", 1.0, above=0, most=1000)
    costs = tuple(options.number(key, None, above=0) for key in ("shortage_cost", "surplus_cost"))
    from_file = "cases" in options and "infected" not in options.flags
    return WaveQuestion(
        options=options,
        population=population,
        infected=options.number("infected", 0.0, least=0),
        cases=read_cases(options.path("cases"), options) if from_file else None,
        until=date_at(options, "until", options.raw("until")) if "until" in options else None,
        trough=_window(options, "trough"),
        growth=_window(options, "growth"),
        generation=(mean, options.number("generation_sd", mean, least=0)),
        reported=options.number("reported", 1.0, above=0, most=1),
        vaccinated=options.number("vaccinated", 0.0, least=0, most=population),
        untargeted=options.switch("untargeted"),
        efficacy=options.number("efficacy", 1.0, least=0, most=1),
        r0=options.number("r0", None, least=0, most=1e6),
        r0_interval=interval,
        chance=options.number("chance", None, above=0, below=1),
        mismatch_costs=costs if costs[0] else None,
        coverage=options.number("coverage", None, least=0, most=1),
        fatality=options.number("fatality", None, above=0, most=1),
        max_peak=options.number("max_peak", None, least=0),
        max_deaths=options.number("max_deaths", None, least=0),
        r0_rise=options.number("r0_rise", None, above=0, most=1e6),
        cost_ratio=options.number("cost_ratio", None, least=0),
    )


def _window(options: Section, key: str) -> Window | None:
    if key not in options:
        return None
    ends = options.raw(key)
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise options.error(key, "give a first and a last date.")
    first, last = (date_at(options, key, end) for end in ends)
    if last <= first:
        raise options.error(key, f"{last} is not after {first}.")
    return first, last
