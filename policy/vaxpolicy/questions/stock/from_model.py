"""The fewest doses for herd immunity in any model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.stock import Logistics
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.kinds import kind_of, require_valid
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import InputError
from vaxpolicy.game.base import Game
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.optima.herd import thresholds
from vaxpolicy.game.scan import COARSE, Line, Scan
from vaxpolicy.game.solution import equilibria
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.stock.posterior import herd_chunk, with_interval
from vaxpolicy.questions.stock.steps import order_data, order_sentence, steps_table
from vaxpolicy.questions.wording import by_group, chosen_by_group, counted, coverage_text, keyed, number
from vaxpolicy.supply.doses import order_for, period_of

NASH_UP_TO = 30
"""With more choices than this, voluntary uptake is left to `compare`."""


def counting_game(scenario: Scenario) -> Game:
    require_valid(scenario)
    game, model = game_for(scenario), scenario.model
    if not kind_of(model).gives_doses(model):
        raise InputError(f'{model.origin}: flows: none has kind = "dose", so doses cannot be counted.')
    return game


def plan_model(title: str, scenario: Scenario, logistics: Logistics, study: Study) -> Callable[[], Answer]:
    game = counting_game(scenario)
    if study.posterior:
        return lambda: with_interval(_answer(title, game, logistics), scenario, logistics, study, herd_chunk)
    return lambda: _answer(title, game, logistics)


def _vaccinations(game: Game, coverage: Array, with_infection: bool = False) -> Array:
    """In each group."""
    if with_infection or not game.is_steady:
        shares = game.head_counts(game.at(coverage, own=False, slope=False))[0, Tally.DOSES]
    else:
        shares = game.doses_without_infection(coverage[None], game.all_rows)[0]
    return np.array(shares * game.sizes * game.scenario.population * period_of(game.model)[0])


def _campaigns(game: Game, coverage: Array, logistics: Logistics) -> list[dict[str, Any]]:
    """The order for each campaign that repeats in the long run."""
    from vaxpolicy.epidemic.flows.periodic import campaign_doses

    people = game.sizes * game.scenario.population
    return [
        {"every": gap, **order_data(order_for(round(float(doses @ people), 2), logistics))}
        for gap, doses in campaign_doses(game.scenario, coverage)
    ]


def add_campaigns(
    game: Game, coverage: Array | None, logistics: Logistics, data: dict[str, Any], sentences: list[str]
) -> None:
    if game.is_steady and game.model.campaigns:
        data["campaigns"] = None if coverage is None else _campaigns(game, coverage, logistics)
        for campaign in data["campaigns"] or ():
            gap = f"{campaign['every']:g} {game.model.time_unit.removesuffix('s')}{'s' * (campaign['every'] != 1)}"
            sentences.append(f"Of these, a campaign every {gap} takes {counted(campaign['doses'], 'dose')} each time.")


def _answer(title: str, game: Game, logistics: Logistics) -> Answer:
    scenario, period = game.scenario, period_of(game.model)[1]
    line = (
        Scan(game, points=4 * COARSE if len(game.free) == 1 else COARSE)
        if len(game.free) <= NASH_UP_TO and game.has_costs and not game.model.has_unpriced_health
        else Line(game, points=COARSE)
    )
    limits = thresholds(line)
    herd = limits.herd_immunity
    needed = None if herd is None else _vaccinations(game, herd)
    order = None if needed is None else order_for(needed.sum(), logistics)
    data: dict[str, Any] = {
        "coverage": keyed(scenario, herd),
        **order_data(order),
        "per": period[5:] or None,
    }
    if herd is None or order is None:
        sentences = [
            f"No stock can reach herd immunity: R is still {number(game.r_at(game.upper))} at the highest coverage."
        ]
    elif np.array_equal(herd, game.lower) and not order.people:
        sentences = [f"No stock is needed: R is {number(game.r_at(herd))} without vaccination."]
    else:
        # At a rate, or with boosters or campaigns, one person may be vaccinated many times.
        repeats = len(game.model.decisions) > 1 or any(map(game.model.is_rate, game.model.decisions))
        repeats |= bool(game.model.campaigns) or len({f.at_age for f in game.model.flows if f.kind == "dose"}) > 1
        people = (
            counted(order.people, "vaccination")
            if repeats
            else counted(order.people, "person", "people") + " vaccinated"
        )
        sentences = [
            f"Herd immunity needs {coverage_text(scenario, herd)}: {people}{period}.",
            order_sentence(order, logistics, period),
        ]

    add_campaigns(game, herd, logistics, data, sentences)

    def beside(key: str, coverage: Array | None, text: str, with_infection: bool = False) -> None:
        other = None if coverage is None else order_for(_vaccinations(game, coverage, with_infection).sum(), logistics)
        data[key] = other and {"coverage": keyed(scenario, coverage), **order_data(other)}
        if other and coverage is not None:
            sentences.append(f"{text} {counted(other.doses, 'dose')}{period} ({coverage_text(scenario, coverage)}).")

    if limits.differ:
        sentences.append("That keeps R below 1, but does not end infection that is already there.")
        beside("elimination", limits.elimination, "Elimination needs")
    if chosen_by_group(scenario):
        beside("uniform", limits.uniform, "Uniform coverage needs")
    if scenario.groups:
        data["people_by_group"] = None if needed is None else by_group(scenario, needed)
    data["voluntary"] = None
    if isinstance(line, Scan) and (index := (nash := equilibria(line)).costliest_stable(1)[0]) >= 0:
        beside("voluntary", nash.outcome.coverage[index], "By choice, people would take up", with_infection=True)
    if game.model.flows and sum(names[-1] in game.model.infected for names in game.model.populations) > 1:
        sentences.append(
            "The population is the size that the model's amounts are shares of: with two sexes, that of one."
        )
    labels = {"people to vaccinate" + period: "vaccinations" + period, "to vaccinate": "vaccinations"}
    steps = [
        ("population", scenario.population or 0, ""),
        *([("people to vaccinate" + period, order.people, "from the model")] if order else []),
    ]
    exhibits: list[Exhibit] = [replace(steps_table(steps, order, logistics), labels=labels)]
    if scenario.groups and herd is not None and needed is not None:
        names, sizes = scenario.groups.names, game.sizes * scenario.population
        shares = {name: herd[scenario.layout.places(name)] for name in chosen_by_group(scenario)}
        percent = [name for name in shares if not game.model.is_rate(name)]
        exhibits.append(
            Table(
                "groups",
                "By group",
                {"group": names, "people": sizes, **shares, "to vaccinate": needed.round()},
                percent,
                labels=labels,
            )
        )
        exhibits.append(
            Chart(
                "groups",
                "The fewest doses for herd immunity",
                [Panel("group", "vaccinations" + period, [Series("", names, needed, "bars")])],
            )
        )
    headlines = [f"Stock {counted(order.doses, 'dose')}{period} for herd immunity."] if order and order.doses else []
    return Answer(title, sentences, data, exhibits, limits.checks, scenarios=[scenario], headlines=headlines)
