"""Reads a study file, or a model file as the study that asks nothing more."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vaxpolicy.definition.builtin import locate
from vaxpolicy.definition.model.health import MONEY_KEYS, MoneyLabels, read_money_labels, with_money_labels
from vaxpolicy.definition.model.reading import KINDS, read_model, tabled_defaults
from vaxpolicy.definition.model.strata import written_out
from vaxpolicy.definition.objects import copied, is_read_in
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section, document_of, inner_document, read_document
from vaxpolicy.definition.study.uptake import require_anchored, with_uptake
from vaxpolicy.definition.values.setting import with_defaults, with_inputs
from vaxpolicy.errors import InputError
from vaxpolicy.tables.log import listening

ANALYSES = {
    name: name
    for name in (
        "steady",
        "simulate",
        "sweep",
        "seasons",
        "stock",
        "allocate",
        "schedule",
        "closures",
        "uncertainty",
        "evaluate",
        "fit",
        "incentive",
    )
} | {"procurement": "procure"}
"""Each table that asks a question, and the module of `study` that answers it."""
KEYS = (
    "format",
    "title",
    "about",
    "model",
    "population",
    "parameters",
    "groups",
    "uptake",
    "city",
    "ensemble",
    "compare",
    "runs",
    "figures",
    "claims",
    *MONEY_KEYS,
    *ANALYSES,
)
_ONLY_IN_MODELS = ("compartments", "flows", "regime", "infected", "kind", "decisions")


@dataclass(frozen=True)
class Workers:
    """Where long work runs, and where its finished chunks are kept."""

    jobs: int | None = None
    scheduler: str | None = None
    checkpoint: Path | None = None
    most_jobs: int = 16
    """A cap for when `jobs` is left to the machine."""


@dataclass(frozen=True)
class Study:
    document: Section
    scenario: Scenario | None = None
    name: str = ""
    title: str = ""
    about: str = ""
    overrides: Mapping[str, Any] | None = None
    workers: Workers = Workers()
    posterior: dict[str, Any] | None = None
    """Draws of the model's fitted parameters, once `run` has made them."""

    @property
    def money_labels(self) -> MoneyLabels:
        return read_money_labels(self.document, self.scenario.model if self.scenario else MoneyLabels())

    def table_for(self, verb: str) -> Section:
        """The table in which the study sets a verb's options. `compare` may also be a plain switch."""
        key = next((key for key, name in ANALYSES.items() if name == verb), None)
        if verb == "compare" and isinstance(self.document.raw(verb, None), Mapping):
            key = verb
        return self.document.table(key) if key else Section({})

    def require_scenario(self, verb: str) -> Scenario:
        if self.scenario is None:
            raise InputError(f"{self.name}: '{verb}' needs a model, and this study has no 'model' key. Try 'run'.")
        return self.scenario


def open_study(
    target: str | Path | Mapping[str, Any] | None, values: Mapping[str, Any] | None = None, population: Any = None
) -> Study:
    """`values` and `population` come from the caller and override the file."""
    values = copied(values, ("set",))
    if values and not isinstance(values, Mapping):
        raise InputError('--set: expected a dictionary of names and values, such as {"beta": 0.3}.')
    if target is None:
        if values:
            raise InputError("--set: there is no model whose parameters could be set.")
        return Study(Section({}))
    if isinstance(target, Mapping):
        document = document_of(target)
    elif isinstance(target, str | os.PathLike):
        document = read_document(*locate(target))
    else:
        raise InputError(f"target: expected a built-in name, a file or a dictionary, not a {type(target).__name__}.")
    if _is_model(document):
        scenario = _scenario(document, Section({}), values or ())
        study = Study(Section({}, document.origin), scenario, document.origin, scenario.model.title)
    else:
        study = _read_study(document, values or ())
    if study.scenario is None:
        if values and "runs" not in document:
            raise InputError(f"{study.name}: --set: this study has no model whose parameters could be set.")
        return replace(study, overrides=values)
    scenario = with_inputs(study.scenario, Section(values or {}, study.name, "--set"))
    require_anchored(scenario, study.document.table("uptake"))
    people = Section({}).with_flags({"population": population}).number("population", scenario.population, above=0)
    return replace(study, scenario=replace(scenario, population=people), overrides=values)


def _is_model(document: Section) -> bool:
    return "model" not in document and any(key in document for key in _ONLY_IN_MODELS)


def _model_document(table: Section) -> Section:
    """The model that a table's `model` key names or holds."""
    given = table.raw("model")
    if isinstance(given, Mapping):
        document, called = inner_document(table, "model"), "this"
    else:
        name = given if isinstance(given, Path) else table.text("model").replace("\\", "/")
        try:
            path, called = locate(name, table.folder)
        except InputError as error:
            raise table.error("model", str(error)) from None
        document = read_document(path, called)
    if not _is_model(document):
        raise table.error("model", f"{called} is a study, not a model.")
    return document


def scenario_at(table: Section, set_later: Collection[str] = ()) -> Scenario:
    """The model that a table names, with its groups and population."""
    return _scenario(_model_document(table), table, set_later)


def _scenario(document: Section, table: Section, set_later: Collection[str]) -> Scenario:
    """The model's own lists and tables are not read for parameters that are `set_later`, and so need not fit."""
    document = written_out(document)
    model = with_money_labels(read_model(document), table)
    groups, own, total = KINDS[model.kind].own_groups(model), None, None
    for key in ("city", "ensemble", "closures") if "groups" in table or not groups else ():
        if key in table:
            raise table.error(key, 'this needs a model of kind "commuter", such as commuter-flu, and no [groups].')
    if "groups" in table or "groups" in document:
        from vaxpolicy.definition.groups.groups import read_groups, total_in

        given = (table if "groups" in table else document).table("groups")
        groups = read_groups(given, model)
        total = total_in(given, groups)
        if "groups" in table and "groups" in document:
            # Only its labels are used, so the result need not say that it was read.
            with listening():
                own = read_groups(document.table("groups"), model)
    scenario = Scenario(model, groups, population=table.number("population", total, above=0))
    scenario = with_uptake(scenario, table.table("uptake"))
    return with_defaults(scenario, tabled_defaults(document.table("parameters")), own, set_later)


def _read_study(document: Section, set_later: Collection[str]) -> Study:
    document.only(*KEYS)
    read_money_labels(document, MoneyLabels())
    scenario = None
    if "model" in document:
        parameters = document.table("parameters")
        # The result must not say that it read a table which the caller has replaced.
        kept = {name: v for name, v in parameters.data.items() if not (name in set_later and is_read_in(v))}
        parameters = replace(parameters, data=kept)
        scenario = with_inputs(scenario_at(document, [*parameters, *set_later]), parameters)
    elif "parameters" in document or "groups" in document or "uptake" in document:
        raise document.error("", "'model' is missing: name a built-in model or a model file.")
    title = document.text("title", scenario.model.title if scenario else document.origin)
    return Study(document, scenario, document.origin, title, " ".join(document.text("about", "").split()))


def with_workers(study: Study, jobs: Any, scheduler: Any, checkpoint: str | Path | None) -> Study:
    flags = Section({}).with_flags({"jobs": jobs, "scheduler": scheduler})
    folder = None if checkpoint is None else Path(checkpoint)
    return replace(
        study, workers=Workers(flags.whole("jobs", None, least=1, most=512), flags.text("scheduler", None), folder)
    )
