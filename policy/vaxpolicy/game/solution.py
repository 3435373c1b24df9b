"""One game solved in full: thresholds, equilibria, the optimum and the subsidy."""

from dataclasses import dataclass

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.equilibria.one_choice import Equilibria, equilibria_on, price_of_anarchy, why_none
from vaxpolicy.game.equilibria.regret import TOLERANCE
from vaxpolicy.game.equilibria.subsidy import least_subsidy
from vaxpolicy.game.optima.herd import Thresholds, require_solved, thresholds
from vaxpolicy.game.optima.social import social_optimum
from vaxpolicy.game.scan import COARSE, FINE, Scan
from vaxpolicy.numerics.checks import Check, check, worst

SEARCH_FAILED = "No Nash equilibrium is reported because the search failed. That does not show that none exists."


@dataclass(frozen=True)
class Solution:
    game: Game
    scan: Scan
    r0: float
    limits: Thresholds
    nash: Equilibria
    why_no_equilibrium: str | None
    """The reason, where none exists. Without one, an empty `nash` means that the search failed."""
    social: Outcome
    price_of_anarchy: float
    subsidy: Array
    subsidy_works: bool
    survivors: Equilibria
    """Equilibria under the subsidy that cost more than the optimum."""
    checks: list[Check]
    warnings: list[str]

    @property
    def voluntary(self) -> int | None:
        """The index of the costliest stable equilibrium."""
        index = int(self.nash.costliest_stable(1)[0])
        return index if index >= 0 else None


def equilibria(scan: Scan, subsidy: Array | None = None) -> Equilibria:
    if len(scan.game.free) == 1:
        return equilibria_on(scan, subsidy)
    from vaxpolicy.game.equilibria.several_choices import search_equilibria

    return search_equilibria(scan, subsidy)


def solve(game: Game) -> Solution:
    scan = Scan(game, points=FINE if len(game.free) <= 3 else COARSE)
    require_solved(scan)
    limits = thresholds(scan)
    nash = equilibria(scan)
    social, social_checks = social_optimum(scan, limits)
    scale = np.array([max(game.cost_scale, scan.scale[0])])
    subsidy, works = least_subsidy(game, social, scale)
    subsidised = equilibria(scan, subsidy) if subsidy.any() else nash
    require_solved(scan)

    checks = [*limits.checks, *social_checks]
    reported = [social, *(nash.outcome[[n]] for n in range(len(nash.outcome)))]
    checks += [item for outcome in reported for item in game.verify(outcome)]
    if len(nash.outcome):
        checks.append(check("Nash: gain of the best deviation, relative", nash.regret.max() / scale[0], TOLERANCE))
        undercut = max((social.cost[0] - nash.outcome.cost.min()) / scale[0], 0)
        checks.append(check("Social optimum: cost above an equilibrium's, relative", undercut, 1e-6))
    voluntary = nash.costliest_stable(1)[0]
    costliest = nash.worst_cost[[voluntary]] if voluntary >= 0 else np.array([np.nan])
    warnings = [text for outcome in reported for text in game.warnings(outcome)]
    reason = why_none(scan) if len(game.free) == 1 and not len(nash.outcome) else None
    if not len(nash.outcome) and reason is None:
        warnings.append(SEARCH_FAILED)
    return Solution(
        game=game,
        scan=scan,
        r0=game.r_at(game.scenario.least_coverage),
        limits=limits,
        nash=nash,
        why_no_equilibrium=reason,
        social=social,
        price_of_anarchy=float(price_of_anarchy(costliest, social.cost, scale)[0]),
        subsidy=subsidy[0],
        subsidy_works=bool(works[0]),
        survivors=subsidised[subsidised.worst_cost > social.cost[0] + 1e-5 * scale[0]],
        checks=worst(checks),
        warnings=list(dict.fromkeys(warnings)),
    )
