"""What each programme costs and gains from today on."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vaxpolicy.definition.options.verbs import EvaluateOptions
from vaxpolicy.definition.study.evaluation import Evaluation
from vaxpolicy.definition.study.study import Study
from vaxpolicy.definition.study.uncertainty import Uncertainty
from vaxpolicy.economics.appraisal import Appraisal
from vaxpolicy.economics.frontier import frontier
from vaxpolicy.epidemic.kinds import dose_prices
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.compare.horizon import with_the_studys_horizon
from vaxpolicy.questions.evaluate import doubt_exhibits, doubt_words, exhibits, moving, words
from vaxpolicy.questions.evaluate.doubt import Doubt, read_doubt
from vaxpolicy.questions.evaluate.reading import read_evaluation
from vaxpolicy.questions.moving import swings_today
from vaxpolicy.questions.wording import keyed

MOST_PRICES = 4
"""Each price's break-even value takes two more runs of every strategy."""


def plan(study: Study, options: EvaluateOptions) -> Callable[[], Answer]:
    evaluation = read_evaluation(with_the_studys_horizon(study, "evaluate"), options)
    spec = read_doubt(study, options)
    return lambda: _answer(study, evaluation, spec, options.source.place or "evaluate")


def _answer(study: Study, evaluation: Evaluation, spec: Uncertainty | None, name: str) -> Answer:
    found = Appraisal(evaluation)
    data = _data(found)
    unstable = swings_today(evaluation.scenario)
    sentences, warnings = words.sentences(found, data), words.warnings(found) + unstable
    try:
        checks = found.checks()
    except NoAnswerError as error:
        # From an unstable rest point, rounding alone decides when coverage leaves.
        raise NoAnswerError(" ".join([str(error), *unstable])) from None
    shown, varied = [*exhibits.tables(found, data), *exhibits.charts(found)], []
    if evaluation.scenario.moving:
        more = moving.findings(found)
        data["strategies"] = [row | added for row, added in zip(data["strategies"], more.rows)]
        sentences[-1:-1] = more.sentences
        shown, warnings = shown + more.exhibits, warnings + more.warnings
    if spec:
        doubt = Doubt(found, spec, study.workers, name)
        data |= doubt.data
        sentences[-1:-1] = doubt_words.sentences(doubt)
        warnings, checks = warnings + doubt_words.warnings(doubt), checks + doubt.checks
        shown, varied = shown + doubt_exhibits.exhibits(doubt), list(doubt.columns)
    answer = Answer(study.title, sentences, data, shown, checks, warnings, [evaluation.scenario], varied=varied)
    return replace(answer, headlines=words.headlines(found, data))


def _data(found: Appraisal) -> dict[str, Any]:
    evaluation, model, plain_qalys = found.evaluation, found.scenario.model, found.total("qalys")
    undiscounted = frontier(found.cost, plain_qalys)
    best, best_undiscounted = found.best, found.best_for(found.cost, plain_qalys)
    return {
        "strategies": _strategies(found),
        "best": None if best is None else found.names[best],
        "qaly_value": found.qaly_value if model.counts_health else None,
        "horizon": evaluation.horizon,
        "annual_discount": evaluation.annual_discount,
        "annual_discount_health": evaluation.annual_discount_health,
        "currency": model.currency or None,
        "price_year": model.price_year,
        "health_undiscounted": {
            "best": None if best_undiscounted is None else found.names[best_undiscounted],
            "strategies": [
                {"name": name, "qalys_lost": lost, "status": status, "icer": icer}
                for name, lost, status, icer in zip(found.names, plain_qalys, undiscounted.status, undiscounted.icer)
            ],
        },
    }


def _strategies(found: Appraisal) -> list[dict[str, Any]]:
    scenario, counts = found.scenario, list(found.accounts[0].named)
    cases = {"infections": found.total("infections")}
    cases |= {name: np.array([own.named[name][-1] for own in found.accounts]) for name in counts}
    per_case = {name: found.doses_for_each_averted(totals) for name, totals in cases.items()}
    prices = dose_prices(scenario)[:MOST_PRICES]
    break_even = {name: found.break_even_values(name) for name in prices if found.qaly_value is not None}
    doses, benefits, uniform_price = found.total("doses"), found.net_benefit, found.break_even_price
    return [
        {
            "name": name,
            "cost": found.cost[n],
            "qalys_lost": found.qalys_lost[n],
            "doses": doses[n],
            "infections": found.total("infections")[n],
            "status": found.frontier.status[n],
            "icer": found.frontier.icer[n],
            "net_benefit": benefits[n],
            "coverage": keyed(scenario, found.choices[n].coverage),
            "counts": {key: cases[key][n] for key in counts},
            "doses_per_case_averted": {key: values[n] for key, values in per_case.items()},
            "break_even_price": uniform_price[n],
            "break_even": {key: values[n] for key, values in break_even.items()},
            "by_year": {
                "spending": found.by_year(own.plain["money"]),
                "doses": found.by_year(own.plain["doses"]),
                "infections": found.by_year(own.plain["infections"]),
                "counts": {key: found.by_year(own.named[key]) for key in counts},
            },
        }
        for n, (name, own) in enumerate(zip(found.names, found.accounts))
    ]
