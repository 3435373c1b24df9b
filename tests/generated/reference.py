"""The reference for a model, and its time course."""

import numpy as np

from .endemic import Endemic
from .equations import TALLIES
from .outbreak import Outbreak, integrate


def reference_for(model):
    return (Endemic if model.regime == "endemic" else Outbreak)(model)


def coverage_from(reference, values):
    """An array by group and decision, from {decision: value or {group: value}}. What is left out is at its least."""
    coverage = reference.low.copy()
    for column, name in enumerate(reference.model.decisions):
        if name in values:
            value = values[name]
            coverage[:, column] = [value[g] for g in reference.model.groups] if isinstance(value, dict) else value
    return coverage


def time_course(reference, values, changes, times):
    """Amounts and tallies at `times`, which start at 0 and include the time of each change."""
    n = reference.n
    coverage = coverage_from(reference, values)
    y = reference.after_shares(coverage, reference.start(coverage))
    floor = np.full((reference.groups, n + TALLIES), 1e-12) * reference.divisor()[:, None]
    # Infection can return from a deep trough, so it needs relative accuracy all the way down.
    floor[:, reference.infected] *= 1e-30
    path, begin = np.zeros((len(times), *y.shape)), 0.0
    for change in [*changes, {"at": times[-1], "set": {}}]:
        matrix = reference.at(reference.rates, coverage)
        inside = (times >= begin) & (times <= change["at"])
        path[inside] = integrate(
            lambda y, _, now=reference, matrix=matrix: now.change(matrix, y[:, :n]),
            y,
            times[inside],
            rtol=1e-10,
            atol=floor.ravel(),
            h0=1e-12 * times[-1],
        )
        y, begin, values = path[inside][-1], change["at"], values | change["set"]
        reference = reference_for(reference.model.changed(values))
        old, coverage = coverage, coverage_from(reference, values)
        # Those whose dose failed are still susceptible, but are not vaccinated again.
        stayed = 1 + reference.at(reference.shares, old)[:, :1, 0]
        further = np.divide(coverage - old, stayed, out=np.zeros_like(old), where=coverage != old)
        y = reference.after_shares(further, y[:, :n]) + np.pad(y[:, n:], ((0, 0), (n, 0)))
    return path
