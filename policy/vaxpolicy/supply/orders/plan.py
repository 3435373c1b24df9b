"""The cheapest order plan, and under uncertain demand what it is worth beside ordering for the mean."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from vaxpolicy.definition.study.procurement import NO_LIMIT, OrderProblem
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.checks import Check
from vaxpolicy.numerics.interrupts import answer_interrupt
from vaxpolicy.numerics.optimise import highs
from vaxpolicy.supply.orders.ledger import ROUNDING, Orders, Outcome, placed_now
from vaxpolicy.supply.orders.obstacles import first_period, obstacle
from vaxpolicy.supply.orders.recourse import follow, mean_demand
from vaxpolicy.supply.orders.rounding import dive
from vaxpolicy.supply.orders.search import EXACT, Search
from vaxpolicy.supply.orders.splitting import split_bound

MEAN_PLAN_SHARE = 0.1
"""Of the time limit, for finding the plan for the mean demand. Following it through may take three times that."""
LATER_GAP = 1e-3
"""For later orders where they are solved for scenario by scenario, unless the whole plan is to be exact."""


@dataclass
class Plan:
    outcomes: Sequence[Outcome] = ()
    cost: float = math.inf
    gap: float = 1.0
    timed_out: bool = False
    interrupted: bool = False
    checks: list[Check] = field(default_factory=list)
    mean_orders: Sequence[Orders] | None = None
    """What would be ordered now for the mean demand."""
    for_the_mean: Sequence[Outcome] = ()
    """What follows from those orders in each scenario, if there was time to find out."""
    fresh: Sequence[Outcome] = ()
    fresh_for_the_mean: Sequence[Outcome] = ()


def best_plan(problem: OrderProblem, origin: str, answers_interrupt: bool = False) -> Plan:
    """With `answers_interrupt`, Ctrl-C ends the search and gives the best plan so far, if there is one."""
    is_uncertain = len(problem.scenarios) > 1
    # Where spending is the whole cost, a budget cannot change the cheapest plan: it can only rule it out.
    only_rules_out = not is_uncertain and not problem.allows_shortage
    plan, search = Plan(), Search(replace(problem, budget=NO_LIMIT) if only_rules_out else problem)
    allowed = problem.budget * (1 + ROUNDING) if only_rules_out else math.inf
    try:
        if is_uncertain:
            _start_under_uncertainty(search, plan)
        search.run()
        if search.cost > allowed >= search.bound and search.best and not search.timed_out:
            search.wanted_gap = EXACT
            search.run()
        search.require_an_answer()
        if search.best and problem.fresh and is_uncertain:
            _price_afresh(search, plan)
    except KeyboardInterrupt:
        if not (answers_interrupt and search.best and search.cost <= allowed):
            raise
        answer_interrupt()
        plan.interrupted = True
    if search.is_impossible:
        raise NoAnswerError(f"{origin}: no plan exists: {obstacle(search.problem)}.")
    if search.cost > allowed:
        raise NoAnswerError(f"{origin}: {_over_budget(problem, search)}")
    return replace(
        plan, outcomes=search.best, cost=search.cost, gap=search.gap, timed_out=search.timed_out, checks=search.checks()
    )


def _later_gap(search: Search) -> float:
    return EXACT if search.wanted_gap == EXACT else min(search.wanted_gap, LATER_GAP)


def _start_under_uncertainty(search: Search, plan: Plan) -> None:
    problem = search.problem

    def tried(now: Sequence[Orders], deadline: float) -> Sequence[Outcome]:
        outcomes = follow(problem, now, _later_gap(search), deadline)
        if len(outcomes) < len(problem.scenarios):
            return ()
        search.offer([outcome.orders for outcome in outcomes])
        return outcomes

    seconds = max(MEAN_PLAN_SHARE * problem.time_limit, min(problem.time_limit, 1.0))
    mean = Search(replace(mean_demand(problem), time_limit=seconds)).run()
    if mean.best:
        plan.mean_orders = placed_now(problem, mean.best[0])
        plan.for_the_mean = tried(plan.mean_orders, time.monotonic() + 3 * seconds)
    if search.wanted_gap == EXACT or search.seconds_left <= 0:
        return
    relaxation = highs.Relaxation(search.model.model)
    if (bound := relaxation.solve(search.seconds_left)) < math.inf:
        search.bound = max(bound, split_bound(search.model, relaxation, search.deadline))
        if (
            not search.is_done
            and (now := dive(search.model, search.model.common, relaxation, search.deadline)) is not None
        ):
            tried(now, search.deadline)


def _price_afresh(search: Search, plan: Plan) -> None:
    """A plan looks too good on the sample that chose it. This has a time limit of its own, as long as the search's."""
    problem, gap = search.problem, max(_later_gap(search), LATER_GAP)

    def priced(now: Sequence[Orders], count: int) -> list[Outcome]:
        fresh = replace(problem, scenarios=problem.fresh[:count], chances=(1 / count,) * count)
        return follow(fresh, now, gap, time.monotonic() + problem.time_limit / 2)

    now = placed_now(problem, search.best[0])
    plan.fresh = priced(now, len(problem.fresh))
    if plan.fresh and plan.mean_orders is not None:
        plan.fresh_for_the_mean = plan.fresh if plan.mean_orders == now else priced(plan.mean_orders, len(plan.fresh))


def _over_budget(problem: OrderProblem, search: Search) -> str:
    allowed, cheapest = problem.budget * (1 + ROUNDING), f"The cheapest plan found costs {search.cost:,.10g}."
    if search.timed_out and search.bound <= allowed:
        return f"no plan within the budget was found in {problem.time_limit:g} s. {cheapest} Raise --time-limit."
    period = first_period(search.problem, lambda shorter: Search(shorter).run().cost > allowed)
    return f"no plan exists: the budget of {problem.budget:,.10g} runs out in period {period}. {cheapest}"
