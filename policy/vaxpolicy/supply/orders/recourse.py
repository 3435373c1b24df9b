"""What follows from the orders placed now: the best later orders in each scenario, once its demand is known."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint, milp

from vaxpolicy.definition.study.procurement import OrderProblem, Procurement, Vaccines
from vaxpolicy.supply.orders.ledger import ROUNDING, Orders, Outcome, lenient, replay, replay_scenario
from vaxpolicy.supply.orders.search import EXACT, Search
from vaxpolicy.supply.orders.start import bought, quick_plan


class OutOfTimeError(Exception):
    """A scenario was left with neither a plan nor a proof that there is none."""


def follow(problem: OrderProblem, now: Sequence[Orders], gap: float, deadline: float) -> list[Outcome]:
    """An outcome for each scenario, or for as many as there was time for. Where no later orders keep the rules,
    the outcome has its breaches."""
    served, abandoned = [], []
    for count, vaccines in enumerate(problem.scenarios):
        seconds = deadline - time.monotonic()
        if seconds <= 0:
            break
        limits = replace(problem, gap=gap, time_limit=max(seconds / (len(problem.scenarios) - count), 1.0))
        try:
            if problem.shortage_chance is None:
                served.append(_best_after(limits, vaccines, now))
            else:
                abandoned.append(_best_after(limits, tuple(map(lenient, vaccines)), now))
                in_full = tuple(replace(vaccine, shortage_cost=None) for vaccine in vaccines)
                served.append(_best_after(limits, in_full, now) if abandoned[-1].short else abandoned[-1])
        except OutOfTimeError:
            break
    return served if problem.shortage_chance is None else _within_the_chance(problem, served, abandoned)


def _within_the_chance(problem: OrderProblem, served: list[Outcome], abandoned: list[Outcome]) -> list[Outcome]:
    """Gives up the scenarios that cannot be served, and spends any chance that is left where it saves most."""
    if not served:
        return []
    chances = np.array(problem.chances[: len(served)]) / sum(problem.chances[: len(served)])
    lost = np.array([outcome.short > 0 or bool(outcome.breaches) for outcome in served])
    savings = chances * ~lost * [full.cost - partial.cost for full, partial in zip(served, abandoned)]
    spare = (problem.shortage_chance or 0) - chances @ lost + ROUNDING
    if spare > 0 and savings.max() > 0:
        knapsack = milp(
            -savings, integrality=1, bounds=(0, savings > 0), constraints=LinearConstraint(chances, ub=spare)
        )
        lost |= knapsack.x > 0.5
    return [partial if is_lost else full for full, partial, is_lost in zip(served, abandoned, lost)]


def _best_after(problem: OrderProblem, vaccines: Vaccines, now: Sequence[Orders]) -> Outcome:
    def outcome(later: Sequence[Orders]) -> Outcome:
        return replay_scenario(problem, vaccines, [{**first, **rest} for first, rest in zip(now, later)])

    remaining = tuple(_after(vaccine, orders, problem.known_in) for vaccine, orders in zip(vaccines, now))
    nothing = outcome([{}] * len(vaccines))
    if all(problem.known_in + s.lead_time > problem.periods for v in vaccines for s in v.suppliers):
        return nothing
    if problem.gap != EXACT:
        plans = [quick_plan(vaccine) for vaccine in remaining]
        if None not in plans and not (quick := outcome([plan or {} for plan in plans])).breaches:
            return quick
    committed = [replay(vaccine, orders) for vaccine, orders in zip(vaccines, now)]
    budget = problem.budget - sum(ledger.purchases + ledger.ordering for ledger in committed)
    search = Search(OrderProblem((remaining,), budget=budget, time_limit=problem.time_limit, gap=problem.gap)).run()
    if search.best:
        return outcome(search.best[0].orders)
    if not search.is_impossible:
        raise OutOfTimeError
    if any(vaccine.shortage_cost is None for vaccine in vaccines) and problem.shortage_chance is None:
        return replace(_least_short(problem, vaccines, now), breaches=["the demand cannot be met within the limits"])
    return nothing


def _least_short(problem: OrderProblem, vaccines: Vaccines, now: Sequence[Orders]) -> Outcome:
    """Where demand must be met and cannot be, a dose short is taken to cost more than any way of getting it."""
    dear = 2 * max(
        s.price * s.lot + s.order_cost + v.holding_cost * s.lot * problem.periods for v in vaccines for s in v.suppliers
    )
    urgent = tuple(replace(v, shortage_cost=dear + 1, safety=()) if v.shortage_cost is None else v for v in vaccines)
    return replay_scenario(problem, vaccines, _best_after(problem, urgent, now).orders)


def _after(vaccine: Procurement, now: Orders, known_in: int) -> Procurement:
    """The problem that remains, with the orders placed now on their way."""
    arrivals = [(period + vaccine.suppliers[index].lead_time, doses) for (index, period), doses in now.items()]
    return replace(
        vaccine,
        incoming=(*vaccine.incoming, *((t, doses, t + vaccine.shelf_life - 1) for t, doses in arrivals)),
        suppliers=tuple(replace(s, max_total=s.max_total - bought(now, n)) for n, s in enumerate(vaccine.suppliers)),
        orders_from=known_in,
    )


def mean_demand(problem: OrderProblem) -> OrderProblem:
    def mean(courses: Sequence[Sequence[float]]) -> tuple[float, ...]:
        if not any(courses):
            return ()
        filled = [course or [0.0] * problem.periods for course in courses]
        return tuple(np.average(filled, axis=0, weights=problem.chances).round(9).tolist())

    vaccines = tuple(
        replace(courses[0], demand=mean([c.demand for c in courses]), safety=mean([c.safety for c in courses]))
        for courses in zip(*problem.scenarios)
    )
    budget = problem.budget if problem.allows_shortage and problem.shortage_chance is None else math.inf
    return OrderProblem((vaccines,), budget=budget, time_limit=problem.time_limit, gap=problem.gap)
