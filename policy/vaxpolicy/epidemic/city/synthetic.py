"""Generated people. Every share, size and time here is an assumption, not a survey result."""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.trips import DAY, ELSEWHERE, HOME, SCHOOL, Diaries
from vaxpolicy.epidemic.city.cells import equal_cells

AGE_EDGES, AGE_SHARES = (0, 5, 20, 40, 65, 95), (0.04, 0.12, 0.26, 0.35, 0.23)
HOUSEHOLD_CHANCES = (0.35, 0.28, 0.18, 0.14, 0.05)
EMPLOYED, SHOPPING, SHOPPING_AFTER_WORK = 0.78, 0.7, 0.25
SCHOOL_SIZE, WORKPLACE_SIZE, SHOP_SIZE = 400, 60, 300
RAIL_LINES, TO_THE_CENTRE = 10, 0.5


def tokyo_like(people: int, seed: int) -> Diaries:
    """Homes along railways that fan out from one centre, where half of the employed work."""
    rng = np.random.default_rng([seed, 1])
    household = np.repeat(np.arange(people), rng.choice(5, people, p=HOUSEHOLD_CHANCES) + 1)[:people]
    count = household[-1] + 1
    # The lines leave a gap to the south-east, for a bay.
    angle = np.linspace(-0.1, 4.5, RAIL_LINES)[rng.integers(RAIL_LINES, size=count)]
    homes = (2 + rng.gamma(2.5, 7, count))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    homes = (homes + rng.normal(0, 1.6, (count, 2)))[household]
    central = rng.random(people) < TO_THE_CENTRE
    jobs = np.where(central[:, None], rng.normal(0, 2.5, (people, 2)), homes + rng.normal(0, 3, (people, 2)))
    return _days(rng, homes, jobs, central)


def from_flows(ends: Array, shares: Array, people: int, seed: int) -> Diaries:
    """Each person lives at the origin of a flow drawn by its share, and works at its destination."""
    rng = np.random.default_rng([seed, 2])
    homes, jobs = (ends[rng.choice(len(ends), people, p=shares)] + rng.uniform(-0.5, 0.5, (people, 2, 2))).transpose(
        1, 0, 2
    )
    return _days(rng, homes, jobs, rng.random(people) < np.clip(np.hypot(*(jobs - homes).T) / 30, 0, 0.6))


def _gathered(points: Array, size: int) -> Array:
    """Each point moved to the middle of its neighbours: a place that they share."""
    cells = equal_cells(points, size)[0]
    return np.column_stack([np.bincount(cells, axis) / np.bincount(cells) for axis in points.T])[cells].reshape(-1, 2)


def _days(rng: np.random.Generator, homes: Array, jobs: Array, by_rail: Array) -> Diaries:
    people = len(homes)
    band = rng.choice(len(AGE_SHARES), people, p=AGE_SHARES)
    ages = rng.integers(np.array(AGE_EDGES)[band], np.array(AGE_EDGES)[band + 1])
    pupil, worker = band == 1, (ages >= 20) & (ages < 65) & (rng.random(people) < EMPLOYED)
    busy, by_rail = pupil | worker, by_rail & worker
    shopper = ~pupil & (rng.random(people) < np.where(worker, SHOPPING_AFTER_WORK, SHOPPING))
    main, shop = homes.copy(), homes.copy()
    main[pupil], main[worker] = _gathered(homes[pupil], SCHOOL_SIZE), _gathered(jobs[worker], WORKPLACE_SIZE)
    shop[shopper] = _gathered(homes[shopper] + rng.normal(0, 1, (shopper.sum(), 2)), SHOP_SIZE)

    journey = np.minimum(np.where(by_rail, 15, 10) + np.hypot(*(main - homes).T) * np.where(by_rail, 1.5, 2.5), 120)
    arrive = np.where(pupil, rng.normal(495, 10, people), rng.normal(535, 35, people))
    leave = arrive + np.where(pupil, rng.normal(450, 30, people), rng.normal(560, 50, people))
    to_shop = np.where(busy, leave + journey + 10, rng.uniform(570, 1020, people))
    from_shop = to_shop + 10 + rng.uniform(40, 130, people)
    stroll, on_foot = np.full(people, 10.0), np.zeros(people, bool)
    legs = [
        (busy, arrive - journey, journey, homes, main, np.where(pupil, SCHOOL, ELSEWHERE), by_rail),
        (busy, leave, journey, main, homes, np.full(people, HOME), by_rail),
        (shopper, to_shop, stroll, homes, shop, np.full(people, ELSEWHERE), on_foot),
        (shopper, from_shop, stroll, shop, homes, np.full(people, HOME), on_foot),
    ]
    person = np.concatenate([np.flatnonzero(leg[0]) for leg in legs])
    departure, *columns = (np.concatenate([leg[n][leg[0]] for leg in legs]) for n in range(1, 7))
    order = np.lexsort((departure % DAY, person))
    duration, origin, destination, purpose, by_transit = (column[order] for column in columns)
    return Diaries(
        ages, homes, person[order], departure[order] % DAY, duration, origin, destination, purpose, by_transit
    )
