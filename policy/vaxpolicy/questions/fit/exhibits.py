"""A fit's tables and figures."""

from itertools import combinations
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import TARGET, Observations, View
from vaxpolicy.definition.scenario import parameter_of
from vaxpolicy.definition.study.uncertainty import ENDS
from vaxpolicy.inference.diagnosis import residuals
from vaxpolicy.inference.estimates import Fit
from vaxpolicy.inference.likelihoods import Z_95
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.wording import parameter_label

MOST_PAIRS, MOST_STRANDS, BAND_DRAWS = 9, 6, 400


def tables(fit: Fit, data: dict[str, Any], draws: Array | None) -> list[Exhibit]:
    problem, posterior = fit.surface.problem, data["posterior"]
    entries = {name: (own, posterior and posterior["parameters"][name]) for name, own in data["estimates"].items()}
    if "R0" not in entries and 0 < fit.r0.value < np.inf:
        entries["R0"] = data["r0"], posterior and posterior["r0"]
    rows = []
    for name, (own, drawn) in entries.items():
        row = {"parameter": name, "estimate": own["value"]}
        row |= {"low": own["low"], "high": own["high"]} if problem.has_uncertainty else {}
        row |= {"posterior mean": drawn["mean"], "2.5%": drawn["low"], "97.5%": drawn["high"]} if drawn else {}
        declared = problem.scenario.model.parameters.get(parameter_of(name))
        rows.append(row | ({"meaning": declared.about} if declared and declared.about else {}))
    found: list[Exhibit] = [Table.of_rows("estimates", "Estimates", rows, digits=5), _fitted(fit)]
    if draws is not None:
        for name, title, is_in_model in (
            ("posterior", "Posterior draws", True),
            ("posterior-others", "Posterior draws of what is not in the model", False),
        ):
            own = {u.name: column for u, column in zip(problem.unknowns, draws.T) if u.is_in_model == is_in_model}
            found += [Table(name, title, own, brief=False)] if own else []
    return found


def _expected(fit: Fit) -> list[Array]:
    pairs = zip(fit.surface.likelihoods, fit.surface.predictions(fit.values[None]))
    return [own.expected(predicted.means[0]) for own, predicted in pairs]


def _fitted(fit: Fit) -> Table:
    observations = fit.surface.problem.observations
    columns = {
        "series": [each.name for each in observations for _ in each.values],
        "at": [place if isinstance(place, float) else str(place) for each in observations for place in each.rows.shown],
        "observed": np.concatenate([each.values for each in observations]),
        "fitted": np.concatenate(_expected(fit)),
        "residual": np.concatenate(residuals(fit)),
    }
    return Table("fit", "The data against the fit", columns, brief=False)


def figures(fit: Fit, draws: Array | None, seed: int) -> list[Exhibit]:
    observations, random = fit.surface.problem.observations, np.random.default_rng([seed, 2])
    values = np.tile(fit.values, (BAND_DRAWS, 1)) if draws is None else draws[np.arange(BAND_DRAWS) % len(draws)]
    against, misses = [], []
    with np.errstate(all="ignore"):
        drawn = fit.surface.predictions(values)
    for each, own, predicted, fitted, left in zip(
        observations, fit.surface.likelihoods, drawn, _expected(fit), residuals(fit)
    ):
        if each.likelihood != TARGET:
            band = np.quantile(own.sample(own.usable(predicted.means), predicted.spread, random), ENDS, axis=0)
            per = 1 if each.out_of is None else np.maximum(each.out_of, 1)
            against += _against(fit, each, fitted / per, each.values / per, band / per)
            misses.append(_residuals(each, left))
    charts = [("fit", "The data against the fit", against), ("residuals", "Residuals", misses)]
    charts.append(("pairs", "The posterior, in pairs of parameters", [] if draws is None else _pairs(fit, draws)))
    return [Chart(name, title, panels) for name, title, panels in charts if panels]


def _against(fit: Fit, each: Observations, fitted: Array, observed: Array, band: Array) -> list[Panel]:
    """A panel for each group that has a series of its own."""
    rows, groups = each.rows, fit.surface.problem.scenario.groups
    strands, of_row = np.unique((rows.weights > 0) * (each.view is not View.STEADY), axis=0, return_inverse=True)
    panels = []
    for n, strand in list(enumerate(strands))[::-1][:MOST_STRANDS]:
        own = np.flatnonzero(of_row.ravel() == n)
        own = own if rows.axis == "row" else own[np.argsort(rows.shown[own], kind="stable")]
        x = rows.shown[own].tolist() if rows.shown.dtype.kind == "U" else rows.shown[own]
        series = [
            Series("fit, and where 95% of data should lie", x, fitted[own], low=band[0, own], high=band[1, own]),
            Series("observed", x, observed[own], "points", colour=6),
        ]
        title = groups.names[int(np.argmax(strand))] if groups and len(strands) > 1 else ""
        label = each.name + " (share)" * (each.out_of is not None)
        panels.append(Panel(rows.axis, label, series, title, percent="y" * (each.out_of is not None)))
    return panels


def _residuals(each: Observations, left: Array) -> Panel:
    x = each.rows.shown if each.rows.shown.dtype.kind != "U" else np.arange(1, len(left) + 1)
    ends = np.array([x.min(), x.max()])
    series = [
        Series("where 95% should lie", ends, [0, 0], "dashed", [-Z_95] * 2, [Z_95] * 2, 7),
        Series("", x, left, "points"),
    ]
    return Panel(each.rows.axis, "residual, in standard deviations", series, each.name)


def _pairs(fit: Fit, draws: Array) -> list[Panel]:
    names = list(fit.estimates)
    labels = [parameter_label(fit.surface.problem.scenario, name) for name in names]
    if len(names) == 1:
        counts, edges = np.histogram(draws[:, 0], 30)
        series = [Series("", (edges[1:] + edges[:-1]) / 2, counts / len(draws), "bars")]
        return [Panel(labels[0], "share of the draws", series, marks={"estimate": fit.values[0]}, percent="y")]
    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.abs(np.corrcoef(draws.T)))
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -correlations[pair])[:MOST_PAIRS]
    return [
        Panel(
            labels[a],
            labels[b],
            [
                Series("", draws[:, a], draws[:, b], "dots"),
                Series("estimate", fit.values[[a]], fit.values[[b]], "marked"),
            ],
            log="".join(axis for axis, n in zip("xy", (a, b)) if 0 < 100 * draws[:, n].min() < draws[:, n].max()),
        )
        for a, b in pairs
    ]
