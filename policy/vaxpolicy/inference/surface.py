"""The log-likelihood over coordinates in which the unknowns are of like size and shape.

The coordinate of a value x is asinh(x / unit). It is a logarithm for values far above the unit, so rates and seeds
move by factors, and plain near 0, so that a bound there can be reached.
"""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import Problem, Unknown
from vaxpolicy.inference.likelihoods import LIKELIHOODS
from vaxpolicy.inference.predictions import Predictions


@dataclass(frozen=True)
class Point:
    at: Array
    height: float
    """Minus infinity where the model cannot be solved."""
    slope: Array
    information: Array
    """Fisher's: the curvature that is to be expected."""


def _unit(unknown: Unknown) -> float:
    if unknown.low < 0:
        return unknown.high - unknown.low
    typical = float(np.clip(unknown.prior.median(), unknown.low, unknown.high)) or unknown.high
    return max(unknown.low, 1e-4 * typical) if not unknown.is_automatic else unknown.low


class Surface:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.predictions = problem, Predictions(problem)
        self.likelihoods = [LIKELIHOODS[each.likelihood](each) for each in problem.observations]
        self._units = np.array([_unit(unknown) for unknown in problem.unknowns])
        self._ends = np.array([[unknown.low, unknown.high] for unknown in problem.unknowns]).T
        self.low, self.high = self.coordinates(self._ends)
        self.tried, self.failed = 0, 0
        """Sets of values, and those at which the model could not be solved or expected the impossible."""

    def coordinates(self, values: Array) -> Array:
        return np.array(np.arcsinh(values / self._units))

    def values(self, at: Array) -> Array:
        """On a bound they are exactly that bound."""
        least, most = self._ends
        inside = np.minimum(np.maximum(self._units * np.sinh(at), least), most)
        return np.where(at <= self.low, least, np.where(at >= self.high, most, inside))

    def stretch(self, at: Array) -> Array:
        """The slope of each value by its coordinate."""
        return np.array(self._units * np.cosh(at))

    def heights(self, at: Array, slack: float = 1) -> Array:
        """For many points at once."""
        with np.errstate(all="ignore"):
            predicted = zip(self.likelihoods, self.predictions(self.values(at), slack))
            total = np.array(sum(own.log(own.usable(p.means), p.spread).sum(axis=1) for own, p in predicted))
        has_failed = ~np.isfinite(total)
        self.tried, self.failed = self.tried + len(at), self.failed + int(np.count_nonzero(has_failed))
        total[has_failed] = -np.inf
        return total

    def point(self, at: Array) -> Point:
        height, slope, information = 0.0, np.zeros(len(at)), np.zeros((len(at), len(at)))
        with np.errstate(all="ignore"):
            for own, (here, moved) in zip(self.likelihoods, self.predictions.with_slopes(self.values(at))):
                means, spread = own.usable(here.means[0]), here.spread[0]
                height += own.log(means, spread).sum()
                by_unknowns = moved.means * (means == here.means[0]), moved.spread * np.ones(len(means))
                for slopes, score, weight in zip(
                    by_unknowns, own.scores(means, spread), own.information(means, spread)
                ):
                    slope += slopes @ score
                    information += (slopes * weight) @ slopes.T
        is_solved, stretch = np.isfinite(height + slope.sum() + information.sum()), self.stretch(at)
        self.tried, self.failed = self.tried + 1, self.failed + (not is_solved)
        return Point(at, height if is_solved else -np.inf, slope * stretch, information * np.outer(stretch, stretch))

    def log_priors(self, at: Array) -> Array:
        """Of coordinates within the bounds, up to a constant."""
        total = np.log(self.stretch(at)).sum(axis=1)
        for n, unknown in enumerate(self.problem.unknowns):
            # A call of SciPy's costs as much as several runs of a small model, so flat priors go without.
            if unknown.prior.dist.name != "uniform":
                values = self.values(at)[:, n]
                total += -np.log(values) if unknown.is_automatic else unknown.prior.logpdf(values)
        return np.array(total)

    def from_quantiles(self, quantiles: Array) -> Array:
        """Coordinates, from quantiles of the priors within their bounds."""
        columns = []
        for unknown, own in zip(self.problem.unknowns, quantiles.T):
            first, last = unknown.prior.cdf([unknown.low, unknown.high])
            columns.append(np.clip(unknown.prior.ppf(first + own * (last - first)), unknown.low, unknown.high))
        return self.coordinates(np.transpose(columns))
