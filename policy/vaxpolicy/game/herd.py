"""Herd immunity and elimination at the fewest doses, by Ipopt, checked against a scan."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..definition.errors import NoAnswerError
from ..definition.scenario import Array
from ..epidemic.checks import Check, check
from .base import Game
from .endemic import EndemicGame
from .outbreak import OutbreakGame
from .programs import UNWRITABLE, FlowGame, FlowProgram, computed_threshold, least_without_infection
from .scan import COARSE, EDGE, Line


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
    even = _coverage(line, line.herd_immunity)
    require_solved(line)
    if len(game.free) == 1:
        return Thresholds(even, _coverage(line, line.elimination), _confirm(line, even), even)
    top = _useful_coverage(game)
    if not np.array_equal(top, game.upper):
        line = Line(game, end=top, points=COARSE)
        even = _coverage(line, line.herd_immunity)
    herd, checks = (even, []) if line.herd_immunity[0] == 0 else _fewest_doses(game, top, even)
    if herd is None or not game.persists(herd[None], np.zeros(1, int))[0]:
        return Thresholds(herd, herd, checks, even)
    return Thresholds(herd, cheapest_fold(game, herd, by_doses=True), checks, even)


def _useful_coverage(game: Game) -> Array:
    """The highest coverage, less the decisions that R cannot depend on. An outbreak's R is judged at time 0,
    before a rate of vaccination has moved anyone."""
    model = game.model
    if model.regime != "outbreak":
        return game.upper
    felt = [f.amount for f in model.flows if f.is_share or not {f.source, f.target}.isdisjoint(model.infected)]
    read = model.needs(*felt, *model.initial.values())
    return np.where(np.repeat([name in read for name in model.decisions], len(game.weights)), game.upper, game.lower)


def require_solved(line: Line) -> None:
    if line.failed.any():
        what = "steady state" if line.game.model.regime == "endemic" else "course of the outbreak"
        raise NoAnswerError(
            f"{line.game.model.origin}: at some coverages the search for the {what} failed. Check that the population "
            "neither grows nor dies out, and that no rate that it depends on is zero."
        )


def _coverage(line: Line, positions: Array) -> Array | None:
    return None if np.isnan(positions[0]) else line.coverage(positions)[0]


def _confirm(line: Line, scanned: Array | None) -> list[Check]:
    """With one decision the scan's root has more digits than Ipopt's, so it is the one reported."""
    game, position = line.game, line.herd_immunity[0]
    if scanned is None or position == 0:
        return []
    high = line.coverage(np.array([min(1.0, 3 * position)]))[0]
    high = high if game.r_at(high) <= 1 else line.coverage(np.array([min(1.0, 1.001 * position)]))[0]
    span = (high - game.lower)[game.free[0]]

    def gap(found: Array | None) -> float:
        return np.inf if found is None else float(np.abs(found - scanned).max() / span)

    found = least_without_infection(game, (game.lower + 3 * high) / 4, game.lower, high, lambda p, *_: p.shares[0])
    if gap(found) > 1e-6:
        found = computed_threshold(game, high, game.lower, high)
    return [check("Herd immunity: Ipopt against a scan of R", gap(found), 1e-6)]


def _doses(game: Game, coverage: Array) -> float:
    return float(game.herd_doses(coverage[None], np.zeros(1, int))[0] @ game.weights)


def _dose_objective(program: FlowProgram, _: Any, doses: Array) -> Any:
    game = program.game
    most = _doses(game, program.high)
    if not most > 0:
        return program.shares.sum()
    if isinstance(game, OutbreakGame) and game.doses_run_on:
        at_once = game.doses_without_infection(program.high[None], np.zeros(1, int))[0] @ game.weights
        halfway = (program.low + program.high) / 2
        midway = game.doses_without_infection(halfway[None], np.zeros(1, int))[0] @ game.weights
        if most > at_once * (1 + 1e-9) or _doses(game, halfway) > midway * (1 + 1e-9):
            return program.objective_of(game.counting_doses)
    return (doses * program.weights).sum() / most


def _fewest_doses(game: Game, top: Array, even: Array | None) -> tuple[Array | None, list[Check]]:
    assert isinstance(game, FlowGame)
    reachable = even if even is not None else _least_growth(game, top)
    if reachable is None:
        return None, []
    rng = np.random.default_rng(0)
    ends = [reachable, *(game.lower + rng.random((3, len(game.lower))) ** 0.3 * (top - game.lower))]
    if len(game.free) <= 3:
        ends += [np.where(np.arange(len(game.lower)) == n, top, game.lower) for n in game.free]
    rays = [Line(game, end=end, points=COARSE) for end in ends]
    scanned = [c for c in (_coverage(ray, ray.herd_immunity) for ray in rays) if c is not None] or [reachable]
    scanned.sort(key=lambda coverage: _doses(game, coverage))
    best = None
    for start in [reachable, *scanned[: 3 if len(game.free) <= 30 else 0]]:
        found = least_without_infection(game, start, game.lower, top, _dose_objective)
        if found is not None:
            better = best is None or _doses(game, found) < _doses(game, best) * (1 - 1e-6)
            best = found if better else best
    if best is None:
        raise NoAnswerError(f"{game.model.origin}: Ipopt did not converge on the herd-immunity coverage.")
    # Among equals, the same coverage everywhere is the natural one to report.
    if even is not None and _doses(game, even) <= _doses(game, best) * (1 + 1e-7):
        best = even
    excess = (_doses(game, best) - _doses(game, scanned[0])) / (_doses(game, scanned[0]) or 1.0)
    return best, [
        check("Herd immunity: R above 1", max(game.r_at(best) - 1, 0), 1e-6),
        check("Herd immunity: Ipopt's doses above the fewest scanned, relative", max(excess, 0), 1e-6),
    ]


def _least_growth(game: FlowGame, top: Array) -> Array | None:
    """A coverage with R <= 1 off the diagonal, where more of some decision raises R."""
    with suppress(*UNWRITABLE):
        program = FlowProgram(game, (game.lower + top) / 2, game.lower, top)
        bound = program.unknowns(1.0, -1e-3)[0]
        program.require([rate - bound for rate in program.growth(program.free_state()[0], in_logs=True)], None, 0.0)
        found = program.solve(bound)
        if found is not None and game.r_at(found) <= 1:
            return found
    return None


def cheapest_fold(game: Game, near: Array, by_doses: bool) -> Array | None:
    """Under a backward bifurcation, the coverage just past the fold with the fewest doses or least cost."""
    assert isinstance(game, EndemicGame)
    ray = Line(game, near, game.upper, COARSE)
    edge = _coverage(ray, ray.elimination)
    if edge is None:
        return None
    before = game.at(ray.coverage(ray.elimination * (1 - 1e3 * EDGE)), slope=False)
    program = FlowProgram(game, before.coverage[0])
    program.require_fold(before.state[0])
    free, doses = program.free_state()
    found = program.solve(_dose_objective(program, free, doses) if by_doses else program.steady_cost(free))
    if found is None:
        raise NoAnswerError(f"{game.model.origin}: Ipopt did not converge on the coverage that eliminates infection.")
    onward = np.where(found > game.lower, np.minimum(found + 1e-3 * (game.upper - game.lower), game.upper), found)
    past = Line(game, found, onward, COARSE)
    beyond = _coverage(past, past.elimination)
    return edge if beyond is None else beyond
