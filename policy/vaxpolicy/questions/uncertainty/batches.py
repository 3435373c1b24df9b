"""Solves a table of parameter values in chunks, and lays the answers out as columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Workers
from vaxpolicy.execution.checkpoint import Chunk
from vaxpolicy.execution.workers import in_pieces, run_chunks
from vaxpolicy.game.answers import AGREEMENT, ARRAYS, Batch
from vaxpolicy.game.batch import chunk_size, solve_chunk
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.questions.wording import money_label, overall


def in_chunks(
    work: Callable[..., Chunk],
    scenario: Scenario,
    columns: dict[str, Array],
    workers: Workers,
    name: str,
    *more: Any,
    least_rows: int = 1,
) -> list[Chunk]:
    tasks = [(scenario, piece, *more) for piece in in_pieces(columns, max(chunk_size(scenario), least_rows))]
    return run_chunks(work, tasks, workers, name)


def solve_rows(
    scenario: Scenario, columns: dict[str, Array], workers: Workers, name: str, points: int
) -> tuple[Batch, Array, list[Check]]:
    """The answers, the social cost summed over rows on `cost_grid`, and the check of each chunk's sample."""
    chunks = in_chunks(solve_chunk, scenario, columns, workers, name, points)
    starts = np.cumsum([0, *(len(chunk["r0"]) for chunk in chunks)])
    arrays: dict[str, Any] = {key: np.concatenate([chunk.pop(key) for chunk in chunks]) for key in ARRAYS}
    failures = {
        int(start + row): str(cause)
        for start, chunk in zip(starts, chunks)
        for row, cause in zip(chunk["failed"], chunk["causes"])
    }
    gap = max(float(chunk["gap"]) for chunk in chunks)
    checks = [check("Sampled rows against compare, as a share of the decision's range", gap, AGREEMENT)]
    return Batch(**arrays, failures=failures), np.sum([chunk["cost_sum"] for chunk in chunks], axis=0), checks


def batch_columns(scenario: Scenario, batch: Batch) -> dict[str, Any]:
    """With groups, each decision is averaged over people."""
    columns: dict[str, Any] = {"r0": batch.r0}
    for name in ("nash", "social", "herd_immunity", "elimination", "subsidy"):
        columns |= {f"{name}_{key}": value for key, value in overall(scenario, getattr(batch, name)).items()}
    columns |= {name: getattr(batch, name) for name in ("nash_cost", "social_cost", "price_of_anarchy")}
    return columns | {
        "equilibria": batch.equilibrium_count,
        "failure": [batch.failures.get(row, "") for row in range(len(batch.r0))],
    }


def with_money_headings(scenario: Scenario, columns: dict[str, Array]) -> dict[str, Array]:
    """Batch columns for a table. JSON keeps the bare names."""
    amounts = ("nash_cost", "social_cost", "subsidy", *(f"subsidy_{name}" for name in scenario.model.decisions))
    return {money_label(scenario, key) if key in amounts else key: values for key, values in columns.items()}
