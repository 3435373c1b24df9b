"""Figures that a study file lays out from the tables of its runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxpolicy.definition.section import Section
from vaxpolicy.errors import suggest
from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Panel, Series, Table, plain
from vaxpolicy.questions.run.claims import look_up

PANEL_KEYS = ("title", "runs", "table", "x", "y", "x_label", "y_label", "percent", "log", "scale", "style")


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    panels: list[Section]


def read_figures(document: Section, runs: list[str]) -> list[Figure]:
    figures = []
    for entry in document.tables("figures"):
        entry.only("name", "title", "panels")
        entry.raw("panels")
        for panel in entry.tables("panels"):
            panel.only(*PANEL_KEYS)
            for name in panel.texts("runs"):
                if name not in runs:
                    raise panel.error("runs", f"there is no run named '{name}'. {suggest(name, runs)}")
        figures.append(Figure(entry.text("name"), entry.text("title"), entry.tables("panels")))
    return figures


def draw(figure: Figure, answers: Mapping[str, Mapping[str, Answer]]) -> list[Exhibit]:
    """The chart, and its points as a table."""
    panels = [_panel(entry, answers) for entry in figure.panels]
    series = [(n, s) for n, panel in enumerate(panels, 1) for s in panel.series]
    columns = {
        "panel": [n for n, s in series for _ in s.x],
        "series": [s.label for _, s in series for _ in s.x],
        "x": [x for _, s in series for x in s.x],
        "y": [y for _, s in series for y in s.y],
    }
    return [Chart(figure.name, figure.title, panels), Table(figure.name, figure.title, columns, brief=False)]


def _panel(entry: Section, answers: Mapping[str, Mapping[str, Answer]]) -> Panel:
    sources = [(label, answer) for name in entry.texts("runs") for label, answer in answers[name].items()]
    x, names, scale = entry.text("x"), entry.texts("y"), entry.number("scale", 1.0)
    style = entry.text("style", "line", ("line", "step", "points"))
    if entry.text("table", "") == "cases":
        results = [plain(answer.data) for _, answer in sources]
        tables: list[tuple[str, Any]] = [
            ("", {path: [look_up(entry, "y", r, path) for r in results] for path in (x, *names)})
        ]
    else:
        tables = [(label, _table(entry, answer).columns) for label, answer in sources]
    series = []
    for label, columns in tables:
        for key, name in (("x", x), *(("y", name) for name in names)):
            if name not in columns:
                raise entry.error(key, f"there is no column '{name}'. {suggest(name, columns)}")
        for name in names:
            text = ", ".join(filter(None, (name.split(": ")[0] * (len(names) > 1), label * (len(tables) > 1))))
            band = [np.array(columns[key], float) * scale for key in (f"{name} low", f"{name} high") if key in columns]
            series.append(Series(text, columns[x], np.array(columns[name], float) * scale, style, *band))
    axes = ("", "x", "y", "xy")
    return Panel(
        entry.text("x_label", x),
        entry.text("y_label", ", ".join(names)),
        series,
        entry.text("title", ""),
        percent=entry.text("percent", "", axes),
        log=entry.text("log", "", axes),
    )


def _table(entry: Section, answer: Answer) -> Table:
    name = entry.text("table", "trajectory")
    tables = {item.name: item for item in answer.exhibits if isinstance(item, Table)}
    if name not in tables:
        tables |= {item.name: item for item in answer.more() if isinstance(item, Table)}
    if name not in tables:
        raise entry.error("table", f"the run has no table '{name}'. {suggest(name, tables)}")
    return tables[name]
