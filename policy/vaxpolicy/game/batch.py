"""Many sets of parameters solved at once, without Ipopt."""

from dataclasses import dataclass, field, fields

import numpy as np

from ..definition.errors import InputError, NoAnswerError
from ..definition.scenario import Array, Scenario
from ..epidemic.checks import Check, check
from ..epidemic.validity import faults
from .base import Game
from .kinds import game_for
from .nash import Equilibria, equilibria_on, price_of_anarchy
from .scan import COARSE, Scan
from .subsidy import least_subsidy

MOST_EQUILIBRIA = 5
"""How many are kept for each row; all are counted."""


@dataclass
class Batch:
    """A row for each set of parameters. NaN marks what does not exist, and all of a row that failed."""

    r0: Array
    herd_immunity: Array
    elimination: Array
    nash: Array
    """The costliest stable equilibrium."""
    nash_cost: Array
    equilibrium_count: Array
    equilibria: Array
    stable: Array
    least_r_by_choice: Array
    social: Array
    social_cost: Array
    price_of_anarchy: Array
    subsidy: Array
    herd_doses: Array
    failures: dict[int, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, rows: int, size: int) -> "Batch":
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(
            ("herd_immunity", "elimination", "nash", "social", "subsidy"), (size,)
        )
        shapes |= {"equilibria": (MOST_EQUILIBRIA, size), "stable": (MOST_EQUILIBRIA,)}
        return cls(**{name: np.full((rows, *shapes.get(name, ())), np.nan) for name in ARRAYS})  # type: ignore[arg-type]

    def put(self, rows: Array, part: "Batch") -> None:
        for name in ARRAYS:
            getattr(self, name)[rows] = getattr(part, name)
        self.failures.update({int(rows[row]): cause for row, cause in part.failures.items()})


ARRAYS = [entry.name for entry in fields(Batch) if entry.name != "failures"]


def solve_batch(scenario: Scenario, parameters: Array, points: int = COARSE) -> Batch:
    batch = Batch.empty(len(parameters), len(scenario.coverage))
    batch.failures = faults(scenario, parameters)
    rows = np.array([row for row in range(len(parameters)) if row not in batch.failures], int)
    lower, upper = scenario.bounds
    if np.count_nonzero(upper > lower) == 1 and len(rows) > 1:
        with np.errstate(all="ignore"):
            part, failed = _scanned(game_for(scenario, parameters[rows]), points)
        batch.put(rows, part)
        rows = rows[failed]
    # Whatever the quick path cannot do gets the full treatment, which also names the cause of a failure.
    for row in rows:
        batch.put(np.array([row]), solve_one(scenario, parameters[row]))
    return batch


def solve_one(scenario: Scenario, parameters: Array) -> Batch:
    """One row by way of `compare`'s own route."""
    from .solution import solve

    batch = Batch.empty(1, len(scenario.coverage))
    values = dict(zip(scenario.model.parameters, parameters.reshape(-1, scenario.group_count).tolist()))
    settings = {**scenario.settings, **{name: tuple(value) for name, value in values.items()}}
    try:
        found = solve(game_for(Scenario(scenario.model, scenario.groups, settings)))
    except (InputError, NoAnswerError) as error:
        batch.failures[0] = str(error)
        return batch
    batch.r0[0], batch.price_of_anarchy[0] = found.r0, found.price_of_anarchy
    batch.social[0], batch.social_cost[0], batch.subsidy[0] = (
        found.social.coverage[0],
        found.social.cost[0],
        found.subsidy,
    )
    for target, coverage in (
        (batch.herd_immunity, found.limits.herd_immunity),
        (batch.elimination, found.limits.elimination),
    ):
        target[0] = np.nan if coverage is None else coverage
    _record(batch, found.game, found.nash)
    return batch


def _scanned(game: Game, points: int) -> tuple[Batch, Array]:
    batch, rows = Batch.empty(len(game.all_rows), len(game.lower)), game.all_rows
    scan = Scan(game, points=points)
    batch.r0 = game.reproduction(np.tile(game.scenario.least_coverage, (len(rows), 1)), rows)
    batch.herd_immunity, batch.elimination = (scan.coverage(scan.herd_immunity), scan.coverage(scan.elimination))
    _record(batch, game, equilibria_on(scan))
    _, optimum = scan.cheapest()
    batch.social, batch.social_cost = optimum.coverage, optimum.cost
    batch.price_of_anarchy = price_of_anarchy(batch.nash_cost, optimum.cost, scan.scale)
    batch.subsidy, _ = least_subsidy(game, optimum, scan.scale)
    return batch, scan.failed | np.isnan(optimum.cost)


def _record(batch: Batch, game: Game, nash: Equilibria) -> None:
    count, rows = len(batch.r0), nash.outcome.rows
    chosen = nash.costliest_stable(count)
    has = chosen >= 0
    batch.nash[has], batch.nash_cost[has] = nash.outcome.coverage[chosen[has]], nash.worst_cost[chosen[has]]
    batch.equilibrium_count[:] = np.bincount(rows, minlength=count)
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    kept = rank < MOST_EQUILIBRIA
    batch.equilibria[rows[kept], rank[kept]] = nash.outcome.coverage[kept]
    batch.stable[rows[kept], rank[kept]] = nash.stable[kept]
    if len(rows):
        np.fmin.at(batch.least_r_by_choice, rows, game.reproduction(nash.up_to, rows))
    reached = np.flatnonzero(~np.isnan(batch.herd_immunity).any(axis=1))
    if reached.size:
        batch.herd_doses[reached] = game.doses_without_infection(batch.herd_immunity[reached], reached) @ game.weights


def spot_check(scenario: Scenario, parameters: Array, batch: Batch, rows: Array) -> Check:
    """Solves some rows again as `compare` does, with a finer scan and Ipopt."""
    lower, upper = scenario.bounds
    gap = 0.0
    for row in rows if np.count_nonzero(upper > lower) == 1 else ():
        full = solve_one(scenario, parameters[row])
        if full.failures and row not in batch.failures:
            raise NoAnswerError(f"A sampled row could not be confirmed. {full.failures[0]}")
        for name in ("herd_immunity", "elimination", "equilibria", "nash", "social"):
            quick, careful = getattr(batch, name)[row], getattr(full, name)[0]
            missing = np.isnan(quick) != np.isnan(careful)
            gap = max(gap, np.inf if missing.any() else np.nan_to_num(np.abs(quick - careful)).max())
    return check("Sampled rows against compare, as a share of the decision's range", gap / (upper - lower).max(), 1e-5)
