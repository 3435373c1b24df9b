"""Puts a question to a study, and adds the warnings that every answer carries."""

from collections.abc import Sequence
from dataclasses import replace

from vaxpolicy.definition.model.health import require_priced
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import InputError
from vaxpolicy.questions.answer import Answer, Table
from vaxpolicy.questions.table import IN_A_STUDY, Own, Question, Work
from vaxpolicy.questions.wording import decision_headings


def is_a_city(scenario: Scenario | None) -> bool:
    return scenario is not None and scenario.model.kind == "commuter"


def plan(name: str, study: Study, table: Section) -> Work:
    """For a question that the study itself asks."""
    question = next(question for question in IN_A_STUDY if question.name == name)
    return _plan(question, study, question.options.of(table))


def _plan(question: Question[Own], study: Study, options: Own) -> Work:
    planner = question.for_a_city if is_a_city(study.scenario) else question.for_equations
    if planner is None:
        raise InputError(
            f"{study.name}: '{question.name}' needs equations, and a city is simulated. Use simulate, compare or run."
        )
    if study.scenario and not question.asks_others:
        from vaxpolicy.epidemic.kinds import in_shares, require_valid

        if question.takes_people_alike and study.scenario.uptake:
            raise InputError(f"{study.name}: uptake: '{question.name}' takes everyone to be alike. Leave [uptake] out.")
        if question.weighs_costs:
            require_priced(study.scenario.model)
        require_valid(study.scenario)
        study = replace(study, scenario=in_shares(study.scenario))
    work = planner()(study, options)
    return work if question.asks_others else lambda: _for_a_reader(work(), question.heading)


def _for_a_reader(answer: Answer, heading: str) -> Answer:
    exhibits = [
        replace(item, labels=decision_headings(answer.scenarios[0], item.columns) | dict(item.labels))
        if isinstance(item, Table) and answer.scenarios
        else item
        for item in answer.exhibits
    ]
    return replace(answer, heading=answer.heading or heading, exhibits=exhibits)


def _doubts(scenarios: Sequence[Scenario]) -> list[str]:
    if not scenarios:
        return []
    from vaxpolicy.epidemic.kinds import cautions

    return [text for scenario in scenarios for text in cautions(scenario)]


def ask(question: Question[Own], study: Study, options: Own) -> Answer:
    """Answers a verb, with the caller's options laid over the study's table for it."""
    try:
        work = _plan(question, study, options.laid_over(study.table_for(question.name)))
    except InputError as error:
        # A fault found in a model or a table may lie in the values or the path that the study gave it.
        named = study.name in str(error) or str(error).startswith("--")
        raise (error if named else InputError(f"{study.name}: {error}")) from None
    answer = work()
    doubts = _doubts(answer.scenarios or ([study.scenario] if study.scenario else []))
    if "fit" in study.document and not (question.asks_others or question.name == "fit"):
        doubts.append(f"{study.name}: the [fit] table is not used by '{question.name}' alone. Use 'run' to fit first.")
    if study.scenario and study.scenario.moving and question.name in ("steady", "fit"):
        doubts.append(f"'{question.name}' holds coverage as it is set. It moves only in 'simulate' and 'evaluate'.")
    groups = [scenario.groups for scenario in answer.scenarios if scenario.groups]
    warnings = dict.fromkeys([*doubts, *answer.warnings, *(note for group in groups for note in group.notes)])
    about = " ".join(dict.fromkeys(filter(None, [study.about, *(group.credit for group in groups)])))
    return replace(answer, warnings=list(warnings), about=about)
