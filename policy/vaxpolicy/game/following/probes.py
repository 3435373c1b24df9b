"""Fixed points of the box at which every row is priced: its scale of costs, and starts for rival answers."""

from itertools import product

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.equilibria.several_choices import FEW


class Probes:
    """Arrays are (point, row). The first points run along the diagonal; with few choices, a grid follows."""

    def __init__(self, game: Game, scouts: Array) -> None:
        """`scouts` are some rows that lie far apart."""
        self.game, size, rows = game, len(game.free), game.all_rows
        # A rate may act within a sliver of its range, so its points crowd toward zero.
        is_rate = game.scenario.layout.repeat([game.model.is_rate(name) for name in game.model.decisions])
        self._powers = np.where(is_rate[game.free], 3, 1)
        self.diagonal = np.linspace(0, 1, 7)[:, None] ** self._powers
        self.points = np.vstack([self.diagonal, self.grid(np.linspace(0, 1, 5 if size == 2 else 3))])
        self.first_states = game.outcome(np.tile(game.lower, (len(rows), 1)), rows, own=False, slope=False).state
        self._persists = game.may_import or self._has_infection_below_the_threshold(scouts)
        read, guess = [], self.first_states
        for point in self.points:
            outcome = self.trial(np.tile(point, (len(rows), 1)), rows, None if self._persists else guess, slope=False)
            guess = np.where(game.has_infection(outcome)[:, None], outcome.state, guess)
            read.append(_read(game, outcome))
        self.costs, self.infected, self.gains, sizes = map(np.array, zip(*read))
        self.scale = np.fmax(sizes[0], sizes[len(self.diagonal) - 1])
        self.scale[~(self.scale > 0)] = 1

    def trial(self, points: Array, rows: Array, guess: Array | None, own: bool = True, slope: bool = True) -> Outcome:
        """An outcome on the way to an answer. The search for infection where R <= 1 is dear, so it is left out unless
        some scout has found that. Answers are priced afresh, with it."""
        game, coverage = self.game, self.game.coverage_of(points)
        if game.is_steady and not self._persists:
            # From a guess without infection, it is looked for only where R > 1.
            guess = self.first_states[rows] if guess is None else guess
            guess = guess * (game.reproduction(coverage, rows) > 1)[:, None]
        return game.outcome(coverage, rows, guess, own, slope)

    def _has_infection_below_the_threshold(self, scouts: Array) -> bool:
        coverage, rows = (
            np.repeat(self.game.coverage_of(self.points), len(scouts), 0),
            np.tile(scouts, len(self.points)),
        )
        safe = self.game.reproduction(coverage, rows) <= 1 if self.game.is_steady else np.zeros(len(rows), bool)
        return bool(safe.any() and self.game.persists(coverage[safe], rows[safe]).any())

    def grid(self, levels: Array) -> Array:
        """No points, where there are many choices."""
        size = len(self._powers)
        return np.array(list(product(levels, repeat=size)) if size <= FEW else np.zeros((0, size))) ** self._powers


def _read(game: Game, outcome: Outcome) -> tuple[Array, Array, Array, Array]:
    """The cost, whether there is infection, the gain along the diagonal, and the size of the costs."""
    gain = outcome.gain()[:, game.free] @ (game.span * game.free_weights)
    size = (np.abs(outcome.tallies[:, [game.objective, Tally.PERCEIVED]]) @ game.weights).max(axis=1)
    return outcome.cost, game.has_infection(outcome), gain, size
