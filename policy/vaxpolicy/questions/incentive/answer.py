"""The subsidy for a target, a budget or a cost of funds."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from vaxpolicy.definition.options.verbs import IncentiveOptions
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.base import Game
from vaxpolicy.game.incentives.aims import Aim, averaging
from vaxpolicy.game.incentives.planning import Plan
from vaxpolicy.game.incentives.ray import Ray
from vaxpolicy.game.incentives.response import Response
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.compare.horizon import as_compared
from vaxpolicy.questions.incentive import exhibits, words
from vaxpolicy.questions.incentive.figures import Figures
from vaxpolicy.questions.moving import swings
from vaxpolicy.questions.uptake import uptake_data, with_true_beliefs
from vaxpolicy.questions.wording import keyed, level, open_decisions

AIMS = ("target", "budget", "cost_of_funds")
OTHER_SPREADS = (0.5, 2.0)
"""The multiples of an assumed spread that are tried."""


def plan(study: Study, options: IncentiveOptions) -> Callable[[], Answer]:
    options.refuse_unknown_keys()
    scenario = as_compared(study, "incentive")
    game = game_for(scenario)
    if scenario.model.flows and not any(flow.kind == "dose" for flow in scenario.model.flows):
        raise options.error(
            "", f'no flow of {scenario.model.origin} has kind = "dose", so there is nothing to subsidise.'
        )
    aim = read_aim(game, options)
    return lambda: _answer(study.title, Plan(game, aim))


def read_aim(game: Game, options: IncentiveOptions) -> Aim:
    """The caller's aim replaces the study's."""
    given = [key for key in AIMS if key in options.flags] or [key for key in AIMS if key in options]
    if len(given) > 1:
        raise options.error(given[1], f"give one aim. This cannot go with {options.source.where(given[0])}.")
    if not given:
        raise options.error("", "say what the subsidy is for: --target SHARE, --budget X or --cost-of-funds SHARE.")
    if given == ["cost_of_funds"]:
        return Aim(cost_of_funds=options.cost_of_funds or 0.0)
    if given == ["budget"]:
        if not game.scenario.population:
            raise options.error("budget", "a budget is a total, so give the number of people with --population.")
        return Aim(budget=(options.budget or 0.0) / Figures.size_of(game))
    target, scenario = options.target_coverage or 0.0, game.scenario
    for name, most, inside in zip(
        open_decisions(scenario), averaging(game) @ game.upper, averaging(game) @ game.stays_inside
    ):
        why = (
            "those who refuse allow"
            if name in scenario.uptake and any(scenario.uptake[name].refusers)
            else f"{name} allows"
        )
        if target > most + 1e-12:
            raise options.error("target", f"{target:g} is above the {level(scenario, name, most)} that {why}.")
        if inside and target > most - 1e-6:
            raise options.error("target", f"no subsidy persuades all of the {level(scenario, name, most)} that {why}.")
    return Aim(target=target)


def _answer(title: str, found: Plan) -> Answer:
    game, scenario, policy = found.game, found.game.scenario, found.policy
    figures, afresh = Figures(found.response), found.afresh()
    data: dict[str, Any] = figures.of(policy) | {
        "per": figures.per,
        "without_subsidy": figures.of(found.response.unaided),
        "shadow_price": found.shadow_price,
        "flat": None if found.response.is_line or not found.flat else figures.of(found.flat),
        "other_equilibria": [keyed(scenario, coverage) for coverage in afresh.others.outcome.coverage],
        "true_beliefs": _with_true_beliefs(game, figures),
        "other_spreads": _with_other_spreads(found),
        **uptake_data(game),
    }
    unstable: list[str] = []
    if scenario.moving:
        (data["adjustment"],), unstable = swings(game, policy.outcome.coverage, policy.subsidy)
    return Answer(
        title,
        words.sentences(found, figures, data),
        data,
        exhibits.tables(found, figures, data),
        afresh.checks,
        [*words.warnings(found, afresh), *game.warnings(policy.outcome), *unstable],
        [scenario],
        more=lambda: exhibits.curves(found, figures),
        headlines=words.headlines(found, figures, data),
    )


def _with_true_beliefs(game: Game, figures: Figures) -> dict[str, Any] | None:
    """What people would do unpaid if they knew a dose's true cost; None if they do already."""
    corrected = with_true_beliefs(game)
    with suppress(NoAnswerError):
        if corrected:
            coverage = Response(game_for(corrected)).unaided.coverage
            return figures.of(figures.response.policy(0 * coverage, game.at(coverage, slope=False)))
    return None


def _with_other_spreads(found: Plan) -> list[dict[str, Any]] | None:
    """The answer under other spreads, where they are assumed. With several choices the plan keeps its shape."""
    scenario = found.game.scenario
    assumed = {name: own for name, own in scenario.uptake.items() if own.spread and any(own.spread)}
    answers = []
    for factor in OTHER_SPREADS if assumed else ():
        changed = {n: replace(own, spread=tuple(factor * s for s in own.spread or ())) for n, own in assumed.items()}
        with suppress(NoAnswerError):
            response = Response(game_for(replace(scenario, uptake={**scenario.uptake, **changed})))
            if policy := Ray(response, found.ray.direction).best(found.aim):
                answers.append({"times": factor, **Figures(response).of(policy)})
    return answers or None
