"""Herd immunity and elimination at the fewest doses.

With one choice they are roots along the line of coverages, which Ipopt confirms. With several, Ipopt
minimises doses subject to R <= 1, and rays through the box confirm that none needs fewer.
"""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.base import Game
from vaxpolicy.game.programs.planner import computed_threshold
from vaxpolicy.game.scan import COARSE, Line
from vaxpolicy.numerics.checks import Check, check

AGREEMENT = 1e-6
"""How far, relatively, Ipopt and the scan may differ on a threshold or its doses."""


@dataclass(frozen=True)
class Thresholds:
    """Coverages, or None where they are out of reach."""

    herd_immunity: Array | None
    elimination: Array | None
    checks: list[Check]
    uniform: Array | None = None
    """Herd immunity with every choice that bears on R raised alike."""

    @property
    def differ(self) -> bool:
        """Whether R <= 1 falls short of eliminating infection."""
        if self.herd_immunity is None or self.elimination is None:
            return self.herd_immunity is not None
        return not np.array_equal(self.herd_immunity, self.elimination)


def thresholds(line: Line) -> Thresholds:
    """`line` runs from the least coverage to the most."""
    game = line.game
    even = line.found(line.herd_immunity)
    require_solved(line)
    if len(game.free) == 1:
        checks = _confirm(line, even) + game.checks_of_r(game.lower if even is None else even)
        return Thresholds(even, line.found(line.elimination), checks, even)
    if not np.array_equal(game.useful_upper, game.upper):
        line = Line(game, end=game.useful_upper, points=COARSE)
        even = line.found(line.herd_immunity)
    herd, checks = (even, []) if line.herd_immunity[0] == 0 else _fewest_doses(game, even)
    checks += game.checks_of_r(game.lower if herd is None else herd)
    if herd is None or not game.persists(herd[None], np.zeros(1, int))[0]:
        return Thresholds(herd, herd, checks, even)
    return Thresholds(herd, game.planner.cheapest_fold(herd, by_doses=True), checks, even)


def require_solved(line: Line) -> None:
    if line.failed.any():
        what = "steady state" if line.game.is_steady else "course of the outbreak"
        raise NoAnswerError(
            f"{line.game.model.origin}: at some coverages the search for the {what} failed. Check that the population "
            "neither grows nor dies out, and that no rate that it depends on is zero."
        )


def _confirm(line: Line, scanned: Array | None) -> list[Check]:
    """With one decision the scan's root has more digits than Ipopt's, so it is the one reported."""
    game, position = line.game, line.herd_immunity[0]
    if scanned is None or position == 0:
        return []
    high = line.coverage(np.array([min(1.0, 3 * position)]))[0]
    if game.r_at(high) > 1:
        high = line.coverage(np.array([min(1.0, 1.001 * position)]))[0]
    span = (high - game.lower)[game.free[0]]

    def gap(found: Array | None) -> float:
        return np.inf if found is None else float(np.abs(found - scanned).max() / span)

    found = game.planner.least_for_herd_immunity((game.lower + 3 * high) / 4, game.lower, high)
    if gap(found) > AGREEMENT:
        found = computed_threshold(game, high, game.lower, high)
    return [check("Herd immunity: Ipopt against a scan of R", gap(found), AGREEMENT)]


def _fewest_doses(game: Game, even: Array | None) -> tuple[Array | None, list[Check]]:
    doses = game.total_herd_doses
    reachable = even if even is not None else game.planner.least_growth(game.useful_upper)
    if reachable is None:
        return None, []
    scanned = sorted(_along_rays(game, reachable), key=doses)
    best = None
    for start in [reachable, *scanned[:3]] if len(game.free) <= 30 else [reachable]:
        found = game.planner.fewest_doses(start, game.useful_upper)
        if found is not None and (best is None or doses(found) < doses(best) * (1 - AGREEMENT)):
            best = found
    if best is None:
        raise NoAnswerError(f"{game.model.origin}: Ipopt did not converge on the herd-immunity coverage.")
    # Among equals, the same coverage everywhere is the natural one to report.
    if even is not None and doses(even) <= doses(best) * (1 + 1e-7):
        best = even
    excess = (doses(best) - doses(scanned[0])) / (doses(scanned[0]) or 1.0)
    return best, [
        check("Herd immunity: R above 1", max(game.r_at(best) - 1, 0), AGREEMENT),
        check("Herd immunity: Ipopt's doses above the fewest scanned, relative", max(excess, 0), AGREEMENT),
    ]


def _along_rays(game: Game, reachable: Array) -> list[Array]:
    """Where R reaches 1 toward a coverage that is known to do, some random ones and, if they are few, each choice."""
    lower, upper = game.lower, game.useful_upper
    shares = np.random.default_rng(0).random((3, len(lower))) ** 0.3
    ends = [reachable, *(lower + shares * (upper - lower))]
    if len(game.free) <= 3:
        ends += [np.where(np.arange(len(lower)) == n, upper, lower) for n in game.free]
    rays = [Line(game, end=end, points=COARSE) for end in ends]
    crossings = [ray.found(ray.herd_immunity) for ray in rays]
    return [coverage for coverage in crossings if coverage is not None] or [reachable]
