"""Programmes over a horizon: against figures from separate scripts, published cases and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm

import vaxpolicy as vp
from paths import BIRTHS
from vaxpolicy.economics.frontier import best_of, frontier
from vaxpolicy.economics.information import evpi

CARRIAGE = {
    "format": 1,
    "regime": "endemic",
    "time_unit": "year",
    "compartments": ["S", "I", "V"],
    "infected": ["I"],
    "qaly_value": "worth",
    "flows": [
        {"to": "S", "rate": "0.0125 * (1 - p)"},
        {"to": "V", "rate": "0.0125 * p", "kind": "dose", "cost": "infant_price"},
        {"from": "S", "to": "V", "rate": "u", "kind": "dose", "cost": 260},
        {"from": "V", "to": "S", "rate": 0.06, "name": "waned"},
        {"from": "S", "to": "I", "rate": "R0 * 2.0125 * mix(I)", "kind": "infection", "cost": "care", "qalys": 2e-4},
        {"from": "I", "to": "S", "rate": 2},
        {"from": ["S", "I", "V"], "rate": "mu", "name": "deaths"},
    ],
    "qalys_per_time": {"I": 6e-4},
    "decisions": {"p": {"max": 1}, "u": {"max": 1}},
    "parameters": {"R0": 1.8, "mu": 0.0125, "care": 2, "infant_price": 90, "worth": 20_000},
}
UNPRICED = {key: value for key, value in CARRIAGE.items() if key != "qaly_value"}
TODAY, INFANTS = {"name": "as today"}, {"name": "infants", "set": {"p": 0.9}}
CATCH_UP = {"name": "catch-up", "set": {"p": 0.9, "u": 0.15}, "changes": [{"at": 2, "set": {"u": 0}}]}


def study(*strategies, model=CARRIAGE, horizon=50, **more):
    terms = {"horizon": horizon, "annual_discount": 0.03, "strategies": list(strategies)}
    return {"format": 1, "model": model, "population": 1e6, "evaluate": terms, **more}


def column(result, key):
    return [strategy[key] for strategy in result.strategies]


def test_seven_programmes_against_carriage():
    others = [
        {"name": f"adults {u}", "set": {"p": p, "u": u}} for p, u in ((0, 0.02), (0.9, 0.01), (0.9, 0.055), (0.9, 0.2))
    ]
    result = vp.evaluate(study(TODAY, INFANTS, *others[:2], CATCH_UP, *others[2:]))
    costs = [46_714_703, 63_029_784, 111_810_605, 95_512_798, 96_319_074, 233_283_760, 444_369_197]
    assert column(result, "cost") == approx(costs, abs=1)
    assert column(result, "qalys_lost") == approx(
        [11635.15, 9145.25, 9190.06, 7940.64, 7704.95, 3571.11, 1396.15], abs=0.01
    )
    assert column(result, "doses") == approx([0, 562_500, 553_309, 838_333, 717_399, 1_964_109, 3_294_823], abs=1)
    assert column(result, "icer") == approx([None, 6552.49, None, None, 23112.82, 33132.51, 97052.52], abs=0.01)
    assert column(result, "status")[1:4] == ["frontier", "dominated", "extendedly dominated"]
    infants = result.strategies[1]
    assert result.best == "infants"
    assert (infants["break_even"]["infant_price"], infants["break_even_price"]) == approx((203.97, 203.97), abs=0.01)
    assert infants["by_year"]["doses"] == approx([11_250] * 50)
    assert infants["counts"]["deaths"] == approx(50 * 12_500)
    assert infants["doses_per_case_averted"]["infections"] == approx(
        562_500 / -np.diff(column(result, "infections"))[0]
    )


def test_the_frontier_of_dampacks_tests():
    found = frontier(np.array([5, 10, 12, 25, 35, 55]) * 1e3, -np.array([1, 2, 1.5, 3, 4, 5]))
    assert found.icer == approx([np.nan, 5000, np.nan, np.nan, 12_500, 20_000], nan_ok=True)
    assert found.status[2:4] == ["dominated", "extendedly dominated"]


@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(-5, 5)), min_size=1, max_size=8), st.floats(0.01, 20))
def test_the_frontier_holds_the_best_at_any_value(points, value):
    costs, lost = np.array(points, float).T
    found, burden = frontier(costs, lost), costs + value * lost
    assert burden[best_of(costs, lost, value)] == approx(burden.min())
    steps = found.icer[found.steps[1:]]
    assert (steps > 0).all() and np.isfinite(steps).all() and (np.diff(steps) >= -1e-12).all()


def test_bilcke_and_willems_rsv():
    campaign = {"kind": "dose", "cost": 60}
    flows = [
        {"from": "S", "to": "R", "share": "0.6 * p", **campaign},
        {"from": "S", "to": "S", "share": "0.4 * p", **campaign},
        {"from": "I", "to": "I", "share": "p", **campaign},
        {"from": "R", "to": "R", "share": "p", **campaign},
        {"from": "S", "to": "I", "rate": "5.147 * I", "kind": "infection"},
        {"from": "I", "to": "R", "rate": "1 / 7", "cost": 122, "qalys": 0.056196, "name": "cases"},
    ]
    model = {"format": 1, "regime": "outbreak", "time_unit": "day", "horizon": 365, "flows": flows}
    model |= {"compartments": ["S", "I", "R"], "infected": ["I"], "decisions": {"p": {"max": 1}}}
    model["initial"] = {"S": "1 - 0.95099 - 1e-6", "I": 1e-6, "R": 0.95099}
    for uptake, icer in ((0.2, 22_452), (0.7, 19_096)):
        result = vp.evaluate(model, population=4_557_901, strategies=[TODAY, {"name": "doses", "set": {"p": uptake}}])
        assert result.strategies[1]["icer"] == approx(icer, abs=1)
        assert result.strategies[0]["counts"]["cases"] == approx(160_639, abs=1)
        assert uptake != 0.2 or result.strategies[1]["counts"]["cases"] == approx(121_112, abs=1)
    assert result.best is None and result.strategies[1]["net_benefit"] is None


def test_the_game_prices_health_at_the_value_of_a_qaly():
    in_money = UNPRICED | {"cost_per_time": {"I": 12}, "qalys_per_time": {}}
    in_money["flows"] = [{key: value for key, value in flow.items() if key != "qalys"} for flow in CARRIAGE["flows"]]
    ours, theirs = vp.compare(CARRIAGE, set={"p": 0}), vp.compare(in_money, set={"p": 0, "care": 6})
    assert ours.social["cost"] == approx(theirs.social["cost"])
    assert ours.nash[0]["coverage"] == approx(theirs.nash[0]["coverage"])


def test_free_choice_against_the_optimum():
    strategies = [{"name": "free", "coverage": "nash"}, {"name": "best", "coverage": "social"}]
    result = vp.evaluate(BIRTHS, strategies=[*strategies, {"name": "80%", "set": {"p": 0.8}}], horizon=30)
    assert [coverage["p"] for coverage in column(result, "coverage")[:2]] == approx([7 / 9, 0.8])
    assert column(result, "cost")[1] == approx(column(result, "cost")[2])
    assert "Free choice (77.8%), against the optimum (80.0%)" in " ".join(str(result).split())


def test_programme_costs_and_a_rate_for_health():
    staffed = INFANTS | {"name": "staffed", "setup_cost": 5e6, "yearly_cost": "1000 * infant_price"}
    result = vp.evaluate(study(INFANTS, staffed, TODAY), annual_discount_health=0)
    assert np.diff(column(result, "cost"))[0] == approx(5e6 + 9e4 * (1 - 1.03**-50) / np.log(1.03))
    spending = np.diff([own["spending"] for own in column(result, "by_year")[:2]], axis=0)[0]
    assert spending == approx([5.09e6] + [9e4] * 49)
    assert column(result, "qalys_lost")[2] == approx(50e6 * (1 - 1 / 1.8) * (6e-4 + 2.0125 * 2e-4))
    assert column(result, "status")[1] == "dominated"


def test_a_raised_share_and_a_campaign_fall_in_their_own_year():
    late = {"name": "late", "changes": [{"at": 30, "set": {"p": 0.5}}]}
    result = vp.evaluate("sir", strategies=[TODAY, late], horizon=200, population=1e5)
    simulated = vp.simulate("sir", changes=late["changes"], until=200)
    assert result.strategies[1]["infections"] == approx(1e5 * simulated.final_size)
    model = CARRIAGE | {"flows": [*CARRIAGE["flows"], {"from": "S", "to": "V", "share": 0.1, "at": 2, "kind": "dose"}]}
    assert vp.evaluate(study(TODAY, model=model, horizon=4)).strategies[0]["by_year"]["doses"] == approx(
        [0, 0, 1e5 / 1.8, 0]
    )


def test_bands_with_one_death_rate_change_nothing():
    plain, banded = (vp.evaluate(study(TODAY, CATCH_UP, **more)) for more in ({}, {"groups": {"ages": [0, 5, 40]}}))
    assert column(banded, "cost") + column(banded, "qalys_lost") == approx(
        column(plain, "cost") + column(plain, "qalys_lost")
    )


def test_the_value_of_information_in_closed_form():
    """Net benefit is linear in both prices, so it is normal, and each value is a normal loss integral."""
    spreads = {"infant_price": (190, 25), "care": (2, 1.5)}
    doubt = {"draws": 2048, "parameters": {name: {"normal": list(values)} for name, values in spreads.items()}}
    target = study(TODAY, INFANTS, uncertainty=doubt, parameters={"infant_price": 190})
    result = vp.evaluate(target, jobs=1)
    mean = result.strategies[1]["net_benefit"]
    moved = {name: vp.evaluate(target, set={name: sum(values)}, draws=0) for name, values in spreads.items()}
    deviations = {name: abs(other.strategies[1]["net_benefit"] - mean) for name, other in moved.items()}

    def loss(deviation):
        return deviation * norm.pdf(mean / deviation) - abs(mean) * norm.sf(abs(mean) / deviation)

    whole = np.hypot(*deviations.values())
    assert result.evpi == approx(loss(whole), rel=0.005)
    assert result.evppi == approx({name: loss(deviation) for name, deviation in deviations.items()}, rel=0.02)
    assert result.expected["strategies"][1]["chance_best"] == approx(norm.cdf(mean / whole), abs=0.005)


@pytest.mark.parametrize(("name", "more"), [("R0", {}), ("mu", {"groups": {"ages": [0, 20]}})])
def test_each_draw_is_the_study_at_its_values(tmp_path, name, more):
    values = {"R0": [1.5, 2.5], "mu": [0.01, 0.02]}[name]
    strategies = [INFANTS, {"name": "free", "coverage": "nash", "set": {"u": 0}}]
    table = tmp_path / "draws.csv"
    table.write_text(f"{name}\n{values[0]}\n{values[1]}\n")
    drawn = vp.evaluate(study(*strategies, horizon=10, uncertainty={"table": table}, **more)).expected["strategies"]
    each = [column(vp.evaluate(study(*strategies, horizon=10, **more), set={name: value}), "cost") for value in values]
    assert [own["cost"]["mean"] for own in drawn] == approx(np.mean(each, axis=0), rel=1e-6)


def test_warnings_on_the_horizon_and_on_troughs():
    assert "depends on the horizon" in vp.evaluate(study(TODAY, INFANTS, horizon=4)).warnings[0]
    blitz = {"name": "blitz", "set": {"p": 1}, "changes": [{"at": 10, "set": {"p": 0}}]}
    result = vp.evaluate(BIRTHS, strategies=[TODAY, blitz], horizon=60, population=1e5)
    assert any("'blitz'" in text and "below one person" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("other", "values", "words"),
    [
        ({"name": "the same"}, {}, "'as today', tied with 'the same'"),
        (INFANTS, {"infant_price": 1}, "it saves"),
        (INFANTS, {"R0": 0.5}, "'infants' is dominated"),
    ],
)
def test_ties_savings_and_no_gain_get_words(other, values, words):
    result = vp.evaluate(study(TODAY, other), set=values)
    assert words in " ".join(str(result).split())
    assert column(result, "icer") == [None, None]


@pytest.mark.parametrize(
    ("verb", "target", "cause"),
    [
        ("evaluate", study(), "no strategies"),
        ("evaluate", study(TODAY, TODAY), "two strategies are named 'as today'"),
        ("evaluate", study(CATCH_UP, horizon=2), "not before the horizon"),
        ("evaluate", study({"name": "free", "coverage": "nash"}, model=UNPRICED), "qaly_value"),
        ("compare", UNPRICED, "qaly_value"),
        ("evaluate", study(TODAY, model=CARRIAGE | {"time_unit": "step"}), "cannot be converted to years"),
        ("evaluate", study({"name": "x", "coverage": "nash", "set": {"p": 1, "u": 0}}), "cannot also set it"),
    ],
)
def test_bad_evaluations_are_refused(verb, target, cause):
    with pytest.raises(vp.InputError, match=cause):
        getattr(vp, verb)(target)


def test_information_is_worth_exactly_nothing_if_one_strategy_always_wins():
    benefits = np.random.default_rng(0).normal([0, 1.5e8, 2.4e8], 1e6, (100, 3))
    assert evpi(benefits) == 0
