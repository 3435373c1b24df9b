"""Reads each [[fit.data]] and [[fit.targets]]."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.expression import NAME, Expression, ExpressionError, parse
from vaxpolicy.definition.fitting import placing
from vaxpolicy.definition.fitting.problem import NEW, TARGET, Observations, Rows, View
from vaxpolicy.definition.model.reading import BUILT_IN_NAMES
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.cases import date_at, read_hints
from vaxpolicy.errors import suggest
from vaxpolicy.tables.log import tell_doubt
from vaxpolicy.tables.observations import Columns, read_columns
from vaxpolicy.tables.selection import PARTS, Selection
from vaxpolicy.tables.series.observed import Observed, read_observed
from vaxpolicy.tables.sheets import plain_name

SPREADS = {"poisson": "", "negative binomial": "size", "binomial": "", "normal": "sd", "lognormal": "sd"}
"""Each likelihood, and the key of its spread."""
COUNTS = ("poisson", "negative binomial", "binomial")
DATA_KEYS = (
    "name", "file", *PARTS, "observes", "likelihood", "time", "age", "group", "out_of", "size", "sd", "per", "from",
    "until", "date_order", "weeks", "decimal",
)  # fmt: skip


class Source:
    """One table of data, read as far as it can be before time 0 is known."""

    def __init__(self, entry: Section, groups: Collection[str]) -> None:
        entry.only(*DATA_KEYS)
        if "time" in entry and "age" in entry:
            raise entry.error("age", "give 'time' or 'age', not both. For a band over time, name it with 'group'.")
        self.entry, self.likelihood, self.selection = entry, _likelihood(entry), _selection(entry)
        self.groups = groups
        self.columns: Columns | None = None
        self.dated: list[tuple[Selection, Observed]] = []
        """One series over dates, or one for each value in a column of groups."""
        time = entry.heading("time")
        if time is None or not _names_dates(entry):
            self.columns = read_columns(self.selection, entry.text("decimal", None, (".", ",")))
        if time and not (self.columns and self.columns.has(time) and self.columns.are_numbers(time)):
            self.dated = [(selection, self._over_dates(selection)) for selection in self._by_group()]

    def _by_group(self) -> list[Selection]:
        given, selection = list(self.entry.texts("group")) if "group" in self.entry else [], self.selection
        if len(given) != 1 or plain_name(given[0]) in map(plain_name, self.groups):
            return [selection]
        columns = self.columns or read_columns(selection, None)
        if not columns.has(given[0]):
            return [selection]
        labels = dict.fromkeys(columns.labels(given[0]))
        return [replace(selection, where={**selection.where, given[0]: (label,)}) for label in labels]

    def _over_dates(self, selection: Selection) -> Observed:
        hints = read_hints(self.entry)
        if self.columns:
            self.columns.cells(str(self.entry.heading("time")))
        hints = replace(hints, date_column=None if hints.weeks else self.entry.heading("time"))
        found = read_observed(selection, hints, whole=self.likelihood in COUNTS)
        ends = [
            date_at(self.entry, key, self.entry.raw(key)) if key in self.entry else None for key in ("from", "until")
        ]
        kept = _between(self.entry, found.periods.days, *ends)
        return replace(found, periods=found.periods.take(kept), values=found.values[kept])

    def read(self, scenario: Scenario, start: np.datetime64 | None, extras: Collection[str]) -> Observations:
        entry, column, likelihood = self.entry, str(self.selection.column), self.likelihood
        observes = read_observes(entry, scenario, extras)
        view, rows, values, out_of = self._dated(scenario, start) if self.dated else self._undated(scenario)
        kept = np.flatnonzero(~np.isnan(values))
        if not kept.size:
            raise entry.error("column", f"'{column}' has no values in the rows that are read.")
        weights = _scaled(entry, scenario, rows.weights, out_of is not None, likelihood)
        if out_of is not None and likelihood != "binomial":
            # Not trials but exposure: it scales the mean, and does not cap the count.
            weights, out_of = weights * out_of[:, None], None
        rows = replace(rows, weights=weights)
        _require_in_the_run(entry, scenario, view, rows.at[kept])
        for key in {"size", "sd"} - {SPREADS[likelihood]}:
            if key in entry:
                raise entry.error(key, f"a {likelihood} likelihood has no '{key}'.")
        spread = entry.expression(SPREADS[likelihood], [*scenario.model.parameters, *extras], None)
        name, source = entry.text("name", column), f"'{column}' in {Path(str(self.selection)).name}"
        totals = None if out_of is None else out_of[kept]
        return Observations(name, source, view, observes, likelihood, rows.take(kept), values[kept], totals, spread)

    def _dated(self, scenario: Scenario, start: np.datetime64 | None) -> tuple[View, Rows, Array, Array | None]:
        parts, values, totals = zip(*(self._series(scenario, start, *each) for each in self.dated))
        at, since, who, days = (
            np.concatenate([getattr(rows, key) for rows in parts]) for key in ("at", "since", "weights", "shown")
        )
        out_of = None if totals[0] is None else np.concatenate(totals)
        return View.COURSE, Rows(at, since, who, days, parts[0].axis), np.concatenate(values), out_of

    def _series(
        self, scenario: Scenario, start: np.datetime64 | None, selection: Selection, found: Observed
    ) -> tuple[Rows, Array, Array | None]:
        entry = self.entry
        assert start is not None
        for warning in found.warnings:
            tell_doubt(warning)
        if selection is not self.selection:
            entry = replace(entry, data={**entry.data, "group": list(selection.where[entry.texts("group")[0]])})
        who = placing.members(entry, scenario, None, len(found.values))
        out_of = self._fixed_out_of(len(found.values))
        if "out_of" in entry and out_of is None:
            out_of = self._over_dates(replace(selection, column=entry.heading("out_of"))).values
        if fault := _first_fault(self.likelihood, found.values, out_of):
            raise entry.error("column", f"{found.origin}, {found.periods.days[fault[0]]}: {fault[1]}")
        if found.periods.starts[0] < start:
            cause = f"the data begin on {found.periods.starts[0]}, before 'start'. Leave those rows out with 'from'."
            raise entry.error("time", cause)
        return placing.at_dates(entry, scenario, found.periods, start, who), found.values, out_of

    def _undated(self, scenario: Scenario) -> tuple[View, Rows, Array, Array | None]:
        entry, columns, name = self.entry, self.columns, str(self.selection.column)
        assert columns
        if along := entry.heading("time") or entry.heading("age"):
            ends = [entry.number(key, None) for key in ("from", "until")]
            if ends != [None, None]:
                columns = replace(
                    columns, grid=columns.grid.take(_between(entry, columns.numbers(along), *ends).tolist())
                )
        elif "from" in entry or "until" in entry:
            raise entry.error("", "'from' and 'until' pick times or ages, so they need 'time' or 'age'.")
        values = columns.numbers(name, self.likelihood in COUNTS, may_be_missing=True)
        who, out_of = placing.members(entry, scenario, columns, len(values)), self._fixed_out_of(len(values))
        if "out_of" in entry and out_of is None:
            out_of = columns.numbers(str(entry.heading("out_of")), True, may_be_missing=True)
        if fault := _first_fault(self.likelihood, values, out_of):
            raise columns.grid.error(*fault)
        if "time" in entry:
            view, rows = View.COURSE, placing.at_times(scenario, columns, columns.numbers(str(along)), who)
        elif "age" in entry:
            view, rows = placing.at_ages(entry, scenario, columns, who)
        else:
            labels = columns.labels(entry.texts("group")[0]) if who.std(axis=0).any() else range(1, len(values) + 1)
            view, rows = View.STEADY, Rows(0 * who[:, 0], 0 * who[:, 0], who, np.array(labels), "row")
        span = f" from {rows.axis.split()[0]} {rows.shown.min():g} to {rows.shown.max():g}" if along else ""
        if "age" in entry:
            ages = columns.labels(str(along))
            span = f" from age {ages[rows.shown.argmin()]} to {ages[rows.shown.argmax()]}"
        columns.grid.tell(
            f"column '{name}'", f"{np.sum(~np.isnan(values)):,} values{span}", f"{np.nansum(values):,.10g} in all"
        )
        for note in columns.grid.notes:
            tell_doubt(note)
        return view, rows, values, out_of

    def _fixed_out_of(self, count: int) -> Array | None:
        entry = self.entry
        if self.likelihood != "binomial" and "out_of" not in entry:
            return None
        if self.likelihood not in COUNTS:
            raise entry.error("out_of", "this goes with counts. For a rate or a share, use 'per'.")
        return None if isinstance(entry.raw("out_of"), str) else np.full(count, entry.whole("out_of", least=1))


def _names_dates(entry: Section) -> bool:
    """Week numbers are numbers too, and only a calendar tells them from times."""
    return "weeks" in entry or "date_order" in entry


def _likelihood(entry: Section) -> str:
    spellings = {re.sub("[ _-]", "", name): name for name in SPREADS}
    given = entry.text("likelihood")
    if name := spellings.get(re.sub("[ _-]", "", given).casefold()):
        return name
    raise entry.error("likelihood", f"'{given}' is not known. {suggest(given, SPREADS)}")


def _selection(entry: Section) -> Selection:
    selection = entry.selection("file")
    if selection.column is None:
        raise entry.error("", "'column' is missing: name the one that holds the observations.")
    return selection


def _between(entry: Section, places: Array, first: object, last: object) -> Array:
    kept = np.flatnonzero(
        (True if first is None else places >= first) & (True if last is None else places <= last) & (places == places)
    )
    if not kept.size:
        raise entry.error(
            "", f"no row lies between 'from' and 'until'. The table runs from {places.min()} to {places.max()}."
        )
    return kept


def _first_fault(likelihood: str, values: Array, out_of: Array | None) -> tuple[int, str] | None:
    is_given = ~np.isnan(values)
    rules = []
    if likelihood in COUNTS:
        rules = [
            (values < 0, "is negative, and a count cannot be"),
            (values % 1 > 0, "is not a whole number, as a count is"),
        ]
    if likelihood == "lognormal":
        rules = [(values <= 0, "is not above 0, as a log-normal likelihood needs")]
    if out_of is not None:
        most = out_of if likelihood == "binomial" else np.where(out_of > 0, np.inf, out_of)
        rules += [(np.isnan(out_of), "has no 'out_of' beside it"), (values > most, "is above its 'out_of'")]
    for broken, cause in rules:
        for row in np.flatnonzero(broken & is_given):
            return int(row), f"{values[row]:g} {cause}."
    return None


def _scaled(entry: Section, scenario: Scenario, who: Array, is_a_share: bool, likelihood: str) -> Array:
    """From who each row is about to the weights that give people, a share of them, or so many `per` some number."""
    people = who * scenario.weights
    shares = people / people.sum(axis=1, keepdims=True)
    if is_a_share and "per" in entry:
        raise entry.error("per", "with 'out_of', what is observed is for one person, so leave this out.")
    if is_a_share or "per" in entry:
        return np.array(shares * entry.number("per", 1.0, above=0))
    if "age" in entry and likelihood in COUNTS and not (scenario.groups and scenario.groups.ages):
        cause = "counts by age need the number of people at each age. Name its column as 'out_of', or use age bands."
        raise entry.error("age", cause)
    if not scenario.population and likelihood in COUNTS:
        raise entry.error("likelihood", "counts of people need the study's 'population'.")
    return np.array(people * scenario.population if scenario.population else shares)


def _require_in_the_run(entry: Section, scenario: Scenario, view: View, times: Array) -> None:
    model = scenario.model
    if view is View.STEADY and model.regime != "endemic":
        raise entry.error("", "an outbreak has no steady state. Say when this was observed, with 'time'.")
    if view is View.COURSE and not model.initial:
        raise entry.error("time", f"a course over time starts from [initial], and {model.origin} has none.")
    if view is View.COURSE and times.min() < 0:
        raise entry.error("time", f"the time {times.min():g} is before the run, which starts at 0.")


def read_observes(entry: Section, scenario: Scenario, extras: Collection[str]) -> Expression:
    model, text = scenario.model, entry.text("observes")
    countable = [*model.compartments, *(flow.name for flow in model.flows if flow.name)]
    try:
        parsed = parse(re.sub(rf"\bnew\s*\(\s*({NAME})\s*\)", NEW + r"\1", text), rf"{NAME}(?:@{NAME})?")
    except ExpressionError as error:
        hint = " new(X) takes the name of one compartment or flow." if "'new'" in str(error) else ""
        raise entry.error("observes", str(error).replace(NEW, "new ") + hint) from None
    declared = [*model.compartments, *model.parameters, *model.decisions, *model.definitions, *extras]
    for name in sorted(parsed.names - {*declared, *BUILT_IN_NAMES, *(NEW + name for name in countable)}):
        bare = name.removeprefix(NEW)
        raise entry.error(
            "observes", f"unknown name '{bare}'. {suggest(bare, declared if bare == name else countable)}"
        )
    built_in = {name: steps for name, steps in BUILT_IN_NAMES.items() if name not in declared}
    return replace(parsed.substituted(built_in), text=text)


def read_target(entry: Section, scenario: Scenario, extras: Collection[str]) -> Observations:
    entry.only("name", "observes", "estimate", "interval", "time", "group", "per")
    text, estimate, time = entry.text("observes").strip(), entry.number("estimate"), entry.number("time", None)
    interval = entry.numbers("interval", None)
    if interval and not (len(interval) == 2 and interval[0] < estimate < interval[1]):
        raise entry.error("interval", "give the two ends of a 95% interval, with the estimate between them.")
    # A compartment may be called R.
    view = {"R0": View.R0, "r0": View.R0, "r_effective": View.R}.get(text, View.STEADY if time is None else View.COURSE)
    observes = None
    if view in (View.R0, View.R):
        for key in {"time", "group", "per"} & set(entry):
            raise entry.error(key, f"{text} is one number for the whole model.")
    else:
        observes = read_observes(entry, scenario, extras)
    at = np.array([time or 0.0])
    _require_in_the_run(entry, scenario, view, at)
    people = placing.members(entry, scenario, None, 1) * scenario.weights
    rows = Rows(at, 0 * at, people / people.sum() * entry.number("per", 1.0, above=0), np.array([text]), "target")
    name = entry.text("name", text if time is None else f"{text} at {time:g}")
    return Observations(
        name, f"{name} = {estimate:g}", view, observes, TARGET, rows, np.array([estimate]), interval=interval
    )
