"""The doses that a model's own flows take at a coverage target, and whether that keeps infection out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.stock import Logistics
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.kinds import faults, in_shares
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.base import Game
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.kinds.horizon import lasting_decisions
from vaxpolicy.questions.answer import Answer, Table
from vaxpolicy.questions.stock.for_target import by_district
from vaxpolicy.questions.stock.from_model import add_campaigns, counting_game
from vaxpolicy.questions.stock.posterior import with_interval
from vaxpolicy.questions.stock.steps import order_data, order_sentence, steps_table
from vaxpolicy.questions.wording import by_group, counted, coverage_text, keyed, number, open_decisions
from vaxpolicy.supply.doses import order_for, period_of
from vaxpolicy.tables.planning.districts import District


def coverage_at(scenario: Scenario, options: StockOptions) -> Array:
    """Every open decision at the target, in every group."""
    target, model, names = options.target_coverage or 0.0, scenario.model, open_decisions(scenario)
    if not names:
        raise options.error("target", f"{model.origin} has no open decision for this to set.")
    lower, upper = scenario.bounds
    coverage, lasts = np.array(lower), dict(zip(model.decisions, lasting_decisions(scenario)))
    for name in names:
        places = scenario.layout.places(name)
        if model.is_rate(name):
            way = f"Hold it with --set {name}=RATE" if len(names) > 1 else "Leave the model out, or use 'evaluate'"
            raise options.error("target", f"a target is a share of people, and {name} is a rate. {way}.")
        if model.regime == "endemic" and not lasts[name]:
            raise options.error("target", f"{name} sets a campaign that happens once. 'evaluate' counts its doses.")
        least, most = lower[places].max(), upper[places].min()
        if not least - 1e-12 <= target <= most + 1e-12:
            raise options.error("target", f"{target:g} is outside what {name} can be, {least:g} to {most:g}.")
        coverage[places] = target
    return coverage


def _doses(game: Game, coverage: Array) -> Array:
    """(set of parameters, group), for each unit of group size."""
    points = np.tile(coverage, (len(game.all_rows), 1))
    if not game.has_costs:
        return game.doses_without_infection(points, game.all_rows)
    return game.head_counts(game.outcome(points, game.all_rows, own=False, slope=False))[:, Tally.DOSES]


def target_chunk(scenario: Scenario, columns: dict[str, Array], coverage: Array) -> dict[str, Array]:
    """Vaccinations for each person, and NaN where a draw failed."""
    parameters = scenario.parameter_rows(columns)
    doses, unsound = np.full(len(parameters), np.nan), faults(scenario, parameters)
    rows = np.array([row for row in range(len(parameters)) if row not in unsound], int)
    if rows.size and not scenario.reshapes_ages(parameters):
        game = game_for(scenario, parameters[rows])
        doses[rows] = _doses(game, coverage) @ game.sizes
        return {"doses": doses}
    for row in rows:
        with suppress(NoAnswerError):
            game = game_for(in_shares(scenario.with_row(parameters[row])))
            doses[row] = _doses(game, coverage)[0] @ game.sizes
    return {"doses": doses}


def plan_model_target(
    study: Study, scenario: Scenario, options: StockOptions, logistics: Logistics, districts: list[District] | None
) -> Callable[[], Answer]:
    game, coverage, model = counting_game(scenario), coverage_at(scenario, options), scenario.model
    factor, period = period_of(model)
    if districts and districts[0].year is not None and period and not model.units_in_a_year:
        raise options.error("districts", f"the model's time_unit, '{model.time_unit}', cannot be converted to years.")

    def work() -> Answer:
        shares = _doses(game, coverage)[0] * game.sizes * factor
        if np.isnan(shares).any():
            raise NoAnswerError(f"{model.origin}: the search for what follows from this coverage failed.")
        if districts:
            target = options.target_coverage or 0.0
            answer = by_district(study.title, districts, target, float(shares.sum()), logistics, period)
            return _with_the_model(answer, game, coverage)
        answer = _for_one_population(study.title, game, coverage, shares * (scenario.population or 1), logistics)
        answer = _with_the_model(answer, game, coverage)
        return with_interval(answer, scenario, logistics, study, target_chunk, coverage) if study.posterior else answer

    return work


def _for_one_population(title: str, game: Game, coverage: Array, needed: Array, logistics: Logistics) -> Answer:
    scenario, period, order = game.scenario, period_of(game.model)[1], order_for(needed.sum(), logistics)
    sentences = [
        f"A coverage of {coverage_text(scenario, coverage)} takes {counted(order.people, 'vaccination')}{period}.",
        order_sentence(order, logistics, period),
    ]
    data = order_data(order)
    add_campaigns(game, coverage, logistics, data, sentences)
    steps = [
        ("population", scenario.population or 0, ""),
        ("people to vaccinate" + period, order.people, "from the model"),
    ]
    labels = {"people to vaccinate" + period: "vaccinations" + period, "to vaccinate": "vaccinations"}
    tables = [replace(steps_table(steps, order, logistics), labels=labels)]
    if scenario.groups:
        data["people_by_group"] = by_group(scenario, needed)
        columns = {"group": scenario.groups.names, "people": game.sizes * scenario.population}
        tables.append(Table("groups", "By group", columns | {"to vaccinate": needed.round()}, labels=labels))
    headline = f"Stock {counted(order.doses, 'dose')}{period} for a coverage of {coverage_text(scenario, coverage)}."
    return Answer(title, sentences, data, tables, headlines=[headline])


def _with_the_model(answer: Answer, game: Game, coverage: Array) -> Answer:
    r, scenario = game.r_at(coverage), game.scenario
    sentences = [f"R is then {number(r)}, {'so this gives' if r <= 1 else 'which is short of'} herd immunity."]
    if r > 1 and not game.has_costs:
        sentences.append("Doses are counted as if nobody were immune through infection, so fewer may be used.")
    checks = game.verify(game.at(coverage)) if game.has_costs else []
    data = {"coverage": keyed(scenario, coverage), "per": period_of(game.model)[1][5:] or None, "r": r}
    return replace(
        answer,
        sentences=[*answer.sentences, *sentences],
        data={**answer.data, **data},
        checks=[*checks, *game.checks_of_r(coverage)],
        scenarios=[scenario],
    )
