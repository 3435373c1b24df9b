"""R, steady states and costs, from the equations in head counts.

A steady state is a fixed point of the forces: given them, the heads follow by a linear solve. Where the model repeats,
R is the divisor of the forces at which a trace of infection neither grows nor shrinks over a period.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq, root

from ..equations import Undecided
from .heads import DOSES, Heads, radius

TRACE = 1e-30  # of the people: so few infected that the equations are linear
BARELY = 1e-7  # R this close to 1 leaves too little infection to matter


class Reference(Heads):
    def coverage(self, values):
        """From {decision: value or {band: value}}. What is left out is 0."""
        coverage = self.low.copy()
        for row, name in enumerate(self.model.decisions):
            value = values.get(name, 0)
            coverage[row] = [value[band] for band in self.model.bands] if isinstance(value, dict) else value
        return coverage

    def with_forces(self, rates, forces):
        spread = len(self.model.compartments)
        return rates + sum(self.forced[k] * np.r_[np.tile(force, spread), 0, 0] for k, force in forces.items())

    def balance(self, matrix):
        """The steady heads under given rates."""
        per_birth, others = np.linalg.solve(-matrix[: self.n, : self.n], matrix[: self.n, self.n :]).T
        return np.r_[per_birth * self.born(per_birth) + others, np.zeros(self.size - self.n)]

    def period_without_infection(self, coverage):
        """The heads at the start of a period, and the doses by band in a unit of time."""
        rates, period = self.rates(coverage), self.model.period or 1.0
        flow, jump = np.zeros((self.size + 1,) * 2), np.eye(self.size + 1)
        flow[:-1, : self.n], flow[:-1, -1] = rates[:, : self.n], rates[:, -2] * self.births + rates[:, -1]
        flow[:-1, -1] /= self.total
        jump[:-1, : self.n] += self.pulse(coverage, self.campaign)
        campaigns, turn = self.campaign_times(period, True), np.eye(self.size + 1)
        for begin, stop in pairwise(sorted({0.0, *campaigns, period})):
            turn = expm(flow * (stop - begin)) @ (jump @ turn if begin in campaigns else turn)
        y = np.zeros(self.size)
        y[: self.n] = np.linalg.solve(np.eye(self.n) - turn[: self.n, : self.n], turn[: self.n, -1]) * self.total
        y[self.infected] = 0
        return y, self.tallies((turn @ np.r_[y, self.total])[:-1])[DOSES] / period

    def given_start(self):
        model = self.model
        return self.state(np.array([model.value(model.initial.get(name, ("none",))) for name in model.compartments]))

    def start(self, coverage):
        """Of a time course. Without [initial], 0.1% of people are infected."""
        if self.model.initial:
            return self.given_start()
        y = self.infection_free(coverage)
        y[self.people] *= 0.999
        y[self.ill] = 0.001 * self.total * np.resize(self.weights, len(self.ill)) * self.bands / len(self.ill)
        return y

    def infection_free(self, coverage):
        if self.model.regime == "endemic":
            if self.model.period:
                return self.period_without_infection(coverage)[0]
            y = self.balance(self.rates(coverage))
            y[self.infected] = 0
            return y
        y = self.jumped(self.given_start(), coverage, {})
        y[self.infected] = 0
        y[self.people] /= 1 - self.model.parameters["seed"]
        return y

    def traces(self, free):
        """The state without infection, with a trace in each infected place in turn."""
        return free + TRACE * self.total * np.eye(self.size)[self.infected]

    def r_of_constant_rates(self, coverage, free):
        seeded = self.traces(free)
        new = self.infections(seeded, self.forces(seeded))[:, self.infected].T / (TRACE * self.total)
        return radius(new @ np.linalg.inv(-self.rates(coverage)[np.ix_(self.infected, self.infected)]))

    def r(self, coverage, near=None):
        """Where the model repeats, one secant step from `near`: as good as exact only if that is close."""
        free = self.infection_free(coverage)
        if near is None or not self.model.period:
            return self.r_of_constant_rates(coverage, free)
        count, tried = len(self.infected), near * np.array([1 - 1e-5, 1 + 1e-5])
        starts = np.tile(self.traces(free), (2, 1))[:, None]
        choices = np.broadcast_to(coverage, (2 * count, 1, *coverage.shape))
        weakening = np.repeat(tried, count)[:, None, None]
        (end,) = self.course(starts, choices, [self.model.period], True, weakening, TRACE * 1e-14)
        growth = np.log(radius(end[:, 0, self.infected].reshape(2, count, count) / (TRACE * self.total)))
        return tried[0] + growth[0] * (tried[1] - tried[0]) / (growth[0] - growth[1])

    def threshold_along(self, direction):
        """The multiple of `direction`, cut off at the highest coverage, at which R is 1."""

        def excess(multiple):
            return self.r(np.minimum(multiple * direction, self.high)) - 1

        return np.minimum(brentq(excess, 0, 1, xtol=1e-9) * direction, self.high) if excess(1) < 0 else None

    def settled(self, coverage):
        """The steady state with infection if there is one, for rates that do not change."""
        free, rates = self.infection_free(coverage), self.rates(coverage)
        if self.r_of_constant_rates(coverage, free) < 1 + BARELY:
            return free
        first, *others = self.model.forces

        def heads(log_force):
            forces = {first: np.exp(np.clip(log_force, -60, 30))}
            y = self.balance(self.with_forces(rates, forces))
            if others:
                y = self.balance(self.with_forces(rates, self.forces(y) | forces))
            return y

        def returned(log_force):
            return np.log(self.forces(heads(log_force))[first])

        log_force = np.full(self.bands, np.log(self.model.parameters["gamma"]))
        for rounds in (4, 40, 400):
            for _ in range(rounds):
                log_force = returned(log_force)
            found = root(lambda log: returned(log) - log, log_force, tol=1e-12)
            if abs(found.fun).max() < 1e-11:
                return heads(found.x)
        raise Undecided("the forces did not settle")

    def growth(self, coverage, y):
        """The fastest growth of a disturbance to a steady state, by the complex step."""
        nudged = (y + 1e-40j * np.eye(self.size)[: self.n])[:, None]
        return np.linalg.eigvals(self.slope(0.0, nudged, self.rates(coverage))[:, 0, : self.n].imag / 1e-40).real.max()

    def lifetimes(self, choices):
        """Tallies for each entrant, [player, tally, band], where choices[0] is the population's."""
        y = self.settled(choices[0])
        matrix = self.with_forces(self.rates(choices), self.forces(y))
        entries = matrix[..., -2]
        spent = np.linalg.solve(
            self.discount * np.eye(self.n) - matrix[:, : self.n, : self.n], entries[:, : self.n, None]
        )
        return self.tallies((matrix[..., : self.n] @ spent)[..., 0] + entries)

    def play(self, choices, today=None):
        """Tallies a person, [case, player, tally, band]. `today` is the state that an endemic horizon starts from."""
        if not self.model.horizon:
            return np.array([self.lifetimes(players) for players in choices])
        start = self.given_start() if today is None else today
        return self.tallies(self.course(start, choices, [self.model.horizon])[0]) / start[self.people].sum()

    def herd_doses(self, coverage):
        """For each head in a band: in a year once infection is gone, or over an outbreak."""
        if self.model.regime == "outbreak":
            return self.play(coverage[None, None])[0, 0, DOSES] / self.weights
        return self.period_without_infection(coverage)[1] * self.model.year / (self.weights * self.total)
