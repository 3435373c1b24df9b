import math
import random
from itertools import product

import pytest
from pytest import approx

import vaxpolicy as vp
from paths import ROOT
from vaxpolicy.definition.study.procurement import OrderProblem, Procurement, Supplier
from vaxpolicy.supply.orders import plan as planning
from vaxpolicy.supply.orders.ledger import replay
from vaxpolicy.supply.orders.start import starting_plan

ORDERS = ROOT / "tests" / "orders.toml"


def best_plan(problem, **limits):
    return planning.best_plan(OrderProblem(((problem,),), **limits), "test")


def test_the_reference_plan(command):
    data = command("procure", ORDERS, "--json").data
    assert (data["cost"], data["gap"], data["expired"]) == (approx(16_380), 0, 0)
    placed = [(order["supplier"], order["period"], order["doses"]) for order in data["orders"]]
    assert placed == [("bulk", 1, 2000), ("local", 2, 400), ("bulk", 3, 1000), ("local", 4, 100)]


def test_the_ledger_issues_what_expires_first():
    problem = Procurement((3, 0, 4), (Supplier("a", 1, 0, 0, 1, 99, 99),), 1.0, 2, opening=((5, 3),))
    ledger = replay(problem, {(0, 1): 4})
    assert [(p.in_store, p.expired, p.carried) for p in ledger.periods] == [(9, 0, 6), (6, 1, 5), (5, 1, 0)]
    assert (ledger.cost, ledger.breaches) == (15, [])


@pytest.mark.parametrize("seed", range(40))
def test_against_exhaustive_search(seed):
    rng = random.Random(seed)
    lots = [rng.choice([2, 3, 5, 7]) for _ in range(2)]
    problem = Procurement(
        demand=tuple(rng.randint(0, 6) for _ in range(4)),
        suppliers=tuple(
            Supplier(str(n), rng.randint(1, 4), rng.randint(0, 9), n, lot, 2 * lot, rng.choice([12, math.inf]))
            for n, lot in enumerate(lots)
        ),
        holding_cost=rng.choice([0.1, 1, 4]),
        shelf_life=rng.choice([1, 2, 3, math.inf]),
        capacity=rng.choice([8, 11, math.inf]),
        opening=tuple((rng.randint(1, 5), rng.choice([1, 2, 3, math.inf])) for _ in range(rng.randint(0, 2))),
    )
    slots = [(n, t) for n in range(2) for t in range(1, 5 - n)]
    plans = ({slot: k * lots[slot[0]] for slot, k in zip(slots, counts) if k} for counts in product(range(3), repeat=7))
    costs = [ledger.cost for orders in plans if not (ledger := replay(problem, orders)).breaches]
    if costs:
        assert best_plan(problem).cost == approx(min(costs))
    else:
        with pytest.raises(vp.NoAnswerError, match=r"no plan exists: period \d"):
            best_plan(problem)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity = 2000", "capacity = 1000", ["period 4", "cold-store capacity"]),
        ("[0, 400", "[0, 1400", ["period 2", "max_per_period", "lead time"]),
        ("capacity = 2000", "budget = 10000", ["budget of 10,000 runs out in period 4"]),
    ],
)
def test_no_plan_names_the_period_and_the_limit(command, edited, old, new, words):
    outcome = command("procure", edited(ORDERS, old, new))
    assert outcome.status == 1
    assert all(word in outcome.err for word in words), outcome.err


def test_millions_of_doses_in_lots_of_one(edited):
    changes = (
        "[0, 400, 900, 1200, 700, 300]",
        "[1, 40000001, 3, 90000007, 1]",
        "capacity = 2000",
        "",
        ", lot = 10, max_per_period = 500",
        "",
    )
    result = vp.procure(edited(ORDERS, *changes))
    assert [period["used"] for period in result.periods] == [1, 40000001, 3, 90000007, 1]


def test_nothing_to_order(edited):
    result = vp.procure(edited(ORDERS, "[0, 400, 900, 1200, 700, 300]", "[0, 0]"))
    assert (result.cost, result.orders) == (0, [])


@pytest.mark.parametrize("seed", range(12))
def test_the_dynamic_programme_agrees_with_the_milp(seed, monkeypatch):
    rng = random.Random(seed)
    lots = rng.choice([(10, 25, 100), (1, 7, 60), (40, 200, 400)])
    problem = Procurement(
        demand=tuple(rng.choice([0, rng.randint(1, 300), rng.randint(1, 300)]) for _ in range(8)),
        suppliers=tuple(
            Supplier(str(n), 6 - 1.5 * n, rng.randint(0, 200), n, lot, 400, math.inf) for n, lot in enumerate(lots)
        ),
        holding_cost=rng.choice([0.05, 0.5]),
        shelf_life=rng.choice([1, 2, 4, math.inf]),
        opening=((rng.randint(0, 400), 1),),
    )
    orders, bound = starting_plan(problem)
    monkeypatch.setattr("vaxpolicy.supply.orders.search.starting_plan", lambda _: (None, 0.0))
    assert replay(problem, orders).cost == approx(bound) == approx(best_plan(problem).cost)


def test_the_time_limit_returns_the_best_plan_with_its_gap():
    suppliers = tuple(
        Supplier(str(n), 7 - n, 900 * n, n, 10 + 90 * n, 9000, 100_000 if n else math.inf) for n in range(5)
    )
    plan = best_plan(Procurement(tuple(range(5003, 9000, 77)), suppliers, 0.1, 8), time_limit=0.3)
    assert plan.timed_out
    assert not plan.outcomes[0].breaches
    assert 0 < plan.gap < 0.5
