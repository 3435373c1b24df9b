"""Which uncertain parameters matter: Sobol indices and a tornado."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import qmc, sobol_indices

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.uncertainty import ENDS, Uncertainty
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.wording import parameter_label


class Design:
    """Every row to solve: the draws, then the rows that the indices need, then those of the tornado."""

    def __init__(self, spec: Uncertainty) -> None:
        self.spec, size, base = spec, len(spec.factors), spec.sobol
        points = qmc.Sobol(2 * size, rng=spec.seed).random_base2((max(spec.draws, base) - 1).bit_length())
        a, b = points[:base, :size], points[:base, size:]
        crossed = [np.where(np.arange(size) == n, b, a) for n in range(size)]
        draws = points[: spec.draws, :size].copy()
        table = spec.factors[-1].table
        if table and len(next(iter(table.values()))) == spec.draws:
            rows = (np.arange(spec.draws) + 0.5) / spec.draws
            draws[:, -1] = rows
        # Where the draws begin with Saltelli's first sample, it is not solved twice.
        self._shares_a = base <= spec.draws and np.array_equal(draws[:base], a)
        quantiles = np.vstack([draws, *([] if self._shares_a else [a]), b, *crossed])
        self.columns = {name: v for f, q in zip(spec.factors, quantiles.T) for name, v in f.values(q).items()}
        self._swings = len(quantiles)
        levels = {name: np.quantile(column[: spec.draws], (0.5, *ENDS)) for name, column in self.columns.items()}
        for n, (name, (middle, *ends)) in enumerate(levels.items()):
            swings = np.full(2 * len(levels) + 1, middle)
            swings[2 * n : 2 * n + 2] = ends
            self.columns[name] = np.append(self.columns[name], swings)

    def indices(self, values: Array) -> dict[str, Any] | None:
        """None where the result is missing too often for its variance to mean much."""
        base, size = self.spec.sobol, len(self.spec.factors)
        if not base:
            return None
        rest = values[self.spec.draws : self._swings]
        samples = (np.append(values[:base], rest) if self._shares_a else rest).reshape(size + 2, 1, base)
        whole = np.flatnonzero(np.isfinite(samples).all(axis=(0, 1)))
        if len(whole) < 0.95 * base:
            return None
        samples = samples[..., np.resize(whole, base)]
        varies = np.ptp(samples) > 1e-9 * np.abs(samples).max()
        first = total = np.full(size, float(varies))
        if varies and size > 1:
            found = sobol_indices(func={"f_A": samples[0], "f_B": samples[1], "f_AB": samples[2:]}, n=base)
            first, total = found.first_order, found.total_order
        return {f.name: {"first": one, "total": every} for f, one, every in zip(self.spec.factors, first, total)}

    def exhibits(
        self, scenario: Scenario, results: dict[str, Array], labels: dict[str, str], shares: list[str]
    ) -> list[Exhibit]:
        names, tornado, rows, bars = list(self.columns), [], [], []
        for key, label in labels.items():
            swings, middle = results[key][self._swings : -1].reshape(-1, 2), results[key][-1]
            order = np.argsort(np.nan_to_num(np.abs(swings - middle).sum(axis=1)))
            series = [
                Series(
                    side,
                    [parameter_label(scenario, names[n]) for n in order],
                    swings[order, end],
                    "spans",
                    np.full(len(order), middle),
                    swings[order, end],
                )
                for end, side in enumerate(("parameter at 2.5%", "parameter at 97.5%"))
            ]
            tornado.append(
                Panel(label, "", series, marks={"all at their medians": middle}, percent="x" * (key in shares))
            )
            rows += [
                {"result": key, "parameter": name, "at 2.5%": low, "at 97.5%": high}
                for name, (low, high) in zip(names, swings)
            ]
            if found := self.indices(results[key]):
                kinds = {"total": "with interactions", "first": "alone"}
                ranked = sorted(found, key=lambda name: found[name]["total"])
                described = [parameter_label(scenario, name) for name in ranked]
                parts = {text: np.array([found[name][kind] for name in ranked]) for kind, text in kinds.items()}
                series = [Series(text, described, own, "spans", 0 * own, own) for text, own in parts.items()]
                bars.append(Panel("share of the variance", "", series, label, percent="x"))
        chart = Chart("tornado", "One parameter at a time", tornado)
        table = Table.of_rows("tornado", chart.title, rows, brief=False)
        return [
            chart,
            table,
            *(
                [replace(chart, name="sobol", title="Where the doubt comes from (Sobol indices)", panels=bars)]
                if bars
                else []
            ),
        ]
