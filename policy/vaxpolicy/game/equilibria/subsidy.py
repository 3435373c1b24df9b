"""The least payment per dose that makes a coverage an equilibrium."""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import BY_DECISION, Tally
from vaxpolicy.game.base import Game, Outcome, net_cost
from vaxpolicy.game.equilibria.regret import TOLERANCE, alternatives, priced, regret


def least_subsidy(game: Game, optimum: Outcome, scale: Array) -> tuple[Array, Array]:
    """The payments (row, coverage), and whether they work; no payment can make people vaccinate less."""
    rows, decisions, _, groups = optimum.own.shape
    wanted = (optimum.coverage > game.lower).reshape(rows, decisions, groups)
    payment, payers = np.zeros((rows, decisions, groups)), np.array(game.model.payers(game.scenario.held))

    def paid_by(tallies: Array, k: int) -> Array:
        return np.array(tallies[..., BY_DECISION, :][..., payers == k, :].sum(axis=-2))

    # Each payment cancels the marginal cost of its decision, given what the other payments already bring.
    for _ in range(1 if len(game.open_decisions) == 1 else 100):
        for k in game.open_decisions:
            unpaid = optimum.own[:, k, Tally.PERCEIVED] - (optimum.own[:, k, BY_DECISION] * payment[:, payers]).sum(
                axis=1
            )
            doses = paid_by(optimum.own[:, k], k)
            payment[:, k] = np.maximum(payment[:, k] + unpaid / np.where(wanted[:, k] & (doses > 0), doses, np.inf), 0)
    for k in game.open_decisions:
        # Where costs are not convex, a far smaller choice may still tempt.
        saved = optimum.tallies[:, None] - priced(game, optimum, alternatives(game, optimum.coverage, k))
        temptation, doses = net_cost(saved, optimum.rows, payment[:, payers].reshape(rows, -1)), paid_by(saved, k)
        tempting = (temptation > TOLERANCE * scale[:, None, None]) & (doses > 1e-9)
        payment[:, k] += np.where(tempting, temptation / np.where(tempting, doses, 1), 0).max(axis=1)
    subsidy = payment[:, payers].reshape(rows, -1)
    return subsidy, regret(game, optimum, subsidy).max(axis=1) <= 10 * TOLERANCE * scale
