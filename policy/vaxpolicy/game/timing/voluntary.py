"""The mean-field equilibrium: a schedule that nobody would change if everyone else keeps to it.

Each cell's rate is a choice in one complementarity problem. Limits on doses add a price of queueing,
which is above zero only where the limit is reached.
"""

from typing import Any

import casadi as ca
import numpy as np

from ...definition.errors import NoAnswerError
from ...definition.scenario import Array
from ...epidemic.equations import DOSES, PERCEIVED
from ...epidemic.kernel import Kernel
from ...epidemic.system import System, compiled
from ..complementarity import settle
from .campaign import Campaign, Schedule

MOST_STEPS = 20_000


def _stepper(system: System) -> tuple[Any, Any]:
    """One Runge-Kutta step of the population beside a test population, and the population's dose rate."""
    model, kind, size = system.model, system.type, system.size
    own, time, price = system.symbol(model.compartments), kind.sym("time"), kind.sym("price")
    amounts, chooser = system.named(model.compartments, own), system.equations.choosing(system.choices)
    tallies, weights = chooser.running_tallies(amounts), kind(ca.DM(system.weights))
    doses = sum(system.equations.running_tallies(system.amounts)[DOSES:])
    burden = tallies[PERCEIVED] * ca.exp(-system.constants.value(model.discount) * time) + price * sum(tallies[DOSES:])
    rates = [
        system.stack(system.equations.rates_of_change(system.amounts)),
        system.stack(chooser.rates_of_change(amounts)),
    ]
    given = [system.coverage, system.choice, system.parameters, price]
    slope = ca.Function(
        "slope", [system.state, own, time, *given], [ca.vertcat(*rates, ca.sum1(burden), ca.dot(doses, weights))]
    )
    z, width = kind.sym("z", 2 * size + 2), kind.sym("width")
    k = [0 * z]
    for fraction in (0, 0.5, 0.5, 1):
        at = z + fraction * width * k[-1]
        k.append(slope(at[:size], at[size : 2 * size], time + fraction * width, *given))
    step = ca.Function("step", [z, time, width, *given], [z + width * (k[1] + 2 * k[2] + 2 * k[3] + k[4]) / 6])
    eligible = ca.vertcat(*system.own_slopes(sum(chooser.running_tallies(system.amounts)[DOSES:])))
    demand = ca.Function("demand", [*system.inputs, system.choice], [ca.dot(doses, weights), eligible])
    return (step.expand(), demand.expand()) if system.count <= 20 else (step, demand)


class _Market:
    """The unknowns are the levels, then the price in each cell (if the rate is limited) and in each window."""

    def __init__(self, campaign: Campaign, edges: Array) -> None:
        self.campaign, self.edges, self.widths = campaign, edges, np.diff(edges)
        system = compiled(campaign.scenario.model, campaign.scenario.groups)
        counts = np.ceil(self.widths * campaign.pace / 0.5).astype(int)
        if counts.sum() > MOST_STEPS:
            raise NoAnswerError(
                f"{system.model.origin}: the horizon spans {campaign.horizon * campaign.pace:,.0f} stays in the "
                "briefest compartment, too many for a schedule. Shorten it with --until, or lower the highest rate."
            )
        cells, cell = len(counts), np.repeat(np.arange(len(counts)), counts).tolist()
        steps = (self.widths / counts)[cell]
        step, demand = _stepper(system)
        coverage, choice = (ca.MX.sym("x", system.coverage.numel(), cells) for _ in range(2))
        price, parameters = ca.MX.sym("price", 1, cells), ca.DM(campaign.scenario.parameters)
        first = ca.DM(np.concatenate([campaign.idle.start, campaign.idle.start, [0, 0]]))
        times = ca.DM(np.cumsum(steps) - steps).T
        path = step.mapaccum(len(cell))(
            first, times, ca.DM(steps).T, coverage[:, cell], choice[:, cell], parameters, price[:, cell]
        )
        at_edges = ca.horzcat(first, path[:, (np.cumsum(counts) - 1).tolist()])
        opening, eligible = demand.map(cells)(at_edges[: system.size, :-1], coverage, parameters, choice)
        closing, _ = demand.map(cells)(at_edges[: system.size, 1:], coverage, parameters, choice)
        outputs = [ca.gradient(path[-2, -1], choice), eligible, ca.fmax(opening, closing), ca.diff(at_edges[-1, :])]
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
