"""The game by brute force: scans that zoom in for one choice, and trials of other choices for several."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.optimize import brentq, minimize

from .equations import COST, PAID, PERCEIVED

NUDGE = 1e-4  # of a rate's range, for the slope of a test person's cost
BESIDE = 1e-8  # of the range: how far from a threshold its two sides are taken
ZOOMS, ZOOM_POINTS = 3, 8


@dataclass
class Outcome:
    """What follows from one coverage. Player 0 keeps to it, and the others deviate."""

    choices: np.ndarray
    tallies: np.ndarray
    weights: np.ndarray

    @property
    def cost(self):
        return self.tallies[0, :, COST] @ self.weights

    def regret(self, subsidy=0.0):
        felt = self.tallies[..., PERCEIVED] - subsidy * self.tallies[..., PAID]
        return (felt[0] - felt.min(0)).max()

    @property
    def gain(self):
        """With one choice, how fast a little more of it lowers one's perceived cost."""
        less, more = self.tallies[1:3, 0, PERCEIVED]
        return (less - more) / (self.choices[2] - self.choices[1]).item()

    def subsidy_bounds(self):
        """With one choice, the payments between which no deviation pays."""
        extra = self.tallies[1:, 0] - self.tallies[0, 0]
        fewer, more = extra[extra[:, PAID] < -1e-9], extra[extra[:, PAID] > 1e-9]
        least = (fewer[:, PERCEIVED] / fewer[:, PAID]).max(initial=0)
        return least, (more[:, PERCEIVED] / more[:, PAID]).min(initial=np.inf)


class Game:
    def __init__(self, reference):
        self.reference, self.low, self.high = reference, reference.low, reference.high
        self.span = self.high - self.low
        self.endemic = reference.model.regime == "endemic"
        self.shares = [each.is_share for each in reference.model.decisions.values()]
        self.scanned = {}

    def coverage(self, fraction):
        return self.low + fraction * self.span

    def deviations(self, coverage, points):
        """A cost is linear in one's own share, so its ends are enough. A rate needs a grid and its neighbours."""
        options = []
        for own, low, high, is_share in zip(coverage.T, self.low.T, self.high.T, self.shares):
            if is_share:
                options.append([low, high])
            else:
                near = [np.clip(own + step * (high - low), low, high) for step in (-NUDGE, NUDGE)]
                options.append(near + [low + step**2 * (high - low) for step in np.linspace(0, 1, points)])
        return [coverage, *(np.transpose(choice) for choice in product(*options))]

    def outcomes(self, coverages, points=6):
        choices = np.array([self.deviations(coverage, points) for coverage in coverages])
        return [Outcome(*parts) for parts in zip(choices, *self.reference.play(choices))]

    def costs(self, coverages):
        tallies, weights = self.reference.play(np.array(coverages)[:, None])
        return (tallies[:, 0, :, COST] * weights).sum(-1)

    def splits_a_group(self):
        """Whether fictitious play ends where some group prefers both less and more of a rate to what it has.
        The equilibrium that it nears is then a mixed one, which vaxpolicy does not compute."""
        coverage, groups = self.coverage(0.5), np.arange(len(self.low))
        for turn in range(120):
            (outcome,) = self.outcomes([coverage])
            felt = outcome.tallies[..., PERCEIVED]
            coverage = coverage + (outcome.choices[felt.argmin(0), groups] - coverage) / (turn / 2 + 2)
        moves = (outcome.choices - outcome.choices[0])[..., ~np.array(self.shares)]
        better = (felt < felt[0] - 1e-5 * abs(felt[0]))[..., None]
        return ((better & (moves < 0)).any(0) & (better & (moves > 0)).any(0)).any()

    def threshold(self, excess):
        """The least fraction of every range at which `excess` is not positive."""
        if excess(self.low) <= 0:
            return 0.0
        if excess(self.high) > 0:
            return None
        return brentq(lambda fraction: excess(self.coverage(fraction)), 0, 1, xtol=1e-12)

    @cached_property
    def herd_immunity(self):
        return self.threshold(lambda coverage: self.reference.r(coverage) - 1)

    @cached_property
    def elimination(self):
        if not self.endemic:
            return self.herd_immunity
        if self.reference.has_imports:
            # Imports infect someone for as long as anyone at all can be infected.
            return 1.0 if self.reference.r(self.high) < 1e-12 else None
        return self.threshold(self.reference.persistence)

    @cached_property
    def fold(self):
        """Where the endemic state vanishes with a jump, if it does."""
        if self.endemic and self.elimination and self.elimination > self.herd_immunity + BESIDE:
            return self.elimination
        return None

    def look(self, fractions):
        new = sorted({float(each) for each in np.clip(fractions, 0, 1)} - set(self.scanned))
        if new:
            self.scanned |= zip(new, self.outcomes([self.coverage(each) for each in new], points=4))
        fractions = np.array(sorted(self.scanned))
        outcomes = [self.scanned[each] for each in fractions]
        return fractions, np.array([each.gain for each in outcomes]), np.array([each.cost for each in outcomes])

    def crossings(self, fractions, gains):
        found = np.flatnonzero(np.diff(gains > 0))
        return [i for i in found if not (self.fold and fractions[i] < self.fold < fractions[i + 1])]

    @cached_property
    def scan(self):
        """One choice's gains and costs, close together round each root of the gain and each low point of the cost."""
        wanted = [*np.linspace(0, 1, 17), 0.003, 0.015]
        if edge := self.elimination or self.herd_immunity:
            wanted += [edge * step for step in (0.25, 0.5, 0.75, 0.9, 0.97, 0.995, 0.9999, 1.02)]
            wanted += [edge - BESIDE, edge + BESIDE]
        for _ in range(ZOOMS):
            fractions, gains, costs = self.look(wanted)
            spans = [fractions[i : i + 2] for i in self.crossings(fractions, gains)]
            padded = np.r_[np.inf, costs, np.inf]
            dips = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
            for i in sorted(dips, key=costs.__getitem__)[:2]:
                spans.append(fractions[max(i - 1, 0) : i + 2])
            wanted = [each for span in spans for each in np.linspace(span[0], span[-1], ZOOM_POINTS + 1)[1:-1]]
            wanted = [each for each in wanted if abs(fractions - each).min() > BESIDE / 2]
        return self.look(wanted)

    def rest_points(self):
        """With one choice: each (fraction, stable) from which no small deviation pays."""
        fractions, gains, _ = self.scan
        found = [(0.0, True)] if gains[0] <= 0 else []
        for i in self.crossings(fractions, gains):
            step = gains[i] / (gains[i] - gains[i + 1])
            found.append((fractions[i] + step * (fractions[i + 1] - fractions[i]), bool(gains[i] > 0)))
        return found + ([(1.0, True)] if gains[-1] > 0 else [])

    def optimum(self):
        """With one choice: the fraction with the least cost, and that cost."""
        fractions, _, costs = self.scan
        return fractions[costs.argmin()], costs.min()

    def least_with_herd_immunity(self, objective, starts):
        """With several choices: local minima of `objective` where R <= 1."""

        def coverage(fractions):
            return self.coverage(fractions.reshape(self.low.shape))

        unit = abs(objective(self.high)) or 1.0
        limit = {"type": "ineq", "fun": lambda z: 1 - 1e-8 - self.reference.r(coverage(z))}
        for start in starts:
            found = minimize(
                lambda z: objective(coverage(z)) / unit,
                ((start - self.low) / self.span).ravel(),
                method="SLSQP",
                bounds=[(0, 1)] * self.low.size,
                constraints=limit,
                options={"ftol": 1e-10, "maxiter": 25},
            )
            if self.reference.r(coverage(found.x)) <= 1:
                yield coverage(found.x)

    def rivals(self, best):
        """With several choices: coverages that might beat `best`, near it and far from it."""
        shape, size = self.low.shape, self.low.size
        random = np.random.default_rng(self.reference.model.seed)
        steps = np.eye(size).reshape(size, *shape)
        rivals = [self.coverage(fraction) for fraction in np.linspace(0, 1, 5)]
        rivals += [self.coverage(random.choice([0, 1, *random.random(2)], shape)) for _ in range(8)]
        rivals += [best + length * step * self.span for step in steps for length in (-1, -0.01, 0.01, 1)]
        if self.elimination:
            rivals.append(self.coverage(self.elimination + BESIDE))
        if self.endemic and self.herd_immunity:
            reference = self.reference

            def cost_without_infection(coverage):
                tallies, weights = reference.lifetimes(reference.infection_free(coverage), coverage[None])
                return tallies[0, :, COST] @ weights

            rivals += self.least_with_herd_immunity(cost_without_infection, [self.coverage(self.herd_immunity)])
        return np.unique(np.clip(rivals, self.low, self.high), axis=0)
