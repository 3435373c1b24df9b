"""The game when risks come from simulation: known at a grid of coverages, with noise.

    gain = (risk unvaccinated - risk vaccinated) * cost of infection - cost of the vaccine.

Equilibria are the zeros of the gain, interpolated linearly, and the ends at which it points outward. The optimum is
the cheapest point of the grid. Intervals are by the percentile bootstrap, which needs no smoothness of either.
"""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array

RESAMPLES = 400


@dataclass(frozen=True)
class SampledGame:
    """Counts are (coverage, run, band, unvaccinated or vaccinated). The choosing bands share one coverage."""

    grid: Array
    people: Array
    infected: Array
    choosing: Array
    cost_vaccine: Array
    cost_infection: Array

    def risks(self, runs: Array | slice = slice(None)) -> Array:
        """(coverage, band, status). Where nobody has a status, the nearest coverage at which some do stands in."""
        people, infected = self.people[:, runs].sum(axis=1), self.infected[:, runs].sum(axis=1)
        risks = np.zeros(people.shape)
        for band, status in np.ndindex(people.shape[1:]):
            if (seen := people[:, band, status] > 0).any():
                risks[:, band, status] = np.interp(
                    self.grid, self.grid[seen], infected[seen, band, status] / people[seen, band, status]
                )
        return risks

    def curves(self, runs: Array | slice = slice(None)) -> tuple[Array, Array]:
        """At each coverage, the choosers' mean gain from a dose, and the cost per person in the whole city."""
        shares = self.people.mean(axis=1) / self.people[0, 0].sum()
        sizes = shares[0].sum(axis=1)
        risks = self.risks(runs)
        gains = (risks[..., 0] - risks[..., 1]) * self.cost_infection - self.cost_vaccine
        costs = ((shares * risks).sum(axis=2) * self.cost_infection + shares[..., 1] * self.cost_vaccine).sum(axis=1)
        return gains @ (sizes * self.choosing) / (sizes @ self.choosing), costs

    def equilibria(self, gains: Array) -> list[tuple[float, bool]]:
        """Each coverage at which nobody gains by switching, and whether it is stable."""
        found = [(0.0, True)] if gains[0] <= 0 else []
        for n in np.flatnonzero((gains[:-1] > 0) != (gains[1:] > 0)):
            width = self.grid[n + 1] - self.grid[n]
            crossing = self.grid[n] + width * gains[n] / (gains[n] - gains[n + 1])
            found.append((crossing, bool(gains[n] > 0)))
        return [*found, (1.0, True)] if gains[-1] > 0 else found

    def answers(self, runs: Array | slice = slice(None)) -> Array:
        """The costliest stable equilibrium, the optimum, the price of anarchy and the subsidy."""
        gains, costs = self.curves(runs)
        voluntary = max(
            (p for p, stable in self.equilibria(gains) if stable), key=lambda p: np.interp(p, self.grid, costs)
        )
        best, worst = int(np.argmin(costs)), np.interp(voluntary, self.grid, costs)
        if costs[best]:
            anarchy = worst / costs[best]
        elif worst:
            anarchy = np.nan
        else:
            anarchy = 1.0
        subsidy = max(-gains[best], 0) if best else 0
        return np.array([voluntary, self.grid[best], anarchy, subsidy])

    def intervals(self, seed: int) -> Array:
        """95% intervals for `answers`, by resampling whole runs, which keeps their shared random numbers."""
        count = self.people.shape[1]
        draws = np.random.default_rng([seed, 5]).integers(count, size=(RESAMPLES, count))
        return np.percentile([self.answers(runs) for runs in draws], (2.5, 97.5), axis=0).T
