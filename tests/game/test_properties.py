"""What must hold for any HPV parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import vaxpolicy as vp

RATES = ("mu", "gamma_f", "gamma_m", "c_f", "c_m")
parameters = st.fixed_dictionaries(
    {
        "mu": st.floats(0.01, 0.1),
        "gamma_f": st.floats(0.3, 2),
        "gamma_m": st.floats(0.3, 2),
        "c_f": st.floats(1, 12),
        "c_m": st.floats(1, 12),
        "zeta": st.floats(0.01, 0.6),
        "r": st.floats(0.2, 1),
        "alpha": st.floats(1, 2),
        "cost_vaccine": st.floats(0.01, 0.6),
    }
)


def utilities(v, p):
    """U_v and U_s from the steady state reduced by hand to one equation in the force on women."""

    def excess(force):
        plain = (1 - p) * v["mu"] / (force + v["mu"]) / (v["gamma_f"] + v["mu"])
        vaccinated = p * v["mu"] * v["zeta"] / (v["zeta"] * force + v["mu"]) / (v["alpha"] * v["gamma_f"] + v["mu"])
        on_men = v["c_m"] * 0.705 * (plain + v["r"] * vaccinated)
        return v["c_f"] * 0.705 * on_men * v["mu"] / (on_men * force + v["mu"]) / (v["gamma_m"] + v["mu"]) - 1

    force = brentq(excess, 0, 100, xtol=1e-15) if excess(0) > 0 else 0
    return -v["cost_vaccine"] - v["zeta"] * force / (v["zeta"] * force + v["mu"]), -force / (force + v["mu"])


@given(parameters)
def test_the_optimum_is_global_and_never_below_an_equilibrium(values):
    result = vp.compare("hpv", set=values)
    assert all(entry["coverage"]["p"] <= result.social["coverage"]["p"] + 1e-9 for entry in result.nash)
    costs = [-np.dot((p, 1 - p), utilities(values, p)) for p in np.linspace(0, 1, 101)]
    assert result.social["cost"] <= min(costs) + 1e-10


@given(parameters)
def test_no_deviation_beats_an_equilibrium_and_none_is_missed(values):
    result = vp.compare("hpv", set=values)
    for entry in result.nash:
        p = entry["coverage"]["p"]
        options = utilities(values, p)
        assert max(options) <= np.dot((p, 1 - p), options) + 1e-8
    gains = np.array([1, *(-np.diff(utilities(values, p))[0] for p in np.linspace(0, 1, 401)), -1])
    assert len(result.nash) == np.count_nonzero(gains[:-1] * gains[1:] < 0)


@given(parameters, st.sampled_from([1 / 365, 12, 1e4]), st.sampled_from([1e-6, 150, 1e9]))
@pytest.mark.slow
def test_units_of_time_and_money_do_not_matter(values, time, money):
    scaled = values | {name: values[name] * time for name in RATES}
    scaled |= {"cost_vaccine": values["cost_vaccine"] * money, "cost_infection": money}
    before, after = vp.compare("hpv", set=values), vp.compare("hpv", set=scaled)
    assert [e["coverage"]["p"] for e in after.nash] == approx([e["coverage"]["p"] for e in before.nash], abs=1e-8)
    assert after.social["coverage"] == approx(before.social["coverage"], abs=1e-8)
    assert (after.r0, after.price_of_anarchy) == approx((before.r0, before.price_of_anarchy))
    assert after.subsidy["p"] / money == approx(before.subsidy["p"], abs=1e-8)
