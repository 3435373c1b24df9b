"""The doses of [stock], spread over a campaign. Over draws, that sizes a stockpile."""

from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.stock import read_logistics
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.questions.demand.base import SPREAD_KEYS, Notes, Origin, read_spread
from vaxpolicy.questions.stock import planning
from vaxpolicy.questions.stock.model_target import coverage_at, target_chunk
from vaxpolicy.questions.stock.posterior import herd_chunk
from vaxpolicy.questions.uncertainty.batches import in_chunks
from vaxpolicy.questions.wording import percent
from vaxpolicy.supply.doses import order_for, period_of


class FromStock(Origin):
    def __init__(self, study: Study, entry: Section, notes: Notes) -> None:
        super().__init__(study, entry, notes)
        entry.only(*SPREAD_KEYS)
        self.options, self.shares = StockOptions.of(self.table("stock")), read_spread(entry)
        self.work = planning.plan(replace(study, posterior=None), self.options)
        self.periods = len(self.shares)
        self.words = f"the stock for {'the target' if 'target' in self.options else 'herd immunity'}"
        if study.scenario and planning.uses_model(study) and "districts" not in self.options:
            self.words += period_of(study.scenario.model)[1]

    def doses(self) -> Array:
        answer = self.work()
        if answer.data["doses"] is None:
            raise NoAnswerError(f"{self.study.name}: no stock can reach herd immunity, so there is no demand to plan.")
        self.notes.checks += answer.checks
        self.notes.warnings += answer.warnings
        return self._spread(np.array([answer.data["doses"]]))[0]

    def _spread(self, totals: Array) -> Array:
        """In whole doses that add up to each total."""
        return np.diff(np.outer(totals, np.cumsum(self.shares)).round(), prepend=0)

    def drawn(self, columns: dict[str, Array]) -> Array:
        scenario, workers = self.study.require_scenario("procure"), self.study.workers

        def at(coverage: Array, own: dict[str, Array]) -> Array:
            chunks = in_chunks(target_chunk, scenario, own, workers, "demand at a coverage", coverage)
            return np.concatenate([chunk["doses"] for chunk in chunks])

        if "target" in self.options:
            shares = at(coverage_at(scenario, self.options), columns)
        else:
            shares = np.concatenate([c["doses"] for c in in_chunks(herd_chunk, scenario, columns, workers, "demand")])
        if (beyond := np.isinf(shares)).any():
            shares[beyond] = at(scenario.bounds[1], {name: column[beyond] for name, column in columns.items()})
            self.notes.warnings.append(
                f"In {percent(beyond.mean())} of the draws no stock reaches herd immunity. Their demand is that of the "
                "highest coverage."
            )
        people = shares * period_of(scenario.model)[0] * (self.options.population or scenario.population or 1)
        logistics = read_logistics(self.options)
        return self._spread(np.array([np.nan if np.isnan(n) else order_for(n, logistics).doses for n in people]))
