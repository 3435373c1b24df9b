"""The stock that herd immunity or a coverage target needs: from counts of cases, or from any model."""

from collections.abc import Callable
from dataclasses import replace

from vaxpolicy.definition.options.stock import WAVE, StockOptions, keys_under
from vaxpolicy.definition.study.stock import R_KEYS, WAVE_KEYS, Logistics, read_logistics, read_wave
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import InputError
from vaxpolicy.questions.answer import Answer
from vaxpolicy.tables.selection import PARTS


def uses_model(study: Study) -> bool:
    """An R in the study's own table makes it a question of counts."""
    return study.scenario is not None and not any(key in study.document.table("stock") for key in R_KEYS)


def plan(study: Study, options: StockOptions) -> Callable[[], Answer]:
    if options.from_call and study.overrides and not uses_model(study):
        raise InputError(f"--set: 'stock' uses no model in {study.name}, so there is nothing to set.")
    logistics, scenario = replace(read_logistics(options), money_labels=study.money_labels), study.scenario
    title = study.title or f"Vaccine stock for {'a coverage target' if 'target' in options else 'herd immunity'}"
    if "districts" in options:
        return _plan_districts(study, title, options, logistics)
    population = options.population
    if population is None and scenario:
        population = scenario.population
    if population is None:
        raise options.error("", "give the number of people with --population.")
    filed = [*study.document.table("stock"), *(key for key in options if key not in options.flags)]
    if scenario is None and "target" in options and not any(key in options for key in R_KEYS):
        from vaxpolicy.questions.stock.for_target import plan_target

        for key in (key for key in WAVE_KEYS if key in options and key not in keys_under(WAVE)):
            raise options.error(key, "this is about the coming wave, so with a target it also needs --r0.")
        return plan_target(title, options, population, logistics)
    if scenario is None or any(key in filed for key in R_KEYS):
        from vaxpolicy.questions.stock.from_counts import plan_wave

        return plan_wave(title, read_wave(options, population), logistics)
    for key in WAVE_KEYS:
        if key in options:
            raise options.error(
                key, f"with a model, R and efficacy come from the model. Use --set, or leave {study.name} out."
            )
    scenario = replace(scenario, population=population)
    if "target" in options:
        from vaxpolicy.questions.stock.model_target import plan_model_target

        return plan_model_target(study, scenario, options, logistics, None)
    from vaxpolicy.questions.stock.from_model import plan_model

    return plan_model(study.title, scenario, logistics, study)


def _plan_districts(study: Study, title: str, options: StockOptions, logistics: Logistics) -> Callable[[], Answer]:
    from vaxpolicy.questions.stock.for_target import by_district
    from vaxpolicy.tables.planning.districts import read_districts

    target = options.target_coverage
    if target is None:
        raise options.error("districts", "this also needs --target.")
    for key in ("population", *WAVE_KEYS):
        if key in options and key not in (*PARTS, "decimal"):
            raise options.error(key, "this is about one population, so it cannot go with a table of districts.")
    districts = read_districts(options.source.selection("districts"), options.source.text("decimal", None, (".", ",")))
    if study.scenario is None:
        return lambda: by_district(title, districts, target, target, logistics)
    from vaxpolicy.questions.stock.model_target import plan_model_target

    return plan_model_target(study, study.scenario, options, logistics, districts)
