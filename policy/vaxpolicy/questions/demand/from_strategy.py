"""The doses that a strategy of `evaluate` gives in each period."""

import math
from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import EvaluateOptions
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.demand import MOST_PERIODS
from vaxpolicy.definition.study.study import Study
from vaxpolicy.economics.choices import choices
from vaxpolicy.economics.doses import doses_by_period, doses_chunk
from vaxpolicy.epidemic.kinds import kind_of
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.execution.workers import in_pieces, run_chunks
from vaxpolicy.numerics.checks import check
from vaxpolicy.questions.compare.horizon import with_the_studys_horizon
from vaxpolicy.questions.demand.base import LOGISTICS_KEYS, Notes, Origin, read_period
from vaxpolicy.questions.evaluate.reading import read_evaluation
from vaxpolicy.questions.wording import duration


class FromStrategy(Origin):
    def __init__(self, study: Study, entry: Section, notes: Notes) -> None:
        super().__init__(study, entry, notes)
        entry.only("strategy", "period", "periods", *LOGISTICS_KEYS)
        options = EvaluateOptions.of(self.table("evaluate"))
        self.require_population()
        evaluation = read_evaluation(with_the_studys_horizon(study, "evaluate"), options)
        strategies = {strategy.name: strategy for strategy in evaluation.strategies}
        name = entry.text("strategy", choices=list(strategies))
        self.evaluation = replace(evaluation, strategies=(strategies[name],))
        self.kind, self.factor = kind_of(evaluation.scenario.model), self.doses_for_each()
        if not self.kind.gives_doses(evaluation.scenario.model):
            raise entry.error("", 'no flow of the model has kind = "dose", so doses cannot be counted.')
        period = read_period(entry, evaluation.scenario)
        within = max(math.ceil(min(evaluation.horizon / period, 1e9) - 1e-9), 1)
        self.periods = entry.whole("periods", within, least=1)
        if self.periods > within:
            raise entry.error("periods", f"the horizon of [evaluate] holds only {within:,} periods.")
        if self.periods > MOST_PERIODS:
            raise entry.error("", f"this makes {self.periods:,} periods. Give 'periods', up to {MOST_PERIODS}.")
        self.ends = np.minimum(period * np.arange(1, self.periods + 1), evaluation.horizon)
        self.words = f"the doses of the strategy '{name}', in periods of {duration(evaluation.scenario, period)}"

    def _chosen(self) -> Array | None:
        (choice,) = choices(self.evaluation)
        self.notes.checks += choice.checks
        self.notes.warnings += choice.warnings
        return choice.coverage

    def _checked(self, chosen: Array | None) -> Array:
        scenario = self.evaluation.scenario
        doses, again = (doses_by_period(self.evaluation, chosen, self.ends, second) for second in (False, True))
        if np.isnan(doses).any():
            raise NoAnswerError(f"{scenario.model.origin}: the equations could not be followed for {self.words}.")
        gap = np.abs(doses - again).max() / max(doses.sum(), 1e-7 * (scenario.population or 1))
        text = f"Demand by period against {self.kind.second_method}, relative"
        self.notes.checks.append(check(text, gap, self.kind.accounts_agreement))
        return doses

    def doses(self) -> Array:
        return self._checked(self._chosen()) * self.factor

    def drawn(self, columns: dict[str, Array]) -> Array:
        chosen = self._chosen()
        self._checked(chosen)
        tasks = [(self.evaluation, part, chosen, self.ends) for part in in_pieces(columns, self.kind.runs_in_a_chunk)]
        chunks = run_chunks(doses_chunk, tasks, self.study.workers, "demand")
        return np.concatenate([chunk["doses"] for chunk in chunks]) * self.factor
