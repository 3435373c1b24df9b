"""A campaign by fixed Runge-Kutta steps in CasADi, which gives exact slopes with respect to every cell's rates.

The scheme is the classical one of fourth order, x <- x + width * (k1 + 2 k2 + 2 k3 + k4) / 6. Steps end on the
edges of cells, where rates jump, and do not adapt to the rates, so an optimiser sees one fixed function of them.
"""

from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.timing.campaign import Campaign

MOST_STEPS = 20_000
MOST_GROUPS_EXPANDED = 20
"""Above this, products with the contact matrix are quicker whole than term by term."""
LONGEST_STEP = 0.5
"""In stays in the briefest compartment. Keeps the explicit scheme stable."""


def steps_of(campaign: Campaign, edges: Array) -> tuple[Array, list[int], Array]:
    """How many steps each cell takes, then the cell and the width of each step."""
    widths = np.diff(edges)
    counts = np.ceil(widths * campaign.pace / LONGEST_STEP).astype(int)
    if counts.sum() > MOST_STEPS:
        raise NoAnswerError(
            f"{campaign.scenario.model.origin}: the horizon spans {campaign.horizon * campaign.pace:,.0f} stays in the "
            "briefest compartment, too many for a schedule. Shorten it with --until, or lower the highest rate."
        )
    cell = np.repeat(np.arange(len(counts)), counts).tolist()
    return counts, cell, (widths / counts)[cell]


def states_at_edges(campaign: Campaign, edges: Array, slope: Any, first: Array, by_cell: list[Any]) -> Any:
    """A column for each edge. `slope` takes the state, the time and one column of each of `by_cell`."""
    counts, cell, steps = steps_of(campaign, edges)
    step = runge_kutta(slope)
    step = step.expand() if campaign.scenario.group_count <= MOST_GROUPS_EXPANDED else step
    times = ca.DM(np.cumsum(steps) - steps).T
    path = step.mapaccum(len(cell))(first, ca.DM(steps).T, times, *(values[:, cell] for values in by_cell))
    return ca.horzcat(first, path[:, (np.cumsum(counts) - 1).tolist()])


def runge_kutta(slope: Any) -> Any:
    state, time, *given = slope.mx_in()
    width, k = ca.MX.sym("width"), [0 * state]
    for fraction in (0, 0.5, 0.5, 1):
        k.append(slope(state + fraction * width * k[-1], time + fraction * width, *given))
    return ca.Function("step", [state, width, time, *given], [state + width * (k[1] + 2 * k[2] + 2 * k[3] + k[4]) / 6])
