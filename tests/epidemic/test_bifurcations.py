import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import vaxpolicy as vp
from paths import MODELS, ROOT


def arino_rate(force):
    """The vaccination rate at which a force is steady, from the equations by hand."""
    beta, gamma, kappa, omega, mu, sigma = 0.4, 1 / 21, 1 / 31, 1 / 1825, 1 / 27375, 0.1
    infected = force / beta
    rest = 1 - infected * (1 + gamma / (kappa + mu))
    vaccinated = (rest - (gamma + mu) / beta) / (1 - sigma)
    return (vaccinated * (sigma * force + omega + mu) - 0.9 * mu) / (rest - vaccinated)


def test_arino_has_two_endemic_states_below_threshold():
    result = vp.steady("arino", set={"u": 0.05})
    assert result.r_effective == approx(0.921731, abs=1e-6)
    found = [(state["compartments"]["I"], state["stable"]) for state in result.states]
    assert found == [(0, True), (approx(0.191472, abs=1e-6), True), (approx(0.024889, abs=1e-6), False)]
    assert "R below 1 is not enough" in str(result)


def test_arino_folds_where_published():
    (fold,) = vp.steady("arino", set={"u": 0.05}, along="sigma", between=[0.05, 0.2]).folds
    assert fold["r"] == approx(0.8315, abs=5e-5)


def test_elimination_is_reported_apart_from_herd_immunity():
    fold = minimize_scalar(lambda force: -arino_rate(force), bounds=(0.01, 0.1), options={"xatol": 1e-12})
    result = vp.compare("arino")
    assert result.elimination["u"] == result.social["coverage"]["u"] == approx(-fold.fun, rel=1e-7)
    assert vp.steady("arino", set=result.herd_immunity).r_effective == approx(1)
    assert "R below 1 is not enough" in str(result)
    assert (result.nash, result.price_of_anarchy) == ([], None)


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_both_states_are_found_just_before_the_fold(gap):
    rate = vp.compare("arino").elimination["u"]
    assert len(vp.steady("arino", set={"u": rate * (1 - gap)}).states) == 3
    assert len(vp.steady("arino", set={"u": rate * (1 + gap)}).states) == 1


@pytest.mark.slow
def test_elimination_with_two_decisions_sits_on_the_fold(edited):
    line = 'at_birth = { value = 0.9, min = 0, max = 1, basis = "published", about = "share of newborns vaccinated" }\n'
    model = edited(ROOT / "models" / "arino.toml", line, "", "[decisions]", "[decisions]\nat_birth = { max = 1 }")
    result = vp.compare(model)
    for coverage in (result.elimination, result.social["coverage"]):
        alone = vp.compare("arino", set={"at_birth": coverage["at_birth"]})
        assert coverage["u"] == approx(alone.elimination["u"], rel=1e-5)


def test_each_strain_has_its_own_steady_state():
    states = vp.steady(MODELS / "strains.toml").states
    assert [(s["compartments"]["S"], s["stable"]) for s in states] == [
        (1, False),
        (approx(1 / 4), True),
        (approx(1 / 1.8), False),
    ]


def test_the_diagram_agrees_with_the_hand_formula():
    frame = vp.steady("arino").to_frame("bifurcation")
    endemic = frame[frame.infected > 1e-4]
    assert endemic.u.to_numpy() == approx(arino_rate(0.4 * endemic.infected.to_numpy()), abs=1e-8)
    assert np.count_nonzero(np.diff(endemic.stable)) == 1
