"""The mean-field equilibrium: a schedule that nobody would change if everyone else keeps to it.

Each cell's rate is a choice in one complementarity problem. Limits on doses add a price of queueing,
which is above zero only where the limit is reached. The mesh is refined where a deviator gains most.
"""

from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.timing.adjoint import Adjoint
from vaxpolicy.game.timing.campaign import Campaign, Schedule
from vaxpolicy.game.timing.deviator import gain_by_cell
from vaxpolicy.game.timing.interior import InteriorPath

REGRET = 1e-3
"""The most that a deviator may gain, as a share of the campaign's cost scale."""
RELUCTANCE = 1e-7
"""Taken off every gain, so that those who are indifferent do not vaccinate."""
MOST_ROUNDS = 12
MOST_UNKNOWNS = 4000


class _Market:
    """The unknowns are the levels, then a price for each limit: on the dose rate as each cell opens and as it
    closes, and on the doses in each window. All lie between 0 and 1."""

    def __init__(self, adjoint: Adjoint, edges: Array) -> None:
        self.adjoint, self.campaign, self.edges = adjoint, adjoint.campaign, edges
        campaign, cells = self.campaign, len(edges) - 1
        self.shape, self.level_count = (cells, len(campaign.timed)), cells * len(campaign.timed)
        self.queue_count = 0 if campaign.rate_limit is None else 2 * cells
        self.members = campaign.membership(edges)
        self.covers = np.vstack([np.repeat(np.eye(cells), 2, axis=0)[: self.queue_count], self.members])
        """(limit, cell): where each limit's price is paid."""
        self.limits = np.array([*[campaign.rate_limit] * self.queue_count, *(w.doses for w in campaign.windows)])
        idle = adjoint.figures(edges, np.zeros((cells, len(campaign.timed) + 1)))
        self.few = 1e-3 * np.diff(edges)[:, None] * campaign.people
        if campaign.scenario.model.ageing:
            self.few = self.few * np.resize(campaign.cost_weights, len(campaign.timed))
        # No price need exceed what a dose is worth when nobody else takes one.
        self.dose_scale = 3 * float(np.abs(self._per_dose(idle)[0]).max()) or 1.0
        full = self._use(adjoint.figures(edges, np.column_stack([np.ones(self.shape), np.zeros(cells)])))
        self.sizes = np.where(self.limits > 0, self.limits, np.abs(full).max(initial=0) or 1.0)
        self.usual_level = 1.0
        """Roughly the highest level that the limits allow."""
        if campaign.rate_limit:
            self.usual_level = campaign.rate_limit / max(full[: self.queue_count].max(), campaign.rate_limit)

    def _controls(self, point: Array) -> Array:
        prices = self.dose_scale * point[self.level_count :] @ self.covers
        return np.column_stack([point[: self.level_count].reshape(self.shape), prices])

    def _per_dose(self, figures: Array) -> tuple[Array, Array]:
        """Gains and the doses that they are divided by, so that a cell matters no less for being short or for
        having few people left to vaccinate."""
        slopes, eligible = np.split(figures[:, :-3], 2, axis=1)
        takers = np.hypot(eligible, self.few)
        return -slopes / takers, takers

    def _use(self, figures: Array) -> Array:
        """What counts against each limit. Slopes of the figures give its slopes."""
        rates = figures[:, -2:].reshape(-1, *figures.shape[2:])[: self.queue_count]
        return np.concatenate([rates, self.members @ figures[:, -3]])

    def gains(self, point: Array) -> Array:
        figures = self.adjoint.figures(self.edges, self._controls(point))
        gains = self._per_dose(figures)[0] / self.dose_scale - RELUCTANCE
        return np.append(gains, (self._use(figures) - self.limits) / self.sizes)

    def slopes(self, point: Array) -> Array:
        controls, timed = self._controls(point), self.shape[1]
        figures = self.adjoint.figures(self.edges, controls)
        slopes = self.adjoint.slopes(self.edges, controls).reshape(*figures.shape, -1)
        gains, takers = (values[..., None] for values in self._per_dose(figures))
        of_takers = figures[:, timed:-3, None] / takers * slopes[:, timed:-3]
        of_gains = -(slopes[:, :timed] + gains * of_takers) / takers / self.dose_scale
        rows = np.vstack([of_gains.reshape(self.level_count, -1), self._use(slopes) / self.sizes[:, None]])
        rows = rows.reshape(len(rows), *controls.shape)
        return np.hstack([rows[..., :-1].reshape(len(rows), -1), self.dose_scale * rows[..., -1] @ self.covers.T])

    def solve(self) -> Schedule | None:
        unit = np.append(np.full(self.level_count, self.usual_level), np.ones(len(self.limits)))
        start = np.full(len(unit), 0.1)
        path = InteriorPath(lambda x: self.gains(x * unit), lambda x: self.slopes(x * unit) * unit, start, 1 / unit)
        found = path.end()
        return None if found is None else self._schedule(np.minimum(found * unit, 1))

    def _schedule(self, point: Array) -> Schedule:
        controls, widths = self._controls(point), np.diff(self.edges)
        schedule = Schedule(self.edges, controls[:, :-1], controls[:, -1])
        if not self.queue_count:
            return schedule
        # A queue grows and shrinks with the worth of a dose. One price for a whole cell would reward a deviator for
        # coming at the better end of it.
        queues = self.dose_scale * point[self.level_count :][: self.queue_count].reshape(-1, 2).sum(axis=1)
        trend, most = np.gradient(controls[:, -1], self.edges[:-1] + widths / 2), 2 * queues / widths
        return replace(schedule, price_trends=np.clip(trend, -most, most))


def voluntary_schedule(campaign: Campaign, rounds: int) -> tuple[Schedule, Array]:
    """The schedule with the least regret found, and each player's regret. The first `rounds` meshes sharpen its
    switches, and more follow for as long as the regret is too high."""
    adjoint, edges = Adjoint(campaign), campaign.mesh()
    best: tuple[Schedule, Array] | None = None
    enough = REGRET * campaign.cost_scale
    for turn in range(1, MOST_ROUNDS + 1):
        if (solved := _Market(adjoint, edges).solve()) is None:
            break
        gains = gain_by_cell(campaign, solved, campaign.course(solved))
        regret = gains.sum(axis=0)
        if best is None or regret.max() <= max(best[1].max(), enough):
            best = solved, regret
        if turn >= rounds and best[1].max() <= enough:
            break
        finer = campaign.resolving(solved.refined()).edges
        if regret.max() > enough / 2:
            finer = _halved(edges, gains.max(axis=1), finer)
        if len(finer) == len(edges) or len(finer) * (len(campaign.timed) + 2) > MOST_UNKNOWNS:
            break
        edges = finer
    if best is None:
        raise NoAnswerError(f"{campaign.scenario.model.origin}: the path to an equilibrium was lost.")
    return best


def _halved(edges: Array, gains: Array, finer: Array) -> Array:
    """Adds to `finer` the middles of the cells that hold most of the regret, unless it already splits them."""
    order = np.argsort(-gains)
    worst = order[: np.searchsorted(np.cumsum(gains[order].clip(0)), 0.9 * gains.clip(0).sum()) + 1]
    worst = worst[np.diff(np.searchsorted(finer, edges))[worst] == 1]
    return np.union1d(finer, (edges[worst] + edges[worst + 1]) / 2)
