"""The options of every verb but `stock`. Those read by `Section.raw` are checked by the verb that uses them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vaxpolicy.definition.options.base import Option, Options, option, share
from vaxpolicy.definition.section import Section

MODEL_TIME = "in the model's time unit"
LONG_WORK = "long work"
SUPPLY = "limits on doses"


class SharedOptions(Options):
    """What shapes the study before a question is put to it. A verb takes those that are in its signature."""

    set: Option[Mapping[str, Any] | None] = option(
        Section.raw, "NAME=VALUE", "values for parameters and decisions, by name", form="settings"
    )
    population: Option[float | None] = option(
        Section.number, "N", "the population, to show results as head counts", "people", form="amount", above=0
    )
    jobs: Option[int | None] = option(
        Section.whole, "N", "processes for long work; by default as many as pay off", form="count", group=LONG_WORK
    )
    scheduler: Option[str | None] = option(
        Section.text, "ADDRESS", "run long work on this Dask cluster", group=LONG_WORK
    )
    checkpoint: Option[str | Path | None] = option(
        Section.raw, "DIR", "a folder that keeps finished work, so that a stopped run can resume", group=LONG_WORK
    )


class NoOptions(Options):
    """For a question that takes none, or whose table has keys that the user names."""


class CompareOptions(Options):
    over: Option[float | None] = option(
        Section.number,
        "T",
        "judge an endemic model over this horizon, from where the coverage that is set has left it",
        MODEL_TIME,
        above=0,
        most=1e9,
    )


class SteadyOptions(Options):
    along: Option[str | None] = option(
        Section.text, "NAME", "draw the bifurcation diagram over this decision or parameter"
    )
    between: Option[Sequence[float] | None] = option(
        Section.numbers, "X", "the two ends of the diagram", "in the unit of what is varied", form="pair"
    )


class SimulateOptions(Options):
    until: Option[float | None] = option(
        Section.number, "T", "the time at which to stop", MODEL_TIME, above=0, most=1e12
    )
    changes: Option[Sequence[Mapping[str, Any]] | None] = option(
        Section.raw, "TIME:NAME=VALUE", "values to change on the way, each with a time `at` and a `set`", form="changes"
    )
    final_size: Option[float | None] = share("an observed share infected: finds the R0 that gives it", above=0, below=1)
    fit: Option[str | None] = option(Section.text, "NAME", "the parameter to adjust to that final size")


class ProcureOptions(Options):
    time_limit: Option[float] = option(
        Section.number, "SECONDS", "return the best plan found by then", "seconds", default=60.0, above=0
    )


class AllocateOptions(Options):
    doses: Option[int | None] = option(
        Section.whole, "N", "the stock to split", "doses", form="amount", least=0, most=1e13
    )
    floor: Option[float | Sequence[float] | Mapping[str, float] | None] = option(
        Section.raw,
        "SHARE",
        "coverage that every group gets first: one value, or one for each",
        "share",
        form="by group",
    )


class ScheduleOptions(Options):
    until: Option[float | None] = option(
        Section.number, "T", "the campaign's end; by default the model's horizon", MODEL_TIME, above=0
    )
    doses_per_day: Option[float | None] = option(
        Section.number, "N", "the most that can be given in a day", "doses", form="amount", group=SUPPLY, least=0
    )
    total_doses: Option[float | None] = option(
        Section.number, "N", "the most that can be given in all", "doses", form="amount", group=SUPPLY, least=0
    )
    deliveries: Option[Any] = option(
        Section.raw,
        "FILE",
        "the result.json of procure, 'procurement' for the study's own plan, or [{at=T, doses=N}, ...]",
        form="deliveries",
        group=SUPPLY,
    )
    period: Option[float | None] = option(
        Section.number, "T", "the length of that plan's periods", MODEL_TIME, group=SUPPLY, above=0
    )


class UncertaintyOptions(Options):
    draws: Option[int | None] = option(
        Section.whole, "N", "sets of parameters to draw; by default 1000, or a table's rows", form="amount", least=2
    )
    seed: Option[int] = option(Section.whole, "N", "seed of the draws", default=1, least=0)


class EvaluateOptions(Options):
    strategies: Option[Sequence[Mapping[str, Any]] | None] = option(
        Section.raw, "LIST", "the programmes to compare, each with a `name` and what it sets", form="tables"
    )
    horizon: Option[float | None] = option(
        Section.number, "T", "how long they are followed; by default an outbreak's own", MODEL_TIME, above=0, most=1e9
    )
    annual_discount: Option[float | None] = share(
        "the yearly discount on money; by default the model's `discount`", least=0, below=1
    )
    annual_discount_health: Option[float | None] = share("that on health; by default the same", least=0, below=1)
    perspective: Option[str | None] = option(Section.text, "TEXT", "whose costs the model counts, for the report")
    draws: Option[int | None] = option(
        Section.whole, "N", "sets of parameters to draw from [uncertainty]; 0 for none", form="amount", least=0
    )
    seed: Option[int | None] = option(Section.whole, "N", "seed of those draws", least=0)


class FitOptions(Options):
    draws: Option[int] = option(
        Section.whole, "N", "posterior draws to make; 0 for none", default=1000, form="amount", least=0, most=1e6
    )
    steps: Option[int] = option(
        Section.whole, "N", "the most steps that the sampler may take", default=10_000, form="amount", least=20
    )
    starts: Option[int] = option(
        Section.whole, "N", "points from which the likelihood is climbed", default=6, form="count", least=1, most=500
    )
    seed: Option[int] = option(Section.whole, "N", "seed of the starts and the sampler", default=1, least=0)


class IncentiveOptions(Options):
    target_coverage: Option[float | None] = share("find the subsidy that brings coverage to this", least=0)
    budget: Option[float | None] = option(
        Section.number,
        "X",
        "find the best use of this much; a year's, if the model is endemic",
        "money",
        form="amount",
        least=0,
    )
    cost_of_funds: Option[float | None] = share(
        "find the subsidy with the least social cost plus this times the spending", least=0
    )


class RunOptions(Options):
    population: Option[float | None] = option(
        Section.number, "N", "the population of every model in the study", "people", form="amount", above=0
    )
