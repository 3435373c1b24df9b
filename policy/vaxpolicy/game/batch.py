"""Many sets of parameters solved at once. Ipopt sees only a sample of them.

With one choice, a single scan serves every row (the quick route). One row of each chunk is solved again as
`compare` would solve it (the careful route), and their disagreement is returned with the answers.
"""

from contextlib import suppress
from dataclasses import dataclass, field, fields

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.kinds import faults, in_shares, relative_sizes
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.game.base import Game
from vaxpolicy.game.equilibria.one_choice import Equilibria, equilibria_on, price_of_anarchy
from vaxpolicy.game.equilibria.subsidy import least_subsidy
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.scan import COARSE, FINE, Scan

AGREEMENT = 1e-5
"""How far the two routes may differ, as a share of the decision's range, before a finer grid is tried."""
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


def _has_one_choice(scenario: Scenario) -> bool:
    return bool(np.count_nonzero(np.ptp(scenario.bounds, axis=0)) == 1)


def chunk_size(scenario: Scenario) -> int:
    """About a second's work. It depends on the model alone, so that results do not depend on the machine."""
    return game_for(scenario).rows_in_a_chunk if _has_one_choice(scenario) else 2


def cost_grid(scenario: Scenario) -> Array:
    """Positions between the least coverage and the most at which costs are summed over rows."""
    has_rate = any(map(scenario.model.is_rate, scenario.model.decisions))
    # A rate may act within a sliver of its range, so its points crowd toward zero.
    return np.linspace(0, 1, 201) ** (3 if has_rate else 1)


def solve_chunk(scenario: Scenario, columns: dict[str, Array], points: int) -> dict[str, Array]:
    """A batch as plain arrays, with one of its rows solved again as `compare` would."""
    parameters = scenario.parameter_rows(columns)
    for grid in (points, 2 * FINE):
        batch, cost_sum = solve_batch(scenario, parameters, grid)
        if (gap := _disagreement(scenario, parameters, batch)) <= AGREEMENT:
            break
    failed = sorted(batch.failures)
    extras = {"failed": np.array(failed, int), "causes": np.array([batch.failures[row] for row in failed], str)}
    return {name: getattr(batch, name) for name in ARRAYS} | extras | {"gap": np.array(gap), "cost_sum": cost_sum}


def solve_batch(scenario: Scenario, parameters: Array, points: int = COARSE) -> tuple[Batch, Array]:
    """The answers and, with one decision, the social cost on `cost_grid`, summed over the rows."""
    batch, grid = Batch.empty(len(parameters), len(scenario.coverage)), cost_grid(scenario)
    batch.failures, cost_sum = faults(scenario, parameters), np.zeros(len(grid))
    rows = np.array([row for row in range(len(parameters)) if row not in batch.failures], int)
    if _has_one_choice(scenario) and rows.size and not scenario.reshapes_ages(parameters):
        with np.errstate(all="ignore"), suppress(InputError):
            scan = Scan(game_for(scenario, parameters[rows]), points=points)
            part = _scanned(scan)
            failed = scan.failed | np.isnan(part.social_cost)
            batch.put(rows, part)
            rows, cost_sum = rows[failed], scan.costs_at(grid)[~failed].sum(axis=0)
    # Whatever the quick path cannot do gets the full treatment, which also names the cause of a failure.
    for row in rows:
        part, scan_of_row = solve_one(scenario, parameters[row])
        batch.put(np.array([row]), part)
        cost_sum += scan_of_row.costs_at(grid)[0] if scan_of_row else 0
    return batch, cost_sum


def solve_one(scenario: Scenario, parameters: Array) -> tuple[Batch, Scan | None]:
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
    _record(batch, found.game, found.nash)
    return batch, found.scan


def _scanned(scan: Scan) -> Batch:
    game = scan.game
    batch, rows = Batch.empty(len(game.all_rows), len(game.lower)), game.all_rows
    batch.r0 = game.reproduction(np.tile(game.scenario.least_coverage, (len(rows), 1)), rows)
    batch.herd_immunity, batch.elimination = (scan.coverage(scan.herd_immunity), scan.coverage(scan.elimination))
    _record(batch, game, equilibria_on(scan))
    _, optimum = scan.cheapest()
    batch.social, batch.social_cost = optimum.coverage, optimum.cost
    batch.price_of_anarchy = price_of_anarchy(batch.nash_cost, optimum.cost, scan.scale)
    batch.subsidy, _ = least_subsidy(game, optimum, scan.scale)
    return batch


def _record(batch: Batch, game: Game, nash: Equilibria) -> None:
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


def _disagreement(scenario: Scenario, parameters: Array, batch: Batch) -> float:
    """On the row with the most equilibria, which is the likeliest to go wrong."""
    if not _has_one_choice(scenario) or len(batch.failures) == len(parameters) or scenario.reshapes_ages(parameters):
        return 0.0
    row = int(np.nanargmax(batch.equilibrium_count))
    full, _ = solve_one(scenario, parameters[row])
    gap = 0.0
    for name in ("herd_immunity", "elimination", "equilibria", "nash", "social"):
        quick, careful = getattr(batch, name)[row], getattr(full, name)[0]
        missing = np.isnan(quick) != np.isnan(careful)
        gap = max(gap, np.inf if missing.any() else np.nan_to_num(np.abs(quick - careful)).max())
    return float(gap / np.ptp(scenario.bounds, axis=0).max())
