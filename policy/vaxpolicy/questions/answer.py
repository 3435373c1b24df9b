"""What every question returns: plain values that `report` can print, save or draw."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Column = Any
"""A list or a one-dimensional array."""


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Mapping[str, Column]
    percent: Sequence[str] = ()
    """Columns of shares, shown as percentages and saved as they are."""
    brief: bool = True
    """Whether it belongs in the printed answer as well as in the saved files."""
    digits: int = 4
    labels: Mapping[str, str] = field(default_factory=dict)
    """A reader's words for headings and cells that the saved files keep as bare names."""
    is_exact: bool = False
    """Whether even its largest amounts are shown in full, as those of a sum must be."""
    section: int = 0

    @staticmethod
    def of_rows(name: str, title: str, rows: Sequence[Mapping[str, Any]], **options: Any) -> "Table":
        headings = dict.fromkeys(heading for row in rows for heading in row)
        return Table(name, title, {heading: [row.get(heading) for row in rows] for heading in headings}, **options)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))


@dataclass(frozen=True)
class Series:
    label: str
    x: Column
    y: Column
    style: str = "line"
    """line, dashed, step, points, marked, rings, dots, bars or spans (`low` to `high` for each name in `x`)."""
    low: Column = None
    high: Column = None
    colour: int | None = None


@dataclass(frozen=True)
class Heatmap:
    label: str
    x: Column
    y: Column
    values: Any
    """(y, x)."""
    percent: bool = False


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    series: Sequence[Series] = ()
    title: str = ""
    marks: Mapping[str, float] = field(default_factory=dict)
    """Labelled vertical lines."""
    percent: str = ""
    """Which of the axes "x" and "y" hold shares."""
    log: str = ""
    heatmap: Heatmap | None = None
    is_map: bool = False


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    panels: Sequence[Panel]
    section: int = 0


@dataclass(frozen=True)
class Slider:
    """Answers solved in advance over one parameter, as text to show and as positions on a 0 to 1 scale."""

    parameter: str
    start: int
    texts: Mapping[str, Sequence[str]]
    positions: Mapping[str, Sequence[float | None]]
    title: str
    shown: Mapping[str, str]
    """The label of each result."""
    section: int = 0


Exhibit = Table | Chart | Slider
"""Its `section` is the place of its topic among those of the answer."""


@dataclass(frozen=True)
class Topic:
    """One question's section of a report."""

    heading: str
    sentences: Sequence[str]
    headlines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    rank: int = 0
    """The lowest have the first claim on the lead."""


@dataclass(frozen=True)
class Answer:
    title: str
    sentences: Sequence[str]
    data: Mapping[str, Any]
    exhibits: Sequence[Exhibit] = ()
    checks: Sequence[Any] = ()
    warnings: Sequence[str] = ()
    scenarios: Sequence[Any] = ()
    about: str = ""
    varied: Sequence[str] = ()
    """Parameters that were drawn at random, so that their values in the scenario do not apply."""
    more: Callable[[], Sequence[Exhibit]] = tuple
    """Exhibits that take further solving, made only when someone asks to see them."""
    learned: Callable[[Any], Any] | None = None
    """From a study to the study as this answer leaves it, for the questions that follow."""
    read: Sequence[str] = ()
    """A sentence for each of the user's tables, on which part of it was used."""
    heading: str = ""
    """The question, in a planner's words."""
    headlines: Sequence[str] = ()
    """The answer in a short line or two, for the top of a report. Without any, the first sentence serves."""
    topics: Sequence[Topic] = ()
    """Where several questions were asked."""


def plain(value: Any) -> Any:
    """Lists, dicts and numbers that strict JSON accepts: NaN and infinity become None."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
