"""The answers to a game for many sets of parameters, as plain arrays."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.kinds import in_shares, relative_sizes
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.equilibria.one_choice import Equilibria, price_of_anarchy
from vaxpolicy.game.equilibria.subsidy import least_subsidy
from vaxpolicy.game.kinds.choice import game_for

if TYPE_CHECKING:
    from vaxpolicy.game.solution import Solution

AGREEMENT = 1e-5
"""How far a quick answer may differ from that of the full search, as a share of the decision's range or the costs."""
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
    gap: float = 0.0
    """By which a sample that was followed fell short of the full search."""

    @classmethod
    def empty(cls, rows: int, size: int) -> "Batch":
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(
            ("herd_immunity", "elimination", "nash", "social", "subsidy"), (size,)
        )
        shapes |= {"equilibria": (MOST_EQUILIBRIA, size), "stable": (MOST_EQUILIBRIA,)}
        return cls(**{name: np.full((rows, *shapes.get(name, ())), np.nan) for name in ARRAYS})  # type: ignore[arg-type]

    def taken(self, rows: Array) -> "Batch":
        """Of rows that have not failed."""
        return Batch(**{name: getattr(self, name)[rows] for name in ARRAYS})

    def put(self, rows: Array, part: "Batch") -> None:
        for name in ARRAYS:
            getattr(self, name)[rows] = getattr(part, name)
        self.failures.update({int(rows[row]): cause for row, cause in part.failures.items()})


ARRAYS = [entry.name for entry in fields(Batch) if entry.name not in ("failures", "gap")]


def solve_one(scenario: Scenario, parameters: Array) -> tuple[Batch, "Solution | None"]:
    """One row by way of `compare`'s own route."""
    from vaxpolicy.game.solution import solve

    batch = Batch.empty(1, len(scenario.coverage))
    try:
        own = scenario.with_row(parameters)
        # Groups are weighted by size, so each needs its own share under these values.
        found = solve(game_for(in_shares(own) if scenario.groups else own))
    except (InputError, NoAnswerError) as error:
        batch.failures[0] = str(error)
        return batch, None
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
    record_equilibria(batch, found.game, found.nash)
    return batch, found


def assembled(game: Game, limits: tuple[Array, Array], nash: Equilibria, optimum: Outcome, scale: Array) -> Batch:
    """From herd immunity and elimination, the equilibria and the optimum of all of a game's rows."""
    batch, rows = Batch.empty(len(game.all_rows), len(game.lower)), game.all_rows
    batch.r0 = game.reproduction(np.tile(game.scenario.least_coverage, (len(rows), 1)), rows)
    batch.herd_immunity, batch.elimination = limits
    record_equilibria(batch, game, nash)
    batch.social, batch.social_cost = optimum.coverage, optimum.cost
    batch.price_of_anarchy = price_of_anarchy(batch.nash_cost, optimum.cost, scale)
    batch.subsidy, _ = least_subsidy(game, optimum, scale)
    return batch


def record_equilibria(batch: Batch, game: Game, nash: Equilibria) -> None:
    count, rows = len(batch.r0), nash.outcome.rows
    chosen = nash.costliest_stable(count)
    has = chosen >= 0
    batch.nash[has], batch.nash_cost[has] = nash.outcome.coverage[chosen[has]], nash.worst_cost[chosen[has]]
    batch.equilibrium_count[:] = np.bincount(rows, minlength=count)
    first_of_row = np.searchsorted(rows, rows)
    rank = np.arange(len(rows)) - first_of_row
    kept = rank < MOST_EQUILIBRIA
    batch.equilibria[rows[kept], rank[kept]] = nash.outcome.coverage[kept]
    batch.stable[rows[kept], rank[kept]] = nash.stable[kept]
    if len(rows):
        np.fmin.at(batch.least_r_by_choice, rows, game.reproduction(nash.up_to, rows))
    reached = np.flatnonzero(~np.isnan(batch.herd_immunity).any(axis=1))
    if reached.size:
        doses = game.herd_doses(batch.herd_immunity[reached], reached)
        if not game.scenario.counts_itself:
            doses = doses / relative_sizes(game.scenario, game.parameters[reached])
        batch.herd_doses[reached] = doses @ game.sizes
