"""95% intervals by profile likelihood: the values of a quantity at which the best fit is 1.92 below the maximum.

The quantity q may be an unknown or any function of them, such as R0. Maximising

    log-likelihood - (q - aim)^2 / (2 width^2)

lands exactly on the profile, at some q short of the aim, and gives the profile's slope there for nothing. Newton's
method on the signed root of the fall, which is nearly straight in q, then moves the aim.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.inference.climbing import climb
from vaxpolicy.inference.likelihoods import Z_95
from vaxpolicy.inference.surface import Point, Surface

CLOSE = 2e-4
"""In the signed root. The last step of Newton's method is then taken without a further climb."""
STIFFNESS = 0.03
"""The width, as a share of the distance from the estimate."""
NO_ROOM = 1e-7
"""As a share of all the room that the bounds give. Slopes by differences are never quite 0."""
FALLEN = 0.2
"""The signed root from which its slope is taken for a guide."""
MOST_ROUNDS = 40
HIGHER = 1e-3
"""A fit this much better shows that the maximum was not the highest."""

Quantity = Callable[[Array], tuple[float, Array]]
"""From coordinates to a value and its slopes."""


@dataclass(frozen=True)
class End:
    value: float
    """NaN where the search failed."""
    is_open: bool = False
    """Whether a bound was reached before the likelihood had fallen enough."""
    higher: Array | None = None
    """A better fit that turned up on the way."""


def profile_end(surface: Surface, top: Point, quantity: Quantity, side: float) -> End:
    middle, slopes = quantity(top.at)
    reach = float(np.abs(slopes) @ (surface.high - surface.low))
    if not (np.isfinite(middle) and reach > 0):
        return End(middle)
    ridge = np.diag(1 / (surface.high - surface.low) ** 2)
    direction = np.linalg.solve(top.information + ridge, slopes)
    distance = min(Z_95 * np.sqrt(slopes @ direction), reach / 8)
    short, long, inside, reached = 0.0, np.inf, top.at, 0.0
    direction, pull, widest = side * direction / (slopes @ direction), 0.0, np.inf
    for _ in range(MOST_ROUNDS):
        width = min(STIFFNESS * distance, widest)
        aim = middle + side * (distance + pull * width**2)
        start = inside + direction * (distance - reached)
        found = _on_the_profile(surface, quantity, aim, width, start) or _on_the_profile(
            surface, quantity, aim, width, inside
        )
        if found is None:
            long, distance, pull = distance, (short + distance) / 2, 0.0
            continue
        point, value = found
        fall, moved, pull = top.height - point.height, side * (value - middle), side * (aim - value) / width**2
        if fall < -HIGHER:
            return End(np.nan, higher=point.at)
        root = np.sqrt(2 * max(fall, 0))
        is_held = _is_held(surface, point.at, side * quantity(point.at)[1])
        if root < Z_95 and is_held:
            return End(value, is_open=True)
        newton = moved + (Z_95 - root) * root / pull if pull > 0 and not is_held else np.inf
        if abs(root - Z_95) < CLOSE or long - short < 1e-7 * distance:
            return End(middle + side * (newton if abs(root - Z_95) < CLOSE and np.isfinite(newton) else moved))
        if root < Z_95:
            direction = (point.at - inside) / (moved - reached) if moved - reached > 1e-9 * distance else 0 * direction
            short, inside, reached = max(short, moved), point.at, moved
        else:
            long = moved
        if root > FALLEN and np.isfinite(newton):
            # A long, flat profile may end in a steep wall, and the pull must be stiffer than that.
            widest = 2 * STIFFNESS * Z_95 * root / pull
        if short < newton < min(long, 3 * distance):
            distance, pull = newton, pull * min(Z_95 / max(root, FALLEN), 4)
        else:
            distance, pull = min(3 * distance, (short + long) / 2), 0.0 if is_held or root < Z_95 else pull / 2
    return End(np.nan)


def _is_held(surface: Surface, at: Array, slopes: Array) -> bool:
    """Whether bounds stop every coordinate that could raise the quantity."""
    room = np.where(slopes > 0, surface.high - at, at - surface.low)
    return bool(np.abs(slopes) @ room <= NO_ROOM * np.abs(slopes) @ (surface.high - surface.low))


def _on_the_profile(
    surface: Surface, quantity: Quantity, aim: float, width: float, start: Array
) -> tuple[Point, float] | None:
    """The point, with its height free of the pull, and the quantity there."""

    def pulled(at: Array) -> Point:
        point, (value, slopes) = surface.point(at), quantity(at)
        miss = (value - aim) / width
        height = point.height - miss**2 / 2 if np.isfinite(miss) else -np.inf
        return Point(
            at, height, point.slope - miss * slopes / width, point.information + np.outer(slopes, slopes) / width**2
        )

    point = climb(pulled, start, surface.low, surface.high, 1e-7).point
    if not np.isfinite(point.height):
        return None
    value = quantity(point.at)[0]
    return Point(point.at, point.height + ((value - aim) / width) ** 2 / 2, point.slope, point.information), value
