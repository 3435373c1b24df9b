"""Who is where at each step of the day, worked out once."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.city import CitySpec
from vaxpolicy.definition.study.trips import DAY, HOME, SCHOOL, Diaries
from vaxpolicy.epidemic.city.cells import equal_cells
from vaxpolicy.epidemic.city.synthetic import from_flows, tokyo_like

AT_HOME, ALONE = -1, -2


class Index(NamedTuple):
    """Home cells hold equal numbers of residents; the other cells, equal numbers of the people out at that step."""

    home_cell: Array
    cell: Array
    """(person, step): a cell, AT_HOME, or ALONE in a car or on foot."""
    errand: Array
    """(person, step): the facility for whose sake the person is out, or -1."""
    starts: Array
    members: Array
    cell_size: int
    visit_starts: Array
    visits: Array
    """The facilities that each person uses, from that person's place in `visit_starts`."""


@dataclass(frozen=True)
class City:
    index: Index
    ages: Array
    homes: Array
    facilities: Array
    is_school: Array
    first_case: int


@lru_cache(maxsize=1)
def build(spec: CitySpec) -> City:
    if spec.diaries:
        day = spec.diaries
    else:
        day = from_flows(*spec.flows, spec.people, spec.seed) if spec.flows else tokyo_like(spec.people, spec.seed)
    people, trips = spec.people, np.arange(len(day.person))
    # A few centimetres, fixed for each person, decide who shares a cell within a crowded place.
    seat = np.random.default_rng([spec.seed, 3]).uniform(0, 1e-4, (people, 2))
    first, end = (np.searchsorted(day.person, np.arange(people), side=side) for side in ("left", "right"))
    # The day repeats, so a person's first trip follows their last.
    previous = np.where(trips == first[day.person], end[day.person] - 1, trips - 1)
    out = day.purpose != HOME
    # A facility is a destination, with schools kept apart. One complex number lets np.unique compare both axes.
    key = day.destination[:, 0] + 1j * (day.destination[:, 1] + 1e6 * (day.purpose == SCHOOL))
    _, example, numbers = np.unique(key[out], return_index=True, return_inverse=True)
    facility = np.full(len(trips), -1)
    facility[out] = numbers
    reason = np.where(out, facility, facility[previous])

    home_cell, members, starts = equal_cells(day.homes + seat, spec.cell_size, day.homes[:, 0] if day.named else None)
    lists, bounds, cells, listed = [members.astype(np.int32)], [starts[:-1]], len(starts) - 1, people
    cell, errand = (np.full((people, spec.slots), AT_HOME, np.int32) for _ in range(2))
    movers, clock = np.flatnonzero(end > first), day.person * DAY + day.departure
    for slot in range(spec.slots):
        minute = (slot + 0.5) * DAY / spec.slots
        trip = np.searchsorted(clock, movers * DAY + minute, side="right") - 1
        trip = np.where(trip < first[movers], end[movers] - 1, trip)
        elapsed = (minute - day.departure[trip]) % DAY
        moving = elapsed < day.duration[trip]
        away = moving | out[trip]
        who, trip, moving, elapsed = movers[away], trip[away], moving[away], elapsed[away]
        cell[who, slot], errand[who, slot] = ALONE, np.where(moving, reason[trip], facility[trip])
        met = ~moving | day.by_transit[trip]
        who = who[met]
        points, zones = _whereabouts(day, trip[met], moving[met], elapsed[met])
        found, order, starts = equal_cells(points + seat[who], spec.cell_size, zones)
        cell[who, slot] = cells + found
        lists.append(who[order].astype(np.int32))
        bounds.append(listed + starts[:-1])
        cells, listed = cells + len(starts) - 1, listed + len(who)

    pairs = np.unique(day.person[out] * (len(example) + 1) + facility[out])
    visitor, visits = np.divmod(pairs, len(example) + 1)
    index = Index(
        home_cell, cell, errand, np.concatenate([*bounds, [listed]]), np.concatenate(lists), spec.cell_size,
        np.searchsorted(visitor, np.arange(people + 1)), visits,
    )  # fmt: skip
    return City(
        index, day.ages, day.homes, day.destination[out][example], day.purpose[out][example] == SCHOOL, _first_case(day)
    )


def _whereabouts(day: Diaries, trip: Array, moving: Array, elapsed: Array) -> tuple[Array, Array]:
    """Positions and zones. Passengers meet passengers: along the line or, between named places, on one trip."""
    origin, destination = day.origin[trip], day.destination[trip]
    if day.named:
        return 0 * origin, destination[:, 0] + moving * (origin[:, 0] + 1) * 2**26
    share = np.where(moving, elapsed / np.maximum(day.duration[trip], 1e-9), 1.0)
    on_the_way = origin + share[:, None] * (destination - origin)
    return np.where(moving[:, None], on_the_way, destination), moving.astype(np.int8)


def _first_case(day: Diaries) -> int:
    """A rail commuter in their thirties, or the nearest thing to one."""
    rides, travels = np.zeros((2, len(day.ages)))
    rides[day.person[day.by_transit]], travels[day.person] = 1, 1
    return int(np.argmax(travels + 2 * rides + 1.5 * ((day.ages >= 30) & (day.ages < 40))))
