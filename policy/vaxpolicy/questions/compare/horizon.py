"""Over what time a study's game is judged."""

from dataclasses import replace

from vaxpolicy.definition.options.verbs import CompareOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Study
from vaxpolicy.game.kinds.choice import game_for


def judged_over(scenario: Scenario, options: CompareOptions) -> Scenario:
    if options.over and scenario.model.regime != "endemic":
        raise options.error("over", "this is for an endemic model. An outbreak takes a 'horizon' in its model file.")
    if options.over and not scenario.model.flows:
        raise options.error("over", f'a model of kind "{scenario.model.kind}" is judged at its steady state only.')
    return replace(scenario, over=options.over)


def with_the_studys_horizon(study: Study, verb: str) -> Scenario:
    scenario = study.require_scenario(verb)
    is_endemic = scenario.model.regime == "endemic"
    return judged_over(scenario, CompareOptions.of(study.table_for("compare"))) if is_endemic else scenario


def as_compared(study: Study, verb: str) -> Scenario:
    """For a question that solves the study's game many times."""
    scenario = with_the_studys_horizon(study, verb)
    game_for(scenario).require_costs()
    return scenario
