"""Follows a programme through a model of flows, adding up money, health, doses and named flows as it goes.

The totals are further states of the epidemic's own equations, so they are as exact as it is. Discounting is
continuous: each is weighted by exp(-rate t).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Flow, Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.accounts import ITEMS, Accounts, Reckoning, Stage
from vaxpolicy.epidemic.flows.over_time.adjusting import adjusting, coverage_along, entering
from vaxpolicy.epidemic.flows.over_time.motion import Motion, motion
from vaxpolicy.epidemic.flows.over_time.outbreak import opening
from vaxpolicy.epidemic.flows.over_time.timetable import SAME_TIME, events_of
from vaxpolicy.epidemic.flows.system import compiled
from vaxpolicy.epidemic.tallies import ONE, Rule, Tally
from vaxpolicy.numerics.kernel import Kernel
from vaxpolicy.numerics.ode.system import Ode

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


def accounts(scenario: Scenario, start: Array | None, stages: Sequence[Stage], reckoning: Reckoning) -> Accounts:
    model = scenario.model if start is None else without_opening_shares(scenario.model)
    system, first = compiled(model, scenario.groups), (stages[0].coverage[None], stages[0].parameters[None])
    before = system.initial(*first)[0] if start is None else start[None]
    has_seed = opening(system, True).population(before, *first)[1][0] @ system.infected > 0
    books, times = _books(motion(system, bool(has_seed)), reckoning.precision), reckoning.times
    moves, size = stages[0].adjustment, books.ode.state.numel()
    ode = _with_moving_coverage(books, moves.payers) if moves else books.ode
    ode = ode.by_lsoda if reckoning.is_a_check else ode
    stages = [stage for stage in stages if stage.start < times[-1]]
    rows, coverages, state, added = [], [], before, None
    for n, (stage, end) in enumerate(zip(stages, [*(later.start for later in stages[1:]), times[-1]])):
        rates = reckoning.money_rate, reckoning.health_rate
        constants = np.concatenate([stage.coverage, stage.parameters, rates])[None]
        if not n:
            (state,) = books.opened(state, constants)
        elif model.share_flows:
            (state,) = books.topped_up(state, constants, stages[n - 1].coverage[None])
        events = [(time - stage.start, jump) for time, jump in events_of(scenario, stage.parameters, end, stage.start)]
        wanted = times[(times > stage.start) & (times <= end)] * (1 - 2 * SAME_TIME)
        whole = np.append(state[0], entering(stage, added))
        path = ode.advance(whole, stage.constants(*rates), np.maximum(np.append(wanted, end) - stage.start, 0), events)
        rows.append(path[:-1])
        coverages.append(coverage_along(stage, path[:-1]) if moves else np.tile(stage.coverage, (len(wanted), 1)))
        state, added = path[-1:, :size], path[-1, size:]
    path = np.concatenate(rows)
    found = replace(_read(scenario, books, path[:, :size]), coverage=np.concatenate(coverages))
    if scenario.moving:
        found.plain["subsidy"], found.discounted["subsidy"] = path[:, -2:].T if moves else np.zeros((2, len(path)))
    return found


def _read(scenario: Scenario, books: _Books, path: Array) -> Accounts:
    system, count = books.system, len(ITEMS)
    ill = system.mask(system.model.people) * system.infected * np.tile(scenario.weights, system.size // system.count)
    levels = path[:, system.size] + np.log(np.maximum(path[:, : system.size] @ ill, 1e-300))
    plain, discounted, named = np.split(path[:, system.size + 2 :].T, [count, 2 * count])
    return Accounts(dict(zip(ITEMS, plain)), dict(zip(ITEMS, discounted)), dict(zip(books.names, named)), levels)
