"""Trip diaries and origin-destination tables, from users' files."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import listing
from vaxpolicy.tables.numbers import read_numbers
from vaxpolicy.tables.selection import Selection
from vaxpolicy.tables.sheets import Grid, find_column, is_total, keep_rows, plain_name, read_grid

DAY = 1440
HOME, SCHOOL, ELSEWHERE = range(3)
LONGEST_OVERNIGHT = 12 * 60
"""A trip that arrives earlier in the day than it left runs past midnight, unless it would take longer than this."""
HEADINGS = {
    "person": r"(person|individual|respondent)(id)?|p?id|個人(番号|id)?",
    "age": r"age|年齢",
    "departure": r"(depart(ure)?|dep|start)(time)?|出発時刻",
    "arrival": r"(arriv(e|al)|arr|end)(time)?|到着時刻",
    "origin": r"origin(zone)?|from|出発地",
    "destination": r"dest(ination)?(zone)?|to|到着地|目的地",
    "purpose": r"(trip)?purpose|目的",
    "mode": r"(travel)?mode|(交通)?手段",
    "origin_lat": r"(origin|from|o)lat(itude)?",
    "origin_lon": r"(origin|from|o)(lon|lng|long|longitude)",
    "dest_lat": r"(dest(ination)?|to|d)lat(itude)?",
    "dest_lon": r"(dest(ination)?|to|d)(lon|lng|long|longitude)",
    "trips": r"trips?|count|weight|flow|トリップ数",
}
COORDINATES = ("origin_lat", "origin_lon", "dest_lat", "dest_lon")
PURPOSES = {
    HOME: r"home|return|帰宅|自宅",
    SCHOOL: r"school|educat|study|univers|通学|登校",
    ELSEWHERE: r"work|commut|business|shop|leisure|other|private|social|errand|meal|通勤|出勤|業務|私事|買|その他",
}
MODES = {
    True: r"rail|train|metro|subway|tram|bus|transit|ferry|鉄道|電車|地下鉄|バス",
    False: r"car|taxi|walk|foot|bi(ke|cycle)|cycl|driv|motor|other|徒歩|自転車|自動車|二輪|タクシー|その他",
}


@dataclass(frozen=True)
class Diaries:
    """One day of each person. Places are (x, y) in km or, if `named`, (number of the place, 0)."""

    ages: Array
    homes: Array
    person: Array
    """For each trip; trips are in order of person and then departure."""
    departure: Array
    """Minutes from midnight."""
    duration: Array
    origin: Array
    destination: Array
    purpose: Array
    by_transit: Array
    named: bool = False
    notes: tuple[str, ...] = ()


def _columns(selection: Selection, required: tuple[str, ...]) -> tuple[Grid, dict[str, int]]:
    grid = read_grid(selection)

    def matches(row: list[Any]) -> dict[str, int]:
        cells = [re.sub(r"[-.]|\(.*\)", "", plain_name(cell)) for cell in row]
        return {
            key: n
            for key, words in HEADINGS.items()
            for n, cell in list(enumerate(cells))[::-1]
            if re.fullmatch(words, cell)
        }

    header = max(range(min(20, len(grid.rows))), key=lambda n: len(matches(grid.rows[n])))
    found, headings = matches(grid.rows[header]), grid.rows[header]
    if selection.column is not None:
        if "trips" not in required:
            raise grid.error(None, "diaries are read from several columns, so 'column' does not apply.")
        found["trips"] = find_column(grid, headings, selection.column)
    elif "trips" in required:
        counts = [heading for heading in headings if "trips" in matches([heading])]
        if len(counts) > 1 and not plain_name(counts[0]).startswith(("trip", "トリップ")):
            raise selection.ask("several columns could hold the trips.", "column", counts)
    located = set(COORDINATES) <= found.keys()
    if missing := [key for key in required if key not in found and not (located and key in ("origin", "destination"))]:
        raise grid.error(header, f"there is no column for {listing(missing)}. The columns are: {listing(headings)}.")
    body = grid.take(range(header + 1, len(grid.rows)))
    extra = [
        n
        for n, row in enumerate(body.rows)
        if row == headings
        or (row[1:].count("") == len(row) - 1 and " " in str(row[0]))
        or (isinstance(row[0], str) and not row[0][:1].isdigit() and is_total(row[0]))
    ]
    body = body.without(extra, "a total, a note or a repeated heading")
    if not body.rows:
        raise grid.error(None, "there are no rows below the heading.")
    body = keep_rows(body, headings, selection)
    if "trips" in required:
        body = replace(body, part=(*body.part, f"column '{headings[found['trips']]}'"))
    return body, found


def _kilometres(grid: Grid, columns: dict[str, int]) -> Array:
    """(row, origin and destination, x and y)."""
    degrees = read_numbers(grid, [columns[key] for key in COORDINATES], COORDINATES).reshape(-1, 2, 2)
    if (outside := np.flatnonzero((np.abs(degrees) > (90, 360)).any(axis=(1, 2)))).size:
        raise grid.error(outside[0], "a latitude or longitude is out of range. Are the columns swapped?")
    middle = np.median(degrees[:, 0], axis=0)
    return np.array(((degrees - middle) * (111.2, 111.2 * math.cos(math.radians(middle[0]))))[..., ::-1])


def read_flows(selection: Selection) -> tuple[Array, Array, tuple[str, ...]]:
    """The ends of each flow, and its share of all trips."""
    grid, columns = _columns(selection, (*COORDINATES, "trips"))
    trips = read_numbers(grid, [columns["trips"]], ["trips"], whole=True)[:, 0]
    if trips.min() < 0 or not trips.any():
        raise grid.error(int(np.argmin(trips)), "trips must not be negative, nor all zero.")
    grid.tell(f"{len(trips):,} flows", f"{trips.sum():,.10g} trips in all")
    return _kilometres(grid, columns), trips / trips.sum(), grid.notes


def _minutes(cell: Any) -> float:
    if isinstance(cell, timedelta):
        return cell.total_seconds() / 60
    if isinstance(cell, time | datetime):
        return cell.hour * 60 + cell.minute + cell.second / 60
    text = unicodedata.normalize("NFKC", str(cell)).casefold()
    match = re.fullmatch(
        r"(?:[\d/-]{8,10}[t ])?(\d{1,2})(?:[:時h]([0-5]\d)分?(?::[0-5]\d)?|([0-5]\d)) ?([ap])?\.?m?\.?", text
    )
    if not match or int(match[1]) > (12 if match[4] else 47):
        return math.nan
    hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else int(match[1])
    return hour * 60 + int(match[2] or match[3])


def _classified(grid: Grid, column: int, words: dict[Any, str], otherwise: Any, what: str, notes: list[str]) -> Array:
    cells = grid.column(column)
    kinds = {
        cell: next((kind for kind, pattern in words.items() if re.search(pattern, plain_name(cell))), None)
        for cell in set(cells)
    }
    if unknown := sorted(repr(cell) for cell, kind in kinds.items() if kind is None):
        notes.append(f"{grid.origin}: {listing(unknown, 8)} not recognised, and taken as {what}.")
    return np.array([otherwise if kinds[cell] is None else kinds[cell] for cell in cells])


def read_diaries(selection: Selection) -> Diaries:
    grid, columns = _columns(
        selection, ("person", "age", "departure", "arrival", "origin", "destination", "purpose", "mode")
    )
    names = [unicodedata.normalize("NFKC", str(cell)) for cell in grid.column(columns["person"])]

    def refuse(faulty: Any, cause: Any) -> None:
        for row in np.flatnonzero(faulty)[:1]:
            more = f" ({np.count_nonzero(faulty) - 1} more rows are like it)" * bool(np.count_nonzero(faulty) > 1)
            raise grid.error(row, f"person '{names[row]}': {cause(row) if callable(cause) else cause}{more}.")

    def blank(*keys: str) -> Array:
        return np.array([[row[columns[key]] == "" for key in keys] for row in grid.rows])

    refuse(blank("person", "age").any(axis=1), "the person or the age is empty")
    at_home = blank("departure", "arrival").all(axis=1)
    named = not set(COORDINATES) <= columns.keys()
    starts, ends = (("origin",), ("destination",)) if named else (COORDINATES[:2], COORDINATES[2:])
    refuse(blank(*starts).any(axis=1), "the trip lacks a place: its origin is empty")
    refuse(blank(*ends).any(axis=1) & ~at_home, "the trip lacks a place: its destination is empty")
    for row in np.flatnonzero(at_home):
        for start, end in zip(starts, ends):
            grid.rows[row][columns[end]] = grid.rows[row][columns[start]]
    if named:
        labels = [[plain_name(row[columns[key]]) for key in ("origin", "destination")] for row in grid.rows]
        places = np.unique(labels, return_inverse=True)[1].reshape(-1, 2, 1) * np.array([1.0, 0.0])
    else:
        places = _kilometres(grid, columns)

    shown = {key: grid.column(columns[key]) for key in ("departure", "arrival")}
    departure, arrival = (np.array([_minutes(cell) for cell in shown[key]]) for key in shown)
    refuse(
        np.isnan(departure) & ~at_home,
        lambda row: f"the departure {shown['departure'][row]!r} is not a time like 08:30",
    )
    refuse(np.isnan(arrival) & ~at_home, lambda row: f"the arrival {shown['arrival'][row]!r} is not a time like 08:30")
    duration = (arrival - departure) % DAY
    refuse(
        (arrival < departure) & (duration > LONGEST_OVERNIGHT),
        lambda row: f"the trip ends ({shown['arrival'][row]}) before it starts ({shown['departure'][row]})",
    )
    person = np.unique(names, return_inverse=True)[1]
    stated = read_numbers(grid, [columns["age"]], ["age"])[:, 0]
    ages, homes = np.zeros(person.max() + 1), np.zeros((person.max() + 1, 2))
    ages[person[::-1]] = stated[::-1]
    refuse((stated < 0) | (stated > 125), lambda row: f"the age {stated[row]:g} is out of range")
    refuse(stated != ages[person], lambda row: f"the age is {stated[row]:g} here and {ages[person[row]]:g} above")

    trips = np.flatnonzero(~at_home)
    trips = trips[np.lexsort((duration[trips], departure[trips] % DAY, person[trips]))]
    first = np.searchsorted(person[trips], person[trips])
    is_last = np.append(np.diff(person[trips]) != 0, True)[: len(trips)]
    following = trips[np.where(is_last, first, np.arange(len(trips)) + 1)]
    clashes = np.full(len(names), -1)
    overlap = departure[trips] % DAY + duration[trips] > departure[following] % DAY + DAY * is_last
    clashes[following[overlap]] = trips[overlap]
    refuse(clashes >= 0, lambda row: f"this trip overlaps the one in row {grid.lines[clashes[row]]}")

    notes, travelled = list(grid.notes), grid.take(trips.tolist())
    purpose = _classified(
        travelled, columns["purpose"], PURPOSES, ELSEWHERE, "purposes other than home or school", notes
    )
    by_transit = _classified(
        travelled, columns["mode"], MODES, False, "private modes, with no contact on the way", notes
    )
    # Home is where a trip home ends or, failing that, where the first trip after 3 in the morning starts.
    waking = np.argsort(-np.nan_to_num((departure - 180) % DAY), kind="stable")
    homes[person[waking]] = places[waking, 0]
    homes[person[trips[purpose == HOME]]] = places[trips[purpose == HOME], 1]
    grid.tell(f"{len(trips):,} trips by {len(ages):,} people, aged {ages.min():g} to {ages.max():g}")
    return Diaries(
        ages, homes, person[trips], departure[trips] % DAY, duration[trips], places[trips, 0], places[trips, 1],
        purpose.astype(int), by_transit.astype(bool), named, tuple(notes),
    )  # fmt: skip
