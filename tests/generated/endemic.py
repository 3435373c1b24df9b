"""Steady states as fixed points of the force of infection, and lifetime costs by a linear solve.

A force on the people fixes their amounts by a linear solve. Those fix the force on the next population, and so on round
to the people again. With one group every root of force returned / force = 1 is bracketed on a grid.
"""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize_scalar, root

from .equations import DOSES, TALLIES, Equations, Undecided

# Logarithms of forces as multiples of the recovery rate: sparse where the returned force is still linear.
LOG_FORCES = np.log(10) * np.r_[-17, -13, -10, np.linspace(-8, 4, 49)]


class Endemic(Equations):
    def balance(self, index, matrix):
        """One population's steady amounts under given rates."""
        part, births = self.parts[index], self.model.populations[index].births
        block = slice(part[0], part[-1] + 1)
        moves, entries = -matrix[..., block, block], matrix[..., block, self.n].copy()
        if births == "none":
            moves[..., 0, :] = 0
            moves[..., 0, 0] = entries[..., 0] = 1
        x = np.linalg.solve(moves, entries[..., None])[..., 0]
        if births != "constant":
            x *= self.initial[:, block].sum(-1, keepdims=True) / x.sum(-1, keepdims=True)
        return x

    def state(self, matrix, force):
        x = np.zeros((*force.shape, self.n))
        for index, part in enumerate(self.parts):
            if index:
                force = self.force(index, x)
            x[..., part] = self.balance(index, matrix + force[..., None, None] * self.forced[index])
        return x

    def infection_free(self, coverage):
        return self.state(self.at(self.rates, coverage), np.zeros(self.groups))

    @cached_property
    def least_covered(self):
        return self.infection_free(self.low)

    def usual_amounts(self):
        return self.least_covered

    def excess(self, matrix, log_force):
        force = np.exp(log_force)[..., None] * self.model.parameters["gamma"]
        return (self.force(0, self.state(matrix, force)) / force)[..., 0] - 1

    def profile(self, matrix):
        """The excess on the grid, with the top of any hump that could hide two roots."""
        logs, excess = LOG_FORCES, self.excess(matrix, LOG_FORCES)
        # Imports make the excess huge at a faint force, so the hump is sought from its last rise.
        top = np.flatnonzero(np.r_[True, np.diff(excess) > 1e-9])[-1] if self.has_imports else excess.argmax()
        if 0 < top < len(logs) - 1 and excess[:top].min() + 1e-9 < excess[top] < 0.02:
            found = minimize_scalar(lambda log: -self.excess(matrix, log), bounds=logs[[top - 1, top + 1]])
            place = np.searchsorted(logs, found.x)
            return np.insert(logs, place, found.x), np.insert(excess, place, -found.fun)
        return logs, excess

    def persistence(self, coverage):
        """Positive if an endemic state exists."""
        if self.groups > 1:
            return self.r(coverage) - 1
        return self.profile(self.at(self.rates, coverage))[1].max()

    def endemic_states(self, coverage):
        """From the highest force down."""
        matrix = self.at(self.rates, coverage)
        if self.groups > 1:
            if self.has_imports or self.r(coverage) > 1 + 1e-9:
                yield self.state(matrix, self.group_forces(matrix))
            return
        logs, excess = self.profile(matrix)
        for index in np.flatnonzero(np.diff(excess > 1e-11))[::-1]:
            log = logs[index]
            if excess[index] * excess[index + 1] < 0:
                log = brentq(lambda log: self.excess(matrix, log), log, logs[index + 1], xtol=1e-11)
            yield self.state(matrix, np.exp([log]) * self.model.parameters["gamma"])

    def group_forces(self, matrix):
        def returned(force):
            return self.force(0, self.state(matrix, force))

        force = np.full(self.groups, self.model.parameters["gamma"])
        for rounds in (12, 100, 2000):
            for _ in range(rounds):
                force = returned(force)
            found = root(
                lambda ratio, unit: ratio * unit / returned(ratio * unit) - 1, force * 0 + 1, (force,), tol=1e-12
            )
            if abs(found.fun).max() < 1e-10 and found.x.min() > 0:
                return found.x * force
        raise Undecided("the groups' forces did not settle")

    def settled(self, coverage):
        x = next(self.endemic_states(coverage), None)
        return self.infection_free(coverage) if x is None else x

    def lifetimes(self, x, choices):
        """The tallies of test people who make `choices` in a population at `x`, and each group's weight."""
        matrix = self.at(self.rates, choices)
        for index, forced in enumerate(self.forced):
            matrix = matrix + self.force(index, x)[:, None, None] * forced
        people, tallies = self.people, matrix[..., self.n :, :]
        if self.model.populations[0].births == "none":
            spent = np.concatenate([self.balance(index, matrix) for index in range(len(self.people_parts))], -1)
            entrants = counted = x[:, people].sum(-1)
        else:
            entries = matrix[..., people, self.n]
            moves = self.discount * np.eye(len(people)) - matrix[..., people[:, None], people]
            spent = np.linalg.solve(moves, entries[..., None])[..., 0]
            counted = entries[0].sum(-1)
            entrants = (x * self.death_rates).sum(-1) if self.replaces else counted
        totals = (tallies[..., people] @ spent[..., None])[..., 0] + tallies[..., self.n]
        weights = self.weights * entrants / self.divisor()
        return totals / counted[:, None], weights / weights.sum()

    def play(self, choices):
        """Tallies a person for choices[case, player], where player 0 is the population; and the groups' weights."""
        tallies, weights = np.zeros((*choices.shape[:-1], TALLIES)), np.zeros((len(choices), self.groups))
        for case, players in enumerate(choices):
            tallies[case], weights[case] = self.lifetimes(self.settled(players[0]), players)
        return tallies, weights

    def herd_doses(self, coverage):
        """Doses a head in a unit of time, once infection is gone."""
        slope = self.change(self.at(self.rates, coverage), self.infection_free(coverage))
        return self.share(slope[:, self.n + DOSES])

    def start(self, coverage):
        if self.model.initial:
            return self.initial
        x = self.infection_free(coverage)
        for part in self.people_parts:
            ill = np.intersect1d(part, self.ill)
            moved = 0.001 * x[:, part].sum(-1, keepdims=True)
            x[:, part] *= 0.999
            x[:, ill] += moved / len(ill)
        return x
