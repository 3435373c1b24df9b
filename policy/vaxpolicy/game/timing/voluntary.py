"""The mean-field equilibrium: a schedule that nobody would change if everyone else keeps to it.

Each cell's rate is a choice in one complementarity problem. Limits on doses add a price of queueing,
which is above zero only where the limit is reached.
"""

from typing import Any

import casadi as ca
import numpy as np

from ...definition.scenario import Array
from ...epidemic.equations import DOSES, PERCEIVED
from ...epidemic.kernel import Kernel
from ...epidemic.system import System, compiled
from ..complementarity import settle
from .campaign import Campaign, Schedule
from .stepping import states_at_edges


def _equations(system: System) -> tuple[Any, Any]:
    """The slope of the population beside a test population, and the population's dose rate."""
    model, kind = system.model, system.type
    own, time, price = system.symbol(model.compartments), kind.sym("time"), kind.sym("price")
    amounts, chooser = system.named(model.compartments, own), system.equations.choosing(system.choices)
    tallies, weights = chooser.running_tallies(amounts), kind(ca.DM(system.weights))
    doses = sum(system.equations.running_tallies(system.amounts)[DOSES:])
    burden = tallies[PERCEIVED] * ca.exp(-system.constants.value(model.discount) * time) + price * sum(tallies[DOSES:])
    rates = [
        system.stack(system.equations.rates_of_change(system.amounts)),
        system.stack(chooser.rates_of_change(amounts)),
    ]
    inputs = [
        ca.vertcat(system.state, own, kind.sym("totals", 2)),
        time,
        system.coverage,
        system.choice,
        system.parameters,
        price,
    ]
    slope = ca.Function("slope", inputs, [ca.vertcat(*rates, ca.sum1(burden), ca.dot(doses, weights))])
    eligible = ca.vertcat(*system.own_slopes(sum(chooser.running_tallies(system.amounts)[DOSES:])))
    demand = ca.Function("demand", [*system.inputs, system.choice], [ca.dot(doses, weights), eligible])
    return slope, demand


class _Market:
    """The unknowns are the levels, then the price in each cell (if the rate is limited) and in each window."""

    def __init__(self, campaign: Campaign, edges: Array) -> None:
        self.campaign, self.edges, self.widths = campaign, edges, np.diff(edges)
        system = compiled(campaign.scenario.model, campaign.scenario.groups)
        cells, (slope, demand) = len(self.widths), _equations(system)
        coverage, choice = (ca.MX.sym("x", system.coverage.numel(), cells) for _ in range(2))
        price, parameters = ca.MX.sym("price", 1, cells), ca.repmat(campaign.scenario.parameters, 1, cells)
        first = np.concatenate([campaign.idle.start, campaign.idle.start, [0, 0]])
        at_edges = states_at_edges(campaign, edges, slope, first, [coverage, choice, parameters, price])
        opening, eligible = demand.map(cells)(at_edges[: system.size, :-1], coverage, parameters, choice)
        closing, _ = demand.map(cells)(at_edges[: system.size, 1:], coverage, parameters, choice)
        outputs = [ca.gradient(at_edges[-2, -1], choice), eligible, ca.fmax(opening, closing), ca.diff(at_edges[-1, :])]
        self._kernel = Kernel([coverage, choice, price], [ca.vec(output) for output in outputs])
        self.members = campaign.membership(edges)
        self.limits = np.array([window.doses for window in campaign.windows])
        self.level_count = cells * len(campaign.timed)
        self.size = self.level_count + cells * bool(campaign.rate_limit is not None) + len(self.limits)
        self.dose_scale = 1.0
        # No price need exceed what a dose is worth when nobody else takes one.
        self.dose_scale = 3 * float(np.abs(self.gains(np.zeros((1, self.size)))[0, : self.level_count]).max()) or 1.0

    def prices(self, points: Array) -> Array:
        by_cell, by_window = np.split(
            points[:, self.level_count :], [self.size - self.level_count - len(self.limits)], axis=1
        )
        return np.array(self.dose_scale * (by_window @ self.members + (by_cell if by_cell.size else 0)))

    def gains(self, points: Array) -> Array:
        campaign, count = self.campaign, len(points)
        coverage = campaign.coverage(points[:, : self.level_count].reshape(-1, len(campaign.timed))).reshape(count, -1)
        slopes, eligible, rates, doses = self._kernel(coverage, coverage, self.prices(points))
        slopes, eligible = (a.reshape(count, len(self.widths), -1)[:, :, campaign.timed] for a in (slopes, eligible))
        # Per dose, so that a cell matters no less for being short or for having few people left to vaccinate.
        takers = np.abs(eligible) + 1e-3 * (
            np.abs(eligible[:, :1]).max(axis=2, keepdims=True) + ~eligible.any(axis=1, keepdims=True)
        )
        parts = [(-slopes / (takers * self.widths[:, None]) / self.dose_scale).reshape(count, -1)]
        if campaign.rate_limit is not None:
            parts.append((rates - campaign.rate_limit) / max(campaign.rate_limit, 1e-9))
        size = max(self.limits.max(initial=0), 1e-3 * campaign.people)
        return np.hstack([*parts, (doses @ self.members.T - self.limits) / size])


def voluntary_schedule(campaign: Campaign, rounds: int) -> Schedule:
    schedule = campaign.constant(0.0).on(campaign.mesh())
    queues, shortages = np.zeros(len(schedule.levels)), np.zeros(len(campaign.windows))
    for _ in range(rounds):
        market = _Market(campaign, schedule.edges)
        prices = np.append(queues if campaign.rate_limit is not None else [], shortages) / market.dose_scale
        start = np.clip(np.append(schedule.levels, prices), 0, 1)
        point, _ = settle(market.gains, start, 1e-6, 200, ascending=not prices.size)
        levels = point[: market.level_count].reshape(schedule.levels.shape)
        solved = Schedule(schedule.edges, levels, market.prices(point[None])[0])
        schedule = campaign.resolving(solved.refined())
        if len(schedule.edges) == len(solved.edges):
            break
        shortages = point[market.size - len(shortages) :] * market.dose_scale
        queues = (market.prices(point[None])[0] - shortages @ market.members)[solved.cells_of(schedule.edges)]
    return solved
