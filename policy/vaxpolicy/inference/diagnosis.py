"""What should make a user doubt a fit, in plain words."""

import numpy as np
from scipy import stats

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import TARGET, Observations, View
from vaxpolicy.inference.estimates import Fit
from vaxpolicy.inference.likelihoods import Z_95

UNLIKELY = 1e-3
"""The chance, under a true model, below which a misfit is reported."""
FLAT, NEARLY_FLAT = 1e-7, 0.01
"""The least eigenvalue of the information, scaled to correlations, along a ridge and a long valley."""
FAINT_COUNT = 1.0
"""Where less than this is expected, Pearson's residuals are too skewed to test with."""


def residuals(fit: Fit) -> list[Array]:
    pairs = zip(fit.surface.likelihoods, fit.surface.predictions(fit.values[None]))
    return [own.residuals(own.usable(predicted.means[0]), predicted.spread[0]) for own, predicted in pairs]


def on_a_bound(fit: Fit) -> list[str]:
    surface, at = fit.surface, fit.top.at
    return [u.name for u, held in zip(surface.problem.unknowns, (at <= surface.low) | (at >= surface.high)) if held]


def confounded(fit: Fit) -> list[list[str]]:
    """Sets of unknowns of which the data fix only a combination."""
    unknowns, information = fit.surface.problem.unknowns, fit.top.information
    seen = np.flatnonzero(np.diag(information) > 1e-12)
    scale = np.sqrt(np.diag(information)[seen])
    values, vectors = np.linalg.eigh(information[np.ix_(seen, seen)] / np.outer(scale, scale))
    found: list[list[str]] = []
    for value, vector in zip(values, vectors.T):
        names = [unknowns[n].name for n in seen[np.abs(vector) > 0.15]]
        unexplained = [fit.estimates[name] for name in names if not any(name in others for others in found)]
        # An estimate that sits on a bound is open there, however sharply the data fix it.
        is_open = any(
            end.is_open and not np.isclose(end.value, e.value, 1e-3, 0) for e in unexplained for end in (e.low, e.high)
        )
        if len(names) > 1 and (value < FLAT or (value < NEARLY_FLAT and is_open)) and names not in found:
            found.append(names)
    return found


def rivals(fit: Fit) -> list[Array]:
    """The values of other maxima that fit about as well, and lie outside the intervals."""
    surface, low, high = fit.surface, *np.array([[e.low.value, e.high.value] for e in fit.estimates.values()]).T
    close = [s.point for s in fit.summits[1:] if s.has_arrived and fit.top.height - s.point.height < Z_95**2 / 2]
    margin = 1e-3 * np.abs(fit.values)
    low, high = np.fmin(low, fit.values) - margin, np.fmax(high, fit.values) + margin
    return [
        values for values in (surface.values(point.at) for point in close) if ((values < low) | (values > high)).any()
    ]


def misfits(fit: Fit) -> list[str]:
    problem, found = fit.surface.problem, []
    count = sum(len(each.values) for each in problem.observations)
    predicted = fit.surface.predictions(fit.values[None])
    for each, own, likelihood, p in zip(problem.observations, residuals(fit), fit.surface.likelihoods, predicted):
        if each.likelihood == TARGET:
            if each.interval and abs(own[0]) > Z_95:
                found.append(f"it gives {p.means[0, 0]:.4g} for {each.name}, outside that target's interval")
            continue
        variance = (each.values - likelihood.expected(p.means[0])) ** 2 / (own**2 + 1e-300)
        is_count = each.likelihood not in ("normal", "lognormal")
        # Faint counts are judged as if one were expected, so that a stray case does not condemn a model.
        own = own * np.sqrt(np.minimum(variance / FAINT_COUNT, 1)) if is_count else own
        freedom = len(own) * (1 - len(problem.unknowns) / count)
        if freedom > 0 and stats.chi2.sf(own @ own, freedom) < UNLIKELY:
            advice = " (a negative binomial allows for more)" * (each.likelihood == "poisson")
            found.append(
                f"'{each.name}' scatters {own @ own / freedom:,.1f} times as much as its likelihood allows{advice}"
            )
        if _comes_in_runs(each, own):
            found.append(f"'{each.name}' lies above and below the fit in long runs")
    return found


def running_totals(fit: Fit) -> list[str]:
    """Series over time that never fall and that level off, as cumulative counts do."""
    found = []
    for each, predicted in zip(fit.surface.problem.observations, fit.surface.predictions(fit.values[None])):
        if each.view is not View.COURSE or each.out_of is not None or each.rows.axis.startswith("age"):
            continue
        own = np.flatnonzero((each.rows.weights == each.rows.weights[0]).all(axis=1))
        own = own[np.argsort(each.rows.at[own])]
        rises = np.diff(each.values[own])
        # Early growth never falls either, but nor does it level off.
        if len(own) >= 8 and rises.min() >= 0 and rises[-3:].max() < rises.max() / 2:
            is_noisy = np.abs(each.values - predicted.means[0]).max() > 1e-4 * each.values.max()
            found += [each.name] * bool(is_noisy)
    return found


def _comes_in_runs(observations: Observations, residuals: Array) -> bool:
    """By the correlation of each residual with the next, which is about normal with variance 1 / n."""
    rows = observations.rows
    if len(residuals) < 8 or (observations.view is View.STEADY and not rows.axis.startswith("age")):
        return False
    strand = rows.weights.argmax(axis=1) * (observations.view is not View.STEADY)
    ordered = residuals[np.lexsort((rows.shown, strand))]
    correlation = ordered[1:] @ ordered[:-1] / (ordered @ ordered + 1e-300)
    return bool(np.abs(residuals).max() > 0.1 and stats.norm.sf(correlation * np.sqrt(len(ordered))) < UNLIKELY)
