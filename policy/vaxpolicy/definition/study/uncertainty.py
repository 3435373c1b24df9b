"""The [uncertainty] table: distributions for parameters, or a user's own draws."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario, parameter_of
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.posterior import read_draws
from vaxpolicy.definition.study.ranges import parameter_limits

MOST_DRAWS = 1_000_000
NEGLIGIBLE = 1e-6
"""An unbounded tail with less than this beyond a parameter's bounds is simply cut off."""
ARGUMENTS = {
    "uniform": "low, high",
    "triangular": "low, mode, high",
    "normal": "mean, standard deviation",
    "lognormal": "mean of the log, standard deviation of the log",
    "beta": "a, b",
    "gamma": "shape, scale",
    "exponential": "rate",
}
ENDS = (0.025, 0.975)


@dataclass(frozen=True)
class Factor:
    """One source of uncertainty: a parameter, or a whole table, whose rows are drawn intact."""

    name: str
    distribution: Any = None
    kept: tuple[float, float] = (0.0, 1.0)
    """The quantiles between which it lies within the parameter's bounds."""
    table: dict[str, Array] | None = None

    @property
    def rows(self) -> int:
        return len(next(iter(self.table.values()))) if self.table else 0

    def values(self, quantiles: Array) -> dict[str, Array]:
        if self.table:
            return {name: column[(quantiles * len(column)).astype(int)] for name, column in self.table.items()}
        within = self.kept[0] + np.clip(quantiles, 1e-12, 1 - 1e-12) * (self.kept[1] - self.kept[0])
        return {self.name: self.distribution.ppf(within)}


@dataclass(frozen=True)
class Uncertainty:
    factors: tuple[Factor, ...]
    draws: int
    seed: int
    sobol: int
    """The base sample for Sobol indices; 0 for none."""
    notes: tuple[str, ...]


def read_uncertainty(table: Section, scenario: Scenario, posterior: dict[str, Array] | None = None) -> Uncertainty:
    table.only("draws", "seed", "parameters", "table", "decimal", "sobol")
    notes: list[str] = []
    given = table.table("parameters")
    factors = [_factor(given, name, scenario.model, notes) for name in given]
    draws = 1000
    if "table" in table:
        columns = read_draws(table.selection("table"), scenario, table.text("decimal", None, (".", ",")), notes)
        for name in set(map(parameter_of, columns)) & set(given):
            raise given.error(name, "this is also a column of the table of draws.")
        factors.append(Factor("table of draws", table=columns))
        draws = min(len(next(iter(columns.values()))), MOST_DRAWS)
    if posterior:
        for name in set(map(parameter_of, posterior)) & {parameter_of(n) for f in factors for n in f.table or [f.name]}:
            raise table.error("", f"{name} is fitted, so its uncertainty is the posterior's. Leave it out here.")
        factors.append(Factor("the fit", table=posterior))
        draws = len(next(iter(posterior.values())))
    if not factors:
        raise table.error("", "nothing is uncertain. Give an [uncertainty.parameters] table, or a 'table' of draws.")
    draws = table.whole("draws", draws, least=2, most=MOST_DRAWS)
    # By default the indices add at most half to the work.
    affordable = min(2 ** int(math.log2(max(draws / (2 * len(factors) + 2), 1))), 4096)
    affordable = 0 if posterior and len(factors) == 1 else affordable
    sobol = table.whole("sobol", affordable if affordable >= 16 else 0, least=0, most=MOST_DRAWS / (len(factors) + 2))
    if sobol & (sobol - 1) or sobol == 1:
        raise table.error("sobol", "give a power of two, such as 1024, or 0 for no indices.")
    return Uncertainty(tuple(factors), draws, table.whole("seed", 1, least=0), sobol, tuple(notes))


def read_distribution(entry: Section, notes: list[str]) -> Any:
    entry.only(*ARGUMENTS, "distribution", "estimate", "interval", "truncate")
    kinds = [key for key in (*ARGUMENTS, "distribution") if key in entry]
    if len(kinds) != 1:
        raise entry.error("", "give one distribution, such as { uniform = [0.1, 0.3] }.")
    if kinds == ["distribution"]:
        distribution = _fitted(entry, notes)
    else:
        entry.only(kinds[0], "truncate")
        is_one_number = kinds == ["exponential"] and not isinstance(entry.raw(kinds[0]), list)
        values = (entry.number(kinds[0]),) if is_one_number else entry.numbers(kinds[0])
        distribution = _distribution(kinds[0], values)
        if distribution is None:
            raise entry.error(
                kinds[0], f"give [{ARGUMENTS[kinds[0]]}]: ends in rising order, spreads and shapes above 0."
            )
    return distribution


def _factor(table: Section, name: str, model: Model, notes: list[str]) -> Factor:
    low, high = parameter_limits(model, table, name).values()
    entry = table.table(name)
    distribution = read_distribution(entry, notes)
    kept, (least, most) = (float(distribution.cdf(low)), float(distribution.cdf(high))), distribution.support()
    outside, slack = 1 - (kept[1] - kept[0]), 1e-12 * (most - least)
    reaches = outside > NEGLIGIBLE if np.isinf(slack) else least < low - slack or most > high + slack
    if (reaches and not entry.switch("truncate")) or outside > 0.999:
        raise table.error(
            name,
            f"the distribution reaches outside the bounds of {name}, {low:g} to {high:g}, in {100 * outside:.3g}% of "
            "draws. Narrow it, choose a bounded one, or add truncate = true.",
        )
    return Factor(name, distribution, kept)


def _distribution(kind: str, values: tuple[float, ...]) -> Any:
    """None if the values do not describe one."""
    if len(values) != ARGUMENTS[kind].count(",") + 1 or max(map(abs, values)) > 1e100:
        return None
    a, b = values[0], values[-1]
    if kind in ("uniform", "triangular"):
        if not (a < b and a <= values[1] <= b):
            return None
        return stats.uniform(a, b - a) if kind == "uniform" else stats.triang((values[1] - a) / (b - a), a, b - a)
    if b <= 0 or (kind in ("beta", "gamma") and a <= 0) or (kind == "lognormal" and abs(a) > 200):
        return None
    if kind == "exponential":
        return stats.expon(scale=1 / a)
    if kind == "lognormal":
        return stats.lognorm(b, scale=math.exp(a))
    return stats.norm(a, b) if kind == "normal" else stats.beta(a, b) if kind == "beta" else stats.gamma(a, scale=b)


def _fitted(entry: Section, notes: list[str]) -> Any:
    """The estimate is the mean (the median of a log-normal, the mode of a triangle); the interval sets the spread."""
    entry.only("distribution", "estimate", "interval", "truncate")
    kind = entry.text("distribution", choices=[kind for kind in ARGUMENTS if kind != "exponential"])
    limits: dict[str, Any] = {"above": 0} if kind in ("lognormal", "beta", "gamma") else {}
    interval = entry.numbers("interval", **limits, **({"below": 1} if kind == "beta" else {}))
    if len(interval) != 2 or not interval[0] < entry.number("estimate") < interval[1]:
        raise entry.error("interval", "give the two ends of a 95% interval, with the estimate between them.")
    (low, high), middle, z = interval, entry.number("estimate"), 2 * stats.norm.ppf(ENDS[1])
    width = high - low
    if kind == "triangular":
        # Each tail of 2.5% is a small triangle, which gives the ends by a quick fixed point.
        a, b = low, high
        for _ in range(100):
            a, b = low - math.sqrt(0.025 * (b - a) * (middle - a)), high + math.sqrt(0.025 * (b - a) * (b - middle))
        values: tuple[float, ...] = a, middle, b
    elif kind in ("beta", "gamma"):

        def shaped(log_shape: float) -> tuple[float, float]:
            shape = math.exp(log_shape)
            return shape, shape * (1 - middle) / middle if kind == "beta" else middle / shape

        def miss(log_shape: float) -> float:
            return float(np.log(np.diff(_distribution(kind, shaped(log_shape)).ppf(ENDS))[0] / width + 1e-300) ** 2)

        values = shaped(optimize.minimize_scalar(miss, bounds=(-2, 25), options={"xatol": 1e-8}).x)
    elif kind == "lognormal":
        values = math.log(middle), math.log(high / low) / z
    else:
        values = (middle, width / z) if kind == "normal" else (low - width / 38, high + width / 38)
    if (distribution := _distribution(kind, values)) is None:
        raise entry.error("interval", f"no {kind} distribution fits this.")
    if np.abs((found := distribution.ppf(ENDS)) - interval).max() > 0.1 * width:
        notes.append(
            f"{entry.where()}: the nearest {kind} distribution has the 95% interval {found[0]:.3g} to {found[1]:.3g}."
        )
    return distribution
