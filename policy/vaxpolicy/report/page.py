"""An answer as one HTML file that needs nothing else."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Slider, Table
from vaxpolicy.questions.model_tables import assumptions, bands, flows
from vaxpolicy.report.diagram import lay_out
from vaxpolicy.report.record import Record
from vaxpolicy.report.text import cell, is_text
from vaxpolicy.version import __version__

MOST_ROWS = 200
"""Longer tables, and series that a figure already shows, stay in their CSV files."""
SERIES_ROWS = 70


@cache
def _templates() -> Environment:
    loader = PackageLoader(__package__, "templates")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.globals.update(cell=cell, is_text=is_text, zip=zip, most_rows=MOST_ROWS)
    return templates


def _pictures(chart: Chart) -> list[tuple[str, str]]:
    """A picture for each panel, so that they can stack on a phone, and its description."""
    from vaxpolicy.report.figures import draw, image

    return [
        (
            base64.b64encode(image(draw(replace(chart, panels=[panel]), titled=False), "svg")).decode(),
            f"{panel.title or chart.title}: {panel.y_label or 'each parameter'} against {panel.x_label}",
        )
        for panel in chart.panels
    ]


def as_page(answer: Answer, exhibits: Sequence[Exhibit], record: Record) -> str:
    tables = [item for item in exhibits if isinstance(item, Table) and len(item)]
    drawn = {item.name for item in exhibits if isinstance(item, Chart)}
    shown = [table for table in tables if table.brief or (len(table) <= SERIES_ROWS and table.name not in drawn)]
    context: dict[str, Any] = {
        "answer": answer,
        "slider": next((item for item in exhibits if isinstance(item, Slider)), None),
        "figures": [(item.title, _pictures(item)) for item in exhibits if isinstance(item, Chart)],
        "tables": shown,
        "saved": [table for table in tables if not any(table is other for other in shown)],
        "models": [
            (s.model, lay_out(s.model), flows(s.model), assumptions(s, answer.varied), bands(s))
            for s in answer.scenarios
        ],
        "checks": Table.of_rows(
            "", "", [{"check": c.name, "found": c.value, "limit": c.limit} for c in answer.checks], digits=2
        ),
    }
    return _templates().get_template("report.html").render(context, record=record, version=__version__)


def as_fragment(answer: Answer) -> str:
    """For a notebook."""
    tables = [item for item in answer.exhibits if isinstance(item, Table) and item.brief and len(item)]
    return _templates().get_template("notebook.html").render(answer=answer, tables=tables)
