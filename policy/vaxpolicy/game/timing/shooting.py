"""The planner's problem with the rates as its only unknowns, for when collocation is too large to factorise.

This is direct single shooting: Runge-Kutta steps turn the rates into the discounted cost and the doses, CasADi
differentiates through the steps, and Ipopt minimises that cost within the limits on doses. A level is a cell's
rate, scaled to run from 0 to 1.
"""

from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.system import System, compiled
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.programs.algebra import Algebra
from vaxpolicy.game.timing.campaign import Campaign, Schedule
from vaxpolicy.game.timing.stepping import states_at_edges
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.optimise import ipopt


def _slope(system: System, sizes: Array) -> Any:
    """Of the amounts, then the cost and the doses."""
    kind, time = system.type, system.type.sym("time")
    equations = system.at_time(time).given(system.amounts)
    tallies, weights = equations.running_tallies(system.amounts), kind(ca.DM(system.weights))
    doses = ca.dot(tallies[Tally.DOSES], kind(ca.DM(sizes)))
    cost = tallies[Tally.COST] * ca.exp(-system.constants.value(system.model.discount) * time)
    change = system.stack(equations.rates_of_change(system.amounts))
    inputs = [ca.vertcat(system.state, kind.sym("totals", 2)), time, system.coverage, system.parameters]
    return ca.Function("slope", inputs, [ca.vertcat(change, ca.dot(cost, weights), doses)])


def _cost_and_excess(campaign: Campaign, edges: Array) -> tuple[Kernel, Kernel]:
    """From the levels to the relative cost, then the relative excess over each limit: alone, and with slopes."""
    scenario = campaign.scenario
    slope, cells = _slope(compiled(scenario.model, scenario.groups), scenario.weights), len(edges) - 1
    levels, (base, span) = ca.MX.sym("levels", len(campaign.timed), cells), campaign.span
    coverage = ca.MX(ca.repmat(base, 1, cells))
    coverage[campaign.timed.tolist(), :] += levels * ca.repmat(span, 1, cells)
    given = [coverage, ca.repmat(campaign.scenario.parameters, 1, cells)]
    opening_cost = campaign.idle.running_totals(np.zeros(1))[0, Tally.COST] @ campaign.cost_weights
    states = states_at_edges(campaign, edges, slope, np.append(campaign.idle.start, [opening_cost, 0]), given)
    rows = [states[-2, -1] / campaign.cost_scale]
    for window, members in zip(campaign.windows, campaign.membership(edges)):
        rows.append((ca.diff(states[-1, :]) @ members - window.doses) / campaign.people)
    if campaign.rate_limit is not None:
        for ends, times in ((states[:, :-1], edges[:-1]), (states[:, 1:], edges[1:])):
            rates = slope.map(cells)(ends, ca.DM(times).T, *given)[-1, :].T
            rows.append((rates - campaign.rate_limit) / max(campaign.rate_limit, 1e-9))
    inputs, values = [ca.vec(levels)], ca.vertcat(*rows)
    return Kernel(inputs, [values]), Kernel(inputs, [values, ca.jacobian(values, levels)], matrices=[1])


def shoot(campaign: Campaign, start: Schedule) -> tuple[Array, float] | None:
    """The best levels near the start's, and their cost."""
    (alone, with_slopes), program = _cost_and_excess(campaign, start.edges), Algebra(campaign.scenario)

    def values(levels: Array) -> Array:
        return np.array(alone(levels[None])[0][0])

    def values_and_slopes(levels: Array) -> tuple[Array, Array]:
        found, slopes = with_slopes(levels[None])
        return found[0], slopes[0]

    levels, outputs = program.unknowns(start.levels.ravel(), 0, 1), program.unknowns(values(start.levels.ravel()))
    program.require(outputs[1:], None, 0.0)
    program.minimise(outputs[0])
    # Tight complementarity brings rates that do not pay to zero even in cells that weigh little.
    options = {"tol": 1e-6, "compl_inf_tol": 1e-9 / len(levels), "obj_scaling_factor": len(levels), "max_iter": 500}
    computed = ipopt.Computed(list(outputs), list(levels), values_and_slopes, values)
    if not (result := ipopt.solve(program.model, computed, options)).converged:
        return None
    return program.read(levels).reshape(start.levels.shape), result.objective * campaign.cost_scale
