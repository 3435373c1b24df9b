"""The cheapest order schedule or, when there is none, the period and the limit that stand in the way."""

import time
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from vaxpolicy.definition.study.procurement import NO_LIMIT, Procurement
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.optimise import highs
from vaxpolicy.supply.ledger import Ledger, Orders, replay
from vaxpolicy.supply.order_model import OrderModel
from vaxpolicy.supply.order_start import starting_plan

SMALL = 60
"""Up to this many possible orders the plan is proved optimal; beyond it the default gap is 0.1%."""
RELAXATIONS: dict[str, dict[str, Any]] = {
    "the cold-store capacity": {"capacity": NO_LIMIT},
    "the suppliers' limit per period (max_per_period)": {"max_per_period": NO_LIMIT},
    "the suppliers' total limit (max_total)": {"max_total": NO_LIMIT},
    "the suppliers' lead time": {"lead_time": 0},
    "the shelf life": {"shelf_life": NO_LIMIT},
    "the lot size": {"lot": 1},
}


@dataclass(frozen=True)
class Plan:
    orders: Orders
    ledger: Ledger
    gap: float
    timed_out: bool
    checks: list[Check]


def best_plan(problem: Procurement, origin: str) -> Plan:
    plan = _solve(problem)
    if plan is not None and plan.ledger.cost > problem.budget >= plan.ledger.cost * (1 - plan.gap):
        plan = _solve(replace(problem, gap=0.0))
    if plan is None:
        raise NoAnswerError(f"{origin}: no plan exists: {_obstacle(problem)}.")
    if plan.ledger.cost > problem.budget * (1 + 1e-12):

        def too_dear(shorter: Procurement) -> bool:
            found = _solve(shorter)
            return found is None or found.ledger.cost > problem.budget * (1 + 1e-12)

        raise NoAnswerError(
            f"{origin}: no plan exists: the budget of {problem.budget:,.10g} runs out in period "
            f"{_first_period(problem, too_dear)}. The cheapest plan found costs {plan.ledger.cost:,.10g}."
        )
    return plan


def _solve(problem: Procurement) -> Plan | None:
    deadline, model = time.monotonic() + problem.time_limit, OrderModel(problem)
    gap = problem.gap if problem.gap is not None else 1e-9 if len(model.lots) <= SMALL else 1e-3
    start, bound = starting_plan(problem)
    best = None if start is None else (start, replay(problem, start))
    if start is not None:
        model.start_from(start)
    # The bound helps only where it ends the search: otherwise it flattens the relaxation that guides it.
    if best and best[1].cost * (1 - max(gap, 1e-9)) <= bound and bound:
        model.require_at_least(bound)
    for strict in (False, True):
        if strict:
            model.require_first_expiry_first()
        result = highs.solve(
            model.model, max(gap, 2e-9), max(deadline - time.monotonic(), min(1.0, problem.time_limit))
        )
        if result.feasible is False:
            return None
        if result.feasible is None:
            break
        ledger, bound = replay(problem, model.orders()), max(bound, result.bound)
        if not ledger.breaches and (best is None or ledger.cost < best[1].cost):
            best = model.orders(), ledger
        if best and (best[1].cost <= result.objective * (1 + 1e-9) or best[1].cost * (1 - gap) <= bound):
            break
    if best is None and result.timed_out:
        raise NoAnswerError(f"No plan was found within the time limit of {problem.time_limit:g} s. Raise --time-limit.")
    if best is None:
        raise NoAnswerError(f"The plan failed its replay through the ledger: {ledger.breaches[0]}.")
    orders, ledger = best
    scale = ledger.cost or 1.0
    checks = [
        check("Solver's lower bound above the ledger's cost, relative", max(bound - ledger.cost, 0) / scale, 1e-6)
    ]
    if not result.timed_out:
        checks.append(
            check(
                "Ledger's cost above the solver's, relative",
                max(ledger.cost - result.objective, 0) / scale,
                max(gap, 1e-6),
            )
        )
    shortfall = max(ledger.cost - bound, 0) / scale
    return Plan(orders, ledger, shortfall if shortfall > 1e-8 else 0.0, result.timed_out, checks)


def _first_period(problem: Procurement, fails: Any) -> int:
    """The first period through which the demand cannot be met."""
    periods = range(1, len(problem.demand) + 1)
    return periods[bisect_left(periods[:-1], True, key=lambda t: fails(replace(problem, demand=problem.demand[:t])))]


def _is_impossible(problem: Procurement) -> bool:
    return _solve(replace(problem, gap=0.99)) is None


def _relaxed(problem: Procurement, names: tuple[str, ...]) -> Procurement:
    changes = {key: value for name in names for key, value in RELAXATIONS[name].items()}
    own = {key: changes.pop(key) for key in ("capacity", "shelf_life") if key in changes}
    return replace(problem, suppliers=tuple(replace(supplier, **changes) for supplier in problem.suppliers), **own)


def _obstacle(problem: Procurement) -> str:
    period = _first_period(problem, _is_impossible)
    shorter = replace(problem, demand=problem.demand[:period])
    present = [name for name in RELAXATIONS if _relaxed(shorter, (name,)) != shorter]

    def cures(size: int) -> Iterator[str]:
        for names in combinations(present, size):
            if not _is_impossible(_relaxed(shorter, names)):
                yield " together with ".join(names)

    found = next(filter(None, (list(cures(size)) for size in range(1, len(present) + 1))))
    return (
        f"period {period}, with a demand of {problem.demand[period - 1]:,} doses, is the first that cannot be "
        f"served. What binds is {', or '.join(found)}: lifting that gets past this period"
    )
