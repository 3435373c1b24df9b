"""People who age: against models without ages, closed forms, and figures from a separate script in head counts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import vaxpolicy as vp
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.game.kinds.choice import game_for

DOSE = {"kind": "dose", "cost": "price"}
AT_BIRTH = [{"to": "S", "rate": "births * (1 - p)"}, {"to": "V", "rate": "births * p", **DOSE}]
AT_ONE = [{"to": "S", "rate": "births"}, {"from": "S", "to": "V", "share": "p", "at_age": 1, **DOSE}]
AT_A_RATE = [{"to": "S", "rate": "births"}, {"from": "S", "to": "V", "rate": "p", **DOSE}]


def sir(first_flows, force="beta * mix(I)", **changes):
    flows = [
        *first_flows,
        {"from": "S", "to": "I", "rate": force, "kind": "infection", "cost": "harm"},
        {"from": "I", "to": "R", "rate": "gamma"},
        {"from": "I", "rate": "alpha"},
        {"from": ["S", "I", "R", "V"], "rate": "mu"},
    ]
    values = {"births": 0.02, "mu": 0.02, "beta": 100, "gamma": 20, "alpha": 0, "price": 0.2, "harm": 1, "delta": 0}
    return {
        "format": 1,
        "regime": "endemic",
        "time_unit": "year",
        "discount": "delta",
        "compartments": ["S", "I", "R", "V"],
        "infected": ["I"],
        "flows": flows,
        "decisions": {"p": {"max": 1}},
        "definitions": {"N": "S + I + R + V"},
        "parameters": values,
        **changes,
    }


def study(model, ages, **more):
    return {"format": 1, "model": model, "groups": {"ages": ages}, **more}


def headline(result):
    return [result.r0, result.nash[0]["coverage"]["p"], result.social["coverage"]["p"], result.social["cost"]]


REPLACING = [
    {"to": "S", "rate": "(mu * N + alpha * I) * (1 - p)"},
    {"to": "V", "rate": "(mu * N + alpha * I) * p", **DOSE},
]
LIKE_WITHOUT_AGES = [
    (sir(AT_BIRTH), {}, [0, 1, 5, 40]),
    (sir(AT_BIRTH), {"delta": 0.03, "alpha": 2}, [0, 0.25, 70]),
    (sir(AT_BIRTH), {"births": 2e4, "beta": 1e-4}, [0, 10]),
    (sir(REPLACING, initial={"S": 1}), {"alpha": 2}, [0, 3, 30]),
    (sir([AT_ONE[0], AT_ONE[1] | {"at_age": 0}]), {}, [0, 15]),
]


@pytest.mark.parametrize(("model", "values", "ages"), LIKE_WITHOUT_AGES)
def test_any_banding_gives_the_answer_without_ages(model, values, ages):
    plain, banded = (vp.compare(target, set=values) for target in (model, study(model, ages)))
    assert headline(banded) == approx(headline(plain), rel=1e-7)
    assert banded.subsidy == approx(plain.subsidy, rel=1e-6)


def test_an_outbreak_with_ages_is_the_one_without():
    model = sir(AT_BIRTH, regime="outbreak", horizon=30, initial={"S": 0.3, "I": 0.001, "R": 0.699})
    plain, banded = (vp.simulate(target, set={"p": 0.3}) for target in (model, study(model, [0, 2, 20])))
    assert (banded.final_size, banded.peak["infected"]) == approx((plain.final_size, plain.peak["infected"]), rel=1e-7)
    assert headline(vp.compare(study(model, [0, 2, 20]))) == approx(headline(vp.compare(model)), rel=1e-5)


def test_finer_bands_converge_on_a_fixed_lifespan():
    life, beta, gamma = 50, 100, 20

    def prevalence(force):
        ill = force / (gamma - force) * (-np.expm1(-force * life) / force + np.expm1(-gamma * life) / gamma)
        return ill / life

    exact = brentq(lambda force: beta * prevalence(force) - force, 0.01, 1)
    errors = []
    for count in (10, 20, 40):
        deaths = [0] * (count - 1) + [count / life]
        target = study(sir(AT_BIRTH), list(np.arange(count) * life / count), parameters={"mu": deaths})
        errors.append(abs(beta * np.mean(list(vp.steady(target).states[1]["compartments"]["I"].values())) - exact))
    assert all(finer < 0.55 * coarser for coarser, finer in pairwise(errors)) and errors[-1] < 0.005 * exact


def test_doses_at_several_ages():
    doses = {"from": "S", "to": "V", "share": "p", "at_age": [1, 5], **DOSE}
    result = vp.stock(study(sir([AT_ONE[0], doses]), [0, 1, 5, 20], population=1e6))
    p, to_one, to_five = result.coverage["p"], 1 / 1.02, 0.25 / 0.27
    susceptible = (1 - to_one) + to_one * (1 - p) * ((1 - to_five) + to_five * (1 - p))
    assert susceptible * 100 / 20.02 == approx(1)
    assert result.people == approx(2e4 * to_one * p * (1 + (1 - p) * to_five), abs=1)


@pytest.mark.slow
def test_a_rate_by_band_is_one_strategy_for_a_lifetime():
    target = study(sir(AT_A_RATE), [0, 5, 30], parameters={"harm": [0.1, 3, 0.3], "delta": 0.03, "price": 0.5})
    result = vp.compare(target)
    rates, widths = np.array(list(result.nash[0]["coverage"]["p"].values())), np.array([5, 25, np.inf])
    (state,) = [s for s in vp.steady(target, set={"p": list(rates)}).states if s["endemic"]]
    reach = np.cumprod([1, *(1 / (1 + 0.02 * widths[:-1]))])
    force = 100 * 0.02 * (reach / (0.02 + 1 / widths)) @ list(state["compartments"]["I"].values())
    ahead = 0.0
    # Backward induction: in each band a dose is worth it if it costs less than staying susceptible there.
    for rate, harm, width in zip(rates[::-1], [0.3, 3, 0.1], widths[::-1]):
        ahead = (force * harm + rate * 0.5 + ahead / width) / (force + rate + 1 / width + 0.05)
        assert ahead == approx(0.5, rel=1e-6) if 0 < rate < 1 else (ahead < 0.5) == (rate == 0)
    assert result.nash[0]["cost"] == approx(ahead) and 0 < rates[1] < 1 and result.subsidy_works


@pytest.mark.parametrize("over", [None, 20])
def test_slopes_across_bands_are_exact(over):
    scenario = open_study(
        study(sir(AT_A_RATE), [0, 5, 30], parameters={"delta": 0.03, "mu": [0.01, 0.02, 0.05]})
    ).scenario
    game, point = game_for(replace(in_shares(scenario), over=over)), np.array([0.05, 0.01, 0.02])
    here, up, down = game.at(point), game.at(point + 1e-6 * np.eye(3)), game.at(point - 1e-6 * np.eye(3))
    assert here.slope[0] == approx((up.cost - down.cost) / 2e-6, rel=1e-4)
    assert game.gain_slopes(here) == approx((up.gain() - down.gain()).T / 2e-6, rel=1e-3, abs=1e-4)


def test_vectors_do_not_age_and_uncounted_men_do():
    hpv = {"format": 1, "model": "hpv", "groups": {"ages": [0, 10, 30]}}
    assert headline(vp.compare(hpv)) == approx(headline(vp.compare("hpv")), rel=1e-7)
    model = sir(AT_BIRTH, force="beta * W", compartments=["S", "I", "R", "V", "U", "W"], infected=["I", "W"])
    model["flows"] += [
        {"to": "U", "rate": "25"},
        {"from": "U", "to": "W", "rate": "40 * mix(I)", "kind": "infection"},
        {"from": ["U", "W"], "rate": "25"},
    ]
    assert headline(vp.compare(study(model, [0, 1, 20]))) == approx(headline(vp.compare(model)), rel=1e-7)


def test_a_population_by_band_counts_heads_and_says_how_far_it_is_from_stationary():
    target = study(sir(AT_ONE), [0, 1, 50])
    target["groups"]["population"] = [3000, 60_000, 37_000]
    result, stationary = vp.stock(target), vp.stock(study(sir(AT_ONE), [0, 1, 50]), population=1e5)
    assert result.coverage == approx(stationary.coverage)
    assert result.people == approx(60_000 * (0.02 + 1 / 49) * result.coverage["p"], abs=1)
    assert "from stationary" in result.warnings[0]


def test_a_sweep_over_deaths_resizes_the_bands():
    target = study(sir(AT_ONE), [0, 1, 20])
    points = vp.run(target | {"compare": False, "sweep": {"mu": [0.01, 0.04]}}).sweep["points"]
    for point in points:
        assert point["nash_p"] == approx(vp.compare(target, set={"mu": point["mu"]}).nash[0]["coverage"]["p"])


def test_an_unscaled_matrix_multiplies_r0_by_its_radius():
    groups = {"population": [500, 500], "contacts": [[6, 2], [2, 3]], "scale": False}
    assert vp.steady({"format": 1, "model": sir(AT_BIRTH), "groups": groups}).r_effective == approx(7 * 100 / 20.02)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (study(sir(AT_ONE), [0, 5, 5]), "must rise"),
        (study(sir(AT_ONE), [0, 1.5, 5]), "nearest starts at 1.5"),
        (study(sir(AT_ONE), [0, 1, 5], parameters={"mu": [0.01, 0.01, 0]}), "nobody ever leaves the last age band"),
        (study(sir(AT_ONE, time_unit="generation"), [0, 1]), "cannot be converted to years"),
        (study(sir(AT_ONE), [0, 1], parameters={"p": [0.1, 0.2]}), "one number"),
        ({"format": 1, "model": "sir", "groups": {"ages": [0, 5]}}, "nobody ever leaves"),
        (sir(AT_ONE), "needs age bands"),
    ],
)
def test_bad_ages_are_refused(target, cause):
    with pytest.raises(vp.InputError, match=cause):
        vp.compare(target)
