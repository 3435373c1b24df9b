"""The stock that herd immunity needs: from counts of cases, or from any model."""

from collections.abc import Callable
from dataclasses import replace

from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.study.stock import R_KEYS, WAVE_KEYS, read_logistics, read_wave
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import InputError
from vaxpolicy.questions.answer import Answer


def uses_model(study: Study) -> bool:
    """An R in the study's own table makes it a question of counts."""
    return study.scenario is not None and not any(key in study.document.table("stock") for key in R_KEYS)


def plan(study: Study, options: StockOptions) -> Callable[[], Answer]:
    if options.from_call and study.overrides and not uses_model(study):
        raise InputError(f"--set: 'stock' uses no model in {study.name}, so there is nothing to set.")
    logistics, scenario = replace(read_logistics(options), money_labels=study.money_labels), study.scenario
    population = options.population
    if population is None and scenario:
        population = scenario.population
    if population is None:
        raise options.error("", "give the number of people with --population.")
    filed = [*study.document.table("stock"), *(key for key in options if key not in options.flags)]
    if scenario is None or any(key in filed for key in R_KEYS):
        from vaxpolicy.questions.stock.from_counts import plan_wave

        return plan_wave(study.title or "Vaccine stock for herd immunity", read_wave(options, population), logistics)
    for key in WAVE_KEYS:
        if key in options:
            raise options.error(
                key, f"with a model, R and efficacy come from the model. Use --set, or leave {study.name} out."
            )
    from vaxpolicy.questions.stock.from_model import plan_model

    return plan_model(study.title, replace(scenario, population=population), logistics, study)
