"""Coverage that moves: what drives it, and the states in which it is carried.

With g the gain for each dose plus any subsidy, r the share who refuse, and z the share of the willing who vaccinate,

    imitate:  logit(z)' = speed (1 - r) (g - mean - spread logit(z)),    which is p' = speed p (1 - r - p) (...),
    respond:  z' = speed (logistic((g - mean) / spread) - z).

Imitation is carried as logit(z), so that a coverage very near either end keeps the digits that time its return.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario, Uptake

TAIL = 1e-7
"""The share of people, at each end, whose private costs are cut off, which keeps the logit finite."""
AT_AN_END = 1e-12
"""Of the willing. With fewer on one side there is nobody to imitate."""
NO_LIMIT = 1e30
FLAT = 300
"""Beyond this the logistic is 0 or 1, and its slope would overflow."""


def logistic(value: Any, library: Any) -> Any:
    return 1 / (1 + library.exp(-library.fmax(value, -FLAT)))


@dataclass(frozen=True)
class Drive:
    """Numbers or symbols, with an entry for each place of a coverage."""

    imitates: Any
    responds: Any
    """1 or 0. A place that does neither stays as it is set."""
    pace: Any
    nobody: Any
    willing: Any
    low: Any
    high: Any
    """The decision's limits, as values of the carried state."""
    mean: Any
    spread: Any
    subsidy: Any

    @property
    def values(self) -> list[Any]:
        return [getattr(self, entry.name) for entry in fields(self)]

    def taken(self, carried: Any, library: Any = np) -> Any:
        within = library.fmin(library.fmax(carried, self.low), self.high)
        return self.imitates * logistic(within, library) + self.responds * within

    def coverage(self, carried: Any, fixed: Any, library: Any = np) -> Any:
        moves = self.imitates + self.responds
        return moves * (self.nobody + self.willing * self.taken(carried, library)) + (1 - moves) * fixed

    def carried(self, coverage: Array) -> Array:
        taken = (coverage - self.nobody) / self.willing
        return np.array(self.imitates * _logit(taken) + self.responds * taken)


@dataclass(frozen=True)
class Adjustment:
    """How coverage moves during one stage of a run."""

    drive: Drive
    resets: Array
    """The places that the stage starts by setting."""
    payers: tuple[int, ...]


def _logit(taken: Array) -> Array:
    inside = np.clip(taken, AT_AN_END, 1 - AT_AN_END)
    return np.array(np.where(taken == inside, np.log(inside / (1 - inside)), np.sign(taken - 0.5) * NO_LIMIT))


def adjustment(scenario: Scenario, people: Mapping[str, Uptake] | None = None) -> Adjustment | None:
    """`people` hold the settled private costs, if the scenario's own do not. None if no coverage moves."""
    if not scenario.moving:
        return None
    layout, coverage = scenario.layout, scenario.coverage
    drive, resets = Drive(*np.zeros((len(fields(Drive)), layout.size))), np.zeros(layout.size, bool)
    drive.willing[:] = 1
    for name in scenario.moving:
        own, costs, places = scenario.uptake[name], (people or scenario.uptake)[name], layout.places(name)
        (nobody, everybody), declared = scenario.whole_range(name), scenario.model.decisions[name]
        share = 1 - np.array(own.refusers)
        willing = (everybody - nobody) * share
        low, now, high = ((value - nobody) / willing for value in (declared.low, coverage[places], declared.high))
        if own.rule == "imitate":
            drive.imitates[places], drive.pace[places] = np.abs(_logit(now)) < NO_LIMIT, own.speed * share
            low, high = _logit(low), _logit(high)
        else:
            drive.responds[places], drive.pace[places], high = 1, own.speed, np.minimum(high, 1)
        drive.nobody[places], drive.willing[places] = nobody, willing
        drive.low[places], drive.high[places] = low, high
        drive.mean[places], drive.spread[places] = costs.mean or 0.0, costs.spread or 0.0
        drive.subsidy[places], resets[places] = own.subsidy or 0.0, own.is_reset
    payers = scenario.payers([name for name in scenario.held if name not in scenario.moving])
    drive.subsidy[:] = drive.subsidy.reshape(len(payers), -1)[payers].ravel()
    return Adjustment(drive, resets, tuple(payers.tolist()))
