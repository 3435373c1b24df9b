"""Everything that a study asks for, then its figures and claims."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from vaxpolicy.definition.model.health import with_money_labels
from vaxpolicy.definition.options.verbs import RunOptions
from vaxpolicy.definition.scenario import parameter_of
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.study import ANALYSES, Study, scenario_at
from vaxpolicy.definition.values.setting import with_inputs
from vaxpolicy.errors import InputError
from vaxpolicy.execution.progress import tracked
from vaxpolicy.numerics.checks import worst
from vaxpolicy.questions import asking as questions
from vaxpolicy.questions.answer import Answer, Exhibit, Table, Topic, plain
from vaxpolicy.questions.run.claims import Claim, judge, read_claims
from vaxpolicy.questions.run.figures import Figure, draw, read_figures
from vaxpolicy.questions.run.topics import MOST_PRESSING, placed, topic_of, without_repeats
from vaxpolicy.questions.wording import counted

RESERVED = ("format", "version", "verb", "title", "summary", "claims", "checks", "warnings", "read")
RUN_KEYS = ("name", "verb", "model", "groups", "uptake", "population", "set", "vary", "label", "show")


@dataclass(frozen=True)
class Part:
    name: str
    work: dict[str, Callable[[], Answer]]
    """By label: one piece of work, or one for each varied value."""
    varies: bool = False
    shown: bool = True
    extra_verb: str = ""
    """What one of the [[runs]] asks. The other parts are named after their verbs."""


def plan(study: Study, options: RunOptions) -> Callable[[], Answer]:
    document = study.document
    if options.population is not None:
        _require_open_populations(study)
    fitting = [Part("fit", {"": questions.plan("fit", study, study.table_for("fit"))})] if "fit" in document else []
    # The other questions are checked now, on the file's values, and planned again once those have been fitted.
    parts = _parts(_as_if_fitted(study) if fitting else study, options)
    if not (parts or fitting):
        raise document.error("", "this study asks for nothing. Give it a 'model' or a table such as [stock].")
    figures, claims = read_figures(document, [part.name for part in fitting + parts]), read_claims(document)

    def work() -> Answer:
        answers = _asked(study, fitting)
        learned = next((own[""].learned for own in answers.values()), None)
        later = _parts(learned(study), options) if learned else parts
        return _answer(study, fitting + later, answers | _asked(study, later), figures, claims)

    return work


def _as_if_fitted(study: Study) -> Study:
    """With a posterior that stands in for the one to come, if one will."""
    scenario, table = study.require_scenario("fit"), study.table_for("fit")
    names = [name for name in table.table("parameters") if parameter_of(name) in scenario.model.parameters]
    has_draws = table.raw("draws", 1) and all("interval" in target for target in table.tables("targets"))
    posterior = {name: scenario.values(parameter_of(name))[[0, 0]] for name in names}
    return replace(study, posterior=posterior if has_draws and names else None)


def _parts(study: Study, options: RunOptions) -> list[Part]:
    document = study.document
    asked = [name for name in ANALYSES if name in document and name != "fit"]
    is_city = questions.is_a_city(study.scenario)
    if is_city and "simulate" not in asked:
        asked.insert(0, "simulate")
    if _compares(study, is_city):
        asked.insert(0, "compare")
        asked += ["uncertainty"] * bool(study.posterior and "uncertainty" not in asked and _has_a_game(study))
    elif "evaluate" in asked and "uncertainty" in asked:
        # With no game to solve, the draws are the evaluation's alone.
        asked.remove("uncertainty")
    elif study.scenario and not asked and "runs" not in document and "fit" not in document:
        asked.append("simulate")
    verbs = [ANALYSES.get(name, name) for name in asked]
    parts = [Part(verb, {"": questions.plan(verb, study, study.table_for(verb))}) for verb in verbs]
    used: set[str] = set(study.overrides or ()) if study.scenario else set()
    for entry in document.tables("runs"):
        parts.append(_extra_run(study, entry, used, options.population))
        if [part.name for part in parts].count(parts[-1].name) > 1 or parts[-1].name in RESERVED:
            raise entry.error("name", f"the name '{parts[-1].name}' is already in use.")
    for name in set(study.overrides or ()) - used:
        raise document.error("", f"--set: no model in this study has a parameter '{name}'.")
    return parts


def _compares(study: Study, is_city: bool) -> bool:
    if study.table_for("compare").data:
        return True
    if not (study.scenario and study.scenario.model.decisions):
        return False
    is_only_evaluated = ("evaluate" in study.document or "fit" in study.document) and not _has_a_game(study)
    return study.document.switch("compare", not (is_city or is_only_evaluated))


def _has_a_game(study: Study) -> bool:
    """Whether `compare` can weigh every choice as the study stands, with no value for a QALY or horizon added."""
    model = study.require_scenario("compare").model
    is_unsettled = model.regime == "endemic" and bool(model.campaigns or model.reads_the_clock)
    return not (model.has_unpriced_health or (is_unsettled and "over" not in study.table_for("compare")))


def _require_open_populations(study: Study) -> None:
    """--population reaches every model in the study, so no part of it may insist on its own."""
    runs = study.document.tables("runs")
    if study.scenario is None and not any("model" in entry for entry in runs):
        raise InputError(f"--population: {study.name} has no model of its own to apply it to. Edit the study.")
    parts = {"[stock]": study.document.table("stock")}
    parts |= {f"the run '{entry.text('name')}'": entry for entry in runs}
    for name, table in parts.items():
        if "population" in table:
            raise InputError(f"--population: {study.name} gives {name} a population of its own. Edit the study.")


def _extra_run(study: Study, entry: Section, used: set[str], population: float | None) -> Part:
    name, verb = entry.text("name"), entry.text("verb", choices=("compare", *ANALYSES.values()))
    entry.check_name("name", name)
    scenario = (
        scenario_at(entry, [*entry.table("set"), *(study.overrides or ())]) if "model" in entry else study.scenario
    )
    if scenario and "model" in entry and not (scenario.model.currency or scenario.model.price_year):
        scenario = replace(scenario, model=with_money_labels(scenario.model, study.document))
    for key in {"groups", "uptake"} & set(entry) if "model" not in entry else ():
        raise entry.error(key, f"a run with its own {key} must name its 'model'.")
    options = replace(entry, data={key: value for key, value in entry.data.items() if key not in RUN_KEYS})
    cases = {entry.text("label", ""): scenario}
    if scenario:
        declared = {*scenario.model.parameters, *scenario.model.decisions, *scenario.model.courses}
        overrides = {key: value for key, value in (study.overrides or {}).items() if key in declared}
        used.update(overrides)
        varied = [
            name for case in (entry.table("set"), *entry.tables("vary")) for name in case if name not in overrides
        ]
        scenario = scenario if "model" in entry else scenario.before_changing(varied)
        scenario = with_inputs(with_inputs(scenario, entry.table("set")), Section(overrides, study.name, "--set"))
        scenario = replace(scenario, population=entry.number("population", population or scenario.population, above=0))
        cases = {
            ", ".join(f"{key} = {case.number(key):.3g}" for key in case): with_inputs(scenario, case)
            for case in entry.tables("vary")
        } or {entry.text("label", ""): scenario}
        if "vary" in entry and len(cases) < len(entry.tables("vary")):
            raise entry.error("vary", "two of the cases have the same values, to three digits.")
    elif "set" in entry or "vary" in entry:
        raise entry.error("", "'model' is missing.")
    elif "population" in entry:
        options = replace(options, data={**options.data, "population": entry.raw("population")})
    work = {label: questions.plan(verb, replace(study, scenario=case), options) for label, case in cases.items()}
    return Part(name, work, "vary" in entry, entry.switch("show"), verb)


def _asked(study: Study, parts: list[Part]) -> dict[str, dict[str, Answer]]:
    jobs = [(part.name, label, work) for part in parts for label, work in part.work.items()]
    answers: dict[str, dict[str, Answer]] = {part.name: {} for part in parts}
    for name, label, work in tracked(jobs, len(jobs), study.name):
        answers[name][label] = work()
    return answers


def _answer(
    study: Study, parts: list[Part], answers: dict[str, dict[str, Answer]], figures: list[Figure], claims: list[Claim]
) -> Answer:
    data: dict[str, Any] = {}
    for part in parts:
        results = [plain(answer.data) for answer in answers[part.name].values()]
        data[part.name] = results if part.varies else results[0]
    verdicts = [judge(claim, data) for claim in claims]
    shown = [(part, label, answer) for part in parts if part.shown for label, answer in answers[part.name].items()]
    sentences = [
        f"{label}: {text}" if label and not n else text for _, label, a in shown for n, text in enumerate(a.sentences)
    ]
    sentences = [
        text for n, text in enumerate(sentences) if not (text.startswith("The city's") and text in sentences[:n])
    ]
    topics = [
        topic_of(part.extra_verb or part.name, part.name, label, answer, bool(part.extra_verb), part.varies)
        for part, label, answer in shown
    ]
    exhibits = [
        item for n, (part, label, a) in enumerate(shown) for item in placed(a.exhibits, n, _prefix(part, label))
    ]
    if verdicts:
        judged = _verdict_sentences(verdicts)
        sentences += judged
        exhibits += placed([_claims_table(verdicts)], len(topics))
        topics.append(_claims_topic(verdicts, judged))
    if figures:
        topics.append(Topic("The study's own figures", []))

    def more() -> list[Exhibit]:
        drawn = placed([item for figure in figures for item in draw(figure, answers)], len(topics) - 1)
        further = [placed(answer.more(), n, _prefix(part, label)) for n, (part, label, answer) in enumerate(shown)]
        return drawn + [item for own in further for item in own]

    warnings = _warnings(parts, answers)
    every = [answer for by_label in answers.values() for answer in by_label.values()]
    return Answer(
        study.title,
        sentences or [f"Done: {counted(len(every), 'run')}. Use --out or --json for the results."],
        data | {"claims": verdicts},
        exhibits,
        worst([item for answer in every for item in answer.checks]),
        list(warnings.values()),
        list({s.model.origin: s for answer in every[::-1] for s in answer.scenarios}.values())[::-1],
        varied=[name for answer in every for name in answer.varied],
        more=more,
        topics=[replace(own, warnings=[warnings[text] for text in own.warnings]) for own in without_repeats(topics)],
    )


def _warnings(parts: list[Part], answers: dict[str, dict[str, Answer]]) -> dict[str, str]:
    """Each warning once. One that comes only from runs with no section says which they are."""
    sources: dict[str, list[str]] = {}
    for part in parts:
        for label, answer in answers[part.name].items():
            for text in answer.warnings:
                sources.setdefault(text, []).append("" if part.shown else ", ".join(filter(None, (part.name, label))))
    return {
        text: f"{text} (From {'the run' if len(runs) == 1 else f'{len(runs)} runs, such as'} '{runs[0]}'.)"
        if all(runs)
        else text
        for text, runs in sources.items()
    }


def _prefix(part: Part, label: str) -> str:
    if not part.extra_verb:
        return ""
    return part.name + (f"-{list(part.work).index(label) + 1}" if part.varies else "")


def _claims_topic(verdicts: list[dict[str, Any]], sentences: list[str]) -> Topic:
    differing = sum(verdict["verdict"] == "differs" for verdict in verdicts)
    claims = counted(len(verdicts), "published claim")
    headline = f"The results differ from {differing or 'none'} of the {claims}."
    return Topic("Does it agree with what is published?", sentences, [headline], rank=MOST_PRESSING.index("claims"))


def _verdict_sentences(verdicts: list[dict[str, Any]]) -> list[str]:
    differing = [verdict for verdict in verdicts if verdict["verdict"] == "differs"]
    agreeing = len(verdicts) - len(differing)
    tally = f"The computed figures agree with {agreeing} of {counted(len(verdicts), 'published claim')}."
    by_reason: dict[str, list[str]] = {}
    for verdict in differing:
        by_reason.setdefault(verdict["reason"], []).append(verdict["claim"])
    reasons = [f"Differs: {'; '.join(claims)}. {reason}".strip() for reason, claims in by_reason.items()]
    notes = dict.fromkeys(
        verdict["reason"] for verdict in verdicts if verdict["verdict"] == "agrees" and verdict["reason"]
    )
    return [tally, *reasons, *notes]


def _claims_table(verdicts: list[dict[str, Any]]) -> Table:
    rows = [
        {
            "claim": v["claim"],
            "published": v["published"] if v["relation"] == "equals" else f"{v['relation']} {v['published']:g}",
            "computed": v["computed"],
            "verdict": v["verdict"],
        }
        for v in verdicts
    ]
    return Table.of_rows("claims", "Published claims", rows, digits=6, is_exact=True)
