"""An SIR outbreak in a school, fitted to 14 synthetic counts, beside a hand-written likelihood."""

from timing import timed  # isort: skip (it sets the threads before NumPy loads)

import emcee
import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.integrate import odeint

import vaxpolicy

PUPILS, DAYS, DRAWS, WALKERS = 763, np.arange(15), 1000, 24
BOUNDS = np.array([[0.1, 5], [0.05, 2]])
MODEL = {
    "format": 1,
    "regime": "outbreak",
    "time_unit": "day",
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "flows": [
        {"from": "S", "to": "I", "rate": "beta * I", "kind": "infection"},
        {"from": "I", "to": "R", "rate": "gamma"},
    ],
    "parameters": {"beta": 1, "gamma": 0.2},
    "initial": {"S": 1 - 1 / PUPILS, "I": 1 / PUPILS},
}


def ill(beta: float, gamma: float) -> np.ndarray:
    def rates(y: np.ndarray, _: float) -> list[float]:
        infections = beta * y[0] * y[1] / PUPILS
        return [-infections, infections - gamma * y[1]]

    return np.maximum(odeint(rates, [PUPILS - 1, 1], DAYS)[1:, 1], 1e-12)


COUNTS = np.random.default_rng(0).poisson(ill(1.7, 0.48))


def log_likelihood(values: np.ndarray) -> float:
    if (values < BOUNDS[:, 0]).any() or (values > BOUNDS[:, 1]).any():
        return -np.inf
    means = ill(*values)
    return np.sum(COUNTS * np.log(means) - means - special.gammaln(COUNTS + 1))


def maximum_by_hand() -> np.ndarray:
    starts = np.random.default_rng(0).uniform(*BOUNDS.T, (6, 2))
    found = [optimize.minimize(lambda values: -log_likelihood(values), start, bounds=BOUNDS) for start in starts]
    return min(found, key=lambda each: each.fun).x


def draws_by_hand(steps: int) -> tuple[float, np.ndarray]:
    """The effective draws, and the mean."""
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    sampler = emcee.EnsembleSampler(WALKERS, 2, log_likelihood, moves=moves)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(maximum_by_hand() * np.random.default_rng(0).normal(1, 0.01, (WALKERS, 2)), steps)
    chain = sampler.get_chain(discard=steps // 5)
    return chain[..., 0].size / emcee.autocorr.integrated_time(chain, tol=0).max(), chain.mean(axis=(0, 1))


def fitted(draws: int) -> vaxpolicy.Result:
    table = pd.DataFrame({"day": DAYS[1:], "ill": COUNTS})
    data = {"file": table, "time": "day", "column": "ill", "observes": "I", "likelihood": "poisson"}
    priors = {name: {"uniform": ends} for name, ends in zip(("beta", "gamma"), BOUNDS.tolist())}
    study = {"model": MODEL, "population": PUPILS, "fit": {"parameters": priors, "data": [data]}}
    return vaxpolicy.fit(study, draws=draws)


if __name__ == "__main__":
    posterior = fitted(DRAWS).posterior
    (ours, result), (theirs, values) = timed(lambda: fitted(0), 3), timed(maximum_by_hand, 3)
    estimates = [each["value"] for each in result.estimates.values()]
    print(f"the maximum from 6 starts: {ours:.3f} s with three intervals, at {np.round(estimates, 5)}")
    print(f"  by hand, without intervals: {theirs:.3f} s, at {values.round(5)}")
    # By turns, so that a drift in the machine's speed falls on both.
    turns = [(timed(lambda: fitted(DRAWS))[0], *timed(lambda: draws_by_hand(posterior["steps"]))) for _ in range(4)]
    ours, theirs = np.median([turn[:2] for turn in turns], axis=0)
    effective, means = turns[0][2]
    costs = 1e3 * ours / posterior["effective_draws"], 1e3 * theirs / effective
    drawn = np.round([each["mean"] for each in posterior["parameters"].values()], 3)
    print(f"with draws: {ours:.2f} s, {posterior['effective_draws']:.0f} effective, {costs[0]:.3f} ms each, {drawn}")
    print(f"  by hand: {theirs:.2f} s, {effective:.0f} effective, {costs[1]:.3f} ms each, {means.round(3)}")
    print(f"{costs[1] / costs[0]:.1f} times as fast for each effective draw")
