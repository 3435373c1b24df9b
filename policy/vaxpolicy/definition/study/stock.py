"""The [stock] table and the flags of `stock`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vaxpolicy.definition.model.health import MoneyLabels
from vaxpolicy.definition.options.base import flag
from vaxpolicy.definition.options.stock import CASES, FURTHER, PART, UNSURE, WAVE, Day, StockOptions, keys_under
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.cases import date_at, read_cases
from vaxpolicy.tables.series.counts import Cases

Window = tuple[np.datetime64, np.datetime64]
CASE_KEYS = [key for key in keys_under(PART, CASES) if key != "cases"]
R_KEYS = ("r0", "r0_interval", "growth")
WAVE_KEYS = keys_under(WAVE, PART, CASES, UNSURE, FURTHER)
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
    wastage_factor: float | None = None
    """Where the wastage was given in this form."""
    money_labels: MoneyLabels = field(default_factory=MoneyLabels)


@dataclass(frozen=True)
class WaveQuestion:
    """A second wave, from counts alone."""

    options: Section
    population: float
    target: float | None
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


def read_wastage(options: StockOptions) -> tuple[float, float | None]:
    """The share lost, and the factor if it was given as one. The caller's form replaces the study's."""
    forms = ("wastage", "wastage_factor")
    given = [key for key in forms if key in options.flags] or [key for key in forms if key in options]
    if len(given) > 1:
        raise options.error("wastage_factor", "give the wastage as a share or as a factor, not both.")
    if "wastage_factor" in given and (factor := options.wastage_factor):
        return 1 - 1 / factor, factor
    return options.wastage, None


def read_logistics(options: StockOptions) -> Logistics:
    options.refuse_unknown_keys()
    if "clinic_size" in options and "vial" not in options:
        raise options.error("clinic_size", "open-vial wastage also needs --vial.")
    wastage, factor = read_wastage(options)
    return Logistics(
        doses_per_person=options.doses_per_person,
        wastage=wastage,
        wastage_factor=factor,
        buffer=options.buffer,
        vial=options.vial,
        clinic_size=options.clinic_size,
        price=options.price,
        dose_volume=options.dose_volume,
    )


def read_wave(options: StockOptions, population: float) -> WaveQuestion:
    if "infected" in options.flags and "cases" not in options.flags:
        for key in sorted(set(options.flags).intersection(CASE_KEYS)):
            raise options.error(key, "this needs --cases in place of --infected.")
    for key, needed in (*NEEDS.items(), ("growth", "cases")):
        if key in options and needed not in options:
            raise options.error(key, f"this also needs {flag(needed)}.")
    if "cases" in options and "infected" in options and ("cases" in options.flags) == ("infected" in options.flags):
        raise options.error("infected", "give either --infected or --cases, not both.")
    if not any(key in options for key in R_KEYS):
        raise options.error(
            "", "give --r0, or estimate it from --cases with --growth and --generation-time, or give a --target."
        )
    for key in ("chance", "shortage_cost"):
        if key in options and "r0_interval" not in options and "growth" not in options:
            raise options.error(key, "this needs an uncertain R: give --r0-interval or --growth.")
    interval = options.r0_interval
    if interval and (len(interval) != 2 or interval[0] >= interval[1]):
        raise options.error("r0_interval", "give the two ends of a 95% interval, the lower first.")
    mean = options.generation_time or 1.0
    spread = mean if options.generation_sd is None else options.generation_sd
    shortage, surplus = options.shortage_cost, options.surplus_cost
    from_file = "cases" in options and "infected" not in options.flags
    return WaveQuestion(
        options=options.source,
        population=population,
        target=options.target_coverage,
        infected=options.infected,
        cases=read_cases(options.source) if from_file else None,
        until=date_at(options.source, "until", options.until) if "until" in options else None,
        trough=_window(options.source, "trough", options.trough),
        growth=_window(options.source, "growth", options.growth),
        generation=(mean, spread),
        reported=options.reported,
        vaccinated=options.source.as_number("vaccinated", options.vaccinated, most=population),
        untargeted=options.untargeted,
        efficacy=options.efficacy,
        r0=options.r0,
        r0_interval=(interval[0], interval[1]) if interval else None,
        chance=options.chance,
        mismatch_costs=(shortage, surplus) if shortage and surplus else None,
        coverage=options.coverage,
        fatality=options.fatality,
        max_peak=options.max_peak,
        max_deaths=options.max_deaths,
        r0_rise=options.r0_rise,
        cost_ratio=options.cost_ratio,
    )


def _window(options: Section, key: str, ends: Sequence[Day] | None) -> Window | None:
    if key not in options:
        return None
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise options.error(key, "give a first and a last date.")
    first, last = (date_at(options, key, end) for end in ends)
    if last <= first:
        raise options.error(key, f"{last} is not after {first}.")
    return first, last
