"""Refuses a caller's option that this study would leave without effect."""

from collections.abc import Mapping
from typing import Any

from vaxpolicy.definition.study.stock import CASE_KEYS, R_KEYS, flag
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import InputError
from vaxpolicy.questions.wording import open_decisions


def refuse_idle_options(verb: str, study: Study, options: Mapping[str, Any]) -> None:
    given, scenario = {key for key, value in options.items() if value is not None}, study.scenario
    if verb == "run" and "population" in given:
        if scenario is None:
            raise InputError(f"--population: {study.name} has no model of its own to apply it to. Edit the study.")
        if "population" in study.document.table("stock"):
            raise InputError(f"--population: {study.name} gives [stock] a population of its own. Edit the study.")
    if verb == "steady" and "between" in given and scenario:
        # The diagram is over the first open decision unless another name is given.
        if scenario.model.regime != "endemic":
            raise InputError("--between: only an endemic model has a bifurcation diagram.")
        if not open_decisions(scenario) and "along" not in {*given, *study.document.table("steady")}:
            raise InputError("--between: this also needs --along.")
    if verb == "schedule" and "period" in given:
        deliveries = study.document.table("schedule").with_flags(options).raw("deliveries", None)
        if deliveries is None or isinstance(deliveries, list | tuple):
            raise InputError("--period: this is the length of a plan's periods, so it needs a plan in --deliveries.")
    if verb == "stock" and "infected" in given and "cases" not in given:
        for key in sorted(given.intersection(CASE_KEYS)):
            raise InputError(f"{flag(key)}: this needs --cases in place of --infected.")
    if study.overrides and verb in ("stock", "procure") and not _uses_model(verb, study):
        raise InputError(f"--set: '{verb}' uses no model in {study.name}, so there is nothing to set.")


def _uses_model(verb: str, study: Study) -> bool:
    if verb == "procure" and "procurement" in study.document and "campaign" not in study.document.table("procurement"):
        return False
    return study.scenario is not None and not any(key in study.document.table("stock") for key in R_KEYS)
