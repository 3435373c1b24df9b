"""A plan of subsidies in sentences."""

from typing import Any

import numpy as np

from vaxpolicy.game.incentives.planning import Afresh, Plan
from vaxpolicy.game.incentives.ray import PAST
from vaxpolicy.game.incentives.response import Policy
from vaxpolicy.questions.incentive.figures import Figures
from vaxpolicy.questions.uptake import uptake_sentences
from vaxpolicy.questions.wording import coverage_text, joined, money, number, percent, price_basis

SIZES = {0.5: "half", 2.0: "twice"}


def sentences(plan: Plan, figures: Figures, data: dict[str, Any]) -> list[str]:
    parts = [_lead(plan, figures, data), _worth(plan, figures, data), _flat(plan, figures, data)]
    parts += [_beliefs(plan, figures, data), _spreads(plan, figures, data)]
    return [*filter(None, parts), *uptake_sentences(plan.game)]


def headlines(plan: Plan, figures: Figures, data: dict[str, Any]) -> list[str]:
    after = coverage_text(figures.scenario, plan.policy.coverage)
    if not plan.policy.subsidy.any():
        return [f"Offer no subsidy: coverage is {after} without one."]
    return [f"Reaching {after} takes {offer(plan, plan.policy)}, or {_total(figures, data['spending'])}."]


def _total(figures: Figures, amount: float) -> str:
    return f"{money(figures.scenario, amount)} {figures.per}".strip()


def offer(plan: Plan, policy: Policy) -> str:
    scenario, offered = plan.game.scenario, policy.subsidy[plan.game.free]
    if not np.ptp(offered):
        return f"a subsidy of {money(scenario, offered[0], 4)} a dose"
    return f"subsidies of {money(scenario, offered.min(), 3)} to {money(scenario, offered.max(), 3)} a dose"


def _lead(plan: Plan, figures: Figures, data: dict[str, Any]) -> str:
    scenario, aim, policy = figures.scenario, plan.aim, plan.policy
    before, after = (coverage_text(scenario, own.coverage) for own in (plan.response.unaided, policy))
    if not policy.subsidy.any():
        if aim.target is not None:
            return f"The target is already met, so it needs no subsidy: people settle at {before}."
        why = "this budget buys nothing worth having" if aim.budget is not None else "none is worth what it costs"
        return f"No subsidy is best: {why}. People settle at {before}."
    if policy.subsidy.max() <= 2 * PAST * plan.game.cost_scale:
        return (
            f"Today's coverage, {before}, is a tipping point: the least subsidy carries it to {after}, and the least "
            "setback would send it the other way."
        )
    if aim.target is not None:
        opening = "The target needs"
    elif aim.budget is not None:
        opening = f"The best use of {_total(figures, aim.budget * figures.size)} is"
    else:
        opening = f"At a cost of public funds of {number(aim.cost_of_funds)}, the best is"
    spending = _total(figures, data["spending"]) + price_basis(scenario)
    return f"{opening} {offer(plan, policy)}: coverage goes from {before} to {after}, for spending of {spending}."


def _worth(plan: Plan, figures: Figures, data: dict[str, Any]) -> str:
    if not data["spending"] > 0:
        return ""
    benefit = data["net_benefit"]
    text = f"The social cost {'falls' if benefit >= 0 else 'rises'} by {_total(figures, abs(benefit))}. "
    anyway = percent(data["paid_to_those_who_would_anyway"] / data["spending"])
    text += f"Of the spending, {anyway} goes to people who would have vaccinated anyway."
    if plan.aim.budget is not None and plan.policy.spending < plan.aim.budget * (1 - 1e-6):
        return f"{text} The rest of the budget would do no good."
    if data["shadow_price"] > 0:
        return f"{text} One more unit of spending would save {number(data['shadow_price'])} (the shadow price)."
    return text


def _flat(plan: Plan, figures: Figures, data: dict[str, Any]) -> str:
    if plan.response.is_line or not plan.policy.subsidy.any():
        return ""
    if plan.flat is None:
        return "The search found no one flat subsidy that meets the target."
    if plan.flat is plan.policy:
        return "Nothing was found that does better than one flat subsidy."
    flat, opening = data["flat"], f"The best flat one, {offer(plan, plan.flat)}, would"
    if plan.aim.target is not None:
        return f"{opening} spend {_total(figures, flat['spending'] - data['spending'])} more."
    lost = (plan.aim.loss(plan.flat) - plan.aim.loss(plan.policy)) * plan.game.people_counted(plan.policy.outcome)[0]
    return f"{opening} lose {_total(figures, lost * figures.size)} of that."


def _level(figures: Figures, own: dict[str, Any]) -> str:
    values = [
        value for each in own["coverage"].values() for value in (each.values() if isinstance(each, dict) else [each])
    ]
    return coverage_text(figures.scenario, np.array(values))


def _beliefs(plan: Plan, figures: Figures, data: dict[str, Any]) -> str:
    if not (own := data["true_beliefs"]):
        return ""
    benefit = own["net_benefit"]
    return (
        f"If people saw a dose's true cost instead, they would settle at {_level(figures, own)} unpaid, and the social "
        f"cost would {'fall' if benefit >= 0 else 'rise'} by {_total(figures, abs(benefit))}."
    )


def _spreads(plan: Plan, figures: Figures, data: dict[str, Any]) -> str:
    if not data["other_spreads"]:
        return ""
    cases = [
        f"{_level(figures, own)} for {_total(figures, own['spending'])} at {SIZES[own['times']]} its size"
        for own in data["other_spreads"]
    ]
    return f"The spread is only assumed. The answer would be {joined(cases)}."


def warnings(plan: Plan, afresh: Afresh) -> list[str]:
    scenario, texts = plan.game.scenario, []
    if len(afresh.others.outcome):
        others = joined([coverage_text(scenario, coverage) for coverage in afresh.others.outcome.coverage[:4]])
        texts.append(
            f"Under this subsidy people could also settle at {others}. The plan is for the equilibrium that is reached "
            f"from today's coverage, {coverage_text(scenario, plan.response.today)}."
        )
    if not plan.is_searched:
        texts.append("The search for a subsidy for each choice failed, so a better plan may exist.")
    return texts
