"""Finds the module that answers a question, importing it only when it is asked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.study import ANALYSES, Study
from vaxpolicy.errors import InputError
from vaxpolicy.questions.answer import Answer

FOR_A_CITY = {"simulate": "city.simulate", "compare": "city.compare", "closures": "closures"}
MODULES = {
    "compare": "compare.answer",
    "stock": "stock.planning",
    "closures": "city.closures",
    "uncertainty": "uncertainty.draws",
    "sweep": "uncertainty.sweep",
    "run": "run.parts",
    "check": "run.check",
}


def plan(question: str, study: Study, options: Section) -> Callable[[], Answer]:
    """Checks the input at once, and gives the work to be done."""
    if study.scenario and study.scenario.model.kind == "commuter" and question not in ("run", "check", "procure"):
        if question not in FOR_A_CITY:
            raise InputError(
                f"{study.name}: '{question}' needs equations, and a city is simulated. Use simulate, compare or run."
            )
        question = FOR_A_CITY[question]
    if study.scenario and question not in ("run", "check"):
        from vaxpolicy.epidemic.kinds import in_shares, require_valid

        require_valid(study.scenario)
        study = replace(study, scenario=in_shares(study.scenario))
    work: Callable[[], Answer] = import_module(f"{__package__}.{MODULES.get(question, question)}").plan(study, options)
    return work


def _doubts(scenarios: Sequence[Scenario]) -> list[str]:
    if not scenarios:
        return []
    from vaxpolicy.epidemic.kinds import cautions

    return [text for scenario in scenarios for text in cautions(scenario)]


def ask(verb: str, study: Study, given: Mapping[str, Any]) -> Answer:
    """Answers a verb, with the caller's options laid over the study's table for it."""
    table = next((name for name, question in ANALYSES.items() if question == verb), None)
    options = study.document.table(table) if table else Section({})
    # Elsewhere a population belongs to the scenario.
    flags = {key: value for key, value in given.items() if key != "population" or verb == "stock"}
    try:
        work = plan(verb, study, options.with_flags(flags))
    except InputError as error:
        # A fault found in a model or a table may lie in the values or the path that the study gave it.
        named = study.name in str(error) or str(error).startswith("--")
        raise (error if named else InputError(f"{study.name}: {error}")) from None
    answer = work()
    doubts = _doubts(answer.scenarios or ([study.scenario] if study.scenario else []))
    groups = [scenario.groups for scenario in answer.scenarios if scenario.groups]
    warnings = dict.fromkeys([*doubts, *answer.warnings, *(note for group in groups for note in group.notes)])
    about = " ".join(dict.fromkeys(filter(None, [study.about, *(group.credit for group in groups)])))
    return replace(answer, warnings=list(warnings), about=about)
