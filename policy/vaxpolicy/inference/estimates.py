"""The best fit and its intervals."""

from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import Problem, Unknown
from vaxpolicy.definition.scenario import parameter_of
from vaxpolicy.epidemic.kinds import faults
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.inference.climbing import Summit, climb, summits
from vaxpolicy.inference.likelihoods import LIKELIHOODS
from vaxpolicy.inference.predictions import Predictions
from vaxpolicy.inference.profiles import End, Quantity, profile_end
from vaxpolicy.inference.surface import Point, Surface

MOST_RESTARTS = 3


@dataclass(frozen=True)
class Estimate:
    value: float
    low: End
    high: End


@dataclass(frozen=True)
class Fit:
    surface: Surface
    summits: list[Summit]
    """Highest first."""
    estimates: dict[str, Estimate]
    r0: Estimate

    @property
    def top(self) -> Point:
        return self.summits[0].point

    @property
    def values(self) -> Array:
        return self.surface.values(self.top.at)


def within_sense(problem: Problem) -> Problem:
    """With each range cut off at 0, or at 1, where the model makes no sense beyond that: a negative rate, say."""
    scenario = problem.scenario

    def fails_at(unknown: Unknown, value: float) -> bool:
        return bool(faults(scenario, scenario.parameter_rows({unknown.name: np.array([value])})))

    def turns_negative(unknown: Unknown) -> bool:
        """Whether its sign is that of a spread, or of all that a series of counts expects."""
        values = np.where([own is unknown for own in problem.unknowns], -1e-3 * unknown.high, _guess(problem))
        with np.errstate(all="ignore"):
            pairs = zip(problem.observations, Predictions(problem)(values[None]))
        return any(
            (own.spread < 0).all()
            or (LIKELIHOODS[each.likelihood].least == 0 and own.means.min() < 0 >= own.means.max())
            for each, own in pairs
        )

    def cut(unknown: Unknown) -> Unknown:
        low, high = unknown.low, unknown.high
        if not unknown.is_in_model and low < 0 < high and turns_negative(unknown):
            low = 0.0
        if unknown.is_in_model and low < 0 < high and fails_at(unknown, max(low, -1e-3 * high)):
            low = 0.0
        if (
            unknown.is_in_model
            and low < 1 < high
            and fails_at(unknown, min(high, 1.001))
            and not fails_at(unknown, 0.999)
        ):
            high = 1.0
        return replace(unknown, low=low, high=high)

    return replace(problem, unknowns=tuple(map(cut, problem.unknowns)))


def _guess(problem: Problem) -> Array:
    """The study's own values."""
    scenario = problem.scenario
    return np.array(
        [scenario.values(parameter_of(u.name)).mean() if u.is_in_model else _typical(u) for u in problem.unknowns]
    )


def _typical(unknown: Unknown) -> float:
    """The median of the prior, or of its part above 0 if it has one."""
    first, last = unknown.prior.cdf([max(unknown.low, 0) if unknown.high > 0 else unknown.low, unknown.high])
    return float(np.clip(unknown.prior.ppf((first + last) / 2), unknown.low, unknown.high))


def best_fit(problem: Problem, starts: int, seed: int) -> Fit:
    surface = Surface(problem)
    found = summits(surface, starts, seed, surface.coordinates(_guess(problem)))
    if not found:
        raise NoAnswerError(
            f"{problem.scenario.model.origin}: the fit failed: at none of {surface.tried:,} sets of values could the "
            "model be solved and give what was observed. Check 'observes', and the ranges of the priors."
        )
    for _ in range(MOST_RESTARTS + 1):
        fit = _with_intervals(surface, found)
        ends = [end for estimate in (*fit.estimates.values(), fit.r0) for end in (estimate.low, estimate.high)]
        higher = next((end.higher for end in ends if end.higher is not None), None)
        if higher is None:
            break
        found = [climb(surface.point, higher, surface.low, surface.high), *found]
    return fit


def _with_intervals(surface: Surface, found: list[Summit]) -> Fit:
    top, problem = found[0].point, surface.problem
    values, units = surface.values(top.at), np.eye(len(top.at))

    def ends(quantity: Quantity) -> list[End]:
        return [
            profile_end(surface, top, quantity, side) if problem.has_uncertainty else End(np.nan) for side in (-1, 1)
        ]

    def log_r0(at: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, slopes = surface.predictions.reproduction_with_slopes(surface.values(at))
            return float(np.log(value)), slopes * surface.stretch(at) / value

    estimates = {}
    for n, unknown in enumerate(problem.unknowns):
        own = ends(lambda at, n=n: (at[n], units[n]))  # type: ignore[misc]
        estimates[unknown.name] = Estimate(
            values[n], *(replace(end, value=surface.values(np.full(len(values), end.value))[n]) for end in own)
        )
    r0 = Estimate(np.exp(log_r0(top.at)[0]), *(replace(end, value=np.exp(end.value)) for end in ends(log_r0)))
    return Fit(surface, found, estimates, r0)
