"""Long tables, which have several rows for a group: by sex, setting, place or year.

A breakdown is settled by the rows that hold its total, or else by summing parts that are known to make a whole. Any
other, such as places or years, is for the user to choose from, unless all the choices give the same numbers.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from vaxpolicy.errors import InputError, listing
from vaxpolicy.tables.groups.columns import CATEGORY, Column, means_all
from vaxpolicy.tables.groups.layout import Table
from vaxpolicy.tables.selection import cell_text
from vaxpolicy.tables.sheets import is_total, plain_name

PLACE = r"\b(country|location|region|area|geo|name|state|place)\b|地域|都道府県"
MakesWhole = Callable[[Column], bool]


def settle_breakdowns(
    table: Table, keys: Sequence[Hashable], values: Sequence[Hashable], others: list[Column], makes_whole: MakesWhole
) -> tuple[list[int], list[str]]:
    """The rows to add up by key, and how they were chosen in words. `others` are the columns that may split a key."""
    others = [_in_one_spelling(column) for column in others]
    rows, said, summed = list(range(len(keys))), [], []
    for column in others:
        if not _splits(column, keys, rows):
            continue
        present = replace(column, cells=[column.cells[n] for n in rows])
        if (total := _total_of(present)) is not None:
            rows = [n for n in rows if column.cells[n] == total]
            said.append(f"the rows where {column.heading} is {cell_text(total)}")
        elif makes_whole(present):
            summed.append(column)
    summed = [column for column in summed if _splits(column, keys, rows)]
    cells = [(key, *(column.cells[n] for column in summed)) for n, key in enumerate(keys)]

    if undecided := [column for column in others if _splits(column, cells, rows)]:
        firsts = {cells[n]: n for n in reversed(rows)}
        if any(values[n] != values[firsts[cells[n]]] for n in rows):
            raise _ask(table, undecided, cells, rows)
        rows = sorted(firsts.values())
        said.append(f"the numbers are the same for each {undecided[0].heading}")
    _refuse_repeats(table, keys, cells, rows)
    for column in summed:
        parts = list(dict.fromkeys(column.cells[n] for n in rows))
        _refuse_gaps(table, column, parts, keys, rows)
        said.append(f"summed over {column.heading} ({listing(map(cell_text, parts), 8)})")
    return rows, said


def _in_one_spelling(column: Column) -> Column:
    first = {plain_name(cell_text(cell)): cell for cell in reversed(column.distinct)}
    if len(first) == len(column.distinct):
        return column
    spelled = {cell: first[plain_name(cell_text(cell))] for cell in column.distinct}
    return replace(column, cells=[spelled[cell] for cell in column.cells])


def _splits(column: Column, keys: Sequence[Hashable], rows: list[int]) -> bool:
    return len({(keys[n], column.cells[n]) for n in rows}) > len({keys[n] for n in rows})


def _total_of(column: Column) -> object:
    if column.is_headed(r"^sex$") and sorted(map(cell_text, column.distinct)) == ["0", "1", "2"]:
        # The US Census Bureau's code for both sexes.
        return min(column.distinct)
    totals = [cell for cell in column.distinct if means_all(cell)]
    return totals[0] if len(totals) == 1 else next(filter(is_total, totals), None)


def _ask(table: Table, undecided: list[Column], keys: Sequence[Hashable], rows: list[int]) -> InputError:
    """Lists the choices in the most readable column, with an example that settles the other columns too."""

    def readability(column: Column) -> tuple[bool, ...]:
        is_name = column.is_wordy and not column.is_headed(r"code|type|notes?\b|flag|status")
        return is_name and column.is_headed(PLACE), is_name, column.is_headed(CATEGORY)

    needed, left = [], rows
    for column in sorted(undecided, key=readability, reverse=True):
        if _splits(column, keys, left):
            choices = list(dict.fromkeys(column.cells[n] for n in left))
            example = next(cell for cell in choices if cell != "")
            needed.append((column, choices, cell_text(example)))
            left = [n for n in left if column.cells[n] == example]
    (first, choices, _), *further = needed
    where = {**table.selection.where, **{column.heading: (example,) for column, _, example in further}}
    problem = f"there are numbers for each {' and each '.join(repr(column.heading) for column, _, _ in needed)}."
    return replace(table.selection, where=where).ask(f"{problem} Say which are meant.", "where", choices, first.heading)


def _refuse_repeats(table: Table, keys: Sequence[Hashable], cells: Sequence[Hashable], rows: list[int]) -> None:
    seen = set()
    for n in rows:
        if cells[n] in seen:
            raise table.grid.error(n, f"the label {keys[n]!r} appears twice.")
        seen.add(cells[n])


def _refuse_gaps(table: Table, column: Column, parts: list[object], keys: Sequence[Hashable], rows: list[int]) -> None:
    """A sum that lacks one of its parts would look like a whole."""
    counts = Counter(keys[n] for n in rows)
    most = max(counts.values())
    for n in rows:
        if counts[keys[n]] < most:
            present = {column.cells[m] for m in rows if keys[m] == keys[n]}
            for part in (part for part in parts if part not in present):
                lack = f"{keys[n]!r} has no row where {column.heading} is {cell_text(part)}"
                raise table.grid.error(n, f"{lack}. Add it, with 0 if there were none.")
