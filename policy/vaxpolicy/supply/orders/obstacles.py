"""Why no plan exists: the first period that cannot be served, and the limits whose lifting would get past it."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any

from vaxpolicy.definition.study.procurement import NO_LIMIT, OrderProblem, Procurement
from vaxpolicy.supply.orders.search import Search

Change = Callable[[OrderProblem], OrderProblem]


def _vaccines(**changes: Any) -> Change:
    return lambda problem: problem.with_each(lambda vaccine: replace(vaccine, **changes))


def _suppliers(**changes: Any) -> Change:
    def change(vaccine: Procurement) -> Procurement:
        return replace(vaccine, suppliers=tuple(replace(supplier, **changes) for supplier in vaccine.suppliers))

    return lambda problem: problem.with_each(change)


RELAXATIONS: dict[str, Change] = {
    "the cold-store capacity": _vaccines(capacity=NO_LIMIT),
    "the suppliers' limit per period (max_per_period)": _suppliers(max_per_period=NO_LIMIT),
    "the suppliers' total limit (max_total)": _suppliers(max_total=NO_LIMIT),
    "the suppliers' lead time": _suppliers(lead_time=0),
    "the shelf life": _vaccines(shelf_life=NO_LIMIT),
    "the lot size": _suppliers(lot=1),
    "the safety stock": _vaccines(safety=()),
    "ordering before the demand is known (known_in)": lambda problem: replace(problem, known_in=1),
}


def is_impossible(problem: OrderProblem) -> bool:
    search = Search(replace(problem, gap=0.99)).run()
    search.require_an_answer()
    return search.is_impossible


def _through(problem: OrderProblem, last: int) -> OrderProblem:
    return problem.with_each(
        lambda v: replace(
            v,
            demand=v.demand[:last],
            safety=v.safety[:last],
            incoming=tuple(item for item in v.incoming if item[0] <= last),
        )
    )


def first_period(problem: OrderProblem, fails: Callable[[OrderProblem], bool]) -> int:
    """The first period through which the demand cannot be met."""
    periods = range(1, problem.periods + 1)
    return periods[bisect_left(periods[:-1], True, key=lambda t: fails(_through(problem, t)))]


def obstacle(problem: OrderProblem) -> str:
    unlimited = replace(problem, budget=NO_LIMIT)
    if problem.budget < NO_LIMIT and not is_impossible(unlimited):
        return f"the budget of {problem.budget:,.10g} runs out in period {first_period(problem, is_impossible)}"
    period = first_period(unlimited, is_impossible)
    shorter = _through(unlimited, period)
    present = [name for name, lift in RELAXATIONS.items() if lift(shorter) != shorter]

    def cures(names: tuple[str, ...]) -> bool:
        relaxed = shorter
        for name in names:
            relaxed = RELAXATIONS[name](relaxed)
        return not is_impossible(relaxed)

    found: list[str] = []
    for size in range(1, len(present) + 1):
        found = found or [" together with ".join(names) for names in combinations(present, size) if cures(names)]
    advice = ""
    if problem.shortage_chance is not None:
        advice = f". A shortage is allowed a chance of {problem.shortage_chance:g} (shortage_chance)"
    elif len(problem.scenarios) > 1 and not problem.allows_shortage:
        advice = ". To let demand go unmet, give a shortage_cost or a shortage_chance"
    return (
        f"period {period}, with {_demand(shorter)}, is the first that cannot be served. "
        f"What binds is {', or '.join(found)}: lifting that gets past this period{advice}"
    )


def _demand(problem: OrderProblem) -> str:
    """In the last period: of a scenario that cannot be served even alone, where there is one."""
    scenarios, place = problem.scenarios, ""
    if len(scenarios) > 1 and problem.shortage_chance is None:
        for n in sorted(range(len(scenarios)), key=lambda n: -sum(v.demand[-1] for v in scenarios[n])):
            if is_impossible(OrderProblem((scenarios[n],), time_limit=problem.time_limit)):
                place = f" in scenario '{problem.names[n]}'" if problem.names else f" in scenario {n + 1}"
                scenarios = (scenarios[n],)
                break
    amounts = [
        f"{max(course.demand[-1] for course in courses):,.12g} doses"
        + (f" of {courses[0].name}" if courses[0].name else "")
        for courses in zip(*scenarios)
    ]
    return f"a demand of {'up to ' if len(scenarios) > 1 else ''}{' and '.join(amounts)}{place}"
