"""What is read off a time course: R as it goes, and a ledger at whole units of time.

R at a moment is that of the next-generation matrix for one more case, with everything else held as it is then. It is
taken with the infected removed and the rest scaled up to the same total, so that a rate which divides by N sees the
true N. New infections are then scaled back, so that the infected do not count as susceptible. For SIR it is R0 S / N.
"""

from itertools import pairwise

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.dynamics import Ledger, whole_times
from vaxpolicy.epidemic.flows.equations import by_name
from vaxpolicy.epidemic.flows.over_time.course import Course, Stage
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.tallies import Tally

CLEAR_OF_ONE = 1e-7
"""R tends to 1 at an endemic state. It has crossed only if it stood this far from 1 on both sides."""
MATRICES_TOGETHER = 32
MOST_ENTRIES = 2_000_000
"""Of all the next-generation matrices behind one curve, each of which takes an eigenvalue problem."""


def reproduction_over(course: Course, times: Array) -> Array:
    model, system = course.model, compiled(course.model, course.scenario.groups)

    def read(stage: Stage, own: Array, states: Array) -> Array:
        amounts, well_shares = by_name(model.compartments, states, course.count), dict[str, Array]()
        for names in model.populations:
            well = [amounts[name] for name in names if name not in model.infected]
            share = (sum(well) + 1e-100) / (sum(amounts[name] for name in names) + 1e-100)
            well_shares |= dict.fromkeys(names, np.where(bool(well), share, 1.0))
        shares = np.concatenate([well_shares[name] for name in model.compartments], axis=1)
        coverage, parameters = (row * np.ones((len(own), 1)) for row in (stage.coverage, stage.parameters))
        free = states * ~system.infected / shares
        return system.reproduction(free, coverage, parameters, own, shares[:, system.infected])

    size = max(MATRICES_TOGETHER, 100_000 // int(system.infected.sum()) ** 2)
    with np.errstate(all="ignore"):
        return np.concatenate([course.read(times[n : n + size], read) for n in range(0, len(times), size)])


def affordable(course: Course, times: Array) -> Array:
    """As many of the times as R is quickly found for."""
    most = max(200, MOST_ENTRIES // int(course.infected.sum()) ** 2)
    return times if len(times) <= most else times[np.linspace(0, len(times) - 1, most).astype(int)]


def first_fall(course: Course, times: Array) -> dict[str, float] | None:
    """When R first comes down to 1, the share infected then, and that share with all the infections before it."""
    from scipy.optimize import brentq

    times, values = affordable(course, np.union1d(times, course.steps)), np.zeros(0)
    while len(values) < len(times):
        more = times[len(values) : 2 * len(values) + MATRICES_TOGETHER]
        values = np.append(values, reproduction_over(course, more))
        fallen = np.maximum.accumulate(values > 1 + CLEAR_OF_ONE) & (values < 1 - CLEAR_OF_ONE)
        if fallen.any():
            break
    else:
        return None

    def excess(time: float) -> float:
        return float(min(reproduction_over(course, np.array([time]))[0], 1e15) - 1)

    after = int(np.argmax(fallen))
    before = np.flatnonzero(values[:after] > 1 + CLEAR_OF_ONE)[-1]
    time = brentq(excess, times[before], times[after], xtol=1e-12 * times[after])
    # A campaign or a change may take R past 1 at a stroke.
    moment = np.array([next((at for at in course.breaks if abs(at - time) < 1e-10 * times[after]), time)])
    new = course.running_totals(moment)[0, Tally.INFECTIONS] @ course.scenario.weights
    at_first, now = course.prevalence(np.append(0, moment))
    return {"time": float(moment[0]), "infected": float(now), "ever_infected": float(at_first + new)}


def ledger(course: Course) -> Ledger:
    model, weights = course.model, course.scenario.weights
    times = whole_times(course.end, course.count)
    totals = course.running_totals(times)[:, Tally.INFECTIONS]
    grid = np.union1d(times, course.steps)
    states, highest = course.states(grid), {}
    for name in model.infected:
        if name in model.people:
            counted = np.kron([name == other for other in model.compartments], weights)
            highest[name] = _highest(course, times, grid, states @ counted, counted)
    amounts = by_name(model.compartments, course.states(times), course.count)
    infected = sum((amounts[name] for name in highest), 0 * totals)
    return Ledger(times, amounts, infected, totals, highest, reproduction_over(course, times), course.coverage(times))


def _highest(course: Course, times: Array, grid: Array, heights: Array, counted: Array) -> Array:
    """The top between each of the times and the next: the best point of the grid, then ever closer round it."""
    edges = np.searchsorted(grid, times)
    best = np.array([low + np.argmax(heights[low : high + 1]) for low, high in pairwise(edges)], int)
    tops = heights[best]
    rises_to_a_top = (heights[best] >= heights[np.maximum(best - 1, 0)]) & (
        heights[best] >= heights[np.minimum(best + 1, len(grid) - 1)]
    )
    (rows,) = np.nonzero(rises_to_a_top)
    low, high = grid[np.maximum(best - 1, edges[:-1])[rows]], grid[np.minimum(best + 1, edges[1:])[rows]]
    for _ in range(4 if rows.size else 0):
        trials = np.linspace(low, high, 9, axis=1)
        found = (course.states(trials.ravel()) @ counted).reshape(trials.shape)
        tops[rows], index = np.maximum(tops[rows], found.max(axis=1)), found.argmax(axis=1)
        low, high = (trials[np.arange(len(rows)), np.clip(index + step, 0, 8)] for step in (-1, 1))
    return np.array(tops)
