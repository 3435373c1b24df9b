"""The strategies over uncertain parameters: which is likely to be best, and what knowing more would be worth."""

from functools import cached_property
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import EvaluateOptions
from vaxpolicy.definition.study.study import Study, Workers
from vaxpolicy.definition.study.uncertainty import Uncertainty
from vaxpolicy.economics.appraisal import Appraisal
from vaxpolicy.economics.draws import RESULTS, evaluate_chunk
from vaxpolicy.economics.frontier import frontier, net_benefits
from vaxpolicy.economics.information import chances_of_being_best, evpi, evppi
from vaxpolicy.economics.programmes import qaly_values
from vaxpolicy.epidemic.kinds import kind_of
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.execution.workers import in_pieces, run_chunks
from vaxpolicy.numerics.checks import check
from vaxpolicy.questions.uncertainty.sampling import drawn_columns, interval, study_uncertainty

LOOSER = 10
"""Than the check of the study's own values, since draws are followed at a lower precision."""


def read_doubt(study: Study, options: EvaluateOptions) -> Uncertainty | None:
    table = study.document.table("uncertainty")
    given = {key: value for key, value in (("draws", options.draws), ("seed", options.seed)) if value is not None}
    if options.draws == 0 or not (table.data or study.posterior):
        for key in given.keys() - ({"draws"} if options.draws == 0 else set()):
            raise options.error(key, "there is nothing to draw: this needs an [uncertainty] table, and draws above 0.")
        return None
    return study_uncertainty(study, study.require_scenario("evaluate"), table.with_flags(given))


class Doubt:
    def __init__(self, found: Appraisal, spec: Uncertainty, workers: Workers, name: str) -> None:
        self.found, self.spec, self.scenario, self.columns = found, spec, found.scenario, drawn_columns(spec)
        chosen = [choice.coverage for choice in found.choices]
        kind = kind_of(self.scenario.model)
        parts = in_pieces(self.columns, max(kind.runs_in_a_chunk // len(found.names), 1))
        chunks = run_chunks(evaluate_chunk, [(found.evaluation, part, chosen) for part in parts], workers, name)
        self.results = {key: np.concatenate([chunk[key] for chunk in chunks]) for key in (*RESULTS, "causes", "gap")}
        self.solved = self.results["causes"] == ""
        if not self.solved.any():
            raise NoAnswerError(f"No draw could be evaluated. The first: {self.results['causes'][0]}")
        gap, limit = self.results["gap"].max(), LOOSER * kind.accounts_agreement
        self.checks = [check(f"Sampled draws against {kind.second_method}, relative", gap, limit)]
        self.cost, self.qalys_lost = (self.results[key][self.solved] for key in ("cost", "qalys_lost"))
        values = qaly_values(self.scenario, self.scenario.parameter_rows(self.columns)[self.solved])
        self.benefits = None if values is None else net_benefits(self.cost, self.qalys_lost, values[:, None])

    @cached_property
    def thresholds(self) -> Array:
        """From nothing to past the value of a QALY, and past the first steps of the frontier."""
        icers = np.sort(frontier(self.cost.mean(axis=0), self.qalys_lost.mean(axis=0)).icer)
        icers, value = icers[np.isfinite(icers)], self.found.qaly_value or 0.0
        onward = icers[icers > value][: 1 if value else None]
        most = max(2.5 * value, min(1.5 * onward.max(initial=0), 10 * value or np.inf)) or 1.0
        return np.union1d(np.linspace(0, float(f"{most:.2g}"), 101), [value])

    @cached_property
    def data(self) -> dict[str, Any]:
        names, benefits = self.found.names, self.benefits
        curve = np.array([chances_of_being_best(net_benefits(self.cost, self.qalys_lost, v)) for v in self.thresholds])
        expected = frontier(self.cost.mean(axis=0), self.qalys_lost.mean(axis=0))
        chances = np.full(len(names), np.nan) if benefits is None else chances_of_being_best(benefits)
        strategies = [
            {"name": name, **{key: interval(self.results[key][:, n]) for key in RESULTS}}
            | {"net_benefit": None if benefits is None else interval(benefits[:, n]), "chance_best": chances[n]}
            | {"status": expected.status[n], "icer": expected.icer[n]}
            for n, name in enumerate(names)
        ]
        partial = (
            {k: evppi(benefits, v[self.solved]) for k, v in self.columns.items()} if benefits is not None else None
        )
        return {
            "draws": self.spec.draws,
            "seed": self.spec.seed,
            "failed": int(np.sum(~self.solved)),
            "expected": {
                "best": None if benefits is None else names[int(np.argmax(benefits.mean(axis=0)))],
                "strategies": strategies,
            },
            "acceptability": {"qaly_value": self.thresholds, "chance_best": dict(zip(names, curve.T))},
            "evpi": None if benefits is None else evpi(benefits),
            "evppi": partial,
        }
