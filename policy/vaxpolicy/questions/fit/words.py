"""A fit in sentences."""

from typing import Any

import numpy as np

from vaxpolicy.inference import diagnosis
from vaxpolicy.inference.estimates import Estimate, Fit
from vaxpolicy.inference.posterior import LONG_ENOUGH, MOST_R_HAT
from vaxpolicy.questions.wording import counted, joined, number, parameter_label

MOST_LISTED = 4
FEW_FOR_EACH = 10
"""With fewer observations than this for each unknown, a fitted spread comes out too small."""


def _ranged(value: float, low: float, high: float) -> str:
    ends = f" ({number(low, 4)} to {number(high, 4)})" if np.isfinite([low, high]).all() else ""
    return number(value, 4) + ends


def _estimate(estimate: Estimate) -> str:
    return _ranged(estimate.value, estimate.low.value, estimate.high.value)


def _described(fit: Fit, name: str) -> str:
    return name if name == "R0" else parameter_label(fit.surface.problem.scenario, name)


def headlines(fit: Fit) -> list[str]:
    if not (fit.surface.problem.has_uncertainty and 0 < fit.r0.value < np.inf):
        return []
    doubt = ", but the model does not fit them" * bool(diagnosis.misfits(fit))
    return [f"The data put R0 at {_estimate(fit.r0)}{doubt}."]


def sentences(fit: Fit, data: dict[str, Any]) -> list[str]:
    problem = fit.surface.problem
    names = [unknown.name for unknown in problem.unknowns if not unknown.is_automatic]
    values = joined([f"{_described(fit, name)} is {_estimate(fit.estimates[name])}" for name in names])
    if not problem.has_uncertainty:
        exact = joined([f"{name} = {fit.estimates[name].value:.7g}" for name in names])
        return [f"{joined([each.source for each in problem.observations])} needs {exact}."]
    count = counted(data["observations"], "observation")
    texts = [f"Fitted to {count}, {values}, with 95% profile intervals."]
    if len(names) > MOST_LISTED:
        texts = [f"{len(names)} parameters are fitted to {count}, with 95% profile intervals."]
    if 0 < fit.r0.value < np.inf and "R0" not in names:
        texts.append(f"R0 is {_estimate(fit.r0)}.")
    spreads = {name for each in problem.observations if each.spread for name in each.spread.names}
    if spreads & fit.estimates.keys() and data["observations"] < FEW_FOR_EACH * len(problem.unknowns):
        texts.append("With few observations and a fitted spread, profile intervals are a little too narrow.")
    if posterior := data["posterior"]:
        r0 = posterior["r0"]
        mean = f", with a mean R0 of {_ranged(r0['mean'], r0['low'], r0['high'])}" if r0["draws"] and r0["mean"] else ""
        state = "has converged" if posterior["converged"] else "has NOT converged"
        texts.append(
            f"The posterior has {counted(posterior['draws'], 'draw')}{mean}. The sampler {state}: "
            f"{posterior['effective_draws']:,.0f} effective draws, R-hat {posterior['r_hat']:.3f}."
        )
    return texts


def warnings(fit: Fit, data: dict[str, Any]) -> list[str]:
    texts = []
    if causes := diagnosis.misfits(fit):
        texts.append(
            f"The model does not fit: {'; '.join(causes)}. The intervals assume that it does, and are too narrow."
        )
    for name in diagnosis.running_totals(fit):
        texts.append(
            f"'{name}' never falls, so it may be a running total. Errors then add up from row to row, and the "
            "intervals are far too narrow. If so, fit the rise in each row instead, with new(...) in 'observes'."
        )
    for names in data["confounded"]:
        texts.append(
            f"The data cannot tell {joined(names)} apart: many combinations fit about as well, so their single values "
            "mean little. Fix one of them, give it a narrower prior, or add other data."
        )
    texts += _bounds(fit, data)
    for values in diagnosis.rivals(fit)[:1]:
        where = joined([f"{name} = {number(value, 4)}" for name, value in zip(fit.estimates, values)])
        texts.append(f"Another fit is about as good, at {where}. The intervals and draws may leave it out.")
    if not fit.summits[0].has_arrived:
        texts.append("The search for the maximum failed to finish, so a better fit may lie nearby.")
    posterior = data["posterior"]
    if posterior and not posterior["converged"]:
        texts.append(
            f"The posterior draws have not converged after {posterior['steps']:,} steps, so they and anything computed "
            f"from them cannot be trusted. That takes {LONG_ENOUGH} autocorrelation times past the burn-in (one is "
            f"{posterior['autocorrelation_time']:.0f} steps), as many effective draws as draws, and an R-hat below "
            f"{MOST_R_HAT}. Raise 'steps', or narrow the priors."
        )
    if data["failed"]:
        texts.append(
            f"At {data['failed']:,} of the {data['tried']:,} sets of values that were tried, the model could not be "
            "solved or expected something impossible. They count as having no likelihood."
        )
    return texts


def _bounds(fit: Fit, data: dict[str, Any]) -> list[str]:
    texts, confounded = [], {name for names in data["confounded"] for name in names}
    for unknown in fit.surface.problem.unknowns:
        name, estimate = unknown.name, fit.estimates[unknown.name]
        ends = [end for end in (estimate.low, estimate.high) if end.is_open]
        if unknown.is_automatic and (ends or name in data["on_a_bound"]):
            is_poisson = name.startswith("size") and estimate.high.is_open
            cause = (
                "the counts may scatter no more than Poisson counts do" if is_poisson else "the data do not bound it"
            )
            texts.append(f"The interval of {name} is open: {cause}.")
        elif name in data["on_a_bound"]:
            texts.append(
                f"The estimate of {name} sits on a bound of its prior, {number(estimate.value, 4)}. The data may "
                "prefer a value beyond it."
            )
        elif ends and name not in confounded:
            reached = joined([number(end.value, 4) for end in ends])
            texts.append(f"The data do not bound {name}: its interval stops at {reached} only because its prior does.")
        if fit.surface.problem.has_uncertainty and np.isnan([estimate.low.value, estimate.high.value]).any():
            texts.append(f"The search for an end of the interval of {name} failed.")
    if fit.surface.problem.has_uncertainty and 0 < fit.r0.value < np.inf and "R0" not in fit.estimates:
        if np.isnan([fit.r0.low.value, fit.r0.high.value]).any():
            texts.append("The search for an end of the interval of R0 failed.")
        elif fit.r0.low.is_open or fit.r0.high.is_open:
            texts.append("The data do not bound R0: an end of its interval is set by the priors alone.")
    return texts
