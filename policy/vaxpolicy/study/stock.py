"""The fewest doses for herd immunity."""

from collections.abc import Callable

from ..definition.section import Section
from ..definition.study import Study
from ..epidemic.validity import require_valid
from ..game.herd import thresholds
from ..game.kinds import game_for
from ..game.scan import Line
from ..supply.threshold import threshold, whole
from .answer import Answer
from .wording import coverage_text, keyed, percent


def plan(study: Study, options: Section) -> Callable[[], Answer]:
    options.only("population", "infected", "r0")
    population = options.number("population", above=0)
    if scenario := study.scenario:
        require_valid(scenario)

        def from_model() -> Answer:
            game = game_for(scenario)
            limits = thresholds(Line(game))
            herd, doses = limits.herd_immunity, None
            sentence = "No stock can reach herd immunity."
            if herd is not None:
                doses = whole(
                    float(game.doses_without_infection(herd[None], game.all_rows)[0] @ game.weights) * population
                )
                period = f" per {game.model.time_unit}" if game.model.regime == "endemic" else ""
                sentence = f"Herd immunity needs {coverage_text(scenario, herd)}: {doses:,} doses{period}."
            data = {
                "coverage": keyed(scenario, game.model.decisions, herd),
                "people": doses,
                "doses": doses,
                "vials": doses,
            }
            return Answer(study.title, [sentence], data, checks=limits.checks)

        return from_model
    never = population - options.number("infected", 0.0, least=0, most=population)
    share = threshold(options.number("r0", above=0), never / population)
    people = whole(never * share)
    sentence = f"Herd immunity needs {people:,} people vaccinated, {percent(share)} of those never infected."
    return lambda: Answer("Stock", [sentence], {"coverage": share, "people": people, "doses": people, "vials": people})
