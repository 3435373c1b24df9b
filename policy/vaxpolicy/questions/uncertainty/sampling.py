"""What every question over uncertain parameters shares: the draws and their summaries."""

from dataclasses import replace
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario, parameter_of
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.study import Study
from vaxpolicy.definition.study.uncertainty import ENDS, Uncertainty, read_uncertainty
from vaxpolicy.errors import InputError
from vaxpolicy.questions.uncertainty.sensitivity import Design


def study_uncertainty(study: Study, scenario: Scenario, table: Section) -> Uncertainty:
    spec = read_uncertainty(table, scenario, study.posterior)
    drawn = {parameter_of(name) for factor in spec.factors for name in factor.table or [factor.name]}
    for name in drawn & set(study.overrides or ()):
        raise InputError(f"{study.name}: --set: {name} is drawn at random in this study, so it cannot also be set.")
    return spec


def drawn_columns(spec: Uncertainty) -> dict[str, Array]:
    """The very draws that `uncertainty` solves."""
    return {name: column[: spec.draws] for name, column in Design(replace(spec, sobol=0)).columns.items()}


def drawn_apart(spec: Uncertainty, fresh: int) -> tuple[dict[str, Array], dict[str, Array]]:
    """The draws, and `fresh` more from the next seed. They share no row of a table that is long enough for both."""
    numbered = tuple(replace(f, table={f.name: np.arange(f.rows)}) if f.table else f for f in spec.factors)
    used, rest = drawn_columns(replace(spec, factors=numbered)), []
    for factor in spec.factors:
        if factor.table and factor.rows >= spec.draws + fresh:
            unused = {name: np.delete(column, used[factor.name].astype(int)) for name, column in factor.table.items()}
            factor = replace(factor, table=unused)
        rest.append(factor)
    return drawn_columns(spec), drawn_columns(replace(spec, factors=tuple(rest), draws=fresh, seed=spec.seed + 1))


def interval(values: Array) -> dict[str, Any]:
    """Over the draws in which the result exists."""
    known = values[np.isfinite(values)]
    low, median, high = np.quantile(known, (ENDS[0], 0.5, ENDS[1])) if known.size else [np.nan] * 3
    return {
        "mean": known.mean() if known.size else np.nan,
        "median": median,
        "low": low,
        "high": high,
        "draws": known.size,
    }
