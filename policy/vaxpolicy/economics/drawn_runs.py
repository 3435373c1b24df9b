"""Every strategy's totals under each of many draws, integrated side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.evaluation import Evaluation, Phase
from vaxpolicy.economics.choices import game_scenario
from vaxpolicy.economics.programmes import Columns, Programmes, rows_of
from vaxpolicy.epidemic.accounts import Accounts
from vaxpolicy.epidemic.kinds import faults, in_shares
from vaxpolicy.errors import InputError

PRECISION = 1e-8
"""Of the integrator. The spread of the draws is far wider."""
CHECKED_PRECISION = 1e-10


@dataclass(frozen=True)
class Draw:
    accounts: Sequence[Accounts] = ()
    """Of each strategy; none if the draw failed."""
    chosen: Sequence[Array | None] = ()
    cause: str = ""


def taken(columns: Columns, rows: list[int]) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}


def follow_draws(
    evaluation: Evaluation, columns: Columns, chosen: Sequence[Array | None], times: Array, is_a_check: bool = False
) -> list[Draw]:
    """`chosen` holds the coverage that the game gave each strategy under the study's values. A check goes by a second
    method, and builds each draw's age bands for it alone."""
    scenario, parameters = evaluation.scenario, evaluation.scenario.parameter_rows(columns)
    if not scenario.reshapes_ages(parameters):
        return _together(evaluation, columns, chosen, times, is_a_check)
    if not is_a_check and _can_share_equations(evaluation):
        from vaxpolicy.epidemic.flows.resizing import resizable

        if found := resizable(scenario, parameters):
            model = found.model
            shared = _with_scenarios(evaluation, lambda phase: replace(phase.scenario, model=model))
            draws = _together(shared, {**columns, **found.columns}, chosen, times, False)
            return [Draw(cause=found.failures[n]) if n in found.failures else draw for n, draw in enumerate(draws)]
    return [_resized(evaluation, taken(columns, [row]), chosen, times, is_a_check) for row in range(len(parameters))]


def _can_share_equations(evaluation: Evaluation) -> bool:
    """A game weighs the bands by sizes that are compiled into it, so people must not be choosing."""
    scenario = evaluation.scenario
    phases = [phase for strategy in evaluation.strategies for phase in strategy.phases]
    shaping = set(scenario.model.ageing.shaped_by if scenario.model.ageing else ())
    people_choose = scenario.moving or any(strategy.coverage == "nash" for strategy in evaluation.strategies)
    return not people_choose and all(p.scenario.model == scenario.model and shaping.isdisjoint(p.own) for p in phases)


def _with_scenarios(evaluation: Evaluation, scenario_of: Callable[[Phase], Scenario]) -> Evaluation:
    strategies = tuple(
        replace(each, phases=tuple(replace(phase, scenario=scenario_of(phase)) for phase in each.phases))
        for each in evaluation.strategies
    )
    return replace(evaluation, scenario=scenario_of(Phase(0.0, evaluation.scenario, ())), strategies=strategies)


def _resized(
    evaluation: Evaluation, draw: Columns, chosen: Sequence[Array | None], times: Array, is_a_check: bool
) -> Draw:
    try:
        own = _with_scenarios(evaluation, lambda phase: in_shares(phase.scenario.with_row(rows_of(phase, draw)[0])))
    except InputError as error:
        return Draw(cause=str(error))
    return _together(own, draw, chosen, times, is_a_check)[0]


def _together(
    evaluation: Evaluation, columns: Columns, chosen: Sequence[Array | None], times: Array, is_a_check: bool
) -> list[Draw]:
    parameters = evaluation.scenario.parameter_rows(columns)
    causes = faults(evaluation.scenario, parameters)
    for phase in (phase for strategy in evaluation.strategies for phase in strategy.phases if phase.own):
        causes = faults(phase.scenario, rows_of(phase, columns)) | causes
    draws = [Draw(cause=causes.get(row, "No stable Nash equilibrium was found.")) for row in range(len(parameters))]
    valid = [row for row in range(len(parameters)) if row not in causes]
    if not valid:
        return draws
    programmes = Programmes(evaluation, taken(columns, valid))
    by_draw = list(zip(*(_coverages(programmes, n, coverage) for n, coverage in enumerate(chosen))))
    places = [n for n, own in enumerate(by_draw) if not any(c is not None and np.isnan(c).any() for c in own)]
    reckoning = programmes.reckoning(times, CHECKED_PRECISION if is_a_check else PRECISION)
    reckoning = replace(reckoning, is_a_check=is_a_check)
    runs = [
        programmes.follow_rows(strategy, {place: by_draw[place][n] for place in places}, reckoning)
        for n, strategy in enumerate(evaluation.strategies)
    ]
    failed = Draw(cause="The search for today's state failed, or the equations could not be followed.")
    for place, accounts in zip(places, zip(*runs)):
        has_failed = np.isnan([[*own.plain.values(), *own.discounted.values()] for own in accounts]).any()
        draws[valid[place]] = failed if has_failed else Draw(accounts, by_draw[place])
    return draws


def _coverages(programmes: Programmes, index: int, central: Array | None) -> Sequence[Array | None]:
    """People choose under the true values. A planner must fix the optimum before knowing them."""
    strategy = programmes.evaluation.strategies[index]
    if central is None or strategy.coverage != "nash":
        return [central] * len(programmes.parameters)
    from vaxpolicy.game.batch import solve_batch

    rows = np.array(rows_of(strategy.phases[0], programmes.columns))
    return list(solve_batch(game_scenario(programmes.evaluation, strategy), rows)[0].nash)
