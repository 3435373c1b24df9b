"""The doses that people take up under the subsidy that `incentive` finds."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.demand import MOST_PERIODS
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.kinds import faults, in_shares
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.game.incentives.response import Response
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.questions import asking
from vaxpolicy.questions.compare.horizon import as_compared
from vaxpolicy.questions.demand.base import LOGISTICS_KEYS, SPREAD_KEYS, Notes, Origin, read_period, read_spread
from vaxpolicy.questions.incentive.figures import Figures
from vaxpolicy.questions.uncertainty.batches import in_chunks
from vaxpolicy.questions.wording import duration
from vaxpolicy.supply.doses import period_of


def uptake_chunk(scenario: Scenario, columns: dict[str, Array], subsidy: Array) -> dict[str, Array]:
    """The subsidy is fixed before the true values are known, and people then answer it under them."""
    parameters = scenario.parameter_rows(columns)
    doses, unsound = np.full(len(parameters), np.nan), faults(scenario, parameters)
    for row in (row for row in range(len(parameters)) if row not in unsound):
        with suppress(NoAnswerError, InputError):
            response = Response(game_for(in_shares(scenario.with_row(parameters[row]))))
            doses[row] = Figures(response).of(response.to(subsidy[response.game.free]))["doses"]
    return {"doses": doses}


class FromIncentive(Origin):
    def __init__(self, study: Study, entry: Section, notes: Notes) -> None:
        super().__init__(study, entry, notes)
        self.work = asking.plan("incentive", study, self.table("incentive"))
        self.require_population()
        self.scenario = as_compared(study, "incentive")
        self.words = "the uptake under the subsidy"
        if game_for(self.scenario).is_steady:
            entry.only("period", "periods", *LOGISTICS_KEYS)
            period, count = read_period(entry, self.scenario), entry.whole("periods", least=1, most=MOST_PERIODS)
            shares = np.full(count, period / period_of(self.scenario.model)[0])
            self.words += f" once it has settled, in periods of {duration(self.scenario, period)}"
        else:
            entry.only(*SPREAD_KEYS, *LOGISTICS_KEYS)
            shares = read_spread(entry)
        self.periods, self.shares = len(shares), shares * self.doses_for_each()

    def _solved(self) -> Mapping[str, Any]:
        answer = self.work()
        self.notes.checks += answer.checks
        self.notes.warnings += answer.warnings
        return answer.data

    def doses(self) -> Array:
        return float(self._solved()["doses"]) * self.shares

    def drawn(self, columns: dict[str, Array]) -> Array:
        paid = self._solved()["subsidy"].values()
        subsidy = np.hstack([list(own.values()) if isinstance(own, Mapping) else own for own in paid])
        chunks = in_chunks(uptake_chunk, self.scenario, columns, self.study.workers, "demand", subsidy)
        return np.outer(np.concatenate([chunk["doses"] for chunk in chunks]), self.shares)
