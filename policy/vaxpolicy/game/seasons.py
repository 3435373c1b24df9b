"""One run of seasons under one policy.

Each season is an outbreak, integrated in full because its final state, after carry-over and turnover, starts the
next. The vaccine is mismatched with chance q, and people who choose for themselves act on the expected gain,

    (1 - q) * gain if matched + q * gain if mismatched.

Their equilibrium is sought from last season's coverage: by Brent's method for one choice, and for several by
Newton's method, with the logit path to fall back on.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from vaxpolicy.arrays import Array
from vaxpolicy.definition.study.seasons import Policy, Seasons
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Outcome
from vaxpolicy.game.equilibria.regret import regret
from vaxpolicy.game.kinds.outbreak import OutbreakGame
from vaxpolicy.numerics.logit_path import follow, newton

MEASURES = ("never infected", "infections", "coverage", "cost")
CHECKS = {
    "A season against a fresh integration": 1e-4,
    "A season's Nash equilibrium: gain of the best deviation, relative": 1e-3,
}
PRECISION = 1e-7
"""Of the integrator. Thousands of outbreaks are run, and their spread is far wider than this."""
INDIFFERENCE = 1e-12
"""Taken off every gain, relative to the costs, so that rounding alone makes nobody vaccinate."""
RESIDUAL = 1e-5
"""What may be left of the equilibrium conditions of several choices, with gains relative to the costs."""
COVERAGE_TOLERANCE = 3e-4
"""How closely the equilibrium of one choice is placed, as a share of its range."""


def mismatch_draws(seasons: Seasons, run: int) -> Array:
    """The same for every policy, and the same at the start however many seasons or runs there are."""
    return np.random.default_rng([seasons.seed, run]).random(seasons.count)


def run_seasons(seasons: Seasons, policy: Policy, run: int) -> dict[str, Array]:
    """The measures of each season, and the discrepancies that CHECKS name."""
    scenario, model = policy.matched, policy.matched.model
    parameters = np.array([scenario.parameters, policy.mismatched.parameters])
    first = OutbreakGame(scenario).initial
    game = OutbreakGame(scenario, parameters, initial=np.tile(first, (2, 1)), precision=PRECISION, strict=True)
    game.final_size = None  # The next season needs the whole final state.
    index = {name: n for n, name in enumerate(model.compartments)}
    seeds = (first[0] * game.system.infected).reshape(len(index), -1)
    coverage, rows, sizes = scenario.coverage, [], game.system.weights
    for mismatched in mismatch_draws(seasons, run) < policy.chance:
        if policy.voluntary:
            coverage = _equilibrium(game, policy.chance, coverage)
        chosen = policy.mismatched.coverage if mismatched and not policy.voluntary else coverage
        outcome = game.integrated(chosen[None], np.array([int(mismatched)]))
        last = game.initial[0], outcome
        amounts = outcome.state[0].reshape(len(index), -1)
        for names in model.closed_populations:
            # The integrator's small error must not add up over the seasons.
            members = [index[name] for name in names]
            amounts[members] *= game.initial[0].reshape(amounts.shape)[members].sum(0) / amounts[members].sum(0)
        following = np.zeros(amounts.shape)
        for name, n in index.items():
            following[index[seasons.carry.get(name, name)]] += amounts[n]
        never = following[index[seasons.newborns]] @ sizes / game.people[0]
        infections = outcome.tallies[0, Tally.INFECTIONS] @ game.weights
        shown = next(iter(scenario.layout.split(chosen).values()), np.zeros(1))
        rows.append([never, infections, shown @ sizes if len(shown) > 1 else shown[0], outcome.cost[0]])
        game.initial = np.tile(_next_start(game, seasons, following, seeds).ravel(), (2, 1))
    return {"measures": np.array(rows), "gaps": _gaps(game, policy, *last) if run == 0 else np.zeros(2)}


def _next_start(game: OutbreakGame, seasons: Seasons, amounts: Array, seeds: Array) -> Array:
    """Turns the population over, and infects as many as the model's [initial] does."""
    model = game.model
    for names in model.populations:
        members = [model.compartments.index(name) for name in names]
        if seasons.newborns in names:
            pool = model.compartments.index(seasons.newborns)
            leaving = seasons.turnover * amounts[members]
            amounts[members] -= leaving
            amounts[pool] += leaving.sum(axis=0)
        else:
            pool = max(members, key=lambda n: amounts[n].sum())
        wanted = np.maximum(seeds[members] - amounts[members], 0)
        wanted *= np.minimum(1, 0.5 * amounts[pool] / (wanted.sum(axis=0) + 1e-300))
        amounts[members] += wanted
        amounts[pool] -= wanted.sum(axis=0)
    return amounts


def _both(game: OutbreakGame, chance: float, coverage: Array) -> tuple[Outcome, Array]:
    """People choose before they know whether the vaccine matches: each case that can happen, and its chance."""
    chances = np.array([1 - chance, chance])
    rows = np.flatnonzero(chances)
    return game.integrated(np.tile(coverage, (len(rows), 1)), rows, own=True), chances[rows]


def _equilibrium(game: OutbreakGame, chance: float, previous: Array) -> Array:
    """The equilibrium that people reach by adjusting from last season's coverage."""
    span, known = game.upper - game.lower, {}

    def gain(point: Array) -> Array:
        if point.tobytes() not in known:
            outcome, chances = _both(game, chance, game.lower + point * span)
            # Someone who is indifferent does not bother.
            known[point.tobytes()] = chances @ outcome.gain() * span - INDIFFERENCE * game.cost_scale
        return np.array(known[point.tobytes()])

    start = np.divide(previous - game.lower, span, out=np.zeros(len(span)), where=span > 0)
    if len(span) > 1:

        def gains_and_slopes(point: Array) -> tuple[Array, Array]:
            outcome, chances = _both(game, chance, game.lower + point * span)
            slopes = sum(weight * game.gain_slopes(outcome[[n]]) for n, weight in enumerate(chances))
            return gain(point) / game.cost_scale, slopes * np.outer(span, span) / game.cost_scale

        point, left = newton(gains_and_slopes, start, RESIDUAL)
        if not left <= RESIDUAL:
            point, _ = follow(gains_and_slopes, start, RESIDUAL, lambda point: gain(point) / game.cost_scale)
        return game.lower + point * span
    return game.lower + _walk_to_rest(gain, start) * span


def _walk_to_rest(gain: Callable[[Array], Array], start: Array) -> float:
    """With one choice: strides that double, the way the gain points, until it changes sign or a bound is met."""
    near, direction = start[0], np.sign(gain(start)[0])
    for stride in 0.03 * 2.0 ** np.arange(6):
        far = np.clip(near + direction * stride, 0, 1)
        if far == near or gain(np.array([far]))[0] * direction <= 0:
            break
        near = far
    if far == near:
        return float(near)
    return float(brentq(lambda x: gain(np.array([x]))[0], near, far, xtol=COVERAGE_TOLERANCE))


def _gaps(game: OutbreakGame, policy: Policy, initial: Array, outcome: Outcome) -> Array:
    """On the last season."""
    again = OutbreakGame(game.scenario, game.parameters[outcome.rows], initial=initial[None])
    gaps = np.array([np.abs(again.course(outcome.coverage[0]).final - outcome.state[0]).max(), 0])
    if policy.voluntary:
        game.initial = np.tile(initial, (2, 1))
        both, chances = _both(game, policy.chance, outcome.coverage[0])
        gaps[1] = regret(game, both, chances=chances).max() / game.cost_scale
    return gaps
