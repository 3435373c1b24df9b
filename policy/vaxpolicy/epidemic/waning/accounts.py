"""Follows a programme through the waning model, on Galerkin elements.

Classical and subclinical infections, plain and weighted by exp(-rate t), are further states of the equations. Doses
go to newborns at a constant rate within a stage, so their totals have a closed form.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import newton

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import ITEMS, Accounts, Reckoning, Stage
from vaxpolicy.epidemic.waning.elements import NO_INFECTION, Discretised, element_edges
from vaxpolicy.epidemic.waning.model import WaningModel
from vaxpolicy.errors import NoAnswerError

COUNTS = ("classical", "subclinical")
ELEMENTS = {False: (1.6, 8), True: (1.4, 7)}
"""Fineness and order, for the answer and for its check."""
FINEST_TOLERANCE = 1e-9
"""Of the steps in time. The elements' error is larger."""


def today(scenario: Scenario, parameters: Array) -> Array:
    """The highest steady force, then the parameters behind it: enough to rebuild the state on any elements."""
    forces = WaningModel(scenario.model, parameters).endemic_forces(scenario.coverage[:1])[1]
    return np.concatenate([[forces.max(initial=0.0), scenario.coverage[0]], parameters])


def _at_rest(elements: Discretised, force: float) -> Array:
    """The elements' own steady state, packed. From the exact one they would drift by their error."""
    if not force:
        state = elements.steady(0.0)
        state[1:3] = NO_INFECTION, 1
        return np.append(state, 0)

    def excess(ratio: float) -> float:
        return float(elements.transmission @ elements.steady(ratio * force)[1:3] / (ratio * force) - 1)

    ratio = newton(excess, 1.0, x1=1 + 1e-6, tol=1e-11, maxiter=8, disp=False)
    state = elements.steady(force * (ratio if abs(ratio - 1) < 1e-2 else 1.0))
    state[1:3] = np.log(state[1:3].sum()), state[1] / state[1:3].sum()
    return np.append(state, 0)


def _items(model: WaningModel, doses: Array, cases: Array) -> Array:
    """(ITEMS, time), from doses and from cases by (time, kind)."""
    role = model.role
    spending = role["dose_cost"] * doses
    found = {
        "money": spending + cases @ (role["infection_cost"], role["subclinical_cost"]),
        "qalys": role["dose_qalys"] * doses + cases @ (role["infection_qalys"], role["subclinical_qalys"]),
        "doses": doses,
        "dose_spending": spending,
        "infections": cases.sum(axis=1),
    }
    return np.array([found[item] for item in ITEMS])


def _discounted_time(rate: float, grid: Array) -> Array:
    return np.exp(-rate * grid[0]) * -np.expm1(-rate * (grid - grid[0])) / rate if rate else grid - grid[0]


def accounts(scenario: Scenario, start: Array, stages: Sequence[Stage], reckoning: Reckoning) -> Accounts:
    times, (force, coverage) = reckoning.times, start[:2]
    stages = [stage for stage in stages if stage.start < times[-1]]
    before, *models = (WaningModel(scenario.model, row) for row in (start[2:], *(s.parameters for s in stages)))
    fineness, order = ELEMENTS[reckoning.is_a_check]
    edges = element_edges([before, *models], fineness)
    packed = _at_rest(Discretised(before, coverage, edges, order), force)
    rates, tolerance = (0.0, reckoning.money_rate, reckoning.health_rate), max(reckoning.precision, FINEST_TOLERANCE)
    totals, named = np.zeros((len(rates), len(ITEMS), len(times))), np.zeros((len(COUNTS), len(times)))
    levels = np.full(len(times), NO_INFECTION)
    for stage, model, end in zip(stages, models, [*(later.start for later in stages[1:]), times[-1]]):
        if end <= stage.start:
            continue
        within = np.clip(times, stage.start, end)
        grid = np.union1d(within, [stage.start, end])
        rows, cases = np.searchsorted(grid, within), np.zeros((len(grid), len(rates), len(COUNTS)))
        if force:
            try:
                path = Discretised(model, stage.coverage[0], edges, order).run(packed, grid, tolerance, rates)
            except NoAnswerError:
                totals[:], named[:] = np.nan, np.nan
                break
            packed, cases = path[-1, : len(packed)], path[:, len(packed) :].reshape(cases.shape)
            levels = np.where(times > stage.start, path[rows, 1], levels)
        for n, rate in enumerate(rates):
            doses = model.mu * stage.coverage[0] * _discounted_time(rate, grid)
            totals[n] += _items(model, doses, cases[:, n])[:, rows]
        named += cases[rows, 0].T
    plain, as_money, as_health = (dict(zip(ITEMS, part)) for part in totals)
    return Accounts(plain, as_money | {"qalys": as_health["qalys"]}, dict(zip(COUNTS, named)), levels)
