"""The least payment per dose that makes a coverage an equilibrium."""

import numpy as np

from ..definition.scenario import Array
from ..epidemic.equations import DOSES, PERCEIVED
from .base import Game, Outcome, net_cost
from .regret import TOLERANCE, alternatives, priced, regret


def least_subsidy(game: Game, optimum: Outcome, scale: Array) -> tuple[Array, Array]:
    """The payments (row, coverage), and whether they work; no payment can make people vaccinate less."""
    rows, decisions, _, groups = optimum.own.shape
    wanted = (optimum.coverage > game.lower).reshape(rows, decisions, groups)
    payment = np.zeros((rows, decisions, groups))
    # Each payment cancels the marginal cost of its decision, given what the other payments already bring.
    for _ in range(1 if decisions == 1 else 100):
        for k in range(decisions):
            doses = optimum.own[:, k, DOSES:]
            unpaid = optimum.own[:, k, PERCEIVED] - (doses * payment).sum(axis=1)
            usable = wanted[:, k] & (doses[:, k] > 0)
            payment[:, k] = np.maximum(payment[:, k] + unpaid / np.where(usable, doses[:, k], np.inf), 0)
    for k in game.open_decisions:
        # Where costs are not convex, a far smaller choice may still tempt.
        saved = optimum.tallies[:, None] - priced(game, optimum, alternatives(game, optimum.coverage, k))
        temptation, doses = net_cost(saved, optimum.rows, payment.reshape(rows, -1)), saved[:, :, DOSES + k]
        tempting = (temptation > TOLERANCE * scale[:, None, None]) & (doses > 1e-9)
        payment[:, k] += np.where(tempting, temptation / np.where(tempting, doses, 1), 0).max(axis=1)
    subsidy = payment.reshape(rows, -1)
    return subsidy, regret(game, optimum, subsidy).max(axis=1) <= 10 * TOLERANCE * scale
