"""The files that hold an answer."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from vaxpolicy.questions.answer import Answer, Chart, Exhibit, Table

WORKBOOK = "results.xlsx"
Kind = TypeVar("Kind", Table, Chart)


def as_json(data: Mapping[str, Any]) -> str:
    return json.dumps(data, indent=2, allow_nan=False)


def exhibit_files(answer: Answer, exhibits: Sequence[Exhibit]) -> dict[str, bytes]:
    from vaxpolicy.report.spreadsheet import as_csv
    from vaxpolicy.report.workbook import as_workbook

    tables = by_stem([item for item in exhibits if isinstance(item, Table)])
    files = {WORKBOOK: as_workbook(answer, tables)}
    files |= {f"{stem}.csv": as_csv(table) for stem, table in tables.items()}
    for stem, chart in by_stem([item for item in exhibits if isinstance(item, Chart)]).items():
        from vaxpolicy.report.figures import draw, image

        figure = draw(chart)
        files |= {f"{stem}.{kind}": image(figure, kind) for kind in ("png", "svg")}
    return files


def by_stem(items: Sequence[Kind]) -> dict[str, Kind]:
    """Under the names of their files, less the ending."""
    found: dict[str, Kind] = {}
    for item in items:
        stem = re.sub(r"[^\w-]+", "-", item.name).strip("-")[:80] or "result"
        taken = {existing.casefold() for existing in found}
        names = (f"{stem}{f'-{n}' if n > 1 else ''}" for n in range(1, len(found) + 2))
        found[next(name for name in names if name.casefold() not in taken)] = item
    return found
