"""A second SIR wave after a first, with an all-or-nothing vaccine in between (Wakinaga 2021).

Coverage is the share vaccinated among the never infected. Results are shares of the whole population.

With a susceptible share s and R = R0 s above 1, the SIR equations give both results without integration:

    peak = (R - 1 - log R) / R0,    size = s z,    z = 1 - exp(-R z).

Newton's method finds z from 1 downward, which avoids the root at zero.
"""

import math
from dataclasses import dataclass

from vaxpolicy.numerics.checks import Check, check


@dataclass(frozen=True)
class Wave:
    r0: float
    never_infected: float
    efficacy: float = 1.0

    @property
    def threshold(self) -> float:
        """The share of the never infected who must be immune; equally, the cut in contacts that would do."""
        return 1 - 1 / max(1.0, self.r0 * self.never_infected)

    def coverage_leaving(self, susceptible: float) -> float:
        """Above 1 where that is out of reach."""
        if susceptible >= self.never_infected:
            return 0.0
        return (1 - susceptible / self.never_infected) / self.efficacy if self.efficacy else math.inf

    @property
    def herd_coverage(self) -> float:
        return self.coverage_leaving(1 / self.r0) if self.threshold else 0.0

    def susceptible(self, coverage: float) -> float:
        return (1 - self.efficacy * coverage) * self.never_infected

    def peak(self, coverage: float) -> float:
        spread = self.r0 * self.susceptible(coverage)
        return (spread - 1 - math.log(spread)) / self.r0 if spread > 1 else 0.0

    def risk(self, coverage: float) -> float:
        """The chance that someone susceptible is infected: the root of z = 1 - exp(-R s z)."""
        spread, risk = self.r0 * self.susceptible(coverage), 1.0
        if spread <= 1 + 1e-12:
            return 0.0
        for _ in range(100):
            step = (risk + math.expm1(-spread * risk)) / (1 - spread * math.exp(-spread * risk))
            risk -= step
            if step < 1e-15:
                break
        return risk

    def size(self, coverage: float) -> float:
        return self.susceptible(coverage) * self.risk(coverage)

    def voluntary_coverage(self, cost_ratio: float, untargeted: bool) -> float:
        """The Nash equilibrium when a dose costs `cost_ratio` infections. Someone who does not know
        whether they were infected gains less from it."""
        chance_of_use = self.efficacy * (self.never_infected if untargeted else 1)
        if cost_ratio >= chance_of_use * self.risk(0):
            return 0.0
        risk = cost_ratio / chance_of_use
        return min(1.0, self.coverage_leaving((-math.log1p(-risk) / risk if risk else 1) / self.r0))


def least_coverage(wave: Wave, measure: str, limit: float) -> tuple[float, list[Check]]:
    """The least coverage that keeps the "peak" or the "size" within a limit; above 1 if none does.
    It is found by Brent's method and checked by Ipopt."""
    import pyomo.core as pyo
    from scipy.optimize import brentq

    from vaxpolicy.numerics.optimise import ipopt

    outcome = getattr(wave, measure)
    if outcome(0) <= limit:
        return 0.0, []
    if outcome(1) > limit:
        return math.inf, []
    if limit == 0:
        return wave.herd_coverage, []
    # Beyond the threshold there is no wave and the formulas no longer hold.
    most = min(1.0, wave.herd_coverage)
    model = pyo.ConcreteModel()
    model.coverage = pyo.Var(bounds=(0, most), initialize=most / 2)
    spread = wave.r0 * (1 - wave.efficacy * model.coverage) * wave.never_infected
    if measure == "peak":
        model.within = pyo.Constraint(expr=(spread - 1 - pyo.log(spread)) / (wave.r0 * limit) <= 1)
    else:
        # Dividing by the hazard removes the root at which nobody is infected.
        model.used = pyo.Var(bounds=(1e-3, 1), initialize=0.5)
        hazard = wave.r0 * limit * model.used
        model.final_size = pyo.Constraint(expr=spread * (1 - pyo.exp(-hazard)) / hazard == 1)
    model.objective = pyo.Objective(expr=model.coverage / most)
    ipopt.solve(model)
    bisected = brentq(lambda coverage: outcome(coverage) - limit, 0, most, xtol=1e-15)
    gap = abs(model.coverage.value - bisected)
    return bisected, [check(f"Least stock for a {measure} target: Ipopt against bisection", gap, 1e-6)]
