"""An equilibrium of several choices, by tracing the logit equilibrium as its spread goes to zero.

An equilibrium on the unit box has each gain zero, or pointing out of the box. Smoothing the best
response with a logistic of some spread, centred on a starting point, replaces that by

    gain(x) = spread * (logit(x) - logit(start)).

At a large spread the only solution is the start. The solutions form a curve that can neither reach the
edge of the box nor return there, so wherever gains are continuous it leads to an equilibrium (McKelvey
and Palfrey 1995; Turocy 2005). It is followed by pseudo-arclength continuation, since it may turn back
on the way, and finished by Newton's method on the unsmoothed problem (Josephy 1979).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.pivoting import linearised_steps, on_the_box, violation

Gains = Callable[[Array], Array]
GainsAndSlopes = Callable[[Array], tuple[Array, Array]]
"""From a point of the unit box to its gains, of order 1, and their Jacobian."""

INSIDE = 1e-4
"""A start on the edge of the box moves this far in, where its logit is finite."""
LINEAR_RANGE = 8.0
"""Logits beyond this are measured in logarithms, as those of choices at a bound grow like 1 / spread."""
ON_THE_CURVE = 1e-2
"""A correction this small, in logits, ends the corrector; the final digits come from `newton`."""
SHORTEST_STEP = 1e-4
"""A curve that cannot be followed in steps this short has a corner, or ends."""
MOST_STEPS = 400
MOST_CORNERS = 8


def follow(
    gains_and_slopes: GainsAndSlopes, start: Array, tolerance: float = 1e-10, gains: Gains | None = None
) -> tuple[Array, float]:
    """The end of the curve and its largest violation, which is above `tolerance` if the search failed.

    `gains` may give the gains alone, where that is much cheaper.
    """
    curve = _Curve(gains_and_slopes, gains or (lambda point: gains_and_slopes(point)[0]), start)
    with np.errstate(all="ignore"):
        point, size = _trace(curve, tolerance, jumps=len(start) + 2)
        if not size <= tolerance and curve.has_jumped:
            point, size = _trace(curve, tolerance, jumps=0)
    return point, size


def _trace(curve: "_Curve", tolerance: float, jumps: int) -> tuple[Array, float]:
    """With `jumps`, that many folds are crossed as people would cross them. Only without is arrival assured,
    but groups that each tip on their own fold the curve back and forth a number of times that doubles with each."""
    best, least = expit(curve.centre), np.inf
    node, length, corners, tried_at = curve.first(), 1.0, 0, -np.inf
    for _ in range(MOST_STEPS):
        if node is None or node.spread < 1e-3 * tolerance:
            break
        # A failed finish is worth another try once the spread has fallen a good deal.
        if node.place[-1] > tried_at + 1.5 and node.is_near_the_end():
            tried_at = node.place[-1]
            point, size = newton(curve.gains_and_slopes, node.point, tolerance, (node.gain, node.slopes))
            if size <= tolerance:
                return point, size
            if size < least:
                best, least = point, size
        if jumps and node.tangent[-1] < 0:
            node, jumps, length = curve.jump(node) or node, jumps - 1, 1.0
        following, effort = curve.advance(node, length)
        if following is not None:
            node = following
            length *= 2.0 if effort <= 1 else 1.3 if effort <= 3 else 0.8
        elif length > SHORTEST_STEP:
            length /= 2.5
        elif corners < MOST_CORNERS:
            node, corners = curve.round_the_corner(node, 3 * length), corners + 1
            length = 10 * SHORTEST_STEP
        else:
            break
    if node is not None:
        point, size = newton(curve.gains_and_slopes, node.point, tolerance)
        if size < least:
            best, least = point, size
    return best, least


def newton(
    gains_and_slopes: GainsAndSlopes, point: Array, tolerance: float, known: tuple[Array, Array] | None = None
) -> tuple[Array, float]:
    """The equilibrium near a point, stable or not, and its largest violation. It gives up without progress."""
    gain, slopes = known or gains_and_slopes(point)
    size = float(np.abs(violation(point, gain)).max())
    best, least, setbacks = point, np.nan_to_num(size, nan=np.inf), 0
    for _ in range(30):
        step = _linearised_step(slopes, gain, point)
        if step is None or least == 0:
            break
        # A small gain does not yet place a choice whose gain is flat, so the step must be small too.
        if size <= tolerance and np.abs(step).max() < 1e3 * tolerance:
            end = on_the_box(point + step)
            return np.where((end == 0) | (end == 1), end, point), size
        point = on_the_box(point + step)
        gain, slopes = gains_and_slopes(point)
        size = float(np.abs(violation(point, gain)).max())
        setbacks += not size < 0.7 * least
        if size < least:
            best, least = point, size
        if setbacks > 1 or np.isnan(size):
            break
    return best, float(least)


def _linearised_step(slopes: Array, gain: Array, point: Array) -> Array | None:
    (step,) = linearised_steps(slopes[None], gain[None], point[None])
    return step if np.isfinite(step).all() else None


@dataclass(frozen=True)
class _Node:
    place: Array
    """The stretched logits, then minus the logarithm of the spread."""
    point: Array
    gain: Array
    slopes: Array
    jacobian: Array
    tangent: Array
    handedness: float
    """The sign of the Jacobian's determinant when bordered by the tangent; a corner does not change it."""

    @property
    def spread(self) -> float:
        return float(np.exp(-self.place[-1]))

    def is_near_the_end(self) -> bool:
        """Whether Newton's method would move the point by a modest share of the way to the edge, or onto it."""
        step = _linearised_step(self.slopes, self.gain, self.point)
        if step is None:
            return False
        room = np.minimum(self.point, 1 - self.point)
        return bool(np.abs(step).max() <= 0.5 * room.max() + 1e-3)


class _Curve:
    def __init__(self, gains_and_slopes: GainsAndSlopes, gains: Gains, start: Array) -> None:
        self.gains_and_slopes, self.gains = gains_and_slopes, gains
        self.centre = logit(np.clip(start, INSIDE, 1 - INSIDE))
        self.has_jumped = False

    def _read(self, place: Array) -> tuple[Array, Array]:
        """The point, and the gains that would hold it there."""
        logits = LINEAR_RANGE * np.sinh(place[:-1] / LINEAR_RANGE)
        return expit(self.centre + logits), np.exp(-place[-1]) * logits

    def _node(self, place: Array, heading: Array) -> _Node | None:
        point, holding = self._read(place)
        gain, slopes = self.gains_and_slopes(point)
        by_logit = slopes * point * (1 - point) - np.exp(-place[-1]) * np.eye(len(point))
        jacobian = np.column_stack([by_logit * np.cosh(place[:-1] / LINEAR_RANGE), holding])
        bordered = np.vstack([jacobian / np.abs(jacobian).max(axis=1, keepdims=True), heading])
        if not np.isfinite(bordered).all() or not (handedness := np.linalg.slogdet(bordered)[0]):
            return None
        tangent = np.linalg.solve(bordered, np.eye(len(place))[-1])
        return _Node(place, point, gain, slopes, jacobian, tangent / np.abs(tangent).max(), handedness)

    def first(self) -> _Node | None:
        point = expit(self.centre)
        gain, slopes = self.gains_and_slopes(point)
        pull = np.abs(slopes * point * (1 - point)).sum(axis=1).max()
        spread = max(np.abs(gain).max(), 5 * pull, 1e-12)
        node = self._node(np.append(gain / spread, -np.log(spread)), np.eye(len(point) + 1)[-1])
        return node and (self.advance(node, 0.0)[0] or node)

    def advance(self, node: _Node, length: float) -> tuple[_Node | None, int]:
        """One predictor and corrector, and the corrections that it took. None if the step was too long."""
        heading = node.tangent / (node.tangent @ node.tangent)
        place, allowed = node.place + length * node.tangent, 0.6 * length + 0.1
        linearised, last = None, np.inf
        for effort in range(12):
            linearised = linearised or self._node(place, heading)
            if linearised is None:
                break
            point, holding = self._read(place)
            gain = linearised.gain if place is linearised.place else self.gains(point)
            rows = np.abs(linearised.jacobian).max(axis=1)
            bordered = np.vstack([linearised.jacobian / rows[:, None], heading])
            correction = np.linalg.solve(bordered, np.append((holding - gain) / rows, 0))
            size = np.abs(correction).max()
            # Near herd immunity a sliver of coverage changes the whole gain, so the gain must be right too.
            miss = np.abs(gain - holding) / (np.exp(-place[-1]) + 0.1 * np.abs(holding))
            if size < ON_THE_CURVE and miss.max() < 0.1:
                found = linearised if place is linearised.place else self._node(place, heading)
                turned = found and found.tangent @ node.tangent / _norms(found.tangent, node.tangent) < 0.6
                return (None if turned else found), effort
            if not size <= min(allowed, 1.5 * last):
                break
            if size > 0.3 * last:
                linearised = None
            place, last = place + correction, size
        return None, 0

    def jump(self, node: _Node) -> _Node | None:
        """At a spread somewhat past a fold, lets choices move with their gains until they come to rest."""
        self.has_jumped = True
        onward = np.eye(len(node.place))[-1]
        place = node.place + 0.7 * onward
        for _ in range(40):
            if (here := self._node(place, onward)) is None:
                return None
            excess, slopes = here.gain - self._read(place)[1], here.jacobian[:, :-1]
            # Damping any unstable direction turns Newton's step into one that leaves unstable points.
            growth = max(np.linalg.eigvals(slopes).real.max(), 0)
            step = np.linalg.solve(2 * growth * np.eye(len(excess)) - slopes, excess)
            if not growth and np.abs(step).max() < ON_THE_CURVE:
                return here
            place = place + np.append(step / max(np.abs(step).max() / 2, 1), 0)
        return None

    def round_the_corner(self, node: _Node, length: float) -> _Node | None:
        """Gains have a kink where infection dies out. Past it the curve goes on in a new direction."""
        beyond = self._node(node.place + length * node.tangent, node.tangent)
        if beyond is None or beyond.handedness == node.handedness:
            return beyond
        return self._node(beyond.place, -node.tangent)


def _norms(first: Array, second: Array) -> float:
    return float(np.linalg.norm(first) * np.linalg.norm(second))
