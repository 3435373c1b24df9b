"""Seasons, campaigns and horizons: against closed forms, plain SciPy, and figures from a separate script."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import vaxpolicy as vp
from paths import BIRTHS

HEAD = {"format": 1, "regime": "endemic", "time_unit": "year"}
SEASONAL = HEAD | {
    "period": 1,
    "compartments": ["S", "E", "I", "R"],
    "infected": ["E", "I"],
    "flows": [
        {"to": "S", "rate": 0.02},
        {"from": "S", "to": "E", "rate": "1000 * (1 + swing * cos(2 * pi * t)) * I", "kind": "infection"},
        {"from": "E", "to": "I", "rate": "365 / 8"},
        {"from": "I", "to": "R", "rate": "365 / 5"},
        {"from": ["S", "E", "I", "R"], "rate": 0.02},
    ],
    "parameters": {"swing": 0.2},
    "initial": {"S": 0.06, "I": 0.001, "R": 0.939},
}


def campaigns(when=None, force="10 * 36.52 * I", births=({"to": "S", "rate": 0.02},), **changes):
    flows = [
        *births,
        {"from": "S", "to": "R", "share": "p", "kind": "dose", "cost": 0.1, **(when or {"every": "gap"})},
        {"from": "S", "to": "I", "rate": force, "kind": "infection", "cost": 1},
        {"from": "I", "to": "R", "rate": 36.5},
        {"from": ["S", "I", "R"], "rate": 0.02},
    ]
    parts = {"compartments": ["S", "I", "R"], "infected": ["I"], "decisions": {"p": {"max": 1}}}
    return HEAD | parts | {"flows": flows, "parameters": {"gap": 4}} | changes


def mean_susceptible(p, gap, routine=0.0):
    kept = np.exp(-0.02 * gap)
    return (1 - routine) * (1 - p / (1 - (1 - p) * kept) * (1 - kept) / (0.02 * gap))


def test_seasonal_measles_has_its_own_r_and_a_two_year_cycle():
    result = vp.steady(SEASONAL)
    assert (result.r_effective, result.cycle["length"]) == approx((13.623767, 2), abs=1e-6)
    assert vp.steady(SEASONAL, set={"swing": 0}).r_effective == approx(13.68888, abs=1e-5)


@pytest.mark.parametrize(("gap", "r"), [(4, 1.075678), (2, 0.567224)])
def test_r_between_campaigns(gap, r):
    assert vp.simulate(campaigns(), set={"p": 0.5, "gap": gap}, until=1).r_effective == approx(r, abs=1e-6)
    assert r == approx(10 * mean_susceptible(0.5, gap), abs=1e-6)


def test_herd_immunity_and_stock_by_campaigns():
    result = vp.stock(campaigns(), population=1e6)
    assert (result.coverage["p"], result.doses) == (approx(0.531287, abs=1e-6), 18_000)
    assert vp.compare(campaigns({"at": 1.5, "every": "gap"})).herd_immunity == approx(result.coverage)


def test_the_fewest_doses_between_routine_and_campaigns():
    births = [{"to": "S", "rate": "0.02 * (1 - q)"}, {"to": "R", "rate": "0.02 * q", "kind": "dose"}]
    model = campaigns(births=births, decisions={"p": {"max": 1}, "q": {"max": 0.6}})
    model["flows"].append({"from": "R", "to": "R", "share": "p", "every": "gap", "kind": "dose"})
    found = vp.compare(model).herd_immunity
    assert found["q"] == approx(0.6, abs=1e-5)
    assert found["p"] == approx(brentq(lambda p: 10 * mean_susceptible(p, 4, 0.6) - 1, 0, 1), abs=1e-5)


def test_seasons_and_campaigns_share_a_period():
    model = campaigns(force="365.2 * (1 + 0.5 * sin(2 * pi * t)) * I", period=1)
    kept, times = np.exp(-0.02 * 2.5), np.linspace(0, 5, 200_001)[:-1] + 1.25e-5
    susceptible = 1 - 0.5 / (1 - 0.5 * kept) * np.exp(-0.02 * (times % 2.5))
    expected = 10 * np.mean(susceptible * (1 + 0.5 * np.sin(2 * np.pi * times)))
    assert vp.steady(model, set={"p": 0.5, "gap": 2.5}).r_effective == approx(expected, rel=1e-7)


def outbreak_by_scipy(p, own=None, days=(10, 25)):
    """The cost to someone who takes a share `own` of each campaign's offer."""

    def rates(time, y):
        force = 0.5 * (1 + 0.3 * np.sin(time / 5)) * y[1]
        return [-force * y[0], force * y[0] - 0.2 * y[1], -force * y[2], force * y[2]]

    own, y = p if own is None else own, np.array([0.9999, 1e-4, 0.9999, 0])
    for start, end in zip((0, *days), (*days, 2000)):
        y = y * [1 - p, 1, 1 - own, 1] + [0, 0, 0, 0.4 * own * y[2]] if start else y
        y = solve_ivp(rates, (start, end), y, "DOP853", rtol=1e-10, atol=1e-15).y[:, -1]
    return y[3]


def test_the_game_over_campaigns_in_an_outbreak():
    flows = [
        {"from": "S", "to": "R", "share": "p", "at": [10, 25], "kind": "dose", "cost": 0.4},
        {"from": "S", "to": "I", "rate": "0.5 * (1 + 0.3 * sin(t / 5)) * I", "kind": "infection", "cost": 1},
        {"from": "I", "to": "R", "rate": 0.2},
    ]
    model = campaigns(regime="outbreak", time_unit="day", flows=flows, initial={"S": 0.9999, "I": 1e-4})
    result = vp.compare(model)
    best = minimize_scalar(outbreak_by_scipy, bounds=(0.2, 0.6), options={"xatol": 1e-6})
    assert (result.social["coverage"]["p"], result.social["cost"]) == approx((best.x, best.fun), rel=1e-4)
    flows[0]["at"] = 10
    p = vp.compare(model).nash[0]["coverage"]["p"]
    assert outbreak_by_scipy(p, 1, [10]) == approx(outbreak_by_scipy(p, 0, [10]), abs=1e-7)


def test_a_horizon_starts_from_the_coverage_that_is_set():
    model = campaigns({"at": 0}, force="3 * 36.52 * I")

    def cost(p):
        def rates(_, y):
            ill = 3 * 36.52 * y[0] * np.exp(y[1])
            return [0.02 - 0.02 * y[0] - ill, 36.52 * (3 * y[0] - 1), ill]

        start = [(1 - p) / 3, np.log(0.02 * 2 / 3 / 36.52), 0.1 * p / 3]
        return solve_ivp(rates, (0, 10), start, "DOP853", rtol=1e-10, atol=1e-13).y[2, -1]

    result = vp.compare(model, over=10)
    best = minimize_scalar(cost, bounds=(0.05, 0.6), options={"xatol": 1e-7})
    assert (result.social["coverage"]["p"], result.social["cost"]) == approx((best.x, best.fun), rel=1e-4)
    assert result.cost_per == "per person over 10 years"
    with pytest.raises(vp.InputError, match="happens once"):
        vp.compare(model)


@pytest.mark.parametrize("model", [campaigns({"at": 1}), campaigns({"at": 1}, force="(99 + t) * I")])
def test_a_model_that_needs_a_horizon_has_no_mistake_until_it_is_compared_without_one(model):
    assert vp.check(model).ok
    for asked in ({"compare": True}, {"sweep": {"gap": [2, 3]}}):
        with pytest.raises(vp.InputError, match="--over"):
            vp.check({"format": 1, "model": model, **asked})


def test_a_studys_horizon_reaches_its_sweep():
    study = {"format": 1, "model": BIRTHS, "compare": {"over": 20}, "parameters": {"p": 0.7}, "sweep": {"R0": [5, 6]}}
    result = vp.run(study)
    assert result.sweep["points"][0]["social_cost"] == approx(result.compare["social"]["cost"])
    assert result.compare["social"]["cost"] != approx(vp.compare(BIRTHS, over=20).social["cost"], rel=0.01)


def test_a_trough_below_one_person_warns():
    result = vp.simulate(campaigns(), set={"p": 0.45}, until=40, population=1e6)
    assert any("below one person" in warning for warning in result.warnings)


def test_a_files_own_names_win():
    values = {"t": 2, "pi": 5, "sin": 36.52}
    assert vp.steady(campaigns(force="t * pi * sin * I", parameters=values | {"gap": 4})).r_effective == approx(10)


@pytest.mark.parametrize(
    ("verb", "target", "options", "cause"),
    [
        ("steady", SEASONAL, {"set": {"swing": 1.01}}, "is negative .* at t = 0.4"),
        ("steady", SEASONAL | {"period": 1.5}, {}, "does not repeat after period = 1.5"),
        ("compare", campaigns(period=3), {}, "campaigns do not repeat after 3"),
        ("compare", campaigns(), {"set": {"gap": 0}}, "'every' must be above 0"),
        ("simulate", campaigns({"at": 1}, force="(99 - t) * I"), {"until": 120}, "is negative .* at t = 99"),
        ("steady", campaigns({"at": 1}, force="(99 + t) * I"), {}, "no steady state"),
        ("compare", "sir", {"over": 10}, "for an endemic model"),
        ("run", {"format": 1, "model": campaigns(), "sweep": {"gap": [2, 3]}}, {}, "need a horizon"),
    ],
)
def test_bad_times_are_refused(verb, target, options, cause):
    with pytest.raises(vp.InputError, match=cause):
        getattr(vp, verb)(target, **options)
