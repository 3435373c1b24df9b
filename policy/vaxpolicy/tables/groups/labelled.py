"""Numbers with the labels of their groups, and where they came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from vaxpolicy.arrays import Array
from vaxpolicy.tables.ages import age_bands, without_dates
from vaxpolicy.tables.numbers import as_number
from vaxpolicy.tables.sheets import Grid

Labels = list[str] | None


@dataclass(frozen=True)
class Labelled:
    values: Array
    rows: Labels = None
    columns: Labels = None
    grid: Grid | None = None
    """The cells that were read. None for values that are written in the study."""
    details: tuple[str, ...] = ()
    """Which columns and rows were used and how, in words."""
    doubts: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.grid.notes, *self.doubts) if self.grid else self.doubts

    def saying(self, *details: str) -> "Labelled":
        return replace(self, details=(*self.details, *details))

    def tell(self, total: str) -> None:
        """Gives the result its line on this table."""
        if self.grid:
            self.grid.tell(*self.details, total)


def label_of(cell: Any) -> str:
    number = as_number(cell, ",") if math.isnan(as_number(cell)) else as_number(cell)
    return str(int(number)) if number % 1 == 0 else str(cell)


def labels_of(cells: Sequence[Any]) -> list[str]:
    spelled = {cell: label_of(cell) for cell in dict.fromkeys(cells)}
    return without_dates([spelled[cell] for cell in cells])


def by_age(labels: Sequence[str]) -> list[str]:
    """Youngest first if these are ages, and otherwise as they are."""
    bands = age_bands(labels)
    return [label for _, label in sorted(zip(bands, labels))] if bands else list(labels)


def span(labels: Labels, size: int) -> str:
    """How many groups there are, with the first and the last."""
    if size == 1:
        return "1 group"
    if not labels:
        return f"{size} groups without labels"
    ordered = by_age(labels)
    return f"{size} groups from '{ordered[0]}' to '{ordered[-1]}'"
