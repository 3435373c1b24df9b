"""Every contact has two ends, so people[i] * contacts[i, j] should be symmetric."""

import json
from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.groups.labels import matrix_in_order, says_more_than_places
from vaxpolicy.definition.section import Section
from vaxpolicy.tables.groups.labelled import Labelled, by_age

RECIPROCITY = 0.01
"""The share of all contacts that may go unreturned before that earns a warning."""
FAR_BETTER = 3
"""One reading of a matrix fits far better than another if it leaves this many times fewer contacts unreturned."""


def unreturned(contacts: Array, people: Array) -> float:
    totals = people[:, None] * contacts
    return float(np.abs(totals - totals.T).sum() / (2 * totals.sum() or 1))


def repaired(contacts: Array, people: Array) -> Array:
    totals = people[:, None] * contacts
    return (totals + totals.T) / (2 * people[:, None])


def doubts(table: Section, contacts: Array, people: Array) -> list[str]:
    share = unreturned(contacts, people)
    if share <= RECIPROCITY:
        return []
    note = f"{table.where()}: the contacts are not reciprocal: {share:.1%} of them are not returned by the other group."
    hint = ""
    if FAR_BETTER * unreturned(contacts.T, people) < share:
        hint = " The transpose fits far better: each row should hold the contacts that one person of that group has."
    if not table.switch("repair"):
        return [f"{note} They are used as given; set repair = true to average the two directions.{hint}"]
    return [f"{note} The two directions were averaged, which does not mend a transposed matrix.{hint}"] if hint else []


def with_unlabelled_matrix(table: Section, population: Labelled, matrix: Labelled) -> Labelled:
    """The population in the matrix's order, which may be that of the population's file or that of age."""
    listed = population.rows or []
    is_written_out = population.grid is None and matrix.grid is None
    if is_written_out or not says_more_than_places(listed) or len(listed) != len(matrix.values):
        return population
    ascending = by_age(listed)
    if ascending == listed:
        return population
    places = [listed.index(label) for label in ascending]
    contacts = matrix_in_order(table, matrix, [str(n + 1) for n in range(len(listed))])
    if np.array_equal(contacts[np.ix_(places, places)], contacts):
        return population
    as_listed, as_aged = unreturned(contacts, population.values), unreturned(contacts, population.values[places])
    if max(as_listed, as_aged) > RECIPROCITY:
        if FAR_BETTER * as_listed < as_aged:
            return population.saying("kept in this order, in which the contacts are far closer to reciprocal")
        if FAR_BETTER * as_aged < as_listed:
            population = replace(population, values=population.values[places], rows=ascending)
            return population.saying("put in order of age, in which the contacts are far closer to reciprocal")
    by_years, by_file = (json.dumps(labels, ensure_ascii=False) for labels in (ascending, listed))
    raise table.error(
        "contacts",
        "the matrix has no labels, and the population's bands are not in order of age. Give the matrix's order: "
        f"names = {by_years} if it is by age, or names = {by_file} if it follows the population.",
    )
