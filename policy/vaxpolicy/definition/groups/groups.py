"""Checks the [groups] table, and brings its population and its contacts to the same groups."""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.groups.country import about_country, read_country
from vaxpolicy.definition.groups.labels import matrix_in_order, names_in, order, says_more_than_places
from vaxpolicy.definition.groups.reciprocity import doubts, repaired, with_unlabelled_matrix
from vaxpolicy.definition.groups.sources import given_matrix, given_population
from vaxpolicy.definition.groups.summing import summed_into
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Groups
from vaxpolicy.definition.section import Section
from vaxpolicy.tables.groups.labelled import Labelled, span

MOST_GROUPS = 400


def read_groups(table: Section, model: Model) -> Groups:
    table.only("names", "population", "contacts", "population_column", "decimal", "repair", "country", "year")
    if not any(expression.mixes for expression in model.expressions):
        raise table.error("", f"{model.origin} never uses mix(...), so its groups could not infect each other.")
    names, population, matrix = _tables(table)
    if len(names) > MOST_GROUPS:
        raise table.error("", f"there are {len(names)} groups; the limit is {MOST_GROUPS}.")
    people = population.values[order(table, "population", population.rows, len(population.values), names)]
    contacts = matrix_in_order(table, matrix, names)
    _check(table, names, people, contacts)
    population.tell(f"{people.sum():,.8g} in all" if people.sum() < 1000 else f"{people.sum():,.0f} people")
    matrix.tell(f"{people @ contacts.sum(axis=1) / people.sum():.3g} contacts a person")

    notes, credit = [*population.notes, *matrix.notes], ""
    if "country" in table:
        credit = about_country(table, names, contacts, people)
    else:
        notes += doubts(table, contacts, people)
    if "year" in table and ("country" not in table or "population" in table):
        notes.append(
            f"{table.where('year')}: this only picks the population that comes with 'country', and is not used."
        )
    if table.switch("repair"):
        contacts = repaired(contacts, people)
    radius = np.abs(np.linalg.eigvals(contacts)).max()
    if not radius > 1e-12 * contacts.max():
        raise table.error("contacts", "no chain of contacts ever returns to a group, so nothing could spread.")
    return Groups(names, people, contacts / radius, contacts.sum(axis=1), tuple(notes), credit)


def _tables(table: Section) -> tuple[tuple[str, ...], Labelled, Labelled]:
    """The groups' names, and a population and a matrix with as many entries, each in its own order."""
    names = table.texts("names", None)
    if "country" in table:
        population, matrix = read_country(table)
    else:
        table.raw("population")
        matrix = given_matrix(table, names)
    labels = next(filter(says_more_than_places, (matrix.rows, matrix.columns)), None)
    if "population" in table:
        population = given_population(table, names or labels or (), len(matrix.values))
    population = population.saying(span(population.rows, len(population.values)))
    population = summed_into(table, population, names or labels, len(matrix.values))
    if not names and not labels:
        population = with_unlabelled_matrix(table, population, matrix)
    return names or names_in(population, matrix), population, matrix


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
