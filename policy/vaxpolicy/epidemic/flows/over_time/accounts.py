"""Follows a programme through a model of flows, adding up money, health, doses and named flows as it goes.

The totals are further states of the epidemic's own equations, so they are as exact as it is. Discounting is
continuous: each is weighted by exp(-rate t).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import BAND_SHARES, Flow, Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import ITEMS, Accounts, Reckoning, Run, Stage
from vaxpolicy.epidemic.flows.over_time.adjusting import adjusting, coverage_along, entering
from vaxpolicy.epidemic.flows.over_time.motion import Motion, motion
from vaxpolicy.epidemic.flows.over_time.outbreak import opening
from vaxpolicy.epidemic.flows.over_time.timetable import SAME_TIME, events_of
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.tallies import ONE, Rule, Tally
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.system import Events, Ode

RULES = {
    "money": Rule(lambda _, flow: flow.money, lambda model: model.money_per_time),
    "qalys": Rule(lambda _, flow: flow.qalys, lambda model: model.qalys_per_time),
    "doses": Tally.DOSES.rule,
    "dose_spending": Rule(lambda _, flow: flow.money if flow.kind == "dose" else None),
    "infections": Tally.INFECTIONS.rule,
}


def flow_names(model: Model) -> list[str]:
    return list(dict.fromkeys(flow.name for flow in model.flows if flow.name))


def _named(name: str) -> Rule:
    def weight(model: Model, flow: Flow) -> Any:
        """Vectors may be held in a unit of their own."""
        own, people = (model.units.get(str(key), (1.0,)) for key in (flow.source or flow.target, model.people[0]))
        return ONE.times(own[0] / people[0]) if flow.name == name else None

    return Rule(weight)


class _Books:
    """The states are the epidemic's, then the items plain and discounted, then the named flows."""

    def __init__(self, moving: Motion, precision: float) -> None:
        self.moving, system = moving, moving.system
        self.system, self.names = system, flow_names(system.model)
        self._rules = [*(RULES[item] for item in ITEMS), *map(_named, self.names)]
        self._rates = system.type.sym("discounts", 2)
        self.discounting = ca.exp(-self._rates[0] * moving.clock)
        self._constants = ca.vertcat(system.coverage, system.parameters, self._rates)
        self._totals = system.type.sym("totals", 2 * len(ITEMS) + len(self.names))
        changes = moving.tallies(moving.equations.counting(self._rules), moving.amounts)
        riders = [(self._totals, [self._entries(tallies, moving.clock) for tallies in changes])]
        self.ode = moving.ode(riders, self._constants, precision)

    def _entries(self, tallies: Sequence[Any], clock: Any) -> Any:
        groups = self.system.groups
        sizes = self.system.type(ca.DM(groups.population / groups.population.sum() if groups else 1))
        if groups and not groups.has_census:
            sizes = self.system.constants.values.get(BAND_SHARES, sizes)
        summed = [ca.dot(tally, sizes) for tally in tallies]
        discounted = [total * ca.exp(-self._rates[int(item == "qalys")] * clock) for item, total in zip(ITEMS, summed)]
        return ca.vertcat(*summed[: len(ITEMS)], *discounted, *summed[len(ITEMS) :])

    @cached_property
    def opened(self) -> Kernel:
        """(state, constants) -> all states after the shares at time 0."""
        system = self.system
        amounts, tallies = system.constants.counting(self._rules).start(initial=system.amounts)
        start = ca.vertcat(self.moving.packed(system.stack(amounts)), self._entries(tallies, 0))
        return Kernel([system.state, self._constants], [start])

    @cached_property
    def topped_up(self) -> Kernel:
        """(all states, constants, the earlier coverage) -> all states once shares have been raised."""
        system, moving = self.system, self.moving
        amounts, tallies = moving.equations.counting(self._rules).top_up(system.choices, moving.amounts)
        totals = self._totals + self._entries(tallies, moving.clock)
        after = ca.vertcat(moving.after(system.stack(amounts) - moving.state), totals)
        return Kernel([self.ode.state, self._constants, system.choice], [after])


_books = lru_cache(maxsize=16)(_Books)


@lru_cache(maxsize=16)
def _with_moving_coverage(books: _Books, payers: tuple[int, ...]) -> Ode:
    return adjusting(books.system, payers).around(books.ode, books.moving, books.discounting)


@lru_cache(maxsize=16)
def without_opening_shares(model: Model) -> Model:
    """For a run from a state in which those are long past."""
    flows = tuple(flow for flow in model.flows if flow not in model.share_flows)
    return replace(model, flows=flows) if model.share_flows else model


def accounts(scenario: Scenario, runs: Sequence[Run], reckoning: Reckoning) -> list[Accounts]:
    """Those with the same equations and the same times of events are integrated side by side."""
    if not runs:
        return []
    is_fresh = runs[0].start is None
    system = compiled(scenario.model if is_fresh else without_opening_shares(scenario.model), scenario.groups)
    first = np.array([run.stages[0].coverage for run in runs]), np.array([run.stages[0].parameters for run in runs])
    before = system.initial(*first)[0] if is_fresh else np.array([run.start for run in runs])
    has_seed = opening(system, True).population(before, *first)[1] @ system.infected > 0
    starts = [stage.start for stage in runs[0].stages if stage.start < reckoning.times[-1]]
    ends = [*starts[1:], reckoning.times[-1]]
    alike: dict[tuple[bool, tuple[Events, ...]], list[int]] = {}
    for n, run in enumerate(runs):
        events = (tuple(events_of(scenario, s.parameters, end, s.start)) for s, end in zip(run.stages, ends))
        alike.setdefault((bool(has_seed[n]), tuple(events)), []).append(n)
    found: dict[int, Accounts] = {}
    for (seeded, timetable), rows in alike.items():
        books = _books(motion(system, seeded), reckoning.precision)
        legs = list(zip(zip(*(runs[row].stages for row in rows)), ends, timetable))
        found |= zip(rows, _side_by_side(scenario, books, before[rows], legs, reckoning))
    return [found[n] for n in range(len(runs))]


def _side_by_side(
    scenario: Scenario,
    books: _Books,
    states: Array,
    legs: Sequence[tuple[Sequence[Stage], float, Events]],
    reckoning: Reckoning,
) -> Iterator[Accounts]:
    """A leg holds each run's stage, the time at which they end, and the events until then."""
    times, rates = reckoning.times, (reckoning.money_rate, reckoning.health_rate)
    moves, size = legs[0][0][0].adjustment, books.ode.state.numel()
    ode = _with_moving_coverage(books, moves.payers) if moves else books.ode
    ode = ode.by_lsoda if reckoning.is_a_check else ode
    pieces: list[Array] = []
    added: Sequence[Array | None] = [None] * len(states)
    for n, (stages, end, events) in enumerate(legs):
        start = stages[0].start
        constants = np.array([np.concatenate([stage.coverage, stage.parameters, rates]) for stage in stages])
        if not n:
            (states,) = books.opened(states, constants)
        elif books.system.model.share_flows:
            (states,) = books.topped_up(states, constants, np.array([stage.coverage for stage in legs[n - 1][0]]))
        if moves:
            states = np.hstack([states, list(map(entering, stages, added))])
            constants = np.array([stage.constants(*rates) for stage in stages])
        wanted = times[(times > start) & (times <= end)] * (1 - 2 * SAME_TIME)
        since = np.maximum(np.append(wanted, end) - start, 0)
        paths = ode.advance_rows(states, constants, since, [(time - start, jump) for time, jump in events])
        pieces.append(paths[:, :-1])
        states, added = paths[:, -1, :size], list(paths[:, -1, size:])
    paths = np.concatenate(pieces, axis=1)
    for row, (path, found) in enumerate(zip(paths, _read(scenario, books, paths[..., :size]))):
        own = [(stages[row], piece[row]) for (stages, *_), piece in zip(legs, pieces)]
        coverages = [coverage_along(s, piece) if moves else np.tile(s.coverage, (len(piece), 1)) for s, piece in own]
        if scenario.moving:
            found.plain["subsidy"], found.discounted["subsidy"] = path[:, -2:].T if moves else np.zeros((2, len(path)))
        yield replace(found, coverage=np.concatenate(coverages))


def _read(scenario: Scenario, books: _Books, paths: Array) -> Iterator[Accounts]:
    system, count = books.system, len(ITEMS)
    ill = system.mask(system.model.people) * system.infected * np.tile(scenario.weights, system.size // system.count)
    for path in paths:
        levels = path[:, system.size] + np.log(np.maximum(path[:, : system.size] @ ill, 1e-300))
        totals = path[:, system.size + 2 :].T
        plain, discounted, named = totals[:count], totals[count : 2 * count], totals[2 * count :]
        yield Accounts(dict(zip(ITEMS, plain)), dict(zip(ITEMS, discounted)), dict(zip(books.names, named)), levels)
