"""Posterior draws by emcee's ensemble sampler, with differential-evolution moves (ter Braak 2006).

The walkers start in the normal approximation round the maximum. They run until the chain is 50 autocorrelation
times long past its burn-in, has enough effective draws, and agrees between walkers and halves (split R-hat).
"""

from dataclasses import dataclass

import emcee
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.inference.surface import Point, Surface
from vaxpolicy.numerics.interrupts import stop_if_interrupted

BLOCK = 100
"""Steps between looks at convergence."""
LONG_ENOUGH = 50
"""In autocorrelation times: the least from which that time can be estimated."""
MOST_R_HAT = 1.05
FEWEST_WALKERS = 24
SLACK = 100
"""A draw needs fewer digits than a maximum, so its runs may err this many times as much."""


@dataclass(frozen=True)
class Convergence:
    steps: int
    effective_draws: float
    """Of the unknown that has the fewest."""
    r_hat: float
    """Of the one that has the highest."""
    autocorrelation_time: float
    converged: bool


class Sampler:
    def __init__(self, surface: Surface, top: Point, draws: int, seed: int) -> None:
        self.surface, self.draws, self._random = surface, draws, np.random.default_rng([seed, 1])
        size = len(top.at)
        self._walkers = max(FEWEST_WALKERS, 4 * size)
        moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
        self._sampler = emcee.EnsembleSampler(self._walkers, size, self._log_posterior, moves=moves, vectorize=True)
        generator = np.random.RandomState(self._random.integers(2**32))
        self._state = emcee.State(self._starts(top), random_state=generator.get_state())

    def _log_posterior(self, at: Array) -> Array:
        surface, found = self.surface, np.full(len(at), -np.inf)
        inside = ((at > surface.low) & (at < surface.high)).all(axis=1)
        if len(at := at[inside]):
            found[inside] = surface.heights(at, SLACK) + surface.log_priors(at)
        return np.where(np.isnan(found), -np.inf, found)

    def _starts(self, top: Point) -> Array:
        """Drawn from many candidates by their posterior density, which sheds the unsolvable and the far-fetched."""
        surface, count = self.surface, 10 * self._walkers
        span = surface.high - surface.low
        spread = np.linalg.cholesky(np.linalg.inv(top.information + np.diag(50 / span**2)))
        trials = (
            top.at + self._random.normal(size=(count, len(span))) * np.geomspace(0.05, 1.5, count)[:, None] @ spread.T
        )
        # Reflected at the bounds.
        trials = surface.high - np.abs(span - np.abs(trials - surface.low) % (2 * span))
        heights = self._log_posterior(trials)
        fair = np.flatnonzero(heights >= np.sort(heights)[-3 * self._walkers // 2] - 2 * len(span))
        fair = fair if np.isfinite(heights[fair]).all() else np.argsort(-heights)[: self._walkers]
        return np.array(trials[self._random.choice(fair, self._walkers, replace=False)])

    def advance(self, steps: int) -> Convergence:
        with np.errstate(invalid="ignore"):
            self._state = self._sampler.run_mcmc(self._state, steps, skip_initial_state_check=True)
        stop_if_interrupted()
        chain = self._kept()
        with np.errstate(all="ignore"):
            time = float(np.max(emcee.autocorr.integrated_time(chain, tol=0)))
            r_hat = _split_r_hat(chain)
        time = max(time, 1.0) if np.isfinite(time) else float(len(chain))
        effective = chain.shape[0] * chain.shape[1] / time
        converged = len(chain) >= LONG_ENOUGH * time and effective >= self.draws and r_hat < MOST_R_HAT
        return Convergence(self._sampler.iteration, effective, r_hat, time, bool(converged))

    def _kept(self) -> Array:
        """(step, walker, unknown), without the first fifth."""
        return np.array(self._sampler.get_chain(discard=self._sampler.iteration // 5))

    def values(self) -> Array:
        """The draws, spread evenly over the steps and the walkers, and then shuffled."""
        chain = self._kept()
        steps = np.linspace(0, len(chain) - 1, self.draws).round().astype(int)
        picked = chain[steps, np.arange(self.draws) % self._walkers]
        return self.surface.values(self._random.permutation(picked))


def _split_r_hat(chain: Array) -> float:
    """Gelman and Rubin's, with each half of each walker's path as a chain."""
    length = len(chain) // 2
    halves = np.concatenate([chain[:length], chain[length : 2 * length]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt(np.max((length - 1) / length + between / within)))
