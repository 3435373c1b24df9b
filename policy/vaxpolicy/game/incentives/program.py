"""A subsidy for each choice, as one program with the equilibrium as a constraint.

The unknowns are the coverage x and the subsidy s >= 0, and Ipopt minimises the aim subject to

    gain(x, s) = 0.

That is the whole equilibrium where people differ, since it then lies inside the box. Among equals it may lie on a
bound, and the constraint becomes a relaxed complementarity: x gain >= 0 and (1 - x) gain <= 0, each to within a
slack. The gains and costs are the game's own, with exact slopes; those of the doses are by differences.
"""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Outcome
from vaxpolicy.game.incentives.aims import Aim, averaging
from vaxpolicy.game.incentives.response import Policy, Response
from vaxpolicy.game.programs.planner import Program
from vaxpolicy.numerics.optimise import ipopt

NUDGE = 1e-6
SLACK = 1e-8
OPTIONS = {"tol": 1e-7, "acceptable_tol": 1e-5, "acceptable_iter": 4, "max_iter": 80, "mu_init": 1e-5}


class _Equations:
    """From the open choices and their subsidies to the gains, cost, burden and spending, all on unit scales."""

    def __init__(self, response: Response, unit: float, most_spent: float) -> None:
        self.response, self.game, self.unit = response, response.game, unit
        self._scales = np.array([self.game.cost_scale, self.game.cost_scale, most_spent])
        self._paying = np.transpose([response.paid(unit * one) for one in np.eye(len(self.game.free))])
        """(coverage, open choice)."""
        self._state: Array | None = None

    def _at(self, unknowns: Array, slope: bool) -> tuple[Array, Outcome, Array, Array]:
        game, (point, offered) = self.game, np.split(unknowns, 2)
        outcome = game.at(game.coverage_of(np.clip(point, 0, 1)[None]), self._state, slope=slope)
        self._state = outcome.state if game.has_infection(outcome)[0] and not np.isnan(outcome.cost[0]) else None
        subsidy, doses = self._paying @ offered, self._doses(outcome)[0]
        gains = outcome.gain(subsidy[None])[0, game.free] * game.span / game.cost_scale
        return np.append(gains, np.append(outcome.cost, doses @ subsidy) / self._scales), outcome, subsidy, doses

    def _doses(self, outcome: Outcome) -> Array:
        return np.stack([self.response.counted_doses(outcome), self.response.doses(outcome)], axis=1)

    def values(self, unknowns: Array) -> Array:
        return self._at(unknowns, False)[0]

    def with_slopes(self, unknowns: Array) -> tuple[Array, Array]:
        game, free = self.game, self.game.free
        values, outcome, subsidy, doses = self._at(unknowns, True)
        point = game.point_of(outcome.coverage[0])
        steps = np.where(point > 0.5, -NUDGE, NUDGE)
        nearby = game.at(game.coverage_of(point + np.diag(steps)), outcome.state, own=False, slope=False)
        by_point = np.vstack([outcome.slope[0, free] * game.span, ((self._doses(nearby) - doses) @ subsidy).T / steps])
        by_subsidy = np.vstack([np.zeros(len(free)), doses @ self._paying])
        gains_by_point = game.gain_slopes(outcome, subsidy[None])[np.ix_(free, free)] * game.span
        gains_by_subsidy = np.transpose([(outcome.gain(one[None]) - outcome.gain())[0, free] for one in self._paying.T])
        gains = np.hstack([gains_by_point, gains_by_subsidy]) * game.span[:, None] / game.cost_scale
        return values, np.vstack([gains, np.hstack([by_point, by_subsidy]) / self._scales[:, None]])


def best_subsidies(response: Response, aim: Aim, start: Policy) -> Array | None:
    """A payment for each open choice; None if Ipopt fails."""
    game, size = response.game, len(response.game.free)
    unit = float(start.subsidy.max()) or float(np.abs(response.needed(response.scan.outcome)).mean()) or game.cost_scale
    most_spent = aim.budget or start.spending or unit * float(response.doses(start.outcome).sum()) or 1.0
    equations, program = _Equations(response, unit, most_spent), Program(game, start.coverage)
    offered, outputs = program.unknowns(start.subsidy[game.free] / unit, 0), program.unknowns(np.zeros(size + 3))
    gains, (cost, burden, spending) = outputs[:size], outputs[size:]
    for share, gain, is_inside in zip(program.shares, gains, game.stays_inside[game.free]):
        if is_inside:
            program.require(gain)
        else:
            program.require([share * gain, (share - 1) * gain], -SLACK, None)
    if aim.target is not None:
        program.require(averaging(game).astype(object) @ program.coverage, aim.target, None)
    elif aim.budget is not None:
        program.require(spending, None, aim.budget / most_spent)
    loss = spending if aim.target is not None else cost + aim.cost_of_funds * burden
    # The slight pull toward less settles ties, such as a subsidy that nobody takes up.
    program.minimise(loss + 1e-7 * (spending + offered.sum() / size) + 1e-12 * (cost + burden))
    computed = ipopt.Computed(list(outputs), [*program.shares, *offered], equations.with_slopes, equations.values)
    ipopt.solve(program.model, computed, OPTIONS)
    found = program.read(offered)
    return unit * np.where(found < 1e-5, 0, found) if np.isfinite(found).all() else None
