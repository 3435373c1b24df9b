"""All strategies under the study's own values: their accounts, the frontier, and how firm its answer is."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.evaluation import Evaluation, Phase, Strategy
from vaxpolicy.economics.choices import choices
from vaxpolicy.economics.frontier import TIED, best_of, frontier, levelled, net_benefits
from vaxpolicy.economics.programmes import Programmes, Totals, qaly_values
from vaxpolicy.epidemic.accounts import Accounts, Reckoning
from vaxpolicy.epidemic.kinds import faults_until, kind_of
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.checks import Check, check, worst

POINTS, MOST_YEARS = 600, 2000
LONGER = np.array([1.25, 1.5, 2, 3])
"""Multiples of the horizon at which the choice is made again."""


class Appraisal:
    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.scenario = evaluation, evaluation.scenario
        self.names = [strategy.name for strategy in evaluation.strategies]
        self.choices, self._programmes = choices(evaluation), Programmes(evaluation)
        horizon = evaluation.horizon
        self.year = evaluation.year * math.ceil(horizon / evaluation.year / MOST_YEARS)
        """The length of a row of the budget, in the model's time."""
        self.year_ends = np.append(self.year * np.arange(1, math.ceil(horizon / self.year - 1e-9)), horizon)
        parts = math.ceil(POINTS / len(self.year_ends))
        starts = np.append(0, self.year_ends[:-1])
        self.times = np.linspace(starts, self.year_ends, parts + 1)[1:].T.ravel()
        self.accounts = self._follow(self._programmes.reckoning(self.times))
        for name, own in zip(self.names, self.accounts):
            if np.isnan(own.plain["money"]).any():
                raise NoAnswerError(
                    f"{self.scenario.model.origin}: the search for today's state failed, or the equations could not "
                    f"be followed from there under the strategy '{name}'."
                )
        totals = Totals.of(self.accounts)
        self.cost, self.qalys_lost = levelled(totals.cost), levelled(totals.qalys_lost)
        self.frontier = frontier(self.cost, self.qalys_lost)
        values = qaly_values(self.scenario, self.scenario.parameters[None])
        self.qaly_value = None if values is None else float(values[0])

    def _follow(self, reckoning: Reckoning, programmes: Programmes | None = None) -> list[Accounts]:
        pairs = zip(self.evaluation.strategies, self.choices)
        return [(programmes or self._programmes).follow(each, choice.coverage, reckoning) for each, choice in pairs]

    @cached_property
    def unchanged(self) -> Accounts:
        """Today, carried on."""
        strategy = Strategy("", (Phase(0.0, self.scenario, ()),))
        return self._programmes.follow(strategy, None, self._programmes.reckoning(self.times))

    def total(self, item: str, discounted: bool = False) -> Array:
        return np.array([(own.discounted if discounted else own.plain)[item][-1] for own in self.accounts])

    def by_year(self, running: Array) -> Array:
        return np.diff(running[np.searchsorted(self.times, self.year_ends)], prepend=0)

    def best_for(self, cost: Array, qalys_lost: Array) -> int | None:
        return None if self.qaly_value is None else best_of(cost, qalys_lost, self.qaly_value)

    @property
    def best(self) -> int | None:
        return self.best_for(self.cost, self.qalys_lost)

    @property
    def net_benefit(self) -> Array:
        return net_benefits(self.cost, self.qalys_lost, np.nan if self.qaly_value is None else self.qaly_value)

    def doses_for_each_averted(self, cases: Array) -> Array:
        """Against the first strategy. NaN unless there are both more doses and fewer cases."""
        doses, cases = levelled(self.total("doses")), levelled(cases)
        more, averted = doses - doses[0], cases[0] - cases
        return np.divide(more, averted, out=np.full(len(more), np.nan), where=(more > 0) & (averted > 0))

    @property
    def break_even_price(self) -> Array:
        """The one price of every dose at which a strategy's net benefit is 0. NaN where it gives no more doses than
        the first, or would not pay even with free ones."""
        doses, spending = levelled(self.total("doses", True)), self.total("dose_spending", True)
        more, worth = doses - doses[0], self.net_benefit + spending - spending[0]
        return np.divide(worth, more, out=np.full(len(more), np.nan), where=(more > 0) & (worth >= 0))

    def break_even_values(self, name: str) -> Array:
        """The value of a parameter that only prices doses, at which each strategy's net benefit is 0. NaN where it
        does not bear on that, or not in proportion."""
        now = float(self.scenario.values(name).mean())
        values = now + (abs(now) or 1.0) * np.array([1.0, 2.0])
        reckoning = self._programmes.reckoning(self.times[-1:])
        runs = (self._follow(reckoning, Programmes(self.evaluation, {name: values[[n]]})) for n in range(2))
        once, twice = (cost - cost[0] - (self.cost - self.cost[0]) for cost in (Totals.of(run).cost for run in runs))
        noise = 100 * TIED * np.abs(self.cost).max()
        is_linear = (np.abs(once) > noise) & (np.abs(twice - 2 * once) < noise + 1e-6 * np.abs(twice))
        found = now + (values[0] - now) * self.net_benefit / np.where(is_linear, once, np.nan)
        return np.where(found >= 0, found, np.nan)

    @cached_property
    def best_later(self) -> tuple[float, int] | None:
        """The first longer horizon at which another strategy would be best, and that strategy."""
        horizons = self.evaluation.horizon * LONGER
        phases = [phase for strategy in self.evaluation.strategies for phase in strategy.phases]
        if self.best is None or any(faults_until(phase.scenario, horizons[-1]) for phase in phases):
            return None
        runs = self._follow(self._programmes.reckoning(horizons, 1e-9))
        for n, horizon in enumerate(horizons):
            totals = Totals.of(runs, n)
            if np.isnan(totals.cost).any():
                break
            benefits = net_benefits(totals.cost, totals.qalys_lost, self.qaly_value or 0.0)
            if benefits.max() - benefits[self.best] > 1e-6 * np.abs(benefits).max() + 100 * TIED * abs(totals.cost[0]):
                return float(horizon), int(np.argmax(benefits))
        return None

    def checks(self) -> list[Check]:
        again = self._follow(replace(self._programmes.reckoning(self.times[-1:]), is_a_check=True))
        gaps = []
        for part in ("plain", "discounted", "named"):
            for item in getattr(again[0], part):
                ours, theirs = (
                    np.array([getattr(run, part)[item][-1] for run in runs]) for runs in (self.accounts, again)
                )
                least = 1e-7 * (self.scenario.population or 1)
                gaps.append(np.abs(ours - theirs).max() / max(np.abs(ours).max(), least))
        kind = kind_of(self.scenario.model)
        text = f"Totals of every strategy against {kind.second_method}, relative"
        own = check(text, np.max(gaps), kind.accounts_agreement)
        return worst([own, *(item for choice in self.choices for item in choice.checks)])
