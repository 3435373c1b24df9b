"""The search for the cheapest plan, which always holds the best plan so far and a cost that none can beat.

Quick steps come first, each of which may close the gap: a dynamic programme, then prices on suppliers' total limits.
Branch and cut on the whole model ends it. A plan counts only once the ledger has replayed it in every scenario.
"""

import math
import time
from collections.abc import Sequence
from functools import cached_property

from vaxpolicy.definition.study.procurement import OrderProblem
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.checks import Check, check
from vaxpolicy.numerics.optimise import highs
from vaxpolicy.supply.orders.ledger import Orders, Outcome, expected, faults, replay_scenario
from vaxpolicy.supply.orders.model import OrderModel, possible_orders
from vaxpolicy.supply.orders.rounding import dive
from vaxpolicy.supply.orders.start import starting_plan
from vaxpolicy.supply.orders.totals import PricedTotals

SMALL = 60
"""Up to this many possible orders the plan is proved optimal; beyond it the default gap is 0.1%."""
LARGE = 300
"""Beyond this many over all scenarios it is 1%, far less than a sample of scenarios leaves in doubt."""
EXACT = 1e-9
POLISHING_SECONDS = 8.0


def default_gap(problem: OrderProblem) -> float:
    now, later = range(1, problem.known_in), range(problem.known_in, problem.periods + 1)
    count = sum(len(possible_orders(courses, now)) for courses in zip(*problem.scenarios))
    count += sum(len(possible_orders([vaccine], later)) for vaccines in problem.scenarios for vaccine in vaccines)
    if count <= SMALL:
        return EXACT
    return 1e-2 if count > LARGE and len(problem.scenarios) > 1 else 1e-3


class Search:
    def __init__(self, problem: OrderProblem) -> None:
        self.problem, self.deadline = problem, time.monotonic() + problem.time_limit
        self.wanted_gap = default_gap(problem) if problem.gap is None else max(problem.gap, EXACT)
        self.best: Sequence[Outcome] = ()
        self.cost, self.bound, self.objective = math.inf, 0.0, math.inf
        self.is_impossible = self.timed_out = False
        self.refusal = ""

    @cached_property
    def model(self) -> OrderModel:
        return OrderModel(self.problem)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_done(self) -> bool:
        return self.is_impossible or self.cost * (1 - self.wanted_gap) <= self.bound

    @property
    def gap(self) -> float:
        gap = max(self.cost - self.bound, 0) / (self.cost or 1.0)
        return gap if gap > 10 * EXACT else 0.0

    def offer(self, plan: Sequence[Sequence[Orders]]) -> None:
        """Keeps orders, by scenario and vaccine, if they are allowed and the cheapest yet."""
        problem = self.problem
        outcomes = [replay_scenario(problem, vaccines, orders) for vaccines, orders in zip(problem.scenarios, plan)]
        cost = expected(problem, [outcome.cost for outcome in outcomes])
        if broken := faults(problem, outcomes):
            self.refusal = broken[0]
        elif cost < self.cost:
            self.best, self.cost = outcomes, cost

    def run(self) -> "Search":
        problem = self.problem
        if len(problem.scenarios) == 1 and problem.shortage_chance is None:
            starts = [starting_plan(vaccine) for vaccine in problem.vaccines]
            self.bound = sum(bound for _, bound in starts)
            self.offer([[orders or {} for orders, _ in starts]])
            has_totals = any(supplier.max_total < math.inf for supplier in problem.vaccines[0].suppliers)
            if len(starts) == 1 and has_totals and self.wanted_gap > EXACT and not self.is_done:
                self._price_totals()
        if not self.is_done:
            self._branch_and_cut()
        return self

    def _price_totals(self) -> None:
        stock, relaxation = self.model.stocks[0][0], highs.Relaxation(self.model.model)
        if not math.isfinite(bound := relaxation.solve(self.seconds_left)):
            return
        self.bound = max(self.bound, bound)
        suppliers = stock.problem.suppliers
        premiums = [-relaxation.dual(total.rule) / suppliers[total.supplier].lot for total in stock.totals]
        priced = PricedTotals(stock.problem, stock.totals, premiums)
        if (dived := dive(self.model, [stock.slots], relaxation, self.deadline)) is not None:
            self.offer([dived])
        for orders in priced.improve(self.deadline) if premiums else ():
            self.bound = max(self.bound, priced.bound)
            self.offer([[orders]])
        # The plans at these prices nearly keep the limits, so a good plan needs few orders beyond theirs.
        while self.best and not self.is_done and self.seconds_left > 0:
            before, in_use = self.cost, priced.orders_in_use() | set(self.best[0].orders[0])
            unused = [slot.placed for key, slot in stock.slots.items() if key not in in_use]
            self._solve(min(self.seconds_left, POLISHING_SECONDS), off=unused)
            if self.cost > before * (1 - self.wanted_gap / 10):
                return

    def _solve(self, seconds: float, off: Sequence[object] = ()) -> highs.Result:
        if self.best:
            self.model.start_from([outcome.orders for outcome in self.best], [o.short > 0 for o in self.best])
        # A bound found elsewhere is only a place to stop: as a rule it would flatten the guiding relaxation.
        enough = self.bound / (1 - self.wanted_gap) * (1 - EXACT / 10)
        gap = self.wanted_gap / 10 if off else self.wanted_gap
        try:
            result = highs.solve(self.model.model, max(gap, 2 * EXACT), seconds, enough, off)
        except highs.Interrupted as stop:
            self._take(stop.result, is_whole_model=not off)
            raise
        self._take(result, is_whole_model=not off)
        return result

    def _take(self, result: highs.Result, is_whole_model: bool) -> None:
        if is_whole_model:
            self.bound = max(self.bound, result.bound)
        if result.feasible:
            self.offer(self.model.orders())

    def _branch_and_cut(self) -> None:
        for strict in (False, True):
            if strict:
                self.model.require_first_expiry_first()
            result = self._solve(max(self.seconds_left, min(1.0, self.problem.time_limit)))
            if result.feasible is False and not self.best:
                self.is_impossible = True
                return
            if result.feasible is False:
                raise NoAnswerError("The answer failed its check. The solver rejects a plan that the ledger accepts.")
            self.timed_out = result.timed_out and not self.is_done
            self.objective = result.objective if result.feasible and not result.timed_out else math.inf
            if self.is_done or result.feasible is None or self.cost <= result.objective * (1 + EXACT):
                return

    def require_an_answer(self) -> None:
        """A search that found neither a plan nor a proof that there is none has failed."""
        if self.best or self.is_impossible:
            return
        if self.timed_out:
            limit = self.problem.time_limit
            raise NoAnswerError(f"No plan was found within the time limit of {limit:g} s. Raise --time-limit.")
        raise NoAnswerError(f"The plan failed its replay through the ledger: {self.refusal}.")

    def checks(self) -> list[Check]:
        scale = self.cost or 1.0
        found = [
            check(
                "Solver's lower bound above the ledger's cost, relative", max(self.bound - self.cost, 0) / scale, 1e-6
            )
        ]
        if self.objective < math.inf:
            excess = max(self.cost - self.objective, 0) / scale
            found.append(check("Ledger's cost above the solver's, relative", excess, max(self.wanted_gap, 1e-6)))
        return found
