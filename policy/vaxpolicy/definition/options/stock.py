"""The options of `stock`."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from vaxpolicy.definition.options.base import Option, Options, option, share
from vaxpolicy.definition.section import Section

Day = str | date
WHO = "whom to vaccinate"
PART = "which part of a table of districts or cases"
WAVE = "the coming wave, without a model"
LOGISTICS = "from people to doses"
CASES = "a table of cases"
UNSURE = "an uncertain R"
FURTHER = "further questions about the wave"


class StockOptions(Options):
    population: Option[float | None] = option(
        Section.number, "N", "the whole population", "people", form="amount", least=1, most=1e12, group=WHO
    )
    target_coverage: Option[float | None] = share(
        "plan for this coverage, in place of herd immunity", least=0, most=1, group=WHO
    )
    districts: Option[Any] = option(
        Section.raw, "FILE", "a table of people by district, and perhaps by year, for that target", group=WHO
    )

    infected: Option[float] = option(
        Section.number, "N", "cases so far", "people", form="amount", default=0.0, least=0, group=WAVE
    )
    r0: Option[float | None] = option(
        Section.number,
        "R",
        "the coming wave's reproduction number if everyone were susceptible",
        least=0,
        most=1e6,
        group=WAVE,
    )
    efficacy: Option[float] = share("the vaccinated who become immune", default=1.0, least=0, most=1, group=WAVE)
    reported: Option[float] = share("the infections that were reported", default=1.0, above=0, most=1, group=WAVE)
    vaccinated: Option[float] = option(
        Section.number, "N", "those vaccinated already", "people", form="amount", default=0.0, least=0, group=WAVE
    )
    untargeted: Option[bool] = option(
        Section.switch,
        "",
        "nobody knows who was infected, so doses go to anyone",
        default=False,
        form="switch",
        group=WAVE,
    )

    doses_per_person: Option[float] = option(
        Section.number, "N", "a full course", "doses", default=1.0, above=0, most=100, group=LOGISTICS
    )
    wastage: Option[float] = share("the doses bought that are lost", default=0.0, least=0, below=1, group=LOGISTICS)
    wastage_factor: Option[float | None] = option(
        Section.number, "X", "in its place, the doses bought for each one given", least=1, most=100, group=LOGISTICS
    )
    buffer: Option[float] = share("a reserve on top", default=0.0, least=0, most=5, group=LOGISTICS)
    vial: Option[int] = option(
        Section.whole, "N", "the size of a vial", "doses", default=1, least=1, most=10_000, group=LOGISTICS
    )
    clinic_size: Option[float | None] = option(
        Section.number,
        "N",
        "the mean given at a clinic, to add the wastage from opened vials",
        "doses",
        above=0,
        most=1e6,
        group=LOGISTICS,
    )
    price: Option[float | None] = option(
        Section.number, "X", "the price of a dose", "money", form="amount", least=0, most=1e15, group=LOGISTICS
    )
    dose_volume: Option[float | None] = option(
        Section.number, "ML", "the packed volume of a dose", "millilitres", above=0, most=1e6, group=LOGISTICS
    )

    sheet: Option[str | None] = option(Section.text, "NAME", "its sheet, in a workbook with several", group=PART)
    where: Option[Mapping[str, Any] | None] = option(
        Section.raw, "COLUMN=VALUE", "keep only its rows with this value", form="filter", group=PART
    )
    column: Option[str | None] = option(Section.text, "NAME", "its column of cases or people", group=PART)
    decimal: Option[str | None] = option(
        Section.text, "MARK", ". or , where the numbers could be read in two ways", group=PART
    )

    cases: Option[Any] = option(
        Section.raw, "FILE", "a table of cases through time, in place of a number infected", group=CASES
    )
    until: Option[Day | None] = option(Section.raw, "DATE", "count cases up to and including this day", group=CASES)
    series: Option[str | None] = option(
        Section.text,
        "KIND",
        "what it counts: daily (new in each row), cumulative, year-to-date or line-list",
        group=CASES,
    )
    date_column: Option[str | None] = option(
        Section.text, "NAME", "its column of dates, if it has several", group=CASES
    )
    weeks: Option[str | None] = option(Section.text, "CALENDAR", "iso or mmwr, for numbered weeks", group=CASES)
    blanks: Option[str | None] = option(Section.text, "MEANING", "zero, if a blank count means no cases", group=CASES)
    date_order: Option[str | None] = option(
        Section.text, "ORDER", "dmy, mdy or ymd, where the dates could be read in two ways", group=CASES
    )
    trough: Option[Sequence[Day] | None] = option(
        Section.raw, "DATE", "count cases up to the lowest day between two dates", form="pair", group=CASES
    )
    growth: Option[Sequence[Day] | None] = option(
        Section.raw, "DATE", "estimate R from the growth of cases between two dates", form="pair", group=CASES
    )
    generation_time: Option[float | None] = option(
        Section.number, "DAYS", "the mean generation time, for that estimate", "days", above=0, most=1000, group=CASES
    )
    generation_sd: Option[float | None] = option(
        Section.number,
        "DAYS",
        "its standard deviation; by default the mean, as in an SIR model",
        "days",
        least=0,
        group=CASES,
    )

    r0_interval: Option[Sequence[float] | None] = option(
        Section.numbers, "R", "the two ends of a 95% interval for R", form="pair", above=0, most=1e6, group=UNSURE
    )
    chance: Option[float | None] = share(
        "the chance of herd immunity to stock for; by default 0.95", above=0, below=1, group=UNSURE
    )
    shortage_cost: Option[float | None] = option(
        Section.number, "X", "the cost of each dose too few", "money", form="amount", above=0, group=UNSURE
    )
    surplus_cost: Option[float | None] = option(
        Section.number, "X", "the cost of each dose too many", "money", form="amount", above=0, group=UNSURE
    )

    coverage: Option[float | None] = share("also show the second wave at this coverage", least=0, most=1, group=FURTHER)
    fatality: Option[float | None] = share("the infections that are fatal", above=0, most=1, group=FURTHER)
    max_peak: Option[float | None] = option(
        Section.number,
        "N",
        "find the least stock that keeps the number ill at once within this",
        "people",
        form="amount",
        least=0,
        group=FURTHER,
    )
    max_deaths: Option[float | None] = option(
        Section.number,
        "N",
        "find the least stock that keeps deaths within this",
        "people",
        form="amount",
        least=0,
        group=FURTHER,
    )
    r0_rise: Option[float | None] = option(
        Section.number, "X", "show the extra doses if R rises by this much", above=0, most=1e6, group=FURTHER
    )
    cost_ratio: Option[float | None] = option(
        Section.number,
        "X",
        "the cost of vaccination over that of infection, to show uptake by choice",
        least=0,
        group=FURTHER,
    )


def keys_under(*groups: str) -> list[str]:
    return [name for name, declared in StockOptions.declared().items() if declared.group in groups]
