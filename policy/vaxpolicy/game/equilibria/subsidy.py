"""The least payment per dose that makes a coverage an equilibrium.

For each decision that is above its least value, with slopes taken in one person's own choice,

    payment = max(slope of perceived cost / slope of doses, 0).

One decision can change the doses of another, so several are solved by projected Gauss-Seidel sweeps. A payment is
then raised if a distant choice still tempts, and the regret that is left says whether the payments work.
"""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import BY_DECISION, Tally
from vaxpolicy.game.base import Game, Outcome, net_cost
from vaxpolicy.game.equilibria.regret import TOLERANCE, alternatives, priced, regret


def least_subsidy(game: Game, optimum: Outcome, scale: Array) -> tuple[Array, Array]:
    """The payments (row, coverage), and whether they work; no payment can make people vaccinate less."""
    rows, decisions, _, groups = optimum.own.shape
    wanted = (optimum.coverage > game.lower).reshape(rows, decisions, groups)
    payment, payers = np.zeros((rows, decisions, groups)), game.payers

    def paid_by(tallies: Array, k: int) -> Array:
        return np.array(tallies[..., BY_DECISION, :][..., payers == k, :].sum(axis=-2))

    # Each payment cancels the marginal cost of its decision, given what the other payments already bring.
    for _ in range(1 if len(game.open_choices) == 1 else 100):
        before = payment.copy()
        # A choice changes the doses of older bands only, so those go first.
        for k in game.open_choices[:: -1 if game.model.ageing else 1]:
            received = (optimum.own[:, k, BY_DECISION] * payment[:, payers]).sum(axis=1)
            unpaid = optimum.own[:, k, Tally.PERCEIVED] - received
            doses = paid_by(optimum.own[:, k], k)
            payable = wanted[:, k] & (doses > 0)
            change = unpaid / np.where(payable, doses, np.inf)
            payment[:, k] = np.maximum(payment[:, k] + change, 0)
        if np.array_equal(payment, before):
            break
    for k in game.open_choices:
        # Where costs are not convex, a far smaller choice may still tempt.
        saved = optimum.tallies[:, None] - priced(game, optimum, alternatives(game, optimum.coverage, k))
        temptation, doses = net_cost(saved, optimum.rows, payment[:, payers].reshape(rows, -1)), paid_by(saved, k)
        tempting = (temptation > TOLERANCE * scale[:, None, None]) & (doses > 1e-9)
        payment[:, k] += np.where(tempting, temptation / np.where(tempting, doses, 1), 0).max(axis=1)
    subsidy = payment[:, payers].reshape(rows, -1)
    works = regret(game, optimum, subsidy).max(axis=1) <= 10 * TOLERANCE * scale
    return subsidy, works & ~game.is_past_any_subsidy(optimum)
