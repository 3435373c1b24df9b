"""Fits a model, and hands its values and their uncertainty on."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import Problem, View
from vaxpolicy.definition.fitting.reading import read_problem
from vaxpolicy.definition.options.verbs import FitOptions
from vaxpolicy.definition.scenario import Scenario, parameter_of
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.flows.over_time.course import horizon_of
from vaxpolicy.epidemic.flows.over_time.timetable import has_repeated_campaigns, is_forced
from vaxpolicy.epidemic.flows.steady.residence import has_entrants
from vaxpolicy.epidemic.kinds import faults, faults_until
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.execution.progress import tracked
from vaxpolicy.inference import diagnosis
from vaxpolicy.inference.estimates import Estimate, Fit, best_fit, within_sense
from vaxpolicy.inference.posterior import BLOCK, Convergence, Sampler
from vaxpolicy.numerics.checks import check
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.fit import exhibits, words
from vaxpolicy.questions.uncertainty.sampling import interval
from vaxpolicy.questions.wording import joined

SOLVED = 1e-7
"""How nearly targets without intervals must be met, relative to each."""
AGREEMENT = 1e-6


@dataclass(frozen=True)
class Settings:
    draws: int
    steps: int
    starts: int
    seed: int


def plan(study: Study, options: FitOptions) -> Callable[[], Answer]:
    scenario, table = study.require_scenario("fit"), options.source
    if not set(options) - set(options.flags):
        raise InputError(f"{study.name}: this needs a study with a [fit] table. See 'vaxpolicy new outbreak-fit'.")
    table.only("parameters", "data", "targets", "start", *options.declared())
    problem = read_problem(table, scenario)
    _require_views(table, problem)
    problem = within_sense(problem)
    for name in {parameter_of(unknown.name) for unknown in problem.unknowns} & set(study.overrides or ()):
        raise InputError(f"{study.name}: --set: {name} is fitted in this study, so it cannot also be set.")
    settings = Settings(options.draws, options.steps, options.starts, options.seed)
    if settings.draws == 1:
        raise options.error("draws", "give 0 for none, or at least 2.")
    if not problem.has_uncertainty and settings.draws and "draws" in options:
        raise options.error("draws", "targets without an 'interval' have no uncertainty to draw from.")
    return lambda: _answer(study, problem, settings)


def _require_views(table: Section, problem: Problem) -> None:
    scenario, views = problem.scenario, {each.view for each in problem.observations}
    last = max((each.rows.at.max() for each in problem.observations if each.view is View.COURSE), default=0)
    horizon = horizon_of(scenario)
    if horizon and last > horizon * (1 + 1e-9):
        raise table.error(
            "", f"the time {last:g} is past the model's horizon, {horizon:g}. Use 'until', or a longer one."
        )
    for cause in faults_until(scenario, last):
        raise InputError(cause)
    if views & {View.STEADY, View.COHORT}:
        ends = scenario.parameter_rows({u.name: np.array([u.low, u.high]) for u in problem.unknowns if u.is_in_model})
        if is_forced(scenario, ends) or has_repeated_campaigns(scenario, scenario.coverage, ends):
            raise table.error("", "this model has no steady state, so each observation needs a 'time'.")
    if View.COHORT in views and not has_entrants(scenario.model):
        raise table.error("", "data by 'age' follow those who enter, and this model has no flow without a 'from'.")


def _answer(study: Study, problem: Problem, settings: Settings) -> Answer:
    fit = best_fit(problem, settings.starts, settings.seed)
    scenario = _fitted(problem.scenario, fit)
    for cause in faults(scenario, scenario.parameters[None]).values():
        raise NoAnswerError(f"The best fit makes no sense, so narrow the priors: {cause}")
    if not problem.has_uncertainty:
        _require_met(study, fit)
    error = fit.surface.predictions.error(fit.values)
    checks = [check("The fitted model against a second route, relative", error, AGREEMENT)]
    draws, convergence = _sampled(fit, settings) if settings.draws and problem.has_uncertainty else (None, None)
    data = _data(fit, settings, draws, convergence)
    in_model = [(n, unknown.name) for n, unknown in enumerate(problem.unknowns) if unknown.is_in_model]
    posterior = {name: draws[:, n] for n, name in in_model} if draws is not None and in_model else None

    def learned(before: Study) -> Study:
        return replace(before, scenario=_fitted(before.require_scenario("fit"), fit), posterior=posterior)

    return Answer(
        study.title,
        words.sentences(fit, data),
        data,
        exhibits.tables(fit, data, draws),
        checks,
        [*problem.notes, *words.warnings(fit, data)],
        [scenario],
        more=lambda: exhibits.figures(fit, draws, settings.seed),
        learned=learned,
        headlines=words.headlines(fit),
    )


def _fitted(scenario: Scenario, fit: Fit) -> Scenario:
    problem = fit.surface.problem
    names = {parameter_of(unknown.name) for unknown in problem.unknowns if unknown.is_in_model}
    settings = scenario.with_row(fit.surface.predictions.parameters(fit.values)).settings
    sources = joined(list(dict.fromkeys(each.source for each in problem.observations)))
    own = {name: settings[name] for name in sorted(names)}
    return replace(scenario, settings={**scenario.settings, **own}, calibrated=dict.fromkeys(own, sources))


def _require_met(study: Study, fit: Fit) -> None:
    for each, predicted in zip(fit.surface.problem.observations, fit.surface.predictions(fit.values[None])):
        found, wanted = predicted.means[0, 0], each.values[0]
        if not abs(found - wanted) <= SOLVED * (abs(wanted) or 1):
            raise NoAnswerError(
                f"{study.name}: the search failed to meet the target {each.source}. The nearest that it found within "
                f"the priors' ranges is {found:.6g}."
            )


def _sampled(fit: Fit, settings: Settings) -> tuple[Array, Convergence]:
    sampler, done = Sampler(fit.surface, fit.top, settings.draws, settings.seed), 0
    blocks = math.ceil(settings.steps / BLOCK)
    for _ in tracked(range(blocks), blocks, "posterior, at most"):
        convergence = sampler.advance(min(BLOCK, settings.steps - done))
        done = convergence.steps
        if convergence.converged:
            break
    return sampler.values(), convergence


def _estimate(estimate: Estimate) -> dict[str, float]:
    return {"value": estimate.value, "low": estimate.low.value, "high": estimate.high.value}


def _data(fit: Fit, settings: Settings, draws: Array | None, convergence: Convergence | None) -> dict[str, Any]:
    surface, problem = fit.surface, fit.surface.problem
    data: dict[str, Any] = {
        "estimates": {name: _estimate(estimate) for name, estimate in fit.estimates.items()},
        "r0": _estimate(fit.r0),
        "log_likelihood": fit.top.height if problem.has_uncertainty else None,
        "observations": sum(len(each.values) for each in problem.observations),
        "on_a_bound": diagnosis.on_a_bound(fit),
        "confounded": diagnosis.confounded(fit),
        "fits": not diagnosis.misfits(fit),
        "starts": [summit.point.height for summit in fit.summits],
        "seed": settings.seed,
        "posterior": None,
    }
    if draws is not None and convergence:
        with np.errstate(all="ignore"):
            r0 = interval(surface.predictions.reproduction(draws))
        summaries = {name: interval(column) for name, column in zip(fit.estimates, draws.T)}
        data["posterior"] = {"draws": len(draws), **asdict(convergence), "parameters": summaries, "r0": r0}
    return data | {"tried": surface.tried, "failed": surface.failed}
