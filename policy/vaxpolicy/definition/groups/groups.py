"""Checks the [groups] table, and brings its population and its contacts to the same groups."""

from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.groups.ages import ages_in, labels_of, listed_ages, require_matching
from vaxpolicy.definition.groups.country import about_country, about_the_matrix, read_country
from vaxpolicy.definition.groups.labels import matrix_in_order, names_in, order, says_more_than_places
from vaxpolicy.definition.groups.rebanding import matrix_in_bands, population_in_bands
from vaxpolicy.definition.groups.reciprocity import doubts, repaired, with_unlabelled_matrix
from vaxpolicy.definition.groups.sources import given_matrix, given_population
from vaxpolicy.definition.groups.summing import summed_into
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Groups
from vaxpolicy.definition.section import Section
from vaxpolicy.tables.groups.labelled import Labelled, span

MOST_GROUPS = 400
KEYS = ("names", "population", "contacts", "population_column", "decimal", "repair", "country", "year", "ages", "scale")


def read_groups(table: Section, model: Model) -> Groups:
    table.only(*KEYS)
    has_ages = table.raw("ages", False) is not False
    _require_mixing(table, model, has_ages)
    ages = listed_ages(table)
    names, population, matrix = _tables(table, ages, has_ages)
    if len(names) > MOST_GROUPS:
        raise table.error("", f"there are {len(names)} groups; the limit is {MOST_GROUPS}.")
    people, contacts = np.ones(len(names)), np.ones((len(names), len(names)))
    if population:
        people = population.values[order(table, "population", population.rows, len(population.values), names)]
    if matrix:
        contacts = matrix_in_order(table, matrix, names)
    if ages:
        require_matching(table, ages, names)
    elif has_ages:
        starts = ages_in(table, names)
        rising = np.argsort(starts)
        names, ages = tuple(names[n] for n in rising), tuple(sorted(starts))
        people, contacts = people[rising], contacts[np.ix_(rising, rising)]
    _check(table, names, people, contacts)
    notes, credit = _remarks(table, names, population, matrix, people, contacts)
    if table.switch("repair"):
        contacts = repaired(contacts, people)
    radius = np.abs(np.linalg.eigvals(contacts)).max()
    if not radius > 1e-12 * contacts.max():
        raise table.error("contacts", "no chain of contacts ever returns to a group, so nothing could spread.")
    mixing = contacts / radius if table.switch("scale", True) else contacts
    groups = Groups(names, people, mixing, contacts.sum(axis=1), notes, credit, ages, bool(population), not matrix)
    return replace(groups, country=(table.text("country"), table.whole("year", 2020))) if "country" in table else groups


def total_in(table: Section, groups: Groups) -> float | None:
    """The number of people, where the table says it."""
    return float(groups.population.sum()) if groups.has_census else table.number("population", None, above=0)


def _require_mixing(table: Section, model: Model, has_ages: bool) -> None:
    if has_ages and model.kind != "flows":
        raise table.error("ages", f'a model of kind "{model.kind}" has no age bands.')
    forces = [flow.amount for flow in model.flows if flow.kind == "infection"]
    is_from_outside = has_ages and model.needs(*forces).isdisjoint(model.compartments)
    if not (is_from_outside or any(expression.mixes for expression in model.expressions)):
        raise table.error("", f"{model.origin} never uses mix(...), so its groups could not infect each other.")


def _tables(
    table: Section, ages: tuple[float, ...], has_ages: bool
) -> tuple[tuple[str, ...], Labelled | None, Labelled | None]:
    """The groups' names, and a population and a matrix with as many entries, each in its own order. Where people
    age, either may be left to follow from the model."""
    names = table.texts("names", labels_of(ages) or None)
    is_a_total = has_ages and type(table.raw("population", None)) in (int, float)
    population: Labelled | None = None
    matrix: Labelled | None = None
    if not has_ages and "country" not in table:
        table.raw("population")
    if "country" in table:
        population, matrix = read_country(table, is_fine=bool(ages))
    elif "contacts" in table or not has_ages:
        matrix = given_matrix(table, names)
    labels = next(filter(says_more_than_places, (matrix.rows, matrix.columns)), None) if matrix else None
    size = len(ages) or (len(matrix.values) if matrix else len(names or ()))
    if "population" in table and not is_a_total:
        population = given_population(table, names or labels or (), size)
    if ages and len(names) != len(ages):
        require_matching(table, ages, names)
    if matrix and ages:
        matrix = matrix_in_bands(table, matrix, population, ages, names)
    population = None if is_a_total else population
    if population:
        population = population.saying(span(population.rows, len(population.values)))
        population = population_in_bands(table, population, ages, names) if ages else population
        population = summed_into(table, population, names or labels, size) if size else population
    if population and matrix and not names and not labels:
        population = with_unlabelled_matrix(table, population, matrix)
    known = [part for part in (population, matrix) if part]
    if not (names or known):
        raise table.error("ages", "there are no labels to read them from. List where each band starts: [0, 5, 18].")
    return names or names_in(known[0], known[-1]), population, matrix


def _remarks(
    table: Section,
    names: tuple[str, ...],
    population: Labelled | None,
    matrix: Labelled | None,
    people: Array,
    contacts: Array,
) -> tuple[tuple[str, ...], str]:
    """Says what was read, and gives the warnings and the credit."""
    notes, credit = [note for part in (population, matrix) if part for note in part.notes], ""
    if population:
        population.tell(f"{people.sum():,.8g} in all" if people.sum() < 1000 else f"{people.sum():,.0f} people")
    if matrix:
        matrix.tell(f"{people @ contacts.sum(axis=1) / people.sum():.3g} contacts a person")
    if not matrix and not table.switch("scale", True):
        raise table.error("scale", "there is no contact matrix to leave unscaled.")
    if table.switch("repair") and not (population and matrix):
        raise table.error("repair", "this needs both 'contacts' and a 'population' for each band.")
    if "country" in table:
        credit = about_country(table, names, contacts, people) if population else about_the_matrix()
    elif population and matrix:
        notes += doubts(table, contacts, people)
    if "year" in table and ("country" not in table or ("population" in table and not table.raw("ages", False))):
        notes.append(
            f"{table.where('year')}: this only picks the population that comes with 'country', and is not used."
        )
    return tuple(notes), credit


def _check(table: Section, names: tuple[str, ...], people: Array, contacts: Array) -> None:
    if (people <= 0).any():
        raise table.error(
            "population",
            f"the group '{names[int(np.argmin(people))]}' is empty ({people.min():g} people). Leave it out.",
        )
    if (contacts < 0).any():
        i, j = np.argwhere(contacts < 0)[0]
        raise table.error("contacts", f"the entry for '{names[i]}' with '{names[j]}' is negative ({contacts[i, j]:g}).")
    if max(people.max(), contacts.max()) > 1e15:
        raise table.error("", "a population or a contact rate is above 1e15.")
