"""Maximum likelihood within bounds, by Fisher's method of scoring from several starts.

Each step solves (information + damping) step = slope for the coordinates that no bound holds. The damping is that of
Levenberg and Marquardt: it grows until a step gains. Fisher's information needs first derivatives only and is never
indefinite, so a climb takes a few dozen runs of the model where a quasi-Newton method would take hundreds.
A step that falls off a curved ridge is first brought back on to it, by a second step that is damped along the ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from vaxpolicy.arrays import Array
from vaxpolicy.inference.surface import Point, Surface

AT_THE_TOP = 1e-11
"""The gain in log-likelihood that a full step promises, below which a climb is over."""
NEARLY = 1e-5
"""A climb that can gain no more has still arrived if it promises less than this."""
LONGEST_STEP = 2.0
ACROSS = 1e-4
"""The damping of a step back on to a ridge."""
MOST_STEPS = 300
TRIALS_FOR_EACH_UNKNOWN = 48


@dataclass(frozen=True)
class Summit:
    point: Point
    has_arrived: bool


def free_at(point: Point, low: Array, high: Array) -> Array:
    return np.flatnonzero(~((point.at <= low) & (point.slope < 0)) & ~((point.at >= high) & (point.slope > 0)))


def _step(point: Point, free: Array, damping: float) -> Array:
    information = point.information[np.ix_(free, free)]
    scale = np.sqrt(np.diag(information) + 1e-12)
    damped = information / np.outer(scale, scale) + (damping + 1e-12) * np.eye(len(free))
    step = np.zeros(len(point.at))
    step[free] = np.linalg.solve(damped, point.slope[free] / scale) / scale
    return step


def climb(
    look: Callable[[Array], Point], start: Array, low: Array, high: Array, tolerance: float = AT_THE_TOP
) -> Summit:
    point, damping, promise = look(np.clip(start, low, high)), 1e-3, np.inf
    for _ in range(MOST_STEPS if np.isfinite(point.height) else 0):
        free = free_at(point, low, high)
        full = _step(point, free, 1e-9)
        promise = point.slope @ full / 2 / max(1, np.abs(full).max(initial=0) / LONGEST_STEP)
        if promise < tolerance or damping > 1e8:
            break
        step = _step(point, free, damping)
        step *= min(1, LONGEST_STEP / np.abs(step).max())
        trial = look(np.clip(point.at + step, low, high))
        moved = trial.at - point.at
        expected = point.slope @ moved - moved @ point.information @ moved / 2
        gained = trial.height - point.height
        if -np.inf < gained < expected / 3 and abs(gained) > 1e-7:
            back = _step(trial, free_at(trial, low, high), ACROSS)
            if np.abs(back).max() < np.abs(moved).max() / 2:
                trial = max(trial, look(np.clip(trial.at + back, low, high)), key=lambda each: each.height)
                moved, gained = trial.at - point.at, trial.height - point.height
        if abs(gained) < 1e-7 and np.isfinite(trial.height):
            # So near the top, the slopes have more digits than the difference of the heights.
            gained = (point.slope + trial.slope) @ moved / 2
        # A damping of the curvature along the step halves it.
        halving = step @ point.information @ step / (step**2 @ (np.diag(point.information) + 1e-12))
        if gained > 0:
            point, damping = trial, damping / 5 if gained > expected / 3 else max(3 * damping, halving / 4)
        else:
            damping = max(5 * damping, halving, 1e-10)
    return Summit(point, promise < max(NEARLY, tolerance))


def summits(surface: Surface, count: int, seed: int, guess: Array) -> list[Summit]:
    """Highest first. They are climbed from the guess, and from the best of many points spread over the priors."""
    if count == 1:
        # The trials cost hundreds of solutions, which a large model with a good guess can do without.
        alone = climb(surface.point, guess, surface.low, surface.high)
        if np.isfinite(alone.point.height) and alone.has_arrived:
            return [alone]
    size = len(surface.low)
    power = int(np.ceil(np.log2(max(TRIALS_FOR_EACH_UNKNOWN * min(size, 10), 2 * count))))
    quantiles = qmc.Sobol(size, rng=seed).random_base2(power)
    # A flat prior over several orders of magnitude would leave the small values untried.
    even = surface.low + quantiles[1::2] * (surface.high - surface.low)
    trials = np.vstack([np.clip(guess, surface.low, surface.high), surface.from_quantiles(quantiles[::2]), even])
    heights, starts = surface.heights(trials), list[Array]()
    for n in np.argsort(-heights, kind="stable"):
        is_apart = all(np.abs((trials[n] - other) / (surface.high - surface.low)).max() > 0.03 for other in starts)
        if np.isfinite(heights[n]) and is_apart and len(starts) < count:
            starts.append(trials[n])
    if np.isfinite(heights[0]) and count > 1 and not any(np.array_equal(trials[0], start) for start in starts):
        starts[-1:] = [*starts[-1:][: count - len(starts)], trials[0]]
    found = [climb(surface.point, start, surface.low, surface.high) for start in starts]
    return sorted((each for each in found if np.isfinite(each.point.height)), key=lambda each: -each.point.height)
