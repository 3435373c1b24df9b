"""Places the rows of a table of observations in a model: at times, at ages, and in groups."""

import math
import re

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import Rows, View
from vaxpolicy.definition.model.model import IN_A_YEAR
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import suggest
from vaxpolicy.tables.ages import Band, bands_where_known, is_a_band
from vaxpolicy.tables.observations import Columns
from vaxpolicy.tables.series.periods import DAY, Periods
from vaxpolicy.tables.sheets import plain_name

OPEN_BAND = 10
"""In years: how long a last band of observations is taken to be."""


def members(entry: Section, scenario: Scenario, columns: Columns | None, count: int) -> Array:
    """(row, group): who each row is about. `group` names groups, or the column that does."""
    if "group" not in entry:
        return np.ones((count, scenario.group_count))
    if not scenario.groups:
        raise entry.error("group", "this study has no [groups].")
    names, given = [plain_name(name) for name in scenario.groups.names], entry.texts("group")
    is_a_column = columns and len(given) == 1 and plain_name(given[0]) not in names and columns.has(given[0])
    labels = [[label] for label in columns.labels(given[0])] if columns and is_a_column else [list(given)] * count
    for row, own in enumerate(labels):
        for label in (label for label in own if plain_name(label) not in names):
            cause = f"unknown group '{label}'. {suggest(label, scenario.groups.names)}"
            raise columns.grid.error(row, cause) if columns and is_a_column else entry.error("group", cause)
    return np.array([np.isin(names, [plain_name(label) for label in own]) for own in labels], float)


def per_year(entry: Section, key: str, scenario: Scenario) -> float:
    if units := scenario.model.units_in_a_year:
        return units
    raise entry.error(
        key, f"the model's time_unit, '{scenario.model.time_unit}', cannot be converted to days or years."
    )


def at_times(scenario: Scenario, columns: Columns, times: Array, who: Array) -> Rows:
    """`new` counts from the row before about the same people, and for the first over one step or since time 0."""
    since = np.zeros(len(times))
    for strand in np.unique(who, axis=0):
        rows = np.flatnonzero((who == strand).all(axis=1))
        rows = rows[np.argsort(times[rows], kind="stable")]
        own = times[rows]
        for repeat in rows[1:][np.diff(own) == 0]:
            cause = f"the time {times[repeat]:g} appears twice. Pick one series with 'where', or name a 'group' column."
            raise columns.grid.error(repeat, cause)
        since[rows] = np.append(max(2 * own[0] - own[1], 0) if len(own) > 1 else 0, own[:-1])
    return Rows(times, since, who, times, f"time ({scenario.model.time_unit})")


def at_dates(entry: Section, scenario: Scenario, periods: Periods, start: np.datetime64, who: Array) -> Rows:
    """Time 0 is the beginning of the day `start`, and a row stands at the end of its day, week or month."""
    per_day = per_year(entry, "time", scenario) / IN_A_YEAR["day"]
    ends = ((periods.starts - start) / DAY + periods.lengths) * per_day
    since = np.append(max(ends[0] - periods.lengths[0] * per_day, 0), ends[:-1])
    return Rows(ends, since, who, periods.days, "date")


def at_ages(entry: Section, scenario: Scenario, columns: Columns, who: Array) -> tuple[View, Rows]:
    """With age bands, a row is about the band that holds its age. Without, it is about a cohort over those ages."""
    name, groups = str(entry.heading("age")), scenario.groups
    bands = _bands(columns, name)
    middles = np.array([(start + min(end, start + OPEN_BAND if end == math.inf else end)) / 2 for start, end in bands])
    nothing = np.zeros(len(bands))
    if not (groups and groups.ages):
        view = View.COHORT if scenario.model.regime == "endemic" else View.COURSE
        ages = middles * per_year(entry, "age", scenario)
        if view is View.COURSE and re.search(r"\bnew\s*\(", str(entry.raw("observes"))):
            return view, at_times(scenario, columns, ages, who)
        widths = 2 * (middles - [start for start, _ in bands]) * per_year(entry, "age", scenario)
        return view, Rows(ages, ages, who, middles, "age (years)", widths if view is View.COHORT else None)
    if scenario.model.regime != "endemic":
        raise entry.error("age", "an outbreak has no steady state to read by age. Give 'time', and a 'group' column.")
    starts, ends = np.array(groups.ages), np.append(groups.ages[1:], math.inf)
    shares = []
    for row, (start, end) in enumerate(bands):
        overlap = np.clip(np.minimum(end, ends) - np.maximum(start, starts), 0, None)
        with np.errstate(invalid="ignore"):
            share = np.where(np.isinf(ends), np.minimum(overlap / OPEN_BAND, 1), overlap / (ends - starts))
        shares.append(share if end > start else 1.0 * ((starts <= start) & (start < ends)))
        if not (shares[-1] * who[row]).any():
            raise columns.grid.error(row, f"the age {start:g} lies in none of the bands, which start at {starts[0]:g}.")
    return View.STEADY, Rows(nothing, nothing, who * shares, middles, "age (years)")


def _bands(columns: Columns, name: str) -> list[Band]:
    """A plain number is a band of no width."""
    labels = columns.labels(name)
    if not any(map(is_a_band, labels)):
        ages = columns.numbers(name)
        for row in np.flatnonzero(ages < 0).tolist():
            raise columns.grid.error(row, f"the age {ages[row]:g} is negative.")
        return list(zip(ages, ages))
    bands = bands_where_known(labels)
    for row in (row for row, band in enumerate(bands) if band is None):
        raise columns.grid.error(row, f"'{labels[row]}' in column '{name}' is not an age.")
    return [band for band in bands if band]
