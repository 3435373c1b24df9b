"""The tables and figures of an evaluation's draws."""

from dataclasses import replace

import numpy as np

from vaxpolicy.economics.draws import RESULTS
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.evaluate.doubt import Doubt
from vaxpolicy.questions.evaluate.exhibits import plane
from vaxpolicy.questions.wording import money_label, parameter_label

MOST_DOTS = 500


def exhibits(doubt: Doubt) -> list[Exhibit]:
    scenario, data, names = doubt.scenario, doubt.data, doubt.found.names
    rows = []
    for own in data["expected"]["strategies"]:
        row = {"strategy": own["name"], money_label(scenario, "mean cost"): own["cost"]["mean"]}
        row |= {"mean QALYs lost": own["qalys_lost"]["mean"]} if scenario.model.counts_health else {}
        if benefit := own["net_benefit"]:
            row[money_label(scenario, "net benefit")] = benefit["mean"]
            row |= {"2.5%": benefit["low"], "97.5%": benefit["high"], "chance of being best": own["chance_best"]}
        rows.append(row)
    every = {"draw": np.arange(1, doubt.spec.draws + 1)} | doubt.columns
    every |= {f"{key}: {name}": doubt.results[key][:, n] for key in RESULTS for n, name in enumerate(names)}
    found: list[Exhibit] = [
        Table.of_rows("expected", "Over the draws", rows, percent=["chance of being best"]),
        Table("strategy-draws", "Every draw", every | {"failure": doubt.results["causes"].tolist()}, brief=False),
    ]
    panels = [_acceptability(doubt), _cloud(doubt)] if scenario.model.counts_health else []
    if data["evppi"] and data["evpi"] > 0 and np.isfinite(list(data["evppi"].values())).all():
        ranked = [*sorted(data["evppi"].items(), key=lambda item: item[1])[-15:], ("all together", data["evpi"])]
        labels, worth = [name for name, _ in ranked], np.array([value for _, value in ranked])
        described = {name: parameter_label(scenario, name) for name in data["evppi"]}
        series = [Series("", [described.get(name, name) for name in labels], worth, "spans", 0 * worth, worth)]
        panels.append(
            Panel(
                money_label(scenario, "worth of knowing it exactly"),
                "",
                series,
                "What is worth finding out (EVPPI and EVPI)",
            )
        )
        columns = {"parameter": labels[::-1], money_label(scenario, "worth"): worth[::-1]}
        found.append(Table("value-of-information", "The value of information", columns, brief=False, labels=described))
    return [*found, *([Chart("acceptability", "How sure the choice is", panels)] if panels else [])]


def _acceptability(doubt: Doubt) -> Panel:
    curves = doubt.data["acceptability"]["chance_best"].items()
    series = [Series(name, doubt.thresholds, c, colour=n) for n, (name, c) in enumerate(curves) if c.max() > 0]
    marks = {"value of a QALY": doubt.found.qaly_value} if doubt.found.qaly_value else {}
    label = money_label(doubt.scenario, "value of a QALY")
    return Panel(label, "chance of being best", series, "Acceptability", marks, "y")


def _cloud(doubt: Doubt) -> Panel:
    gained, dearer = (
        (doubt.qalys_lost[:, :1] - doubt.qalys_lost)[:MOST_DOTS],
        (doubt.cost - doubt.cost[:, :1])[:MOST_DOTS],
    )
    series = [Series("", gained[:, n], dearer[:, n], "dots", colour=n) for n in range(1, len(doubt.found.names))]
    series += [
        Series(name, [gained[:, n].mean()], [dearer[:, n].mean()], "marked", colour=n)
        for n, name in enumerate(doubt.found.names)
    ]
    return replace(plane(doubt.found), series=series, title="Each draw, and the means")
