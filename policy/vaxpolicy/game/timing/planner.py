"""The planner's best schedule, by collocation in pyomo.dae and Ipopt.

It minimises the discounted cost subject to x' = f(x, u) and the limits on doses, with the rates u constant in each
cell. Direct collocation makes the states at each cell's Radau points unknowns too, and requires the equations to hold
there, which gives Ipopt a sparse problem. Shooting takes over for many groups, or if collocation fails.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import CLOCK
from vaxpolicy.epidemic.flows.equations import by_name
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.programs.algebra import Algebra
from vaxpolicy.game.timing.campaign import Campaign, Schedule
from vaxpolicy.game.timing.shooting import shoot
from vaxpolicy.numerics.optimise import ipopt
from vaxpolicy.numerics.optimise.duals import objects

POINTS = 3
"""Radau points in each cell."""
MOST_GROUPS_COLLOCATED = 3
"""Contacts tie every group to every other, so the time to factorise grows with the cube of their number."""
AT_BOUND = 1e-5
"""An interior-point method stops just short of its bounds. A level this near 0 or 1 is put there."""


def planned_schedule(campaign: Campaign, voluntary: Schedule | None, rounds: int) -> tuple[Schedule, float]:
    """The best found from several starts, and its cost as the optimiser sees it."""
    edges, limited = campaign.mesh(), campaign.rate_limit is not None or campaign.windows
    starts = [*filter(None, [voluntary]), campaign.constant(0.0)]
    if not limited:
        starts.append(campaign.constant(0.5))
    found: list[tuple[Schedule, float]] = []
    for start in starts:
        if not found or len(campaign.timed) <= 2:
            found += filter(None, [_improved(campaign, start.on(edges))])
    if not found:
        raise NoAnswerError(f"{campaign.scenario.model.origin}: Ipopt found no schedule within the limits.")
    best = min(found, key=lambda result: result[1])
    for _ in range(rounds - 1):
        if len((finer := campaign.resolving(best[0].refined())).edges) > len(best[0].edges):
            best = _improved(campaign, finer) or best
    if voluntary is not None and best[1] > campaign.cost(campaign.course(voluntary)) + 1e-6 * campaign.cost_scale:
        # The voluntary schedule is open to the planner too, and its mesh may be the finer where it matters.
        best = min(best, _improved(campaign, voluntary) or best, key=lambda result: result[1])
    return best


def _improved(campaign: Campaign, start: Schedule) -> tuple[Schedule, float] | None:
    few = campaign.scenario.group_count <= MOST_GROUPS_COLLOCATED
    found = _Collocation(campaign, start).solve() if few else None
    if (found := found or shoot(campaign, start)) is None:
        return None
    levels, cost = found
    levels = np.where(levels < AT_BOUND, 0, levels)
    levels = np.where(levels > 1 - AT_BOUND, 1, levels)
    return Schedule(start.edges, levels), cost


class _Collocation(Algebra):
    """The states are the amounts, then log prevalence, cost and doses. The infected are carried as shares of
    prevalence, which collocation could otherwise drive negative wherever a cell is long beside its growth."""

    def __init__(self, campaign: Campaign, start: Schedule) -> None:
        super().__init__(campaign.scenario)
        self.campaign, self.start, guide = campaign, start, campaign.course(start)
        self.infected = guide.infected * (guide.start @ guide.infected > 0)
        # The clock ticks about once a cell, which keeps slopes near 1.
        self.clock, model = len(start.levels) / campaign.horizon, self.model
        model.time = ContinuousSet(initialize=(start.edges * self.clock).tolist())
        model.state = pyo.Var(range(len(guide.start) + 3), model.time)
        model.slope = DerivativeVar(model.state, wrt=model.time)
        Collocation_Discretization_Transformation().apply_to(
            model, nfe=len(start.levels), ncp=POINTS, scheme="LAGRANGE-RADAU"
        )
        self.ticks = list(model.time)
        times = np.clip(np.array(self.ticks) / self.clock, 0, guide.end)
        totals, amounts = guide.running_totals(times), guide.states(times)
        level = np.maximum(amounts @ self.infected, 1e-250) if self.infected.any() else np.ones(len(times))
        doses = (totals[:, Tally.DOSES] - totals[0, Tally.DOSES]) @ self.scenario.weights
        costs = totals[:, Tally.COST] @ campaign.cost_weights
        path = np.column_stack(
            [np.where(self.infected, amounts / level[:, None], amounts), np.log(level), costs, doses]
        )
        self.scale = np.append(
            np.where(self.infected, 1.0, guide.start.max()), [1.0, campaign.cost_scale, campaign.people]
        )
        for tick, row in zip(self.ticks, path / self.scale):
            for n, value in enumerate(row):
                model.state[n, tick].set_value(float(value))
                model.state[n, tick].fixed = tick == self.ticks[0]

    def _states(self, tick: float) -> Array:
        return objects(self.model.state[n, tick] for n in range(len(self.scale))) * self.scale.astype(object)

    def _mix(self, values: Any) -> Any:
        """Mixes per unit of prevalence where the values are in proportion to it, as they swing over decades."""
        if not self.scenario.groups or not self.infected.any():
            return super()._mix(values)
        level, before = self._level, self.read(values)
        level.set_value(level.value + 1)
        proportional = np.allclose(self.read(values), np.e * before, rtol=0.05, atol=0)
        level.set_value(level.value - 1)
        unit = objects([pyo.exp(level) if proportional else 1.0])
        return super()._mix(values / unit) * unit

    def _rates(self, tick: float, coverage: Array) -> Array:
        model, weights, states = self.scenario.model, self.scenario.weights.astype(object), self._states(tick)
        self._level = self.model.state[len(self.scale) - 3, tick]
        packed, stretch = states[:-3], np.where(self.infected, objects([pyo.exp(states[-3])]), 1)
        amounts = by_name(model.compartments, packed * stretch, self.count)
        now = {CLOCK: self._number(tick / self.clock)}
        equations = self.constants(coverage, self.scenario.parameters).given(amounts | now)
        change = np.concatenate(list(equations.rates_of_change(amounts).values())) / stretch
        total = change[self.infected].sum() / self.clock
        growth = self.unknowns(pyo.value(total))
        self.require(growth - objects([total / packed[self.infected].sum() if self.infected.any() else 0]))
        change[self.infected] -= growth * self.clock * packed[self.infected]
        tallies = equations.running_tallies(amounts)
        discounting = np.exp(-equations.value(model.discount).astype(float) * tick / self.clock).astype(object)
        cost = tallies[Tally.COST] * discounting * self.campaign.cost_weights.astype(object)
        counted = [cost.sum(), (tallies[Tally.DOSES] * weights).sum()]
        return np.concatenate([change, growth * self.clock, objects(counted)])

    def solve(self) -> tuple[Array, float] | None:
        campaign, start, ticks, model = self.campaign, self.start, self.ticks, self.model
        levels = self.unknowns(start.levels.ravel(), 0, 1).reshape(start.levels.shape)
        for cell, coverage in enumerate(campaign.coverage(levels)):
            for tick in ticks[cell * POINTS + 1 : (cell + 1) * POINTS + 1]:
                rates = self._rates(tick, coverage)
                slopes = objects(model.slope[n, tick] for n in range(len(self.scale)))
                for slope, value in zip(slopes, self.read(rates) / self.scale / self.clock):
                    slope.set_value(float(value))
                self.require(slopes - rates / (self.scale * self.clock))
            if campaign.rate_limit is not None:
                demand = objects([self._rates(ticks[cell * POINTS], coverage)[-1], rates[-1]])
                self.require(demand / max(campaign.rate_limit, 1e-9), None, float(campaign.rate_limit > 0))
        for window, members in zip(campaign.windows, campaign.membership(start.edges)):
            first, last = (ticks[POINTS * n] for n in np.flatnonzero(members)[[0, -1]] + (0, 1))
            self.require(objects([self._states(last)[-1] - self._states(first)[-1]]), None, window.doses)
        self.minimise(model.state[len(self.scale) - 2, ticks[-1]] + 1e-9 * levels.sum() / len(levels))
        options = {"tol": 1e-11, "mu_init": 1e-5, "max_iter": 200, "acceptable_iter": 15}
        if not ipopt.solve(model, None, options).converged:
            return None
        return self.read(levels.ravel()).reshape(levels.shape), float(pyo.value(self._states(ticks[-1])[-2]))
