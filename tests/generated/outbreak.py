"""Outbreaks by plain integration, with test people riding along and many coverages at once."""

import numpy as np
from scipy.integrate import odeint

from .equations import DOSES, PAID, TALLIES, Equations, Undecided

LONG = 1e6  # infectious periods: enough for an outbreak at the threshold to end


def integrate(slope, start, times, **options):
    def flat(y, time):
        return slope(y.reshape(start.shape), time).ravel()

    path, report = odeint(flat, start.ravel(), times, mxstep=100_000, full_output=True, **options)
    if report["message"] != "Integration successful.":
        raise Undecided(report["message"])
    return path.reshape(len(times), *start.shape)


class Outbreak(Equations):
    def usual_amounts(self):
        return self.initial

    def start(self, coverage):
        return self.initial

    def infection_free(self, coverage):
        x = self.after_shares(coverage, self.initial)[:, : self.n]
        healthy = x.copy()
        healthy[:, self.infected] = 0
        for part in self.parts:
            if healthy[:, part].any():
                healthy[:, part] *= (x[:, part].sum(-1) / healthy[:, part].sum(-1))[:, None]
        return healthy

    def ends(self, choices, until=None):
        """Amounts and tallies at the end for choices[case, player], where player 0 is the population."""
        until = until or self.model.parameters.get("horizon_value") or self.forever()
        matrix, n = self.at(self.rates, choices), self.n
        size = self.initial[:, self.people].sum(-1, keepdims=True)

        def slope(y, time):
            change = self.change(matrix, y[..., :n], y[:, :1, :, :n])
            if self.discount:
                change[..., n : n + PAID + 1] *= np.exp(-self.discount * time)
            return change

        start = self.after_shares(choices, self.initial)
        floor = np.full(start.shape, 1e-10) * size
        floor[..., self.infected] *= 1e-4
        floor[..., n : n + PAID] *= self.model.value(["cost_infection"])[:, None]
        # Cases do not touch each other, so the Jacobian is banded.
        band = {"ml": start[0].size - 1, "mu": start[0].size - 1} if len(start) > 2 else {}
        first = 1e-4 / self.model.parameters["gamma"]
        return integrate(slope, start, [0, until], rtol=1e-9, atol=floor.ravel(), h0=first, **band)[-1]

    def forever(self):
        return LONG / self.model.parameters["gamma"]

    def play(self, choices):
        """Tallies a person for choices[case, player], and the groups' weights."""
        size = self.initial[:, self.people].sum(-1)
        weights = self.weights * size / self.divisor()
        return self.ends(choices)[..., -TALLIES:] / size[:, None], np.tile(weights / weights.sum(), (len(choices), 1))

    def herd_doses(self, coverage):
        """Doses a head given at the start, which alone bear on R."""
        return self.share(self.after_shares(coverage, self.initial)[:, self.n + DOSES])
