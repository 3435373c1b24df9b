"""An answer as plain text."""

import textwrap
import unicodedata
from typing import Any

from vaxpolicy.questions.answer import Answer, Table
from vaxpolicy.questions.wording import number, percent

WIDTH = 100


def cell(table: Table, heading: str, value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return percent(value) if heading in table.percent else number(value, table.digits)
    return str(value)


def is_text(column: Any) -> bool:
    return all(value is None or isinstance(value, str) for value in column)


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in text)


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def table_text(table: Table) -> str:
    columns = []
    for heading, values in table.columns.items():
        cells = [printable(text) for text in (heading, *(cell(table, heading, value) for value in values))]
        padding = [" " * (max(map(_width, cells)) - _width(text)) for text in cells]
        columns.append([text + pad if is_text(values) else pad + text for text, pad in zip(cells, padding)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns))


def _paragraph(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def as_text(answer: Answer) -> str:
    tables = [item for item in answer.exhibits if isinstance(item, Table) and item.brief and len(item)]
    blocks = [printable(answer.title), "\n".join(map(_paragraph, answer.sentences))]
    blocks += [(printable(table.title) + "\n") * (len(tables) > 1) + table_text(table) for table in tables]
    notes = [*answer.read, *(f"Warning: {text}" for text in answer.warnings)]
    notes += [f"Note: {answer.about}"] * bool(answer.about)
    notes += dict.fromkeys(
        f"About the model's defaults: {s.model.about}"
        for s in answer.scenarios[:1]
        if s.model.about and len(answer.scenarios) == 1
    )
    return "\n\n".join(filter(None, [*blocks, "\n".join(map(_paragraph, notes))]))
