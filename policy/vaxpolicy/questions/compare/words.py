"""A solved game in sentences that a planner can quote."""

import numpy as np

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.kinds import kind_of
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game
from vaxpolicy.game.equilibria.one_choice import Equilibria
from vaxpolicy.game.optima.herd import Thresholds
from vaxpolicy.game.solution import Solution
from vaxpolicy.questions.wording import (
    chosen_by_group,
    coverage_text,
    health_basis,
    joined,
    money,
    number,
    open_decisions,
    overall,
    price_basis,
)

WITHOUT_EQUILIBRIUM = {
    "jump": "There is no Nash equilibrium: vaccinating pays right up to a fold, where infection collapses, and not "
    "beyond it, so voluntary uptake would keep swinging across that point.",
    "extremes": "There is no Nash equilibrium in which everyone chooses alike: wherever a small change does not pay, "
    "a large one does, so the population would split between the extremes.",
    None: "The search for a Nash equilibrium failed, so what people would choose is not known.",
}


def sentences(solution: Solution, r_now: float | None) -> list[str]:
    first = about_thresholds(solution.game, solution.r0, solution.limits, r_now)
    parts = [
        first,
        _start(solution.game.scenario),
        _choice(solution),
        _optimum(solution),
        _gap(solution),
        _subsidy(solution),
        *health_basis(solution.game.scenario),
    ]
    return [part for part in parts if part]


def headlines(solution: Solution) -> list[str]:
    scenario, index, herd = solution.game.scenario, solution.voluntary, solution.limits.herd_immunity
    best = coverage_text(scenario, solution.social.coverage[0])
    if index is None:
        first = f"The best for everyone is {best}; no stable level of free choice was found."
    else:
        chosen = coverage_text(scenario, solution.nash.outcome.coverage[index])
        worst = ", at worst" * bool(np.count_nonzero(solution.nash.stable) > 1)
        first = f"Free choice brings coverage to {chosen}{worst}; the best for everyone is {best}."
    if herd is None:
        return [first, "No coverage gives herd immunity."]
    if np.array_equal(herd, solution.game.lower):
        return [first]
    if coverage_text(scenario, herd) == best:
        return [f"{first.removesuffix('.')}, which gives herd immunity." if index is not None else first]
    return [first, f"It takes {coverage_text(scenario, herd)} to reach herd immunity."]


def about_thresholds(game: Game, r0: float, limits: Thresholds, r_now: float | None) -> str:
    scenario, herd, elimination = game.scenario, limits.herd_immunity, limits.elimination
    text = f"R0 is {number(r0)}" + " at the least coverage allowed" * bool(scenario.least_coverage.any())
    if scenario.model.regime == "endemic" and scenario.model.campaigns:
        # Campaigns run whatever people choose, so this is not the R0 of a population without vaccine.
        least = "the least" if scenario.least_coverage.any() else "no other"
        text = f"With the campaigns as they are set and {least} vaccination, R is {number(r0)}"
    text += f" (with the outbreak under way, R is {number(r_now)} as things stand)." if r_now is not None else "."
    if herd is None:
        most = game.r_at(game.upper)
        return f"{text} Herd immunity is out of reach: R is still {number(most)} at the highest coverage."
    if np.array_equal(herd, game.lower):
        text += " R is not above 1, so herd immunity needs no further vaccination."
    else:
        text += (
            " Herd immunity needs "
            f"{coverage_text(scenario, herd)}{' (one way to the fewest doses)' * (len(game.free) > 1)}."
        )
    if limits.differ:
        text += " R below 1 is not enough here: infection that is already there can persist. "
        text += (
            "No coverage eliminates it."
            if elimination is None
            else f"Elimination needs {coverage_text(scenario, elimination)}."
        )
    return text


def _start(scenario: Scenario) -> str:
    if not scenario.over:
        return ""
    unit = scenario.model.time_unit.removesuffix("s") + "s" * (scenario.over != 1)
    today = (
        f"vaccination at {coverage_text(scenario, scenario.coverage)}" if scenario.coverage.any() else "no vaccination"
    )
    return (
        f"Costs are counted over {scenario.over:g} {unit}, starting from where infection settles with {today}, "
        "the study's own coverage."
    )


def _places(scenario: Scenario, found: Equilibria) -> list[str]:
    texts = []
    for low, high, stable in zip(found.outcome.coverage, found.up_to, found.stable):
        text = coverage_text(scenario, low)
        text = f"anywhere from {text} to {coverage_text(scenario, high)}" if (low != high).any() else text
        text = f"({text})" if len(scenario.model.decisions) > 1 and len(found.stable) > 1 else text
        texts.append(text + ("" if stable else " (unstable, a tipping point)"))
    return texts


def _choice(solution: Solution) -> str:
    places = _places(solution.game.scenario, solution.nash)
    if not places:
        return WITHOUT_EQUILIBRIUM[solution.why_no_equilibrium]
    if (
        len(solution.game.free) > 1
        and len(places) > 1
        and solution.nash.outcome.tallies[:, Tally.INFECTIONS].max() < 1e-9
    ):
        return f"Left to choose, people can settle at many coverages that keep infection out, such as {places[0]}."
    if len(places) == 1:
        return f"Left to choose, people settle at {places[0]} (the Nash equilibrium)."
    return f"Left to choose, people can settle at {len(places)} Nash equilibria: {joined(places)}."


def _optimum(solution: Solution) -> str:
    game = solution.game
    found = "the social optimum" if len(game.free) == 1 else "the social optimum, best found"
    where = coverage_text(game.scenario, solution.social.coverage[0])
    cost = f"{money(game.scenario, solution.social.cost[0], 3)} {game.per}{price_basis(game.scenario)}"
    return f"The best for everyone is {where} ({found}), at a cost of {cost}."


def _gap(solution: Solution) -> str:
    scenario, index, ratio = solution.game.scenario, solution.voluntary, solution.price_of_anarchy
    if index is None:
        return ""
    subject = "The costliest stable equilibrium" if len(solution.nash.outcome) > 1 else "Free choice"
    if ratio < 1 + 1e-9:
        return f"{subject} costs no more than the optimum."
    ours, least = (money(scenario, cost, 3) for cost in (solution.nash.worst_cost[index], solution.social.cost[0]))
    cost = f"costs {ours} against {least}"
    if not np.isnan(ratio):
        cost = f"costs {number(100 * (ratio - 1))}% more (price of anarchy {number(ratio, 3 if ratio > 1.1 else 5)})"
    names = open_decisions(scenario)
    gap = overall(scenario, solution.social.coverage[0] - solution.nash.outcome.coverage[index])[names[0]]
    if len(names) > 1 or scenario.model.is_rate(names[0]) or abs(gap) < 5e-4:
        return f"{subject} {cost}."
    return (
        f"{subject} {'falls short' if gap > 0 else 'overshoots'} by {100 * abs(gap):.1f} percentage points and {cost}."
    )


def _subsidy(solution: Solution) -> str:
    scenario, subsidy = solution.game.scenario, solution.subsidy
    if not kind_of(scenario.model).gives_doses(scenario.model):
        return 'No flow has kind = "dose", so there is nothing to subsidise.'
    if not solution.subsidy_works:
        return "No payment per dose makes the optimum an equilibrium: some people would still choose otherwise."
    if not subsidy.any():
        text = "The optimum is an equilibrium without a subsidy."
    elif chosen_by_group(scenario):
        most = money(scenario, subsidy.max(), 3)
        text = f"Subsidies of up to {most} a dose, set by group, make the optimum an equilibrium."
    else:
        paid = dict(zip(scenario.model.decisions, subsidy))
        amounts = [
            f"{money(scenario, paid[n], 3)} a dose" + (f" for {n}" if len(paid) > 1 else "")
            for n in open_decisions(scenario)
        ]
        text = f"A subsidy of {joined(amounts)} makes the optimum an equilibrium."
    survivors, optimum = solution.survivors, solution.social.coverage[0]
    above = (survivors.outcome.coverage >= optimum - 1e-6 * (solution.game.upper - solution.game.lower)).all(axis=1)
    above |= survivors.outcome.tallies[:, Tally.INFECTIONS].max(axis=1) < 1e-9
    if above.any():
        text += " People may then vaccinate beyond the optimum too, which costs more."
    if (worse := survivors[~above & survivors.stable]).stable.size:
        text += (
            f" A worse equilibrium survives, at {joined(_places(scenario, worse))}, so coverage may need a push "
            "as well."
        )
    return text
