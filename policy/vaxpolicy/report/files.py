"""The files that hold an answer."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from vaxpolicy.questions.answer import Chart, Exhibit, Table
from vaxpolicy.report.spreadsheet import as_csv


def as_json(data: Mapping[str, Any]) -> str:
    return json.dumps(data, indent=2, allow_nan=False)


def exhibit_files(exhibits: Sequence[Exhibit]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}

    def add(name: str, kind: str, content: bytes) -> None:
        stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:80] or "result"
        taken = {existing.casefold() for existing in files}
        names = (f"{stem}{f'-{n}' if n > 1 else ''}.{kind}" for n in range(1, len(files) + 2))
        files[next(name for name in names if name.casefold() not in taken)] = content

    for item in exhibits:
        if isinstance(item, Table):
            add(item.name, "csv", as_csv(item))
        elif isinstance(item, Chart):
            from vaxpolicy.report.figures import draw, image

            figure = draw(item)
            for kind in ("png", "svg"):
                add(item.name, kind, image(figure, kind))
    return files
