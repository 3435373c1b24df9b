"""Cuts a crowd into grid cells that hold equal numbers.

The cells are the leaves of a k-d tree. Each cut is placed by quickselect, which is cheaper than a sort.
"""

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.jit import compiled


@compiled()
def _select(points: Array, order: Array, low: int, high: int, cut: int, axis: int) -> None:
    """Quickselect: everything before `cut` ends up no further along the axis than anything after it."""
    high -= 1
    while low < high:
        pivot, i, j = points[(low + high) // 2, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                points[i, 0], points[j, 0] = points[j, 0], points[i, 0]
                points[i, 1], points[j, 1] = points[j, 1], points[i, 1]
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if cut <= j:
            high = j
        elif cut >= i:
            low = i
        else:
            return


@compiled()
def _split(points: Array, order: Array, bounds: Array, size: int) -> Array:
    starts = [0][:0]  # Empty, but with a type that Numba can infer.
    for zone in range(len(bounds) - 1):
        pending = [(bounds[zone], bounds[zone + 1])]
        while pending:
            low, high = pending.pop()
            cells = (high - low + size - 1) // size  # Rounded up.
            if cells <= 1:
                starts.append(low)
                continue
            sample = points[low : high : 1 + (high - low) // 64]
            axis = int(np.ptp(sample[:, 1]) > np.ptp(sample[:, 0]))
            cut = low + (high - low) * (cells // 2) // cells
            _select(points, order, low, high, cut, axis)
            pending.append((cut, high))
            pending.append((low, cut))
    starts.append(len(order))
    return np.array(starts)


def equal_cells(points: Array, size: int, zones: Array | None = None) -> tuple[Array, Array, Array]:
    """Halves the crowd along its longer side until no cell holds more than `size`. No cell spans two zones.

    Gives each point's cell, the points in order of cell, and where each cell starts in that order.
    """
    if not len(points):
        return np.zeros(0, int), np.zeros(0, int), np.zeros(1, int)
    order = np.arange(len(points)) if zones is None else np.argsort(zones, kind="stable")
    breaks = np.zeros(0) if zones is None else np.flatnonzero(np.diff(zones[order])) + 1
    starts = _split(points[order], order, np.concatenate([[0], breaks, [len(points)]]).astype(np.int64), size)
    cells = np.empty(len(points), int)
    cells[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return cells, order, starts
