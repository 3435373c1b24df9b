"""Many sets of parameters solved at once. Ipopt sees only a sample of them.

With one choice, a single scan serves every row. With several, the answers are followed from row to row. Either way,
one row of each chunk is solved again as `compare` would solve it, and their disagreement is returned.
"""

from contextlib import suppress

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.kinds import faults
from vaxpolicy.errors import InputError
from vaxpolicy.game.answers import AGREEMENT, ARRAYS, Batch, assembled, solve_one
from vaxpolicy.game.equilibria.one_choice import equilibria_on
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.scan import COARSE, FINE, Scan


def _has_one_choice(scenario: Scenario) -> bool:
    return bool(np.count_nonzero(np.ptp(scenario.bounds, axis=0)) == 1)


def chunk_size(scenario: Scenario) -> int:
    """Some seconds' work at most. It depends on the model alone, so that results do not depend on the machine."""
    game = game_for(scenario)
    if _has_one_choice(scenario):
        return game.rows_in_a_chunk
    from vaxpolicy.game.following.rows import rows_in_a_chunk

    return rows_in_a_chunk(game)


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
    elif rows.size and not scenario.reshapes_ages(parameters):
        from vaxpolicy.game.following.rows import followed

        with np.errstate(all="ignore"), suppress(InputError):
            solved, part, batch.gap = followed(scenario, parameters[rows])
            batch.put(rows[solved], part)
            rows = np.delete(rows, solved)
    # Whatever the quick path cannot do gets the full treatment, which also names the cause of a failure.
    for row in rows:
        part, solution = solve_one(scenario, parameters[row])
        batch.put(np.array([row]), part)
        cost_sum += solution.scan.costs_at(grid)[0] if solution else 0
    return batch, cost_sum


def _scanned(scan: Scan) -> Batch:
    limits = scan.coverage(scan.herd_immunity), scan.coverage(scan.elimination)
    return assembled(scan.game, limits, equilibria_on(scan), scan.cheapest()[1], scan.scale)


def _disagreement(scenario: Scenario, parameters: Array, batch: Batch) -> float:
    """On the row with the most equilibria, which is the likeliest to go wrong."""
    if not _has_one_choice(scenario) or len(batch.failures) == len(parameters) or scenario.reshapes_ages(parameters):
        return batch.gap
    row = int(np.nanargmax(batch.equilibrium_count))
    full, _ = solve_one(scenario, parameters[row])
    gap = 0.0
    for name in ("herd_immunity", "elimination", "equilibria", "nash", "social"):
        quick, careful = getattr(batch, name)[row], getattr(full, name)[0]
        missing = np.isnan(quick) != np.isnan(careful)
        gap = max(gap, np.inf if missing.any() else np.nan_to_num(np.abs(quick - careful)).max())
    return float(gap / np.ptp(scenario.bounds, axis=0).max())
