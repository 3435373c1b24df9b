"""One function for each verb. `target` is a built-in name, a model file or a study file, and `set`
overrides parameters and decisions. The numerical libraries load only when a verb needs them."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from vaxpolicy.api.result import Result
from vaxpolicy.api.turns import computing
from vaxpolicy.definition.saved import read_result
from vaxpolicy.errors import InputError
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.run import catalogue
from vaxpolicy.report.record import InputFile, input_file
from vaxpolicy.report.repeat import snapshot
from vaxpolicy.tables.text import on_read

Target = str | Path
Day = str | date
Values = Mapping[str, Any] | None


@computing()
def _ask(verb: str, target: Target | None, set: Values, **options: Any) -> Result:
    from vaxpolicy.definition.study.study import open_study, with_workers
    from vaxpolicy.questions.asking import ask
    from vaxpolicy.questions.idle_options import refuse_idle_options

    call = {"verb": verb, "target": target, "set": set, **options}
    files: dict[Path, InputFile] = {}
    watching = on_read.set(lambda path, content: files.update({path: input_file(path, content)}))
    try:
        study = open_study(target, set, options.get("population"))
        study = with_workers(study, *(options.pop(key, None) for key in ("jobs", "scheduler", "checkpoint")))
        refuse_idle_options(verb, study, options)
        return Result(ask(verb, study, options), snapshot(call), [*files.values()])
    finally:
        on_read.reset(watching)


def compare(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: Target | None = None,
) -> Result:
    """Nash equilibria, the social optimum, herd immunity and the subsidy."""
    return _ask("compare", **locals())


def steady(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    along: str | None = None,
    between: Sequence[float] | None = None,
) -> Result:
    """Every steady state at one coverage, with its stability."""
    return _ask("steady", **locals())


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
    checkpoint: Target | None = None,
) -> Result:
    """The course of infection over time."""
    return _ask("simulate", **locals())


def stock(
    target: Target | None = None,
    *,
    set: Values = None,
    population: float | None = None,
    infected: float | None = None,
    r0: float | None = None,
    efficacy: float | None = None,
    doses_per_person: float | None = None,
    wastage: float | None = None,
    buffer: float | None = None,
    vial: int | None = None,
    clinic_size: float | None = None,
    price: float | None = None,
    dose_volume: float | None = None,
    reported: float | None = None,
    vaccinated: float | None = None,
    untargeted: bool = False,
    cases: Target | None = None,
    column: str | None = None,
    until: Day | None = None,
    series: str | None = None,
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
    """The people, doses and vials that herd immunity needs."""
    return _ask("stock", **locals())


def procure(target: Target, *, set: Values = None, time_limit: float | None = None) -> Result:
    """What to order, from whom and when."""
    return _ask("procure", **locals())


def allocate(
    target: Target,
    *,
    set: Values = None,
    doses: int | None = None,
    floor: float | Sequence[float] | Mapping[str, float] | None = None,
) -> Result:
    """The split of a stock between groups with the least cost of illness."""
    return _ask("allocate", **locals())


def schedule(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    until: float | None = None,
    doses_per_day: float | None = None,
    total_doses: float | None = None,
    deliveries: Target | Sequence[Mapping[str, float]] | None = None,
    period: float | None = None,
) -> Result:
    """The best campaign over time, and the voluntary one."""
    return _ask("schedule", **locals())


def uncertainty(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    draws: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: Target | None = None,
) -> Result:
    """The game over uncertain parameters: intervals, the value of information and sensitivity."""
    return _ask("uncertainty", **locals())


def run(
    target: Target,
    *,
    set: Values = None,
    population: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: Target | None = None,
) -> Result:
    """Everything that a study asks for, and its published claims."""
    return _ask("run", **locals())


def check(target: Target, *, set: Values = None) -> Result:
    """A file's mistakes, without solving it."""
    return _ask("check", **locals())


def list() -> Result:
    """The built-in models and studies."""
    return Result(catalogue.listing(), {"verb": "list"})


def new(target: str, file: Target | None = None) -> Result:
    """A commented copy of a built-in to edit, saved as `file` if one is given."""
    text = catalogue.commented_copy(target)
    if file is not None:
        try:
            with Path(file).open("x", encoding="utf-8") as copy:
                copy.write(text)
        except FileExistsError:
            raise InputError(f"{file}: this file exists already, and was left as it is.") from None
        except OSError as error:
            raise InputError(f"{file}: cannot be written ({error.strerror}).") from None
    sentences = [f"Wrote {file}. Edit it, then try 'vaxpolicy check {file}'." if file else "Save this text to edit it."]
    return Result(
        Answer(f"A copy of {target}", sentences, {"text": text, "file": file}), {"verb": "new", "target": target}
    )


def load(file: Target) -> Result:
    """A saved result.json, with its data and its sentences. Tables and figures stay in their own files."""
    saved = read_result(Path(file))
    data = {key: value for key, value in saved.items() if key not in ("title", "summary", "warnings")}
    answer = Answer(str(saved.get("title", file)), saved.get("summary", []), data, warnings=saved.get("warnings", []))
    return Result(answer, {"verb": saved["verb"]})
