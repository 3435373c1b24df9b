"""The subsidy for an aim: found, trimmed to its target or budget, and checked by solving the game afresh."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.base import Game
from vaxpolicy.game.equilibria.one_choice import Equilibria
from vaxpolicy.game.equilibria.regret import TOLERANCE, regret
from vaxpolicy.game.incentives.aims import Aim, averaging
from vaxpolicy.game.incentives.program import best_subsidies
from vaxpolicy.game.incentives.ray import PAST, Ray
from vaxpolicy.game.incentives.response import Policy, Response
from vaxpolicy.game.solution import equilibria
from vaxpolicy.numerics.checks import Check, check

FEW = 4
"""Up to this many choices, Ipopt also starts from giving everything to each in turn."""
SAME_COVERAGE = 1e-5
NUDGE = 1e-4


@dataclass(frozen=True)
class Afresh:
    checks: list[Check]
    others: Equilibria
    """Stable equilibria under the subsidy, other than the one planned on."""


class Plan:
    def __init__(self, game: Game, aim: Aim) -> None:
        self.game, self.aim, self.response = game, aim, Response(game)
        self.flat_ray = Ray(self.response, np.ones(len(game.free)))
        self.flat = self._on_a_plateau(self.flat_ray.best(aim))
        """The best with one payment for every dose."""
        self.is_searched = True
        """False where Ipopt failed from every start."""

    @cached_property
    def policy(self) -> Policy:
        flat, aim = self.flat, self.aim
        is_idle = aim.budget == 0 or (flat is not None and aim.target is not None and not flat.subsidy.any())
        found = [] if self.response.is_line or is_idle else self._by_choice()
        best = min([*filter(None, [flat]), *found], key=aim.loss, default=None)
        if best is None:
            raise NoAnswerError(f"{self.game.model.origin}: the search for a subsidy that meets the target failed.")
        is_no_better = flat and aim.loss(flat) <= aim.loss(best) + 1e-9 * abs(aim.loss(best))
        return flat if flat and is_no_better else best

    def _on_a_plateau(self, policy: Policy | None) -> Policy | None:
        """Equals who are paid the whole cost of a dose are content at any coverage that keeps infection out. A
        target there is one of those equilibria, and needs no more."""
        game, response, target = self.game, self.response, self.aim.target
        if policy is None or target is None or not policy.subsidy.any():
            return policy
        # On the way from today's coverage, the place at which the target is first met.
        before, after = response.unaided.coverage, policy.coverage
        short, rise = target - averaging(game) @ before, averaging(game) @ (after - before)
        coverage = before + (after - before) * (short[short > 0] / rise[short > 0]).max(initial=0).clip(0, 1)
        outcome = game.at(coverage, slope=False)
        (need,) = response.needed(outcome)
        is_level = np.abs(need - policy.subsidy[game.free]).max() <= 2 * PAST * game.cost_scale
        return response.policy(response.paid(need), outcome) if is_level else policy

    def _by_choice(self) -> list[Policy]:
        response, size = self.response, len(self.game.free)
        starts = [self.flat or self.flat_ray.at(float(self.flat_ray.grid[-1]))]
        for direction in np.eye(size) if size <= FEW and self.aim.target is None and not self.game.integrates else ():
            with suppress(NoAnswerError):
                starts += filter(None, [Ray(response, direction).best(self.aim)])
        found = list(starts[1:])
        for start in starts:
            with suppress(NoAnswerError):
                if (solved := best_subsidies(response, self.aim, start)) is not None:
                    found += filter(None, [self._trimmed(solved)])
        self.is_searched = len(found) >= len(starts)
        return found

    def _trimmed(self, offered: Array) -> Policy | None:
        """What people really do under Ipopt's subsidies, scaled until the target or the budget is exactly kept."""
        ray, aim = Ray(self.response, offered), self.aim
        if not offered.any():
            return ray.at(0.0) if aim.excess(self.game, ray.at(0.0)) <= 0 else None
        ray.knows(1.0, self.response.to(offered))
        is_safe, onward = aim.excess(self.game, ray.at(1.0)) <= 0, 1 if aim.target is not None else -1
        if is_safe:
            return ray.at(1.0)
        for stride in (1e-5, 1e-3, 0.03, 0.3, 1):
            if aim.excess(self.game, ray.at(1.0 + onward * stride)) <= 0:
                return ray.edge(aim, 1.0 + onward * stride, 1.0)
        return None

    @cached_property
    def ray(self) -> Ray:
        """The multiples of the plan's own subsidy; of a flat one if it has none."""
        offered = self.policy.subsidy[self.game.free]
        if self.policy is self.flat or not offered.any():
            return self.flat_ray
        ray = Ray(self.response, offered / offered.max())
        ray.knows(float(offered.max()), self.policy)
        return ray

    @property
    def shadow_price(self) -> float:
        """The social cost that one more unit of spending would save. At an optimum it is the same for every use."""
        policy, size = self.policy, float(self.policy.subsidy.max())
        step = NUDGE * (size or float(self.ray.grid[-1]))
        more = self.response.to((size + step) * self.ray.direction, policy)
        spent, saved = more.burden - policy.burden, policy.cost - more.cost
        if self.aim.budget is not None and policy.spending < self.aim.budget * (1 - 1e-6):
            return 0.0
        if size > step and np.abs(self.game.point_of(more.coverage) - self.game.point_of(policy.coverage)).max() < 0.01:
            less = self.response.to((size - step) * self.ray.direction, policy)
            spent, saved = more.burden - less.burden, less.cost - more.cost
        return max(saved / spent, 0.0) if spent > 0 else np.nan

    def afresh(self) -> Afresh:
        game, policy, scale = self.game, self.policy, self.game.cost_scale
        found = equilibria(self.response.scan, policy.subsidy[None])
        point = game.point_of(policy.coverage)
        nearest = np.clip(point, game.point_of(found.outcome.coverage), game.point_of(found.up_to))
        gaps = np.abs(nearest - point).max(axis=1)
        gain = regret(game, policy.outcome, policy.subsidy[None]).max() / scale
        if gain > 10 * TOLERANCE:
            raise NoAnswerError(
                f"{game.model.origin}: the search for a subsidy failed. Under the best one found, coverage would not "
                "settle: infection collapses at a fold, or people would split between extremes. A 'spread' in [uptake] "
                "may settle it."
            )
        checks = [check("Under the subsidy: gain of the best deviation, relative", gain, 10 * TOLERANCE)]
        if self.response.is_line:
            # Beside a tipping point, two equilibria are too close together for any scan to part.
            gap = min(gaps.min(initial=1), 0.0 if self._is_at_a_tipping_point() else 1.0)
            checks.append(check("Under the subsidy: distance from an equilibrium solved afresh", gap, SAME_COVERAGE))
        others = found[found.stable & (gaps > 100 * SAME_COVERAGE)]
        return Afresh([*checks, *game.verify(policy.outcome)], others)

    def _is_at_a_tipping_point(self) -> bool:
        (_, needs), offered = self.response.line, self.policy.subsidy[self.game.free[0]]
        is_turn = np.diff(np.sign(np.diff(needs))) != 0
        return bool((np.abs(needs[1:-1][is_turn] - offered) <= 10 * PAST * self.game.cost_scale).any())
