"""An answer as one HTML file that needs nothing else."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Slider, Table, Topic
from vaxpolicy.questions.model_tables import assumptions, bands, flows
from vaxpolicy.report.diagram import lay_out
from vaxpolicy.report.files import by_stem
from vaxpolicy.report.outline import outline
from vaxpolicy.report.record import Record
from vaxpolicy.report.text import brief_tables, cells, is_text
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
    templates.globals.update(cells=cells, is_text=is_text, zip=zip, most_rows=MOST_ROWS)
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


def _sections(topics: Sequence[Topic], exhibits: Sequence[Exhibit]) -> list[dict[str, Any]]:
    stems = by_stem([item for item in exhibits if isinstance(item, Table)])
    sections = []
    for n, topic in enumerate(topics):
        own = [item for item in exhibits if item.section == n]
        charts = [item for item in own if isinstance(item, Chart)]
        tables = {stem: table for stem, table in stems.items() if table.section == n and len(table)}
        drawn = {chart.name for chart in charts}
        saved = [s for s, t in tables.items() if not t.brief and (len(t) > SERIES_ROWS or t.name in drawn)]
        sections.append(
            {
                "topic": topic,
                "slider": next((item for item in own if isinstance(item, Slider)), None),
                "figures": [(chart.title, _pictures(chart)) for chart in charts],
                "tables": [table for table in tables.values() if table.brief],
                "further": [table for stem, table in tables.items() if not table.brief and stem not in saved],
                "saved": [(tables[stem].title, f"{stem}.csv") for stem in saved],
            }
        )
    return sections


def as_page(answer: Answer, exhibits: Sequence[Exhibit], record: Record) -> str:
    found = outline(answer)
    context: dict[str, Any] = {
        "answer": answer,
        "outline": found,
        "sections": _sections(found.topics, exhibits),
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
    found = outline(answer)
    sections = [(topic, brief_tables(answer, n)) for n, topic in enumerate(found.topics)]
    return _templates().get_template("notebook.html").render(answer=answer, outline=found, sections=sections)
