"""Joint draws of parameters, as Stan, PyMC, ArviZ and R write them."""

import math
import re
from bisect import bisect
from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario, in_group
from vaxpolicy.errors import listing
from vaxpolicy.tables.numbers import is_number, read_numbers
from vaxpolicy.tables.selection import Selection, cell_text
from vaxpolicy.tables.sheets import Grid, find_column, keep_rows, plain_name, read_grid

HEADER_WITHIN = 20
INDEXED = (r"(.+?)\[(.+)\]", r"(.+?)\.(\d+(?:\.\d+)*)\.?", r"(.+?)__(\d+(?:_\d+)*)")
"""R0[1] from R and ArviZ, R0.1 from CmdStan, R0.1. from R's read.csv and R0__0 from PyMC3."""
COUNTERS = r"\.?(chain|draw|iter|iteration|sample)(__)?"
WARM_UP = r"\.?(is_?)?(warm-?_?up|tune|burn-?_?in)(__)?"
BOOKKEEPING = rf"{COUNTERS}|{WARM_UP}|.*__|index|unnamed: 0|\('(sample_stats|log_likelihood)',.*|"


@dataclass(frozen=True)
class Column:
    position: int
    parameter: str
    index: str | None


def read_draws(selection: Selection, scenario: Scenario, decimal: str | None, notes: list[str]) -> dict[str, Array]:
    """A column for each parameter, or for each parameter and group."""
    grid, model = read_grid(selection), scenario.model
    header = max(range(min(HEADER_WITHIN, len(grid.rows))), key=lambda n: len(_columns(grid.rows[n], model)))
    headings, found = grid.rows[header], _columns(grid.rows[header], model)
    for heading in headings if selection.column is None else ():
        if cause := model.not_a_number(str(heading)):
            raise grid.error(header, cause)
    if not found:
        raise grid.error(
            None,
            f"no column is named after a parameter ({listing(model.parameters)}). "
            f"The columns are: {listing(filter(None, headings))}.",
        )
    columns = _chosen(grid, headings, found, selection, scenario)

    body, warm_up = _after_warm_up(grid.take(range(header + 1, len(grid.rows))), headings)
    body = body.without(
        [
            n
            for n, row in enumerate(body.rows)
            if row == headings or (row.count("") == len(row) - 1 > 0 and not any(map(is_number, row)))
        ],
        "a note or a repeated heading",
    )
    body = keep_rows(body, headings, selection)
    if len(body.rows) < 2:
        raise grid.error(None, f"there are fewer than two draws{' after the warm-up' * bool(warm_up)}.")
    _require_a_row_each(body, headings, selection)

    positions = [column.position for column in columns.values()]
    values = read_numbers(body, positions, [headings[n] for n in positions], decimal=decimal)
    for (name, column), drawn in zip(columns.items(), values.T):
        declared = model.parameters[column.parameter]
        for row in np.flatnonzero((drawn < declared.low) | (drawn > declared.high))[:1]:
            raise body.error(
                row, f"{name} = {drawn[row]:g} is outside its bounds, {declared.low:g} to {declared.high:g}."
            )
    notes += body.notes
    used = {*map(plain_name, selection.where)}
    unused = [str(text) for n, text in enumerate(headings) if n not in positions and plain_name(text) not in used]
    if unused := [text for text in unused if not re.fullmatch(BOOKKEEPING, text, re.IGNORECASE)]:
        cause = "are not used" if selection.column else "are not parameters and are not used"
        notes.append(f"{grid.origin}: these columns {cause}: {listing(unused)}.")
    shown = [name if headings[n] == name else f"{headings[n]} as {name}" for name, n in zip(columns, positions)]
    left_out = f", leaving out {warm_up:,} of warm-up" * bool(warm_up)
    body.tell(f"column{'s' * (len(shown) > 1)} {listing(shown, 8)}", f"{len(body.rows):,} draws{left_out}")
    return dict(zip(columns, values.T))


def _columns(row: list[Any], model: Model) -> list[Column]:
    """The cells that name a parameter. Case is ignored only where it does not tell two names apart."""
    loose = [plain_name(name) for name in model.parameters]
    by_plain_name = {text: name for name, text in zip(model.parameters, loose) if loose.count(text) == 1}
    found = []
    for position, cell in enumerate(row):
        name, index = _name_and_index(str(cell))
        if name not in model.parameters and name not in (*model.compartments, *model.definitions):
            name = by_plain_name.get(plain_name(name), "")
        if name in model.parameters:
            found.append(Column(position, name, index))
    return found


def _name_and_index(heading: str) -> tuple[str, str | None]:
    # ArviZ writes Python tuples: ('posterior', 'R0[0]', 'young'), or ('R0[0]', 'young') for the posterior alone.
    if parts := re.fullmatch(r"\((?:'posterior', ?)?'([^']+)'(?:, ?'([^']+)'|, ?(?:np\.\w+\()?\d+\)?)?\)", heading):
        name, index = _name_and_index(parts[1])
        return (name, parts[2] or index) if index or not parts[2] else (heading, None)
    # A DataFrame with such columns arrives with spaces between the parts.
    heading = re.sub(r"^(?:posterior )?(\w+)\[\d+\] (?=.*\D)(.+)$", r"\1[\2]", heading)
    heading = re.sub(r"^(?:posterior )?(\w+(?:\[\d+\])?)(?:(?<=\]) \d+)?$", r"\1", heading)
    for pattern in INDEXED:
        if match := re.fullmatch(pattern, heading):
            return match[1], match[2]
    return heading, None


def _chosen(
    grid: Grid, headings: list[Any], found: list[Column], selection: Selection, scenario: Scenario
) -> dict[str, Column]:
    if selection.column is not None:
        position = find_column(grid, headings, selection.column)
        if picked := {column.parameter: column for column in found if column.position == position}:
            return picked
        choices = [headings[column.position] for column in found]
        raise selection.ask(f"'{selection.column}' is not named after a parameter.", "column", choices)
    chosen, groups = {}, scenario.groups.names if scenario.groups else ()
    for name in scenario.model.parameters:
        own = [column for column in found if column.parameter == name]
        if whole := [column for column in own if column.index is None]:
            exact = [column for column in whole if headings[column.position] == name] or whole
            if len(exact) > 1:
                raise grid.error(None, f"{len(exact)} columns are headed '{name}'. Rename all but one.")
            chosen[name] = exact[0]
        elif len(own) == 1 and len(groups) < 2:
            chosen[name] = own[0]
        elif own:
            if (ordered := _by_group(own, groups)) is None:
                has = f"the groups are {listing(groups, 8)}" if groups else "the study has no groups"
                problem = (
                    f"the columns of {name} do not match the groups: {has}. "
                    "Give a column for each group, or name the one that holds for everyone."
                )
                raise selection.ask(problem, "column", [headings[column.position] for column in own])
            chosen |= {in_group(name, group): column for group, column in zip(groups, ordered)}
    return chosen


def _by_group(columns: list[Column], groups: tuple[str, ...]) -> list[Column] | None:
    """An index is a group's name, or its place counted from 1 (Stan, R) or from 0 (PyMC)."""
    by_index = {plain_name(column.index): column for column in columns}
    size = len(groups)
    for labels in (groups, range(1, size + 1), range(size)):
        keys = [plain_name(label) for label in labels]
        if len(columns) == size and sorted(keys) == sorted(by_index):
            return [by_index[key] for key in keys]
    return None


def _after_warm_up(body: Grid, headings: list[Any]) -> tuple[Grid, int]:
    """The rows that are draws from the posterior, and how many rows of warm-up there were."""
    settings = {match[1]: match[2] for _, text in body.comments if (match := re.match(r"(\w+) ?= ?(\w+)", text))}
    if settings.get("method") == "optimize":
        raise body.error(None, "these are the steps of Stan's optimiser, and not draws.")
    repeats = [n for n, row in enumerate(body.rows) if row == headings]
    chains = [0, *(n + 1 for n in repeats)]
    warm_up: set[int] = set()
    if settings.get("save_warmup", "1") in ("1", "true"):
        ends = [bisect(body.lines, line) for line, text in body.comments if text == "Adaptation terminated"]
        finished = [bisect(body.lines, line) for line, text in body.comments if text.startswith("Elapsed Time")]
        for end in ends:
            warm_up.update(range(max(start for start in (*chains, *finished) if start <= end), end))
        stated, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
        if not ends and "save_warmup" in settings and stated.isdecimal() and thin.isdecimal():
            count = math.ceil(int(stated) / max(int(thin), 1))
            warm_up.update(n for start in chains for n in range(start, min(start + count, len(body.rows))))
    for position, heading in enumerate(headings):
        if re.fullmatch(WARM_UP, str(heading), re.IGNORECASE):
            flags = [cell_text(cell).casefold() for cell in body.column(position)]
            warm_up.update(n for n, flag in enumerate(flags) if flag in ("true", "1", "1.0", "t", "yes"))
    # Stan repeats its heading with each chain, and puts a variational fit's mean before its draws.
    others = {*repeats, *(chains if settings.get("method") == "variational" else ())} if settings else set()
    kept = [n for n in range(len(body.rows)) if n not in warm_up and n not in others]
    return body.take(kept), len(warm_up)


def _require_a_row_each(body: Grid, headings: list[Any], selection: Selection) -> None:
    """In long form a draw has a row for each group, which must not be pooled as if each were a draw."""
    counters = [n for n, heading in enumerate(headings) if re.fullmatch(COUNTERS, str(heading), re.IGNORECASE)]
    names = {str(headings[n]).casefold().strip("._") for n in counters}
    if ".draw" not in headings and not ("chain" in names and len(names) > 1):
        return
    draws = [tuple(row[n] for n in counters) for row in body.rows]
    if (distinct := len(set(draws))) == len(draws):
        return
    for position, heading in enumerate(headings):
        cells = body.column(position)
        if heading != "" and position not in counters and len(set(cells)) * distinct == len(draws):
            problem = f"each draw has a row for each '{heading}'. Give each its own column, such as R0[1], or pick one."
            raise selection.ask(problem, "where", cells, heading)
