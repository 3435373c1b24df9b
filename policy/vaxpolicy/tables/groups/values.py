"""One value for each label, from a table in long or wide form: a population, a life table, a risk by age."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.errors import InputError
from vaxpolicy.tables.ages import age_bands, bands_where_known, finest
from vaxpolicy.tables.groups.breakdown import settle_breakdowns
from vaxpolicy.tables.groups.columns import AGE, Column, columns_of, is_ruler, means_all, sex_in
from vaxpolicy.tables.groups.labelled import Labelled, by_age, label_of, labels_of
from vaxpolicy.tables.groups.layout import Table, find_table, without_percent_sign
from vaxpolicy.tables.groups.reshape import ages_down, single_row, with_sections
from vaxpolicy.tables.groups.units import Unit, unit_of
from vaxpolicy.tables.numbers import as_number, read_numbers
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.sheets import find_column, is_total, plain_name

PEOPLE = r"pop|people|persons|count$|size|value|total|both|number|einwohner|人口|人数|総数|男女計"
DERIVED = r"\b(density|rate|ratio|growth|change|median|margin|moe)\b|性比"
NO_AGE = r"unk(nown)?$|.*(notstated|unknown|unbekannt|不詳|median|meanage|averageage|平均|中位|ratio)"
SHARES_ROUNDING = 0.005


@dataclass(frozen=True)
class _Request:
    expected: Sequence[str]
    decimal: str | None
    counts_people: bool
    size: int = 0


def read_values(selection: Selection, expected: Sequence[str] = (), decimal: str | None = None) -> Labelled:
    """Values that cannot be added up, such as rates. `expected` are the labels of the groups, where they are known."""
    return _read(selection, _Request(expected, decimal, counts_people=False))


def read_population(
    selection: Selection, expected: Sequence[str] = (), decimal: str | None = None, size: int = 0
) -> Labelled:
    """Head counts: the sexes are summed, and thousands are multiplied out. `size` is the matrix's, if known."""
    read = _read(selection, _Request(expected, decimal, counts_people=True, size=size))
    adds_up_to_all = np.isclose(read.values.sum(), (1, 100), rtol=SHARES_ROUNDING).any()
    return _as_shares(read) if adds_up_to_all and (read.values % 1).any() else read


def _read(selection: Selection, request: _Request) -> Labelled:
    table = find_table(selection, by_label=True, size=request.size)
    if turned := ages_down(table):
        age, *_, value = columns_of(turned)
        return _by_label(turned, age, [value], request, "the ages across the top")
    if len(table.grid.rows) == 1 and table.width > 1 and selection.column is None:
        across = single_row(table)
        labels = labels_of([table.header[n] for n in across]) if table.header else None
        unit = unit_of(table, []) if request.counts_people else Unit()
        values = read_numbers(table.grid, across, labels or across, _are_whole(unit, request), request.decimal)[0]
        return _in_units(Labelled(values, labels, grid=table.grid, details=("its one row",)), unit)

    table = with_sections(table)
    totals = [n for n, cell in enumerate(table.grid.column(0)) if is_total(cell)]
    # Many totals in the first column are a breakdown, such as the rows for both sexes.
    if len(totals) == 1 or any(table.grid.rows[n][1:2] == [""] for n in totals):
        table = table.without_totals(0)
    columns = columns_of(table)
    if selection.column is None:
        chosen = _value_columns(table, columns, request)
    else:
        chosen = [columns[find_column(table.grid, table.headings, selection.column)]]
    side = _label_column(columns, chosen, request.expected)
    named = " + ".join(f"'{column.heading}'" for column in chosen)
    return _by_label(table, side, chosen, request, f"column {named}" if table.header else chosen[0].heading)


def _by_label(table: Table, side: Column | None, chosen: list[Column], request: _Request, which: str) -> Labelled:
    said: list[str] = []
    places = [column.place for column in chosen]
    if side:
        table = _groups_only(table, side, request)
        others = [column for column in columns_of(table) if column.place not in (side.place, *places)]
        rows, said = settle_breakdowns(
            table,
            labels_of(table.grid.column(side.place)),
            [tuple(row[n] for n in places) for row in table.grid.rows],
            [column for column in others if column.may_split],
            lambda column: request.counts_people and (_holds_both_sexes(column) or _is_listed(table, column)),
        )
        table = table.take(rows)
    unit = unit_of(table, chosen) if request.counts_people else Unit()
    grid = table.grid
    if unit.is_share:
        grid = replace(grid, rows=[[without_percent_sign(cell) for cell in row] for row in grid.rows])
    headings = [column.heading if table.header else column.place + 1 for column in chosen]
    values = read_numbers(grid, places, headings, _are_whole(unit, request), request.decimal).sum(axis=1)
    read = Labelled(values, grid=grid, details=(which, *said))
    if side:
        labels = labels_of(grid.column(side.place))
        distinct = by_age(list(dict.fromkeys(labels))) if said or table.selection.where else labels
        place_of = {label: n for n, label in enumerate(distinct)}
        read = replace(read, values=np.bincount([place_of[label] for label in labels], values), rows=distinct)
    return _in_units(read, unit)


def _are_whole(unit: Unit, request: _Request) -> bool:
    return request.counts_people and unit == Unit()


def _in_units(read: Labelled, unit: Unit) -> Labelled:
    read = replace(read, values=read.values * unit.size).saying(unit.words)
    return _as_shares(read) if unit.is_share else read


def _as_shares(read: Labelled) -> Labelled:
    assert read.grid
    note = (
        f"{read.grid.origin}: these are shares, not people. Head counts and doses are out of "
        f"{read.values.sum():.4g} unless the study sets population, above [groups], to the number of people."
    )
    return replace(read, doubts=(note,))


def _is_listed(table: Table, column: Column) -> bool:
    """Places that `where` lists are one population. Years never are."""
    listed = plain_name(column.heading) in map(plain_name, table.selection.where)
    return listed and not column.is_headed("year|time|date|period|variant") and not any(map(means_all, column.distinct))


def _holds_both_sexes(column: Column) -> bool:
    cells = [cell_text(cell) for cell in column.distinct]
    if column.is_headed(r"^(sex|gender)$") and sorted(cells) == ["1", "2"]:
        return True
    sexes = [sex_in(cell)[0] for cell in cells if not re.fullmatch("unk(nown)?|other|divers|不詳", plain_name(cell))]
    return sorted(sexes) == ["female", "male"]


def _groups_only(table: Table, side: Column, request: _Request) -> Table:
    """Without totals, and in a table by age, without unknown ages and bands that are sums of others."""
    labels = labels_of(side.cells)
    wanted = set(map(plain_name, request.expected))
    extra = {label for label in set(labels) if is_total(label)}
    if side.holds_ages:
        unwanted = [label for label in set(labels) if plain_name(label) not in wanted]
        extra |= {label for label in unwanted if label == "999" or means_all(label)}
        extra |= {label for label in unwanted if re.match(NO_AGE, plain_name(label))}
    groups = [label for label in dict.fromkeys(labels) if label not in extra]
    bands = [band for band in bands_where_known(groups) if band]
    dropped: set[int] = set()
    are_the_groups = set(map(plain_name, groups)) == wanted if wanted else len(groups) == request.size
    if groups and len(bands) == len(groups) and not age_bands(groups) and not are_the_groups:
        kept = finest(bands) or range(len(groups))
        extra |= set(groups) - {groups[n] for n in kept}
        # Among its broad bands, such a table lists some of the fine ones again.
        firsts = {tuple(row): n for n, row in reversed(list(enumerate(table.grid.rows)))}
        dropped = set(range(len(labels))) - set(firsts.values())
    dropped |= {n for n, label in enumerate(labels) if label in extra}
    return table.without(sorted(dropped), "a total or no age band" if side.holds_ages else "a total")


def _label_column(columns: list[Column], chosen: list[Column], expected: Sequence[str]) -> Column | None:
    others = [column for column in columns if column not in chosen and not column.is_blank]
    wanted = set(map(plain_name, expected))
    matching = [column for column in others if wanted and {plain_name(label_of(c)) for c in column.distinct} == wanted]
    ages = sorted((column for column in others if column.holds_ages), key=lambda column: not column.is_wordy)
    distinct = [column for column in others if len(column.distinct) == len(column.cells)]
    names = [column for column in distinct if column.is_wordy]
    before = [column for column in distinct if column.place < chosen[0].place]
    varied = [c for c in others if c.is_wordy and len(c.distinct) > 1 and not any(sex_in(x)[0] for x in c.distinct)]
    leading = [column for column in others if column.is_wordy or column.place < chosen[0].place]
    if age_bands(expected) and not "".join(expected).isdigit():
        return next(iter(ages + matching + names + before + varied + leading), None)
    worded = [column for column in matching if column.is_wordy]
    return next(iter(worded + names + ages + before + varied + leading), None)


def _value_columns(table: Table, columns: list[Column], request: _Request) -> list[Column]:
    """The one column that holds the values, or the two that hold the men and the women."""
    named = [column for column in columns if table.header and re.search(PEOPLE, plain_name(column.heading))]
    named = named if request.counts_people else []
    numeric = [column for column in columns if column.is_numeric]
    blank = [column for column in columns if column.is_blank]
    if blank and not any(column in named for column in numeric):
        # The counts may have been left out, and then codes or ages must not stand in for them.
        if missing := [column for column in blank if column in named]:
            return missing[:1]
        if len(columns) - len(blank) == 1:
            raise _which_column(table, columns, request)
    if len(numeric) > 1 and numeric[0] not in named and _only_labels(numeric[0], columns):
        numeric = numeric[1:]
    numeric = [
        c for c in numeric if not c.is_category and not c.is_headed(f"({AGE}) (grp )?(start|span|end)")
    ] or numeric
    if request.counts_people:
        numeric = [column for column in numeric if not _is_derived(column)] or numeric
        numeric = _both_sexes(numeric, named)
        if len(numeric) == 2 and _are_the_sexes(numeric):
            return numeric
    if not numeric or any(column.cells != numeric[0].cells for column in numeric):
        raise _which_column(table, numeric or columns, request)
    if request.counts_people and numeric[0] not in named and is_ruler(numeric[0].cells):
        raise table.grid.error(
            None, "these numbers only count the groups. Give the people in a column headed 'population'."
        )
    return numeric[:1]


def _only_labels(first: Column, columns: list[Column]) -> bool:
    """Whether the first column of numbers is an index or the ages."""
    if sex_in(first.heading)[0]:
        return False
    if not any(column.is_wordy for column in columns):
        return True
    evenly_spaced = len(set(np.diff([as_number(cell) for cell in first.cells]))) == 1
    # Any two numbers are evenly spaced.
    return evenly_spaced and (len(first.cells) > 2 or first.place == 0)


def _is_derived(column: Column) -> bool:
    return column.holds_shares or column.is_headed(DERIVED)


def _both_sexes(numeric: list[Column], named: list[Column]) -> list[Column]:
    """Narrows the candidates to those that count everybody."""
    sexed = [column for column in numeric if sex_in(column.heading)[0]]
    unsexed = [column for column in numeric if column not in sexed]
    if everybody := [column for column in unsexed if column in named]:
        return everybody
    if len(unsexed) == 1 and _are_the_sexes(sexed) and _is_their_sum(unsexed[0], sexed):
        return unsexed
    return numeric


def _are_the_sexes(columns: list[Column]) -> bool:
    found = [sex_in(column.heading) for column in columns]
    return sorted(sex for sex, _ in found) == ["female", "male"] and len({rest for _, rest in found}) == 1


def _is_their_sum(whole: Column, parts: list[Column]) -> bool:
    total, *sexes = ([as_number(cell) for cell in column.cells] for column in (whole, *parts))
    # Published counts are rounded one by one.
    return bool(np.allclose(total, np.sum(sexes, axis=0), rtol=0.01, atol=1))


def _which_column(table: Table, choices: list[Column], request: _Request) -> InputError:
    problem = "say which column holds the values."
    if request.counts_people:
        problem = "say which column holds the people, with column or population_column."
    return table.selection.ask(problem, "column", [column.heading for column in choices])
