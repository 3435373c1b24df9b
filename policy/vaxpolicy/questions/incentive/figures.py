"""A policy in a planner's figures: totals for the population, and a year's if the model is endemic."""

from typing import Any

import numpy as np

from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game
from vaxpolicy.game.incentives.response import Policy, Response
from vaxpolicy.questions.wording import keyed
from vaxpolicy.supply.doses import period_of


class Figures:
    def __init__(self, response: Response) -> None:
        self.response, self.game, self.scenario = response, response.game, response.game.scenario
        self.size = self.size_of(self.game)
        period = period_of(self.game.model)[1] if self.game.is_steady else ""
        self.per = ((" per " + self.game.model.person) * (not self.scenario.population) + period).strip()

    @staticmethod
    def size_of(game: Game) -> float:
        """What turns a figure for each unit of population into a total."""
        return (game.scenario.population or 1.0) * (period_of(game.model)[0] if game.is_steady else 1.0)

    def of(self, policy: Policy) -> dict[str, Any]:
        game, response, unaided = self.game, self.response, self.response.unaided
        counts = game.head_counts(policy.outcome)[0] @ game.sizes * self.size
        anyway = np.minimum(response.doses(unaided.outcome), response.doses(policy.outcome))[0] @ policy.subsidy
        saved = (unaided.cost - policy.cost) * float(game.people_counted(policy.outcome)[0])
        return {
            "subsidy": keyed(self.scenario, policy.subsidy),
            "coverage": keyed(self.scenario, policy.coverage),
            "spending": policy.spending * self.size,
            "paid_to_those_who_would_anyway": anyway * self.size,
            "net_benefit": saved * self.size,
            "cost": policy.cost,
            "doses": counts[Tally.DOSES],
            "infections": counts[Tally.INFECTIONS],
        }
