"""A parameter's value in each group, from a table that is labelled by group or by age."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.groups.country import death_rates
from vaxpolicy.definition.groups.labels import bands_of, order
from vaxpolicy.definition.model.model import IN_A_YEAR, Model
from vaxpolicy.definition.objects import LIFE_TABLE, names_a_file
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import listing
from vaxpolicy.tables.ages import Band, band_label
from vaxpolicy.tables.groups import life_table
from vaxpolicy.tables.groups.labelled import Labelled, span
from vaxpolicy.tables.groups.layout import find_table
from vaxpolicy.tables.groups.rebanding import averaged, first_gap, from_starts
from vaxpolicy.tables.groups.values import read_values
from vaxpolicy.tables.log import tell_doubt, tell_read
from vaxpolicy.tables.selection import PARTS

if TYPE_CHECKING:
    from vaxpolicy.definition.scenario import Groups

AS_WRITTEN = "rate"
MOST_DEATHS = 10
"""A person a year. A life table with more is in other units."""


def from_a_table(table: Section, name: str, model: Model, groups: "Groups | None") -> Array | None:
    """None where the value is no such table: a number, a list, or a table by the groups' own names."""
    given = table.raw(name)
    if isinstance(given, str) and given == LIFE_TABLE:
        if not (groups and groups.country):
            raise table.error(name, "a country's life table needs 'country' in [groups]. Or name a file.")
        starts, rates = death_rates(table, name, *groups.country)
        read = Labelled(rates, [band_label(band) for band in from_starts(starts)])
        return _in_groups(table, name, model, groups, read, "mx", f"the life table of {groups.country[0]}")
    if isinstance(given, Mapping) and groups and set(given) <= set(groups.names):
        return None
    if names_a_file(given):
        if not groups:
            cause = "a table gives a value for each group, and there is no [groups] table."
            raise table.error(name, f"{cause} For values over time, name the column of times with 'time'.")
        read, measure = _from_file(table, name, model, groups)
        return _in_groups(table, name, model, groups, read, measure, "")
    if isinstance(given, Mapping) and groups and _bands(groups) and bands_of(list(given)):
        read = Labelled(np.array([table.table(name).number(label) for label in given]), list(given))
        return _in_groups(table, name, model, groups, read, AS_WRITTEN, f"the ages given for {name}")
    return None


def _bands(groups: "Groups") -> list[Band] | None:
    return from_starts(groups.ages) if groups.ages else bands_of(list(groups.names))


def _is_death_rate(model: Model, name: str) -> bool:
    exits = [flow for flow in model.rate_flows if not flow.target and flow.source not in model.infected]
    return any(name in model.needs(flow.amount) for flow in exits if not flow.is_share)


def _from_file(table: Section, name: str, model: Model, groups: "Groups") -> tuple[Labelled, str]:
    """The column, and what it measures."""
    given = table.raw(name)
    entry = table.table(name) if isinstance(given, Mapping) else Section({})
    entry.only("file", *PARTS, "measure", "decimal")
    part = {key: given[key] for key in ("file", *PARTS) if key in entry} or given
    selection = replace(table, data={name: part}).selection(name)
    measure = entry.text("measure", None, (*life_table.HEADINGS, AS_WRITTEN))
    is_death_rate = _is_death_rate(model, name)
    if is_death_rate and selection.column is None:
        headings = find_table(selection, by_label=True).headings
        for wanted in [measure] if measure else life_table.HEADINGS:
            if len(found := [text for text in headings if life_table.measure_in(str(text)) == wanted]) == 1:
                selection = replace(selection, column=found[0])
                break
    read = read_values(selection, groups.names, entry.text("decimal", None, (".", ",")))
    heading = read.details[0]
    measure = measure or life_table.measure_in(heading)
    if measure is None and is_death_rate and groups.ages:
        looks_like_survivors = read.values[0] >= 1 and (np.diff(read.values) <= 0).all()
        if model.units_in_a_year != 1 or looks_like_survivors or read.values[-1] == 1:
            raise table.error(
                name,
                f'say what {heading} holds, beside \'file\': measure = "mx" (deaths a person a year), "qx" (the '
                f'chance of dying in each band), "lx" (survivors) or "rate" (deaths a person a {model.time_unit}).',
            )
        measure = "mx"
    if measure in ("mx", "qx") and (per := re.search(r"(?i)per[ _]?(1[0, ]*00)", heading)):
        read = replace(read, values=read.values / int(re.sub(r"\D", "", per[1]))).saying(f"divided by {per[1]}")
    return read, measure or AS_WRITTEN


def _in_groups(
    table: Section, name: str, model: Model, groups: "Groups", read: Labelled, measure: str, source: str
) -> Array:
    old, new = bands_of(read.rows), _bands(groups)
    if measure != AS_WRITTEN:
        read = _as_rates(table, name, model, read, measure, old)
    said = [span(read.rows, len(read.values))]
    if old and new and _differ(old, new):
        is_of_deaths = measure != AS_WRITTEN or _is_death_rate(model, name)
        if (gap := first_gap(old, new)) and not (measure != AS_WRITTEN and gap[0] >= max(old)[1]):
            raise table.error(name, f"there is no value for the ages {band_label(gap)}.")
        rising = np.argsort([start for start, _ in old])
        starts, rates = [old[n][0] for n in rising], read.values[rising]
        if is_of_deaths and groups.ages and model.units_in_a_year and rates.min() >= 0 and rates[-1] > 0:
            rates = rates * model.units_in_a_year
            yearly = life_table.rates_in_bands(groups.ages, starts, rates)
            values = yearly / model.units_in_a_year
            lives = life_table.expectancy(starts, rates, groups.ages[0])
            kept = life_table.expectancy_in_bands(groups.ages, yearly)
            said.append(f"a life expectancy of {lives:.1f} years, and {kept:.1f} in the {len(new)} bands")
        else:
            values = averaged(rates, from_starts(starts) if gap else sorted(old), new)
            said.append(f"averaged into {len(new)} bands along a usual survival curve")
    else:
        values = read.values[order(table, name, read.rows, len(read.values), groups.names)]
    if read.grid:
        read.saying(*said).tell(f"{name} from {values.min():.4g} to {values.max():.4g}")
    else:
        tell_read(f"Read {source}: {'; '.join((*read.details, *said))}.")
    for note in read.notes:
        tell_doubt(note)
    return values


def _differ(old: list[Band], new: list[Band]) -> bool:
    return len(old) != len(new) or any(abs(a[0] - b[0]) > 0.01 for a, b in zip(sorted(old), sorted(new)))


def _as_rates(
    table: Section, name: str, model: Model, read: Labelled, measure: str, bands: list[Band] | None
) -> Labelled:
    """A life table's column as deaths a person in the model's unit of time."""
    if model.units_in_a_year is None:
        cause = f"a life table is in years, and '{model.time_unit}' cannot be converted to years."
        raise table.error(name, f"{cause} Set time_unit to one of: {listing(IN_A_YEAR)}.")
    rates = np.array(read.values)
    if measure != "mx":
        if not bands or len(bands) < 2:
            raise table.error(name, f"a column of {measure} needs the age at which each row starts.")
        rising = np.argsort([start for start, _ in bands])
        column = rates[rising]
        is_chance = column.max() <= 1 and column[0] < 1
        is_survivors = column[1] > 0 and (np.diff(column) <= 0).all()
        if column.min() < 0 or not (is_chance if measure == "qx" else is_survivors):
            rule = "chances lie between 0 and 1" if measure == "qx" else "survivors never rise with age"
            raise table.error(name, f"this is not a column of {measure}: {rule}.")
        rates[rising] = life_table.yearly_rates(measure, [bands[n][0] for n in rising], column)
    elif not 0 <= rates.min() <= rates.max() <= MOST_DEATHS:
        raise table.error(name, f"{rates.min():g} to {rates.max():g} cannot be deaths a person a year.")
    said = f"taken as {measure} and made deaths a person a {model.time_unit}"
    return replace(read, values=rates / model.units_in_a_year).saying(said)
