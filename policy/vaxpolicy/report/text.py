"""An answer as plain text."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable
from typing import Any

from vaxpolicy.questions.answer import Answer, Table
from vaxpolicy.questions.wording import counted, joined, large, number, percent
from vaxpolicy.report.outline import outline

WIDTH, WIDEST_TABLE, NARROW_HEADING = 100, 140, 12
MANY_MILLIONS = 1e8
ROUNDING = 1e-15
"""Beside the largest amount in its column, anything smaller than this is an error of rounding."""


def _is_large_estimate(value: Any) -> bool:
    return isinstance(value, float) and MANY_MILLIONS <= abs(value) < math.inf and not value.is_integer()


def cells(table: Table, heading: str, most: int | None = None) -> list[str]:
    """A column as a reader sees it. Where a table's estimates run to many millions, they are in words."""
    values = [value.item() if hasattr(value, "item") else value for value in table.columns[heading][:most]]
    sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value)]
    in_words = not (table.is_exact or all(size.is_integer() for size in sizes)) and any(
        _is_large_estimate(value) for column in table.columns.values() for value in column[:most]
    )
    noise = ROUNDING * max(sizes) if max(sizes, default=0) > 1000 and not table.is_exact else 0

    def cell(value: Any) -> str:
        if value is None or value != value:
            return "-"
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not isinstance(value, int | float):
            return table.labels.get(str(value), str(value))
        if heading in table.percent:
            return percent(value)
        if abs(value) < noise:
            return "0"
        return large(value, table.digits) if in_words else number(value, table.digits)

    return [cell(value) for value in values]


def is_text(column: Any) -> bool:
    return all(value is None or isinstance(value, str) for value in column)


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in text)


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def table_text(table: Table) -> str:
    bodies = [[printable(text) for text in cells(table, heading)] for heading in table.columns]
    headings = [[printable(table.labels.get(heading, heading))] for heading in table.columns]
    folded = [_lines(top[0], max([NARROW_HEADING, *map(_width, body)])) for top, body in zip(headings, bodies)]
    wide, narrow = (sum(2 + max(map(_width, a + b)) for a, b in zip(tops, bodies)) - 2 for tops in (headings, folded))
    # Headings of several lines are harder to read, so they must make the table fit or make it much narrower.
    if wide > WIDTH and (narrow <= WIDTH or narrow < wide - NARROW_HEADING):
        headings = [lines or [""] for lines in folded]
    columns, depth = [], max(map(len, headings))
    for top, body, values in zip(headings, bodies, table.columns.values()):
        texts = [*[""] * (depth - len(top)), *top, *body]
        width, is_left = max(map(_width, texts)), is_text(values)
        padding = [" " * (width - _width(text)) for text in texts]
        columns.append([text + pad if is_left else pad + text for text, pad in zip(texts, padding)])
    return "\n\n".join(
        "\n".join("  ".join(row).rstrip() for row in zip(*block)).strip("\n") for block in _blocks(columns)
    )


def _blocks(columns: list[list[str]]) -> list[list[list[str]]]:
    """A table too wide for a terminal goes on below, beside its first column again."""

    def width(block: list[list[str]]) -> int:
        return sum(2 + _width(column[0]) for column in block) - 2

    if width(columns) <= WIDEST_TABLE:
        return [columns]
    blocks = [columns[:2]]
    for column in columns[2:]:
        if width([*blocks[-1], column]) > WIDTH:
            blocks.append(columns[:1])
        blocks[-1].append(column)
    return blocks


def _lines(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(line for text in texts for line in _lines(printable(text), WIDTH, "  "))


def _headed(heading: str) -> str:
    return f"{printable(heading)}\n{'-' * min(WIDTH, _width(heading))}"


def brief_tables(answer: Answer, section: int) -> list[Table]:
    return [t for t in answer.exhibits if isinstance(t, Table) and t.brief and len(t) and t.section == section]


def _tables(answer: Answer, section: int) -> list[str]:
    tables = brief_tables(answer, section)
    return [(printable(table.title) + "\n") * (len(tables) > 1) + table_text(table) for table in tables]


def _sections(answer: Answer) -> list[str]:
    found = outline(answer)
    # The last section may have only figures, and so nothing to print.
    topics = [(n, topic) for n, topic in enumerate(found.topics, 1) if topic.sentences or brief_tables(answer, n - 1)]
    warnings = [
        f"Warning: {text}" + f" (Section {joined([str(n) for n in own] or [''])}.)" * bool(own and len(topics) > 1)
        for text, own in found.warnings
    ]
    contents = ["Contents", *(f"  {n}. {topic.heading}" for n, topic in topics)]
    blocks = [_paragraphs(line for line, _ in found.lead), _paragraphs(warnings)]
    blocks += [_paragraphs(contents)] if len(topics) > 1 else []
    for n, topic in topics:
        heading = f"{n}. " * (len(topics) > 1) + topic.heading
        blocks.append(f"{_headed(heading)}\n{_paragraphs(topic.sentences)}".rstrip())
        blocks += _tables(answer, n - 1)
    if notes := _notes(answer):
        blocks.append(_headed("Assumptions") + "\n" + notes)
    if answer.checks:
        passed = f"{counted(len(answer.checks), 'numerical check')} passed. The report of --out lists them."
        blocks.append(_headed("Checks") + "\n" + passed)
    return blocks


def _notes(answer: Answer) -> str:
    notes = [*answer.read, *[f"Note: {answer.about}"] * bool(answer.about)]
    if len(answer.scenarios) == 1 and (about := answer.scenarios[0].model.about):
        notes.append(f"About the model's defaults: {about}")
    return _paragraphs(notes)


def as_text(answer: Answer) -> str:
    if any(topic.sentences for topic in answer.topics):
        blocks = _sections(answer)
    else:
        warnings = _paragraphs(f"Warning: {text}" for text in answer.warnings)
        blocks = [_paragraphs(answer.sentences), warnings, *_tables(answer, 0), _notes(answer)]
    return "\n\n".join(filter(None, [printable(answer.title), *blocks]))
