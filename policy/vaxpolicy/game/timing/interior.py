"""Complementarity on a box, by following a primal-dual interior-point path by arclength.

At a solution each gain g(x) is zero or points out of the box 0 <= x <= upper. The path is

    g(x) + a - b = mu c,    a x = mu,    b (upper - x) = mu,

where c makes the start its only point for large mu. The path cannot leave the box or return to the start, so it arrives
at mu = 0, though mu may rise again on the way. Unlike pivoting, a step lets hundreds of choices near their bounds
together, and limits that repeat one another do not make its matrix singular.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from vaxpolicy.arrays import Array

FIRST_MU = 1.0
LAST_MU = 1e-13
"""A choice whose gain is 1e-7 then lies within 1e-6 of its bound."""
NOISE = 1e-11
"""An error in the gains that is too near rounding to correct."""
ATTEMPTS = ((0.5, 1e-3), (1e-5, 1e-5))
"""How closely the path is followed, relative to mu, and how short a step must be for a change of orientation to count
as a crossing of paths. The first attempt is quick, and the second gets round sharp folds."""
STALE = 0.1
"""Slopes are taken again once the choices have moved on average by this share of the tolerance."""
MOST_STEPS = 400
SIDES = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class _Point:
    room: Array
    """x and upper - x. Both are kept, since the second may be far below the rounding of x."""
    push: Array
    """a and b."""
    mu: float

    def relative(self, move: Array, growth: float) -> Array:
        """A move in x and a relative change in mu, in the units in which arclength is measured."""
        return np.append(move / self.room.min(axis=0) / np.sqrt(len(move)), growth)

    def changes(self, move: Array, growth: float) -> tuple[Array, Array]:
        """The relative changes in `room` and `push` that go with them."""
        of_room = SIDES * move / self.room
        return of_room, self.mu * (1 + growth) / (self.room * self.push) - 1 - of_room

    def scaled(self, room: Array, push: Array, mu: float) -> "_Point":
        moved = self.room * room
        # Only the nearer bound's change is taken as given, so that the two distances keep their sum.
        nearer = np.array([moved[0] <= moved[1], moved[0] > moved[1]])
        return _Point(np.where(nearer, moved, self.room.sum(axis=0) - moved[::-1]), self.push * push, self.mu * mu)


@dataclass(frozen=True)
class _Corrected:
    point: _Point
    by_mu: Array
    """The slope of x by log mu."""
    sign: float
    """Of the determinant. It changes at each fold, and where another path crosses."""
    corrections: int


class InteriorPath:
    def __init__(
        self, gains: Callable[[Array], Array], slopes: Callable[[Array], Array], start: Array, upper: Array
    ) -> None:
        self.gains, self.slopes, self.start, self.upper = gains, slopes, start, upper
        self.centring = 1 / start - 1 / (upper - start)
        self._jacobian, self._taken_at = slopes(start), start

    def _take_slopes(self, point: _Point) -> None:
        self._jacobian, self._taken_at = self.slopes(point.room[0]), point.room[0]

    def end(self) -> Array | None:
        """None if the path is lost in rounding, or is too long."""
        for tolerance, crossing in ATTEMPTS:
            if (found := self._followed(tolerance, crossing)) is not None:
                return found
        return None

    def _followed(self, tolerance: float, crossing: float) -> Array | None:
        room = np.array([self.start, self.upper - self.start])
        mu = FIRST_MU * max(np.abs(self.gains(self.start)).max(), 1)
        here = self._corrected(_Point(room, mu / room, mu), np.append(0 * self.start, -1), tolerance)
        length, direction = 2.0, -1.0
        for _ in range(MOST_STEPS):
            if here is None or length < crossing / 10 or here.point.mu > 100 * mu:
                return None
            point = here.point
            if point.mu <= LAST_MU:
                room, push = point.room, point.push
                return np.where(room[0] < push[0], 0, np.where(room[1] < push[1], self.upper, room[0]))
            tangent = point.relative(here.by_mu, 1)
            pace = direction / np.linalg.norm(tangent)
            growth = np.expm1(length * pace)
            of_room, of_push = point.changes(here.by_mu * growth, growth)
            least = 0.3 * min(1 + growth, 1)
            guess = point.scaled(np.maximum(1 + of_room, least), np.maximum(1 + of_push, least), 1 + growth)
            if (found := self._corrected(guess, tangent * pace, tolerance)) is None:
                self._take_slopes(point)
                length /= 2
                continue
            onward = direction * here.sign * found.sign
            if onward * pace * tangent @ found.point.relative(found.by_mu, 1) < 0:
                # A long step has cut a corner. A very short one has crossed another path, and keeps straight on.
                if length > crossing:
                    length /= 2
                    continue
                onward = -onward
            here, direction = found, onward
            length = min(length * (1.7 if found.corrections <= 4 else 1.2 if found.corrections <= 7 else 0.8), 4)
        return None

    def _corrected(self, point: _Point, heading: Array, tolerance: float) -> _Corrected | None:
        """Newton's method at right angles to `heading`, until each equation is met to a relative `tolerance`.
        Slopes are dear, so they are kept for as long as they converge quickly."""
        before = np.inf
        if np.abs(point.room[0] - self._taken_at).mean() > STALE * tolerance:
            self._take_slopes(point)
        for count in range(1, 13):
            gain, pull = self.gains(point.room[0]), point.mu * (1 / point.room[0] - 1 / point.room[1] - self.centring)
            factors, pivots, singular = dgetrf(np.diag((point.push / point.room).sum(axis=0)) - self._jacobian)
            move, by_mu = dgetrs(factors, pivots, np.column_stack([gain + pull, pull]))[0].T
            if singular or not np.isfinite(move).all():
                return None
            met = np.abs(gain + pull) < tolerance * point.push.sum(axis=0) + NOISE
            if met.all() and np.abs(point.room * point.push / point.mu - 1).max() < tolerance:
                swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
                return _Corrected(point, by_mu, (-1) ** swaps * np.sign(factors.diagonal()).prod(), count)
            growth = -(point.relative(move, 0) @ heading) / (point.relative(by_mu, 1) @ heading)
            of_room, of_push = point.changes(move + growth * by_mu, growth)
            size = max(np.abs(of_room).max(), abs(growth))
            if not size < 2 * before or not abs(growth) < 0.9:
                return None
            share = 0.9 / max(0.9, -of_room.min(), -of_push.min())
            point = point.scaled(1 + share * of_room, 1 + share * of_push, 1 + share * growth)
            if size > 0.3 * before:
                self._take_slopes(point)
            before = size
        return None
