"""With a constant k the waning model is a model of flows, which shares no equations with it."""

import pytest
from pytest import approx

import vaxpolicy as vp

SHARED = {"format": 1, "time_unit": "year", "qaly_value": 500, "decisions": {"p": {"max": 1}}}
SHARED["parameters"] = {"beta": 6, "price": 20, "seed": 1e-6}
ROLES = {"k": 2, "birth_rate": 0.05, "lifelong": 0.3, "boosting": 0.5, "transmission": "beta", "recovery": 2}
ROLES |= {"subclinical_transmission": 1, "subclinical_recovery": 4, "dose_cost": "price", "infection_cost": 10}
ROLES |= {"subclinical_cost": 1, "infection_qalys": 0.1, "subclinical_qalys": 0.004, "dose_qalys": 0.001}
WANING = SHARED | {"kind": "waning", "waning": ROLES | {"seed": "seed"}}
DOSE, CASE = {"kind": "dose", "cost": "price", "qalys": 0.001}, {"kind": "infection", "rate": "beta * I1 + I2"}
FLOWS = SHARED | {"regime": "endemic", "compartments": ["S", "I1", "I2", "V", "R"], "infected": ["I1", "I2"]}
FLOWS["flows"] = [
    {"to": "S", "rate": "0.05 * (1 - p)"},
    {"to": "V", "rate": "0.05 * p * 0.7", **DOSE},
    {"to": "R", "rate": "0.05 * p * 0.3", **DOSE},
    {"from": "S", "to": "I1", "cost": 10, "qalys": 0.1, "name": "classical", **CASE},
    {"from": "V", "to": "I2", "cost": 1, "qalys": 0.004, "name": "subclinical", **CASE},
    {"from": "I1", "to": "R", "rate": 2},
    {"from": "I2", "to": "R", "rate": 4},
    {"from": FLOWS["compartments"], "rate": 0.05},
]
STRATEGIES = [
    {"name": "as today"},
    {"name": "free", "coverage": "nash"},
    {"name": "a push", "set": {"p": 0.6}, "changes": [{"at": 4.5, "set": {"p": 0.3, "price": 30, "beta": 5}}]},
]


def evaluated(model, today=0.2, **more):
    terms = {"horizon": 12, "annual_discount": 0.05, "annual_discount_health": 0.01, "strategies": STRATEGIES}
    study = {"format": 1, "model": model, "population": 1e6, "evaluate": terms, **more}
    return vp.evaluate(study, set={"p": today}, jobs=1)


def known(value):
    return {key: item for key, item in value.items() if item is not None} if isinstance(value, dict) else value or 0


@pytest.mark.parametrize("today", [0.2, 0.95])
@pytest.mark.slow
def test_against_the_same_model_as_flows(today):
    for ours, theirs in zip(evaluated(WANING, today).strategies, evaluated(FLOWS, today).strategies):
        for key in ("cost", "qalys_lost", "doses", "infections", "counts", "coverage", "break_even"):
            assert known(ours[key]) == approx(known(theirs[key]), rel=1e-5, abs=1e-4), key
        assert ours["by_year"]["spending"] == approx(theirs["by_year"]["spending"], rel=1e-5)


def test_an_unstable_start_is_told():
    result = vp.evaluate("measles-waning", set={"p": 0.85}, horizon=1, strategies=STRATEGIES[:1])
    assert "unstable" in result.warnings[0]
    assert result.strategies[0]["doses"] == approx(0.85 / 75)


@pytest.mark.slow
def test_draws_against_the_same_model_as_flows():
    doubt = {"draws": 2, "parameters": {"beta": {"uniform": [5, 7]}}}
    ours, theirs = (evaluated(model, uncertainty=doubt).expected["strategies"] for model in (WANING, FLOWS))
    assert [own["net_benefit"]["mean"] for own in ours] == approx([own["net_benefit"]["mean"] for own in theirs], 1e-4)


@pytest.mark.parametrize(
    ("verb", "model", "options", "cause"),
    [
        ("compare", {key: value for key, value in WANING.items() if key != "qaly_value"}, {}, "qaly_value"),
        ("compare", WANING | {"qaly_value": -1}, {}, "qaly_value"),
        ("evaluate", WANING, {"horizon": 1e5, "strategies": STRATEGIES}, "the limit"),
        ("evaluate", WANING, {"horizon": 5, "strategies": [{"name": "x", "set": {"seed": 0}}]}, "only at time 0"),
    ],
)
def test_what_could_have_no_effect_is_refused(verb, model, options, cause):
    with pytest.raises(vp.InputError, match=cause):
        getattr(vp, verb)(model, **options)
