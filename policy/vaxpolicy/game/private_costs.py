"""People's own costs of a dose, which follow a logistic distribution.

Everyone but the refusers vaccinates if the gain for each dose exceeds their own cost, so with a share z of the
willing vaccinated, the last of them has the cost

    c(z) = mean + spread * logit(z),    and all of them together    mean z + spread (z log z + (1 - z) log(1 - z)).

For a rate, z is the share of the willing who vaccinate at the highest rate, and the rest do so at the lowest.
"""

from dataclasses import dataclass, replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.adjustment import TAIL
from vaxpolicy.epidemic.tallies import BY_DECISION, Tally
from vaxpolicy.errors import InputError
from vaxpolicy.game.base import Game, Outcome


@dataclass(frozen=True)
class PrivateCosts:
    """Each array ends in the places of a coverage. `mean` and `spread` have a row for each set of parameters."""

    nobody: Array
    willing: Array
    """The width of the range that those who do not refuse can fill."""
    mean: Array
    spread: Array

    def taken(self, coverage: Array) -> Array:
        """z, kept off its ends."""
        return np.array(TAIL + (1 - 2 * TAIL) * np.clip((coverage - self.nobody) / self.willing, 0, 1))

    def logit(self, coverage: Array) -> Array:
        taken = self.taken(coverage)
        return np.array(np.log(taken / (1 - taken)))

    def of_the_last(self, coverage: Array, rows: Array) -> Array:
        return np.array(self.mean[rows] + self.spread[rows] * self.logit(coverage))

    def slope(self, coverage: Array, rows: Array) -> Array:
        taken = self.taken(coverage)
        return np.array(self.spread[rows] * (1 - 2 * TAIL) / (self.willing * taken * (1 - taken)))

    def summed(self, coverage: Array, rows: Array) -> Array:
        """The integral of `of_the_last` from nobody up to the coverage."""

        def entropy(taken: Array | float) -> Array:
            return np.array(taken * np.log(taken) + (1 - taken) * np.log(1 - taken))

        mixed = (entropy(self.taken(coverage)) - entropy(TAIL)) * self.willing / (1 - 2 * TAIL)
        return np.array(self.mean[rows] * (coverage - self.nobody) + self.spread[rows] * mixed)


def paid_doses(game: Game, tallies: Array) -> Array:
    """(..., choice, player), from tallies: the doses on which each choice's subsidy is paid."""
    return np.array(
        np.einsum("kj,...jg->...kg", np.eye(game.choice_count)[game.payers].T, tallies[..., BY_DECISION, :])
    )


def marginal_doses(game: Game, outcome: Outcome) -> Array:
    """(n, coverage): the doses that a little more of each choice brings to the one who makes it."""
    return np.einsum("nkkg->nkg", paid_doses(game, outcome.own)).reshape(outcome.coverage.shape)


def per_dose(game: Game, outcome: Outcome, values: Array) -> Array:
    doses = marginal_doses(game, outcome)
    return np.divide(values, doses, out=np.zeros(doses.shape), where=doses > 0)


def private_costs(game: Game) -> PrivateCosts:
    """For a game of people who are all alike: those that its scenario describes, or that what was seen implies."""
    scenario, layout = game.scenario, game.scenario.layout
    ranges = np.array([scenario.whole_range(name) for name in game.model.decisions])
    nobody, width = layout.repeat(ranges[:, 0]), layout.repeat(np.diff(ranges)[:, 0])
    shape = len(game.all_rows), layout.size
    found = PrivateCosts(nobody, np.where(width > 0, width, 1.0), np.zeros(shape), np.zeros(shape))
    for name, own in scenario.uptake.items():
        found.willing[layout.places(name)] *= 1 - np.array(own.refusers)
    unsettled = [own for own in scenario.uptake.values() if own.spread is None or (own.observed and own.mean is None)]
    then = _when_observed(game) if unsettled else game
    for name, own in scenario.uptake.items():
        places = layout.places(name)
        found.spread[:, places] = own.spread or 0.0
        if own.spread is None:
            found.mean[:, places], found.spread[:, places] = _from_responses(then, found, name)
        if own.mean is not None:
            found.mean[:, places] = own.mean
        elif own.observed:
            seen = _everywhere(then, _seen(then.scenario))
            gains = per_dose(then, seen, seen.gain()) - found.spread * found.logit(seen.coverage)
            found.mean[:, places] = _least_that_explains(then, seen.coverage, gains, found.spread)[:, places]
    return found


def _when_observed(game: Game) -> Game:
    """The game under the values of the time when coverage was seen."""
    from vaxpolicy.game.kinds.choice import game_of_equals

    scenario = game.scenario
    if not scenario.today:
        return game
    rows = game.parameters.reshape(len(game.all_rows), -1, scenario.group_count).copy()
    for n, name in enumerate(game.model.parameters):
        rows[:, n] = scenario.today.get(name, rows[:, n])
    then = replace(scenario, settings={**scenario.settings, **scenario.today}, today={})
    return game_of_equals(then, rows.reshape(len(rows), -1))


def _seen(scenario: Scenario) -> Array:
    coverage = scenario.coverage
    for name, own in scenario.uptake.items():
        coverage[scenario.layout.places(name)] = own.observed or coverage[scenario.layout.places(name)]
    return coverage


def _everywhere(game: Game, coverage: Array) -> Outcome:
    return game.outcome(np.tile(coverage, (len(game.all_rows), 1)), game.all_rows, slope=False)


def _least_that_explains(game: Game, coverage: Array, means: Array, spread: Array) -> Array:
    """People who are all alike, and all on a bound, show only that their cost is above or below the gain."""
    scenario = game.scenario
    most = np.concatenate([scenario.reachable(name) for name in game.model.decisions])
    needs_none = ((coverage <= scenario.least_coverage) & (means < 0)) | ((coverage >= most) & (means > 0))
    return np.where(needs_none & (spread == 0), 0.0, means)


def _from_responses(game: Game, costs: PrivateCosts, name: str) -> tuple[Array, Array]:
    """Least squares of logit(z) on the gain at each observed coverage, with its price in place of the dose's cost."""
    places, own = game.scenario.layout.places(name), game.scenario.uptake[name]
    weights = game.sizes if len(own.refusers) > 1 else np.ones(1)
    gains, logits = [], []
    for price, level in own.responses:
        coverage = _seen(game.scenario)
        coverage[places] = level
        outcome = _everywhere(game, coverage)
        dosing = (outcome.own[:, :, Tally.COST] - outcome.own[:, :, Tally.ILLNESS]).reshape(outcome.coverage.shape)
        gains.append(per_dose(game, outcome, outcome.gain() + dosing)[:, places] @ weights - price)
        logits.append(costs.logit(coverage)[places] @ weights)
    centred, rises = np.array(gains) - np.mean(gains, axis=0), np.array(logits) - np.mean(logits)
    with np.errstate(all="ignore"):
        spread = (centred**2).sum(axis=0) / (rises @ centred)
    if len(spread) == 1 and not spread[0] > 0:
        raise InputError(
            f"{game.model.origin}: uptake.{name}.responses: these show no spread. Once the risk at each coverage is "
            "allowed for, coverage does not rise as the price falls."
        )
    spread = np.where(spread > 0, spread, np.nan)
    return (np.mean(gains, axis=0) - spread * np.mean(logits))[:, None], spread[:, None]


def settled(scenario: Scenario, costs: PrivateCosts, row: int = 0) -> Scenario:
    """With each mean and spread fixed at what it was found to be."""

    def at(values: Array, name: str) -> tuple[float, ...]:
        return tuple(values[row, scenario.layout.places(name)].tolist())

    fixed = {n: replace(own, mean=at(costs.mean, n), spread=at(costs.spread, n)) for n, own in scenario.uptake.items()}
    return replace(scenario, uptake=fixed)
