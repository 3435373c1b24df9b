"""The strategies over uncertain parameters: which is likely to be best, and what knowing more would be worth."""

from dataclasses import replace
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
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.evaluate.exhibits import plane
from vaxpolicy.questions.uncertainty.sampling import drawn_columns, interval, study_uncertainty
from vaxpolicy.questions.wording import counted, money, money_label, parameter_label, percent

LOOSER = 10
"""Than the check of the study's own values, since draws are followed at a lower precision."""
MOST_DOTS = 500


def read_doubt(study: Study, options: EvaluateOptions) -> Uncertainty | None:
    table = study.document.table("uncertainty")
    given = {key: value for key, value in (("draws", options.draws), ("seed", options.seed)) if value is not None}
    if options.draws == 0 or not table.data:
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
    def _thresholds(self) -> Array:
        """From nothing to past the value of a QALY, and past the first steps of the frontier."""
        icers = np.sort(frontier(self.cost.mean(axis=0), self.qalys_lost.mean(axis=0)).icer)
        icers, value = icers[np.isfinite(icers)], self.found.qaly_value or 0.0
        onward = icers[icers > value][: 1 if value else None]
        most = max(2.5 * value, min(1.5 * onward.max(initial=0), 10 * value or np.inf)) or 1.0
        return np.union1d(np.linspace(0, float(f"{most:.2g}"), 101), [value])

    @cached_property
    def data(self) -> dict[str, Any]:
        names, benefits = self.found.names, self.benefits
        curve = np.array([chances_of_being_best(net_benefits(self.cost, self.qalys_lost, v)) for v in self._thresholds])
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
            "acceptability": {"qaly_value": self._thresholds, "chance_best": dict(zip(names, curve.T))},
            "evpi": None if benefits is None else evpi(benefits),
            "evppi": partial,
        }

    def sentences(self) -> list[str]:
        data, draws = self.data, counted(self.solved.sum(), "draw")
        if self.benefits is None:
            return [f"Over {draws}, the acceptability curve shows which strategy is best at each value of a QALY."]
        best = data["expected"]["best"]
        chance = data["expected"]["strategies"][self.found.names.index(best)]["chance_best"]
        text = f"Over {draws}, '{best}' has the most expected net benefit, and is best in {percent(chance)} of them."
        if not data["evpi"] > 0:
            return [f"{text} Knowing the parameters exactly would not change the choice."]
        text += f" Knowing every parameter would be worth {money(self.scenario, data['evpi'])} (EVPI)"
        name, worth = max(data["evppi"].items(), key=lambda item: np.nan_to_num(item[1]))
        most = f"; the most valuable one alone, {parameter_label(self.scenario, name)}, {money(self.scenario, worth)}."
        return [text + (most if worth > 0 and len(data["evppi"]) > 1 else ".")]

    def warnings(self) -> list[str]:
        texts, expected = list(self.spec.notes), self.data["expected"]["best"]
        if (
            self.found.best is not None
            and self.found.frontier.twin[self.found.names.index(expected)] != self.found.best
        ):
            texts.append(
                f"The study's own values favour '{self.found.names[self.found.best]}', but on average over the draws "
                f"'{expected}' is better. A decision under uncertainty should go by the latter."
            )
        if not self.solved.all():
            first = int(np.argmin(self.solved))
            texts.append(
                f"{self.data['failed']:,} of {self.spec.draws:,} draws failed, and are left out for every strategy. "
                f"The first is draw {first + 1}: {self.results['causes'][first]}"
            )
        return texts

    def exhibits(self) -> list[Exhibit]:
        scenario, data, names = self.scenario, self.data, self.found.names
        rows = []
        for own in data["expected"]["strategies"]:
            row = {"strategy": own["name"], money_label(scenario, "mean cost"): own["cost"]["mean"]}
            row |= {"mean QALYs lost": own["qalys_lost"]["mean"]} if scenario.model.counts_health else {}
            if benefit := own["net_benefit"]:
                row[money_label(scenario, "net benefit")] = benefit["mean"]
                row |= {"2.5%": benefit["low"], "97.5%": benefit["high"], "chance of being best": own["chance_best"]}
            rows.append(row)
        every = {"draw": np.arange(1, self.spec.draws + 1)} | self.columns
        every |= {f"{key}: {name}": self.results[key][:, n] for key in RESULTS for n, name in enumerate(names)}
        found: list[Exhibit] = [
            Table.of_rows("expected", "Over the draws", rows, percent=["chance of being best"]),
            Table("strategy-draws", "Every draw", every | {"failure": self.results["causes"].tolist()}, brief=False),
        ]
        panels = [self._acceptability(), self._cloud()] if scenario.model.counts_health else []
        if data["evppi"] and data["evpi"] > 0 and np.isfinite(list(data["evppi"].values())).all():
            ranked = [*sorted(data["evppi"].items(), key=lambda item: item[1])[-15:], ("all together", data["evpi"])]
            labels, worth = [name for name, _ in ranked], np.array([value for _, value in ranked])
            series = [Series("", labels, worth, "spans", 0 * worth, worth)]
            panels.append(Panel(money_label(scenario, "worth of knowing it exactly"), "", series, "EVPPI and EVPI"))
            columns = {"parameter": labels[::-1], money_label(scenario, "worth"): worth[::-1]}
            found.append(Table("value-of-information", "The value of information", columns, brief=False))
        return [*found, *([Chart("acceptability", "How sure the choice is", panels)] if panels else [])]

    def _acceptability(self) -> Panel:
        curves = self.data["acceptability"]["chance_best"].items()
        series = [Series(name, self._thresholds, c, colour=n) for n, (name, c) in enumerate(curves) if c.max() > 0]
        marks = {"value of a QALY": self.found.qaly_value} if self.found.qaly_value else {}
        label = money_label(self.scenario, "value of a QALY")
        return Panel(label, "chance of being best", series, "Acceptability", marks, "y")

    def _cloud(self) -> Panel:
        gained, dearer = (
            (self.qalys_lost[:, :1] - self.qalys_lost)[:MOST_DOTS],
            (self.cost - self.cost[:, :1])[:MOST_DOTS],
        )
        series = [Series("", gained[:, n], dearer[:, n], "dots", colour=n) for n in range(1, len(self.found.names))]
        series += [
            Series(name, [gained[:, n].mean()], [dearer[:, n].mean()], "marked", colour=n)
            for n, name in enumerate(self.found.names)
        ]
        return replace(plane(self.found), series=series, title="Each draw, and the means")
