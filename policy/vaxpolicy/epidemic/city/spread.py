"""The compiled epidemic. A day's work grows with the number infected, not with the population.

Each infectious person makes a Poisson number of attempts a day, each at a random step and a random
seat of their cell. An attempt counts if someone is really there, which gives every pair in a cell
the same hazard. Every random number is a hash of the run, the person and its purpose, so runs under
different policies are identical until a policy acts.
"""

from typing import NamedTuple

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.city.index import AT_HOME, Index
from vaxpolicy.numerics.jit import compiled

LATENCY, ILLNESS, BED, VACCINE, TAKE, COMPLIANCE, CHOICE, ATTEMPTS = range(8)
NEVER = 2**30


class Disease(NamedTuple):
    """Arrays start with the age band."""

    band: Array
    """Of each person."""
    chances: Array
    """(band, LATENCY or ILLNESS or BED, day), cumulative."""
    attempts: float
    """A day."""
    coverage: Array
    take: Array
    leak: Array


class Closures(NamedTuple):
    """A unit, which is a facility or a district of schools, closes when enough of its users are ill."""

    order_at: float
    """How many must be ill for the stay-home order, which is given once."""
    order_days: int
    compliance: Array
    unit: Array
    """Of each facility."""
    close_at: Array
    close_days: Array


@compiled(inline="always")
def _uniform(run: np.uint64, person: int, purpose: int) -> float:
    """SplitMix64's mixing function."""
    x = run + np.uint64(person) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(purpose) * np.uint64(0xD1B54A32D192ED03)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((x ^ (x >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@compiled(inline="always")
def _days(disease: Disease, run: np.uint64, person: int, stage: int) -> int:
    draw, band = _uniform(run, person, stage), disease.band[person]
    for day in range(disease.chances.shape[2]):
        if draw < disease.chances[band, stage, day]:
            return day + 1
    return NEVER


@compiled(inline="always")
def _is_vaccinated(disease: Disease, run: np.uint64, person: int) -> bool:
    return bool(_uniform(run, person, VACCINE) < disease.coverage[disease.band[person]])


@compiled(inline="always")
def _cell(
    index: Index,
    disease: Disease,
    closures: Closures,
    run: np.uint64,
    person: int,
    slot: int,
    ordered: bool,
    reopens: Array,
    day: int,
) -> int:
    # Each look-up is a cache miss, so the errand is read only if something can close.
    cell, errand = int(index.cell[person, slot]), index.errand[person, slot] if len(reopens) else -1
    kept_in = ordered and _uniform(run, person, COMPLIANCE) < closures.compliance[disease.band[person]]
    if cell == AT_HOME or kept_in or (errand >= 0 and reopens[closures.unit[errand]] > day):
        return int(index.home_cell[person])
    return cell


@compiled()
def _reached(
    index: Index, disease: Disease, closures: Closures, run: np.uint64, person: int, sick_day: int, ordered: bool,
    reopens: Array, day: int, found: Array, count: int,
) -> int:  # fmt: skip
    """Adds to `found` those whom a person would infect, if susceptible, on one day of illness (from 1)."""
    in_bed = sick_day >= _days(disease, run, person, BED)
    purpose = ATTEMPTS + (sick_day << 24)
    clock = -np.log1p(-_uniform(run, person, purpose))
    while clock < disease.attempts and count < len(found):
        slot = int(clock / disease.attempts * index.cell.shape[1])
        cell = (
            index.home_cell[person]
            if in_bed
            else _cell(index, disease, closures, run, person, slot, ordered, reopens, day)
        )
        seat = int(_uniform(run, person, purpose + 1) * index.cell_size)
        if cell >= 0 and index.starts[cell] + seat < index.starts[cell + 1]:
            other = index.members[index.starts[cell] + seat]
            band = disease.band[other]
            shielded = _is_vaccinated(disease, run, other) and _uniform(run, other, TAKE) < disease.take[band]
            passes = not shielded or _uniform(run, person, purpose + 2) < disease.leak[band]
            if (
                other != person
                and passes
                and _cell(index, disease, closures, run, other, slot, ordered, reopens, day) == cell
            ):
                found[count] = other
                count += 1
        purpose += 3
        clock -= np.log1p(-_uniform(run, person, purpose))
    return count


@compiled()
def epidemic(
    index: Index, disease: Disease, closures: Closures, run: np.uint64, first: Array, days: int
) -> tuple[Array, Array, Array]:
    """The number ill on each day, each person's day of infection (-1 if none), and that of recovery."""
    people = len(index.home_cell)
    infected_on, recovers_on = np.full(people, -1, np.int32), np.zeros(people, np.int32)
    active, onset, found = (
        np.empty(people, np.int32),
        np.empty(people, np.int32),
        np.empty(int(4 * disease.attempts) + 60, np.int32),
    )
    ill, unit_ill, reopens = (
        np.zeros(days + 1, np.int64),
        np.zeros(len(closures.close_at), np.int32),
        np.zeros(len(closures.close_at), np.int32),
    )
    count, order_ends, local = 0, -1, closures.close_days.any()
    reopens = reopens if local else reopens[:0]

    any_attempt = -np.expm1(-disease.attempts)

    def infect(person: int, day: int, place: int) -> None:
        infected_on[person], active[place] = day, person
        onset[place] = day + _days(disease, run, person, LATENCY)
        recovers_on[person] = onset[place] + _days(disease, run, person, ILLNESS)

    for person in first:
        infect(person, 0, count)
        count += 1
    for day in range(1, days + 1):
        kept = 0
        for place in range(count):
            person = active[place]
            change = int(onset[place] == day) - int(recovers_on[person] == day)
            if local and change:
                for visit in range(index.visit_starts[person], index.visit_starts[person + 1]):
                    unit_ill[closures.unit[index.visits[visit]]] += change
            if recovers_on[person] > day:
                active[kept], onset[kept] = person, onset[place]
                ill[day] += onset[kept] <= day
                kept += 1
        count = kept
        if order_ends < 0 and closures.order_days and ill[day] >= closures.order_at:
            order_ends = day + closures.order_days
        for place in range(kept if local else 0):
            for visit in range(index.visit_starts[active[place]], index.visit_starts[active[place] + 1]):
                unit = closures.unit[index.visits[visit]]
                if reopens[unit] <= day and unit_ill[unit] >= closures.close_at[unit]:
                    reopens[unit] = day + closures.close_days[unit]
        for place in range(kept):
            sick_day = day - onset[place] + 1
            # Most days of illness pass without an attempt, and are spared the call.
            if sick_day > 0 and _uniform(run, active[place], ATTEMPTS + (sick_day << 24)) < any_attempt:
                for n in range(
                    _reached(
                        index, disease, closures, run, active[place], sick_day, day < order_ends, reopens, day, found, 0
                    )
                ):
                    if infected_on[found[n]] < 0:
                        infect(found[n], day, count)
                        count += 1
    return ill, infected_on, recovers_on


@compiled()
def vaccinated(disease: Disease, run: np.uint64) -> Array:
    return np.array([_is_vaccinated(disease, run, person) for person in range(len(disease.band))])


@compiled()
def offspring(index: Index, disease: Disease, closures: Closures, run: np.uint64, cases: Array) -> Array:
    """Everyone whom each case infects when that case is alone among the susceptible, one after another."""
    found, reopens = (
        np.empty(int(disease.attempts * disease.chances.shape[2] * 2) + 200, np.int32),
        np.zeros(len(closures.close_at), np.int32),
    )
    infectees = [0][:0]
    for n, person in enumerate(cases):
        own, count = np.uint64(_uniform(run, n, CHOICE) * 2.0**53), 0
        for sick_day in range(1, _days(disease, own, person, ILLNESS) + 1):
            count = _reached(index, disease, closures, own, person, sick_day, False, reopens, 0, found, count)
        for other in np.unique(found[:count]):
            infectees.append(int(other))
    return np.array(infectees)
