"""A file's mistakes, without solving it."""

from collections.abc import Callable
from dataclasses import replace

from vaxpolicy.definition.model.checks import unused_names
from vaxpolicy.definition.options.verbs import NoOptions, RunOptions
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import NoHorizonError
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.model_tables import bands, flows
from vaxpolicy.questions.run import parts as run
from vaxpolicy.questions.wording import counted


def plan(study: Study, options: NoOptions) -> Callable[[], Answer]:
    sentences, warnings, tables = [f"{study.name}: no mistakes found."], [], []
    try:
        run.plan(study, RunOptions())
    except NoHorizonError:
        if "compare" in study.document:
            raise
        # Nobody asked for the comparison, and a model file has no place for its horizon.
        document = replace(study.document, data={**study.document.data, "compare": False})
        run.plan(replace(study, document=document), RunOptions())
        sentences.append(
            "To compare coverages it needs a horizon: 'compare --over T', or 'over' in a study's [compare]."
        )
    if scenario := study.scenario:
        model = scenario.model.written or scenario.model
        sizes = (
            (model.compartments, "compartment"),
            (model.flows, "flow"),
            ([*model.parameters, *model.courses], "parameter"),
            (model.decisions, "decision"),
        )
        sentences.append(f"The model has {', '.join(counted(len(items), noun) for items, noun in sizes if items)}.")
        if ageing := bands(scenario):
            sentences.append(ageing)
        if model.counts_health:
            worth = f"at {model.qaly_value.text} each" if model.qaly_value else "with no qaly_value to price them"
            sentences.append(f"It counts QALYs apart from money, {worth}.")
        if model.courses:
            sentences.append(f"Given as a table over time: {', '.join(model.courses)}.")
        if model.flows and len(model.people) < len(model.compartments):
            sentences.append(f"Results are per {model.person} in {', '.join(model.people)}.")
        warnings = [f"'{name}' is never used." for name in unused_names(model)]
        if model.qaly_value and not model.counts_health:
            warnings.append("'qaly_value' is never used, since nothing loses QALYs.")
        if model.flows and model.decisions and not any(flow.kind == "dose" for flow in model.flows):
            warnings.append('No flow has kind = "dose", so doses and subsidies cannot be counted.')
        if model.flows and not model.cost_per_time and not any(flow.cost for flow in model.flows):
            warnings.append("Nothing has a cost, so every coverage is as good as any other.")
        tables = [flows(model)] if model.flows else []
    scenarios = [study.scenario] if study.scenario else []
    return lambda: Answer(study.title, sentences, {"ok": True}, tables, warnings=warnings, scenarios=scenarios)
