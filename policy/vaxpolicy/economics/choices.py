"""The coverage of a strategy that is what people would choose, or what is best."""

from dataclasses import dataclass, replace

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.evaluation import Evaluation, Strategy
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.kinds.choice import game_for, needs_a_horizon
from vaxpolicy.numerics.checks import Check


@dataclass(frozen=True)
class Choice:
    coverage: Array | None
    checks: list[Check]
    warnings: list[str]


def game_scenario(evaluation: Evaluation, strategy: Strategy) -> Scenario:
    """The game is that of `compare`, under the strategy's values. If it has no steady state to be judged at, it is
    judged over the evaluation's horizon."""
    scenario = strategy.phases[0].scenario
    is_unsettled = not scenario.over and needs_a_horizon(scenario)
    return replace(scenario, over=evaluation.horizon) if is_unsettled else scenario


def choices(evaluation: Evaluation) -> list[Choice]:
    from vaxpolicy.game.solution import Solution, solve

    solved: dict[str, Solution] = {}
    found = []
    for strategy in evaluation.strategies:
        if not strategy.coverage:
            found.append(Choice(None, [], []))
            continue
        scenario = game_scenario(evaluation, strategy)
        key = scenario.model.digest + repr(sorted(scenario.settings.items()))
        solution = solved[key] = solved.get(key) or solve(game_for(scenario))
        if strategy.coverage == "social":
            found.append(Choice(solution.social.coverage[0], solution.checks, []))
            continue
        if solution.voluntary is None:
            cause = "the game has none that is stable" if solution.why_no_equilibrium else "the search for one failed"
            raise NoAnswerError(f"The strategy '{strategy.name}' is a Nash equilibrium, but {cause}. See 'compare'.")
        several = f"People could settle at several coverages. The strategy '{strategy.name}' is the costliest of them."
        warnings = [several] if solution.nash.stable.sum() > 1 else []
        found.append(Choice(solution.nash.outcome.coverage[solution.voluntary], solution.checks, warnings))
    return found
