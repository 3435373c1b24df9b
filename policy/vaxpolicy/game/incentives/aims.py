"""What a subsidy is for: a target, the best use of a budget, or the least cost at a price of public funds."""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game
from vaxpolicy.game.incentives.response import Policy

MET = 1e-9
"""How far short of a target, relatively, still meets it."""


@dataclass(frozen=True)
class Aim:
    target: float | None = None
    """For each open decision, over all groups."""
    budget: float | None = None
    """In the units of `Policy.spending`."""
    cost_of_funds: float = 0.0

    def excess(self, game: Game, policy: Policy) -> float:
        """Above 0 where the policy misses the target or passes the budget."""
        if self.target is not None:
            return float(self.target * (1 - MET) - (averaging(game) @ policy.coverage).min())
        return -1.0 if self.budget is None else policy.spending - self.budget

    def loss(self, policy: Policy) -> float:
        """What is minimised."""
        return policy.spending if self.target is not None else policy.cost + self.cost_of_funds * policy.burden


def averaging(game: Game) -> Array:
    """(open decision, coverage): gives each one's coverage over all groups."""
    layout, rows = game.scenario.layout, []
    for name, width in layout.widths.items():
        row = np.zeros(layout.size)
        row[layout.places(name)] = game.sizes if width > 1 else 1
        rows += [row] if row[game.free].any() else []
    return np.array(rows)
