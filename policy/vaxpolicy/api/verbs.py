"""One function for each verb. `target` is a built-in name, a model file or a study file, and `set`
overrides parameters and decisions. The numerical libraries load only when a verb needs them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from vaxpolicy.api.describing import verb
from vaxpolicy.api.result import Result
from vaxpolicy.api.turns import computing
from vaxpolicy.definition.options.stock import Day, StockOptions
from vaxpolicy.definition.options.verbs import (
    AllocateOptions,
    CompareOptions,
    EvaluateOptions,
    FitOptions,
    IncentiveOptions,
    NoOptions,
    ProcureOptions,
    RunOptions,
    ScheduleOptions,
    SharedOptions,
    SimulateOptions,
    SteadyOptions,
    UncertaintyOptions,
)
from vaxpolicy.definition.saved import read_result
from vaxpolicy.questions import table
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.run import catalogue
from vaxpolicy.questions.table import Own, Question
from vaxpolicy.report.record import InputFile, input_file
from vaxpolicy.report.repeat import snapshot
from vaxpolicy.tables.log import listening
from vaxpolicy.tables.text import on_read

File = str | Path
Target = str | Path | Mapping[str, Any]
Table = Any
"""A file, a DataFrame, a Series or an array. Naming them would load pandas."""
Values = Mapping[str, Any] | None


@computing()
def _ask(question: Question[Own], target: Target | None, shared: SharedOptions, options: Own) -> Result:
    from vaxpolicy.definition.study.study import open_study, with_workers
    from vaxpolicy.questions.asking import ask

    call = {"verb": question.name, "target": target, **shared.given, **options.given}
    files: dict[Path, InputFile] = {}
    watching = on_read.set(lambda path, content: files.update({path: input_file(path, content)}))
    try:
        with listening() as log:
            study = open_study(target, shared.set, shared.population)
            study = with_workers(study, shared.jobs, shared.scheduler, shared.checkpoint)
            answer = ask(question, study, options)
        answer = replace(answer, read=log.read, warnings=[*log.doubts, *answer.warnings])
        return Result(answer, snapshot(call), [*files.values()])
    finally:
        on_read.reset(watching)


@verb(CompareOptions)
def compare(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    over: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: File | None = None,
) -> Result:
    """Nash equilibria, the social optimum, herd immunity and the subsidy."""
    shared = SharedOptions(set=set, population=population, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    return _ask(table.COMPARE, target, shared, CompareOptions(over=over))


@verb(SteadyOptions)
def steady(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    along: str | None = None,
    between: Sequence[float] | None = None,
) -> Result:
    """Every steady state at one coverage, with its stability."""
    shared = SharedOptions(set=set, population=population)
    options = SteadyOptions(along=along, between=between)
    return _ask(table.STEADY, target, shared, options)


@verb(SimulateOptions)
def simulate(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    until: float | None = None,
    changes: Sequence[Mapping[str, Any]] | None = None,
    final_size: float | None = None,
    fit: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: File | None = None,
) -> Result:
    """The course of infection over time."""
    shared = SharedOptions(set=set, population=population, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    options = SimulateOptions(until=until, changes=changes, final_size=final_size, fit=fit)
    return _ask(table.SIMULATE, target, shared, options)


@verb(FitOptions)
def fit(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    draws: int | None = None,
    steps: int | None = None,
    starts: int | None = None,
    seed: int | None = None,
) -> Result:
    """Parameters from data: estimates, intervals and posterior draws."""
    shared = SharedOptions(set=set, population=population)
    return _ask(table.FIT, target, shared, FitOptions(draws=draws, steps=steps, starts=starts, seed=seed))


@verb(EvaluateOptions)
def evaluate(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    strategies: Sequence[Mapping[str, Any]] | None = None,
    horizon: float | None = None,
    annual_discount: float | None = None,
    annual_discount_health: float | None = None,
    perspective: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: File | None = None,
) -> Result:
    """What each programme costs and gains from today on: QALYs, the frontier and the budget."""
    shared = SharedOptions(set=set, population=population, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    options = EvaluateOptions(
        strategies=strategies,
        horizon=horizon,
        annual_discount=annual_discount,
        annual_discount_health=annual_discount_health,
        perspective=perspective,
        draws=draws,
        seed=seed,
    )
    return _ask(table.EVALUATE, target, shared, options)


@verb(IncentiveOptions)
def incentive(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    target_coverage: float | None = None,
    budget: float | None = None,
    cost_of_funds: float | None = None,
) -> Result:
    """The subsidy for a coverage, for a budget, or at a cost of public funds."""
    options = IncentiveOptions(target_coverage=target_coverage, budget=budget, cost_of_funds=cost_of_funds)
    return _ask(table.INCENTIVE, target, SharedOptions(set=set, population=population), options)


@verb(StockOptions)
def stock(
    target: Target | None = None,
    *,
    set: Values = None,
    population: float | None = None,
    target_coverage: float | None = None,
    districts: Table | None = None,
    infected: float | None = None,
    r0: float | None = None,
    efficacy: float | None = None,
    doses_per_person: float | None = None,
    wastage: float | None = None,
    wastage_factor: float | None = None,
    buffer: float | None = None,
    vial: int | None = None,
    clinic_size: float | None = None,
    price: float | None = None,
    dose_volume: float | None = None,
    reported: float | None = None,
    vaccinated: float | None = None,
    untargeted: bool = False,
    cases: Table | None = None,
    sheet: str | None = None,
    where: Values = None,
    column: str | None = None,
    until: Day | None = None,
    series: str | None = None,
    date_column: str | None = None,
    weeks: str | None = None,
    blanks: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    trough: Sequence[Day] | None = None,
    growth: Sequence[Day] | None = None,
    generation_time: float | None = None,
    generation_sd: float | None = None,
    r0_interval: Sequence[float] | None = None,
    chance: float | None = None,
    shortage_cost: float | None = None,
    surplus_cost: float | None = None,
    coverage: float | None = None,
    fatality: float | None = None,
    max_peak: float | None = None,
    max_deaths: float | None = None,
    r0_rise: float | None = None,
    cost_ratio: float | None = None,
) -> Result:
    """The people, doses and vials that herd immunity or a coverage target needs."""
    shared = SharedOptions(set=set, population=population)
    options = StockOptions(
        population=population,
        target_coverage=target_coverage,
        districts=districts,
        infected=infected,
        r0=r0,
        efficacy=efficacy,
        doses_per_person=doses_per_person,
        wastage=wastage,
        wastage_factor=wastage_factor,
        buffer=buffer,
        vial=vial,
        clinic_size=clinic_size,
        price=price,
        dose_volume=dose_volume,
        reported=reported,
        vaccinated=vaccinated,
        untargeted=untargeted,
        cases=cases,
        sheet=sheet,
        where=where,
        column=column,
        until=until,
        series=series,
        date_column=date_column,
        weeks=weeks,
        blanks=blanks,
        date_order=date_order,
        decimal=decimal,
        trough=trough,
        growth=growth,
        generation_time=generation_time,
        generation_sd=generation_sd,
        r0_interval=r0_interval,
        chance=chance,
        shortage_cost=shortage_cost,
        surplus_cost=surplus_cost,
        coverage=coverage,
        fatality=fatality,
        max_peak=max_peak,
        max_deaths=max_deaths,
        r0_rise=r0_rise,
        cost_ratio=cost_ratio,
    )
    return _ask(table.STOCK, target, shared, options)


@verb(ProcureOptions)
def procure(target: Target, *, set: Values = None, time_limit: float | None = None) -> Result:
    """What to order, from whom and when."""
    shared = SharedOptions(set=set)
    options = ProcureOptions(time_limit=time_limit)
    return _ask(table.PROCURE, target, shared, options)


@verb(AllocateOptions)
def allocate(
    target: Target,
    *,
    set: Values = None,
    doses: int | None = None,
    floor: float | Sequence[float] | Mapping[str, float] | None = None,
) -> Result:
    """The split of a stock between groups with the least cost of illness."""
    shared = SharedOptions(set=set)
    options = AllocateOptions(doses=doses, floor=floor)
    return _ask(table.ALLOCATE, target, shared, options)


@verb(ScheduleOptions)
def schedule(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    until: float | None = None,
    doses_per_day: float | None = None,
    total_doses: float | None = None,
    deliveries: Table | Sequence[Mapping[str, float]] | None = None,
    period: float | None = None,
) -> Result:
    """The best campaign over time, and the voluntary one."""
    shared = SharedOptions(set=set, population=population)
    options = ScheduleOptions(
        until=until, doses_per_day=doses_per_day, total_doses=total_doses, deliveries=deliveries, period=period
    )
    return _ask(table.SCHEDULE, target, shared, options)


@verb(UncertaintyOptions)
def uncertainty(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: File | None = None,
) -> Result:
    """The game over uncertain parameters: intervals, the value of information and sensitivity."""
    shared = SharedOptions(set=set, population=population, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    options = UncertaintyOptions(draws=draws, seed=seed)
    return _ask(table.UNCERTAINTY, target, shared, options)


@verb(RunOptions)
def run(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: File | None = None,
) -> Result:
    """Everything that a study asks for, and its published claims."""
    shared = SharedOptions(set=set, population=population, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    options = RunOptions(population=population)
    return _ask(table.RUN, target, shared, options)


@verb()
def check(target: Target, *, set: Values = None) -> Result:
    """A file's mistakes, without solving it."""
    shared = SharedOptions(set=set)
    return _ask(table.CHECK, target, shared, NoOptions())


@verb()
def list() -> Result:
    """The built-in models and studies."""
    return Result(catalogue.listing(), {"verb": "list"})


@verb(target="the name of a built-in model or study", file="where to save it; an existing file is never replaced")
def new(target: str, file: File | None = None) -> Result:
    """A commented copy of a built-in to edit, saved as `file` if one is given."""
    text = catalogue.commented_copy(target)
    beside = [] if file is None else catalogue.save_copy(target, Path(file))
    sentences = [f"Wrote {file}. Edit it, then try 'vaxpolicy check {file}'." if file else "Save this text to edit it."]
    sentences += [f"Its data are in {path}." for path in beside]
    return Result(
        Answer(f"A copy of {target}", sentences, {"text": text, "file": file}), {"verb": "new", "target": target}
    )


def load(file: File | Mapping[str, Any]) -> Result:
    """A saved result.json, with its data and its sentences. Tables and figures stay in their own files.

    Args:
        file: the result.json that `Result.write` or --out saved, or the dictionary that `Result.to_dict` gave
    """
    saved = read_result(file)
    data = {key: value for key, value in saved.items() if key not in ("title", "summary", "read", "warnings")}
    title = saved.get("title", "A saved result" if isinstance(file, Mapping) else file)
    answer = Answer(str(title), saved.get("summary", []), data, warnings=saved.get("warnings", []))
    answer = replace(answer, read=saved.get("read", []))
    return Result(answer, {"verb": saved["verb"]})
