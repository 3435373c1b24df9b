"""Solves a table of parameter values in chunks, and lays the answers out as columns."""

from typing import Any

import numpy as np

from ..definition.scenario import Array, Scenario
from ..epidemic.checks import Check
from ..game.batch import Batch, solve_batch, spot_check
from ..game.scan import FINE
from .wording import overall


def solve_rows(scenario: Scenario, columns: dict[str, Array], label: str) -> tuple[Batch, list[Check]]:
    parameters = scenario.parameter_rows(columns)
    batch = solve_batch(scenario, parameters, FINE)
    return batch, [spot_check(scenario, parameters, batch, np.array([len(parameters) // 3]))]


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
