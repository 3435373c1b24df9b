"""From the options of `evaluate` to a checked evaluation."""

import math

import numpy as np

from vaxpolicy.definition.expression import ExpressionError, calculate
from vaxpolicy.definition.model.health import require_priced
from vaxpolicy.definition.options.verbs import EvaluateOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.evaluation import (
    SOLVED_COVERAGES,
    Evaluation,
    Phase,
    Strategy,
    programme_cost,
    strategy_tables,
)
from vaxpolicy.definition.study.uptake import with_subsidy
from vaxpolicy.economics.choices import game_scenario
from vaxpolicy.epidemic.flows.equations import equations_at
from vaxpolicy.epidemic.kinds import faults_until, kind_of, require_valid
from vaxpolicy.errors import InputError
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.moving import require_movable
from vaxpolicy.questions.changes import read_changes
from vaxpolicy.questions.wording import open_decisions


def read_evaluation(scenario: Scenario, options: EvaluateOptions) -> Evaluation:
    options.refuse_unknown_keys()
    require_movable(scenario)
    entries, horizon = strategy_tables(options.source), _horizon(scenario, options)
    strategies = tuple(_strategy(entry, scenario, horizon) for entry in entries)
    money, health = _discounts(scenario, options)
    evaluation = Evaluation(scenario, strategies, horizon, money, health, (options.perspective or "").strip())
    for strategy, entry in zip(strategies, entries):
        for cause in (cause for phase in strategy.phases for cause in faults_until(phase.scenario, horizon)):
            raise InputError(cause)
        for phase in () if strategy.coverage else strategy.phases:
            require_movable(phase.scenario)
        if strategy.coverage:
            if any(own.subsidy for phase in strategy.phases for own in phase.scenario.uptake.values()):
                raise entry.error(
                    "coverage", "this holds coverage fixed, so no subsidy could move it. See 'incentive'."
                )
            require_priced(scenario.model)
            for name in set(strategy.phases[0].own) & set(open_decisions(strategy.phases[0].scenario)):
                raise entry.error("coverage", f"this solves for {name}, so the strategy cannot also set it.")
            game_for(game_scenario(evaluation, strategy))
    return evaluation


def _constant(scenario: Scenario, key: str) -> float:
    return float(np.max(equations_at(scenario, scenario.coverage).value(getattr(scenario.model, key))))


def _horizon(scenario: Scenario, options: EvaluateOptions) -> float:
    if horizon := options.horizon or _constant(scenario, "horizon"):
        if horizon > (most := kind_of(scenario.model).longest_run(scenario)):
            raise options.error("horizon", f"{horizon:g} is beyond {most:g}, the limit for this kind of model.")
        return horizon
    raise options.error("", f"'horizon' is missing: say for how long, in {scenario.model.time_unit}s, to follow them.")


def _discounts(scenario: Scenario, options: EvaluateOptions) -> tuple[float, float]:
    per_year, money = scenario.model.units_in_a_year, options.annual_discount
    for key, rate in (("annual_discount", money), ("annual_discount_health", options.annual_discount_health)):
        if rate and not per_year:
            raise options.error(
                key, f"the model's time_unit, '{scenario.model.time_unit}', cannot be converted to years."
            )
    if money is None:
        money = math.expm1(min(_constant(scenario, "discount") * (per_year or 1), 700))
    return money, money if options.annual_discount_health is None else options.annual_discount_health


def _strategy(entry: Section, today: Scenario, horizon: float) -> Strategy:
    values = entry.table("set")
    scenario = with_subsidy(today.before_changing(values).with_values(values), entry)
    require_valid(scenario)
    _require_an_effect(values, scenario)
    phases = [Phase(0.0, scenario, tuple(values))]
    tables = sorted(entry.tables("changes"), key=lambda change: change.number("at", above=0))
    for change, (time, later) in zip(tables, read_changes(scenario, entry)):
        if time >= horizon:
            raise change.error(
                "at", f"{time:g} is not before the horizon, {horizon:g}, so the change could do nothing."
            )
        phases.append(Phase(time, later, (*phases[-1].own, *change.table("set"))))
    costs = {key: programme_cost(entry, key, scenario) for key in ("setup_cost", "yearly_cost")}
    for key, cost in costs.items():
        try:
            cost and calculate(cost, {name: scenario.values(name).mean() for name in scenario.model.parameters})
        except ExpressionError as error:
            raise entry.error(key, str(error)) from None
    return Strategy(entry.text("name").strip(), tuple(phases), entry.text("coverage", None, SOLVED_COVERAGES), **costs)


def _require_an_effect(values: Section, scenario: Scenario) -> None:
    model = scenario.model
    if model.regime != "endemic":
        return
    for name in set(values) & kind_of(model).only_at_the_start(model):
        raise values.error(name, f"{name} acts only at time 0, and strategies start from today's steady state.")
