"""How many to vaccinate when R is known only as a 95% interval, taken as log-normal.

This is the newsvendor problem. The expected cost of doses short and over is least at the coverage that suffices
with chance shortage / (shortage + surplus). Need rises with R, so that coverage follows from a quantile of R.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.supply.waves import Wave


@dataclass(frozen=True)
class UncertainWave:
    wave: Wave
    low: float
    high: float

    @property
    def log_r(self) -> NormalDist:
        spread = math.log(self.high / self.low) / (2 * NormalDist().inv_cdf(0.975))
        return NormalDist(math.log(self.low * self.high) / 2, max(spread, 1e-12))

    def coverage_for(self, chance: float) -> float:
        """The coverage that reaches herd immunity with this chance; above 1 if none does."""
        return replace(self.wave, r0=math.exp(self.log_r.inv_cdf(chance))).herd_coverage

    def chance_at(self, coverage: float) -> float:
        left = self.wave.susceptible(coverage)
        return self.log_r.cdf(-math.log(left)) if left > 0 else 1.0

    def least_regret(self, shortage: float, surplus: float, floor: float) -> tuple[float, float, Check]:
        """The coverage with the least expected cost of doses short and over, and that cost for each unit of
        coverage. This is the newsvendor's fractile; need stops at everyone, and starts from `floor`."""
        fractile = min(max(shortage / (shortage + surplus), 1e-12), 1 - 1e-12)
        best = min(max(self.coverage_for(fractile), floor), 1.0)
        needs = np.clip([self.coverage_for(chance) for chance in (np.arange(4000) + 0.5) / 4000], floor, 1)

        def expected(coverage: float) -> float:
            return float(np.mean(np.maximum(shortage * (needs - coverage), surplus * (coverage - needs))))

        scanned = min(expected(coverage) for coverage in needs[::10])
        gap = max(expected(best) - scanned, 0) / min(shortage, surplus)
        return best, expected(best), check("Least expected cost: the fractile against a scan", gap, 1e-3)
