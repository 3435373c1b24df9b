import math
import random
import tomllib
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import vaxpolicy as vp
from paths import ROOT
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.demand import Demand
from vaxpolicy.definition.study.procurement import OrderProblem, Procurement, Supplier, read_procurement
from vaxpolicy.numerics.optimise import highs
from vaxpolicy.supply.orders.ledger import replay, replay_scenario
from vaxpolicy.supply.orders.plan import best_plan
from vaxpolicy.supply.orders.search import Search

EXAMPLE = ROOT.parent / "shared" / "examples" / "orders-uncertain.toml"
ONE = [{"name": "one", "price": 1}]


def procure(**table):
    return vp.procure({"format": 1, "procurement": table})


def listed(*courses, chances=None):
    chances = chances or [1 / len(courses)] * len(courses)
    return [{"name": f"s{n}", "chance": chances[n], "demand": course} for n, course in enumerate(courses)]


@pytest.mark.skipif(not EXAMPLE.exists(), reason="needs the shared examples")
def test_the_reference_plan():
    table = tomllib.loads(EXAMPLE.read_text())["procurement"]
    result = procure(**table)
    assert (result.cost, result.gap) == (approx(47_187), 0)
    assert [tuple(order.values()) for order in result.orders] == [
        ("bulk", 1, 3000),
        ("local", 1, 200),
        ("local", 2, 500),
    ]
    assert procure(**table | {"known_in": 1}).cost == approx(24_824)


def test_one_scenario_gives_the_plan_for_a_known_demand():
    table = tomllib.loads((ROOT / "tests" / "orders.toml").read_text())["procurement"]
    known = procure(**table)
    scenario = procure(scenarios=listed(table.pop("demand")), known_in=3, **table)
    assert (scenario.cost, scenario.orders, scenario.periods) == (known.cost, known.orders, known.periods)


def random_problem(seed, scenarios, vaccines):
    rng = random.Random(seed)
    may_run_short, chance = rng.random() < 0.5, rng.choice([None, None, 0.35]) if scenarios > 1 else None
    capacity, courses = rng.choice([9 * vaccines, 14 * vaccines, math.inf]), []
    for v in range(vaccines):
        lots = [rng.choice([3, 4, 5]) for _ in range(2 if vaccines == 1 else 1)]
        vaccine = Procurement(
            demand=(),
            suppliers=tuple(
                Supplier(str(n), rng.randint(1, 4), rng.randint(0, 6), n, lot, 2 * lot, rng.choice([13, math.inf]))
                for n, lot in enumerate(lots)
            ),
            holding_cost=rng.choice([0.1, 2]),
            shelf_life=rng.choice([1, 2, math.inf, math.inf]),
            capacity=capacity,
            opening=rng.choice([(), ((2, 1),), ((3, math.inf),)]),
            incoming=rng.choice([(), (), ((2, 3, 2),), ((2, 2, math.inf),)]),
            safety=() if may_run_short or chance else rng.choice([(), (1.5, 2, 0), (1, 1, 1)]),
            shortage_cost=rng.choice([3, 9]) if may_run_short else None,
            volume=1 + v / 2,
        )
        part = rng.choice([1, 3])
        demands = [tuple(rng.randint(0, 5 * part) / part for _ in range(3)) for _ in range(scenarios)]
        courses.append([replace(vaccine, demand=demand) for demand in demands])
    return OrderProblem(
        tuple(zip(*courses)),
        (0.7, 0.3) if scenarios > 1 else (1.0,),
        known_in=rng.randint(2, 4) if scenarios > 1 else 1,
        budget=rng.choice([35 * vaccines, math.inf]),
        shortage_chance=chance,
    )


def least_cost(problem):
    """Every plan through the ledger."""
    slots = [
        (v, n, t, s.lot)
        for v, own in enumerate(problem.vaccines)
        for n, s in enumerate(own.suppliers)
        for t in range(1, 4 - n)
    ]
    options = {}
    for counts in product(range(3), repeat=len(slots)):
        orders = [{} for _ in problem.vaccines]
        for (v, n, t, lot), count in zip(slots, counts):
            if count:
                orders[v][n, t] = count * lot
        now = tuple(count for slot, count in zip(slots, counts) if slot[2] < problem.known_in)
        for vaccines, best in zip(problem.scenarios, options.setdefault(now, [{} for _ in problem.chances])):
            if not (outcome := replay_scenario(problem, vaccines, orders)).breaches:
                best[outcome.short > 0] = min(outcome.cost, best.get(outcome.short > 0, math.inf))
    limit = 1 if problem.shortage_chance is None else problem.shortage_chance
    plans = (
        np.dot(problem.chances, choice)
        for own in options.values()
        for choice in product(*(best.items() for best in own))
    )
    return min((cost for chance, cost in plans if chance <= limit), default=math.inf)


@pytest.mark.parametrize(
    ("seed", "scenarios", "vaccines"), [*product(range(14), (1, 2), [1]), *product(range(4), (1, 2), [2])]
)
def test_against_exhaustive_search(seed, scenarios, vaccines):
    problem = random_problem(seed, scenarios, vaccines)
    if (least := least_cost(problem)) < math.inf:
        assert best_plan(problem, "test").cost == approx(least)
    else:
        with pytest.raises(vp.NoAnswerError, match=r"no plan exists: .*period \d"):
            best_plan(problem, "test")


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(0, 40), min_size=2, max_size=2), min_size=2, max_size=3), st.integers(1, 3))
def test_the_ledger_replays_every_scenario_and_knowing_sooner_is_no_dearer(tails, life):
    suppliers = [
        {"name": "slow", "price": 1, "lead_time": 1, "lot": 10},
        {"name": "quick", "price": 3, "order_cost": 5},
    ]
    table = {"suppliers": suppliers, "shelf_life": life, "shortage_cost": 4, "holding_cost": 0.1}
    table["scenarios"] = listed(*([5, *tail] for tail in tails))
    result = procure(**table, known_in=2)
    for (vaccine,), row in zip(read_procurement(Section(table), None).scenarios, result.to_dict()["scenarios"]):
        orders = {(int(o["supplier"] == "quick"), o["period"]): o["doses"] for o in [*result.orders, *row["orders"]]}
        ledger = replay(vaccine, orders)
        assert (ledger.cost, ledger.short, ledger.breaches) == (approx(row["cost"]), row["short"], [])
    assert result.saving >= 0
    assert procure(**table, known_in=1).cost <= result.cost + 1e-9


def test_a_stockpile_is_the_newsvendors_quantile():
    table = {"scenarios": listed(*([0, 10 * n] for n in range(1, 11))), "suppliers": [ONE[0] | {"lead_time": 1}]}
    priced = procure(**table, shortage_cost=4)
    assert (priced.orders[0]["doses"], priced.cost) == (80, approx(80 + 4 * 3))
    assert priced.shortage == approx({"chance": 0.2, "doses": 3, "when_short": 15, "most": 20})
    assert priced.saving == approx(55 + 4 * 12.5 - 92)
    limited = procure(**table, shortage_chance=0.3)
    assert (limited.cost, limited.shortage["chance"], limited.saving) == (approx(70), approx(0.3), None)
    assert limited.mean_plan["shortage"]["chance"] == approx(0.5)


def test_a_sampled_plan_is_priced_on_fresh_scenarios():
    table = Section({"scenarios": "drawn", "known_in": 2, "shortage_cost": 4, "suppliers": ONE})
    demand = Demand.sampled(np.array([[10.0], [20.0]]), np.array([[5.0], [30.0], [22.5]]))
    plan = best_plan(read_procurement(table, None, lambda *_: demand), "test")
    assert [outcome.cost for outcome in plan.fresh] == [20, 60, 30]
    assert [outcome.cost for outcome in plan.fresh_for_the_mean] == [15, 75, 45]


def test_fractions_safety_stock_and_deliveries_on_their_way():
    assert procure(demand=[0.1] * 30, suppliers=ONE).cost == 3
    assert procure(demand=[0.5, 0.5], shelf_life=1, suppliers=ONE).expired == 1
    table = {"demand": [10, 20, 40], "suppliers": ONE, "holding_cost": 0.1}
    assert [row["carried"] for row in procure(**table, safety_stock=7).periods] == [7, 7, 7]
    assert [row["carried"] for row in procure(**table, safety_periods=1.5).periods] == [40, 40, 0]
    result = procure(**table, incoming=[{"period": 2, "doses": 25, "expires": 2}])
    assert ([order["doses"] for order in result.orders], result.expired) == ([10, 40], 5)
    assert {"period": 2, "doses": 25, "last_period": 2} in result.supply


def test_vaccines_share_the_store_and_the_budget():
    vaccines = [
        {"name": "bulky", "volume": 4, "demand": [10], "suppliers": ONE, "shortage_cost": 9},
        {"name": "small", "volume": 1, "scenarios": listed([10], [10]), "suppliers": ONE},
    ]
    result = procure(vaccines=vaccines, shortage_cost=5, capacity=30)
    assert [(order["vaccine"], order["doses"]) for order in result.orders] == [("bulky", 5), ("small", 10)]
    assert [row["doses"] for row in procure(vaccines=vaccines, shortage_cost=5, budget=12).vaccines] == [10, 2]


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_bounds_lie_below_the_least_cost(seed):
    problem = replace(random_problem(seed, 2, 1), gap=0.05)
    if (least := least_cost(problem)) < math.inf:
        plan = best_plan(problem, "test")
        assert plan.cost * (1 - plan.gap) - 1e-6 <= least <= plan.cost + 1e-6


def test_binding_totals_are_priced_into_the_bound():
    suppliers = (Supplier("dear", 5, 20, 0, 10, 400, math.inf), Supplier("cheap", 2, 90, 1, 50, 300, 700))
    problem = OrderProblem(((Procurement(tuple(range(53, 250, 23)), suppliers, 0.2, 3),),))
    exact, search = Search(problem).run(), Search(replace(problem, gap=0.02))
    search._price_totals()
    assert 0.98 * exact.cost < search.bound <= exact.cost * (1 + 1e-9)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"scenarios": listed([1], [2], chances=[0.5, 0.4])}, "sum to 0.9"),
        ({"scenarios": listed([1], [2, 3])}, "'s1' has 2 periods"),
        ({"scenarios": listed([1, 1, 1], [1, 2, 3]), "known_in": 3}, "differ in period 2, before known_in = 3"),
        ({"demand": [1], "known_in": 1}, "needs 'scenarios'"),
        ({"demand": [1], "safety_stock": 1, "shortage_cost": 1}, "never drawn on"),
        ({"demand": [1], "incoming": [{"period": 2, "doses": 1}]}, "at most 1"),
    ],
)
def test_bad_input(table, words):
    with pytest.raises(vp.InputError, match=words):
        procure(suppliers=ONE, **table)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"capacity": 5}, "period 2, with a demand of 9 doses in scenario 's1'.*binds is the cold-store capacity"),
        ({"budget": 5}, "budget of 5 runs out in period 2"),
    ],
)
def test_a_scenario_that_cannot_be_served(limits, words):
    with pytest.raises(vp.NoAnswerError, match=words):
        procure(suppliers=ONE, scenarios=listed([1, 2, 1], [1, 9, 1]), **limits)


def test_ctrl_c_gives_the_best_plan_so_far(command, edited, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(highs, "_run", interrupted)
    outcome = command("procure", edited(ROOT / "tests" / "orders.toml", "lot = 100", "lot = 100, max_total = 2800"))
    assert outcome.status == 130
    assert "Stopped by Ctrl-C" in outcome.out + outcome.err
    assert "No plan can be more than" in outcome.out
