"""Follows strategies from today's state, and turns their accounts into totals for the population."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import Expression, calculate
from vaxpolicy.definition.scenario import Scenario, parameter_of
from vaxpolicy.definition.study.evaluation import Evaluation, Phase, Strategy
from vaxpolicy.epidemic.accounts import Accounts, Reckoning, Run, Stage
from vaxpolicy.epidemic.adjustment import adjustment
from vaxpolicy.epidemic.flows.equations import equations_at
from vaxpolicy.epidemic.kinds import kind_of, relative_sizes
from vaxpolicy.game.moving import costs_today
from vaxpolicy.game.private_costs import settled

Columns = Mapping[str, Array]
"""Drawn values, by parameter."""


@dataclass(frozen=True)
class Totals:
    """Of each strategy, along the last axis."""

    cost: Array
    qalys_lost: Array

    @staticmethod
    def of(accounts: list[Accounts], moment: int = -1) -> "Totals":
        return Totals(*(np.array([own.discounted[item][moment] for own in accounts]) for item in ("money", "qalys")))


def rows_of(phase: Phase, columns: Columns) -> Array:
    """A phase's parameters under each draw."""
    drawn = {name: column for name, column in columns.items() if parameter_of(name) not in phase.own}
    count = len(next(iter(columns.values()))) if columns else 1
    return np.broadcast_to(phase.scenario.parameter_rows(drawn), (count, len(phase.scenario.parameters)))


def qaly_values(scenario: Scenario, parameters: Array) -> Array | None:
    """For each row. A model without QALYs needs no value, and gets 0; one that needs it and has none, None."""
    if scenario.model.has_unpriced_health:
        return None
    value = equations_at(scenario, scenario.coverage, parameters=parameters).value(scenario.model.qaly_value)
    return np.broadcast_to(value, (len(parameters), scenario.group_count)) @ scenario.weights


class Programmes:
    """Under the study's values or, given columns, under each of their rows."""

    def __init__(self, evaluation: Evaluation, columns: Columns | None = None) -> None:
        self.evaluation, self.columns = evaluation, columns or {}
        scenario = evaluation.scenario
        self.parameters = scenario.parameter_rows(self.columns)
        self._kind = kind_of(scenario.model)
        self._today = self._kind.today(scenario, self.parameters)
        self._people = np.full(len(self.parameters), scenario.population or 1.0)
        if self.columns and not scenario.counts_itself:
            self._people /= (relative_sizes(scenario, self.parameters) * scenario.weights_under(self.parameters)).sum(
                axis=1
            )
        self._private = costs_today(scenario, self.parameters) if scenario.moving else None
        self._rows: dict[Phase, Array] = {}

    def reckoning(self, times: Array, precision: float = Reckoning.precision) -> Reckoning:
        evaluation = self.evaluation
        yearly = evaluation.annual_discount, evaluation.annual_discount_health
        money_rate, health_rate = (math.log1p(rate) / evaluation.year for rate in yearly)
        return Reckoning(times, money_rate, health_rate, precision)

    def follow(self, strategy: Strategy, chosen: Array | None, reckoning: Reckoning, row: int = 0) -> Accounts:
        """`chosen` is the coverage that the game gave, where the strategy asks for one."""
        return self.follow_rows(strategy, {row: chosen}, reckoning)[0]

    def follow_rows(
        self, strategy: Strategy, chosen: Mapping[int, Array | None], reckoning: Reckoning
    ) -> list[Accounts]:
        """The same for several rows, each with its own coverage."""
        runs = [
            Run(self._today[row], [self._stage(phase, own, row) for phase in strategy.phases])
            for row, own in chosen.items()
        ]
        found = self._kind.accounts(strategy.phases[0].scenario, runs, reckoning)
        return [
            self._in_all(strategy, own, run.stages[0], self._people[row], reckoning)
            for row, run, own in zip(chosen, runs, found)
        ]

    def _in_all(
        self, strategy: Strategy, found: Accounts, first: Stage, people: float, reckoning: Reckoning
    ) -> Accounts:
        """For the whole population, with the programme's own costs."""
        scenario = strategy.phases[0].scenario
        plain, discounted, named = (
            {name: people * totals for name, totals in part.items()}
            for part in (found.plain, found.discounted, found.named)
        )
        setup, yearly = (_worked_out(cost, scenario, first) for cost in (strategy.setup_cost, strategy.yearly_cost))
        times, rate, running = reckoning.times, reckoning.money_rate, yearly / self.evaluation.year
        plain["money"] = plain["money"] + setup + running * times
        discounted["money"] = (
            discounted["money"] + setup + running * (-np.expm1(-rate * times) / rate if rate else times)
        )
        return replace(found, plain=plain, discounted=discounted, named=named)

    def _stage(self, phase: Phase, chosen: Array | None, row: int) -> Stage:
        if phase not in self._rows:
            self._rows[phase] = rows_of(phase, self.columns)
        scenario, coverage = phase.scenario, phase.scenario.coverage
        if chosen is not None:
            is_own = scenario.layout.repeat([name in phase.own for name in scenario.model.decisions])
            coverage = np.where(is_own, coverage, chosen)
        elif self._private:
            people = settled(scenario, self._private, row).uptake
            return Stage(phase.start, coverage, self._rows[phase][row], adjustment(scenario, people))
        return Stage(phase.start, coverage, self._rows[phase][row])


def _worked_out(cost: Expression | None, scenario: Scenario, stage: Stage) -> float:
    if cost is None:
        return 0.0
    means = stage.parameters.reshape(-1, scenario.group_count) @ scenario.weights_under(stage.parameters)
    return calculate(cost, dict(zip(scenario.model.parameters, means.tolist())))
