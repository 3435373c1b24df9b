"""People by district, and by year where the years run down a column or across the top."""

import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass

from vaxpolicy.errors import listing
from vaxpolicy.tables.groups.columns import Column, columns_of
from vaxpolicy.tables.groups.layout import Table, is_year
from vaxpolicy.tables.log import tell_doubt
from vaxpolicy.tables.planning.layout import PLACE, amounts, find_rows, require_summable, value_column
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.series.headings import YEAR, says

MOST_PEOPLE = 1e12
ROUNDING = 1e-4
"""How far a total may be from the sum of its rounded parts."""


@dataclass(frozen=True)
class District:
    name: str
    year: int | str | None
    """Text for a year such as 2025/26."""
    population: float


def read_districts(selection: Selection, decimal: str | None) -> list[District]:
    """In the order of the years, and within one in that of the file."""
    table = find_rows(selection)
    columns = [column for column in columns_of(table) if not column.is_blank or is_year(column.heading)]
    clock = next((c for c in columns if says(c.heading, YEAR, "^(fiscal|financial|calendar)year$|^time$")), None)
    across = [column for column in columns if is_year(column.heading.removeprefix("column "))]
    labels = [column for column in columns if column is not clock and column not in across]
    names = _name_columns([column for column in labels if column.heading != selection.column], bool(across))
    others = [column for column in labels if column not in names]
    chosen = across if across and selection.column is None else [value_column(table, others, "people")]
    values, unit = amounts(table, chosen, decimal, whole=True)
    if not values.max() <= MOST_PEOPLE:
        raise table.grid.error(int(values.max(axis=1).argmax()), f"this is more than {MOST_PEOPLE:,.0f} people.")
    keys = list(zip(_names(table, names), _years(table, clock)))
    if not names and len(set(keys)) < len(keys):
        raise table.grid.error(None, "no column names the districts. Head one 'district'.")
    what = "district and year" if clock else "district"
    require_summable(table, keys, [column for column in others if column not in chosen], what)

    people: dict[tuple[str, int | str | None], float] = defaultdict(float)
    for (name, year), row in zip(keys, values.tolist()):
        for column, count in zip(chosen, row):
            people[name, int(column.heading[-4:]) if column in across else year] += count
    found = sorted((District(*key, count) for key, count in people.items()), key=lambda each: str(each.year))
    source = f"column{'s' * (len(chosen) > 1)} {listing([repr(column.heading) for column in chosen], 5)}"
    table.grid.tell(source, unit, f"{values.sum():,.0f} people in all")
    for doubt in (*table.grid.notes, *_doubts(found, table.grid.origin)):
        tell_doubt(doubt)
    return found


def _name_columns(labels: list[Column], has_years_across: bool) -> list[Column]:
    """Those headed as places, such as a region and a district within it; else the first that could hold names."""
    places = [c for c in labels if says(c.heading, PLACE) and not says(c.heading, "pop|people|birth|infant|child|km")]
    named = [column for column in places if column.is_wordy] or places[:1]
    if named:
        return [column for column in named if len(column.distinct) > 1] or named[-1:]
    wordy = sorted((column for column in labels if column.is_wordy), key=lambda column: len(column.distinct) == 1)
    return wordy[:1] or [c for c in labels[:1] if has_years_across or c.is_headed(r"\b(code|id|index|no)$")]


def _names(table: Table, columns: list[Column]) -> list[str]:
    if not columns:
        return ["all"] * len(table.grid.rows)
    names = [", ".join(filter(None, map(cell_text, cells))) for cells in zip(*(column.cells for column in columns))]
    if "" in names:
        raise table.grid.error(names.index(""), "this row has no name. Name it, or remove it if it is a total.")
    spellings: dict[str, str] = {}
    return [spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), name) for name in names]


def _years(table: Table, clock: Column | None) -> list[int | str | None]:
    if clock is None:
        return [None] * len(table.grid.rows)
    if "" in clock.cells:
        raise table.grid.error(clock.cells.index(""), f"the cell in column '{clock.heading}' is empty.")
    texts = [cell_text(cell).removesuffix(".0") for cell in clock.cells]
    return [int(text) if text.isdecimal() else text for text in texts]


def _doubts(districts: list[District], origin: str) -> list[str]:
    rows, totals = Counter(each.year for each in districts), dict.fromkeys((each.year for each in districts), 0.0)
    for each in districts:
        totals[each.year] += each.population
    doubts = [
        f"{origin}: '{each.name}' has as many people as all the other rows together. If it is their total, remove it."
        for each in districts
        if rows[each.year] > 2 and abs(2 * each.population - totals[each.year]) < ROUNDING * each.population
    ]
    partial = [name for name, count in Counter(each.name for each in districts).items() if count < len(rows)]
    if partial:
        doubts.append(f"{origin}: some years have no row for {listing(partial, 5)}, and their totals leave that out.")
    return doubts
