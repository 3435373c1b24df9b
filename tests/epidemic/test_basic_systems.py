"""The textbook systems, against figures computed independently."""

import math

import numpy as np
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import OUTBREAK

SIZES = {5: 0.993023, 3: 0.940480, 2: 0.796812, 2.6: 0.904889, 1.8: 0.732430, 1.4: 0.511011, 1.2: 0.313698}
FLOW_MODELS = ["si", "sir", "sir-births", "sir-campaign", "sirs", "seir", "sird", "influenza"]


@pytest.mark.parametrize("name", FLOW_MODELS)
def test_compare_works_on_each(name):
    result = vp.compare(name)
    assert result.nash
    assert result.price_of_anarchy > 1
    assert vp.steady(name).states


def test_si_incidence_peak():
    result = vp.simulate("si")
    assert result.peak_incidence == approx({"time": math.log(9999), "rate": 0.25}, rel=1e-6)
    assert result.r_effective is None


@pytest.mark.parametrize(("r0", "size"), SIZES.items())
def test_final_size_and_its_inverse(r0, size):
    assert vp.simulate("sir", set={"R0": r0, "seed": 1e-10}).final_size == approx(size, abs=1e-6)
    assert vp.simulate("sir", set={"seed": 1e-10}, final_size=size).r0 == approx(-math.log(1 - size) / size)


@pytest.mark.parametrize("r0", [5, 3, 2])
@pytest.mark.parametrize("leaky", [0, 1])
def test_herd_immunity_with_an_imperfect_vaccine(r0, leaky):
    result = vp.compare("sir", set={"R0": r0, "efficacy": 0.9, "leaky": leaky})
    assert result.herd_immunity["p"] == approx((1 - 1 / r0) / 0.9)


def test_leaky_protection_fails_more_often_than_all_or_nothing():
    whole, leaky = (vp.simulate("sir", set={"p": 1, "efficacy": 0.5, "leaky": n, "seed": 1e-10}) for n in (0, 1))
    assert leaky.final_size == approx(0.892645, abs=1e-6)
    assert whole.final_size == approx(0.892645 / 2, abs=1e-6)


def test_sir_peak():
    peak = vp.simulate("sir", set={"R0": 5.0005, "seed": "1/10001"}).peak
    assert (10001 * peak["infected"], peak["time"]) == approx((4782.1, 13.46), abs=0.03)


@pytest.mark.parametrize(("efficacy", "rate", "r"), [(0.5, 0.01, 3.55), (0.5, 1, 1.79), (1, 0.7, 1.07)])
def test_campaign(efficacy, rate, r):
    assert vp.simulate("sir-campaign", set={"efficacy": efficacy, "u": rate}).r_effective == approx(r, abs=0.005)


def test_sirs_settles():
    assert vp.simulate("sirs", until=5000).final["S"] == approx(0.28)
    assert vp.steady("sirs").states[1]["compartments"]["S"] == approx(0.28)


@pytest.mark.parametrize("latency", [2, 7])
def test_seir(latency):
    assert 5000 * vp.simulate("seir", set={"latency": latency}).final["R"] == approx(2973.2, abs=0.05)


def test_cutting_r0_lowers_the_peak(command):
    start = ("simulate", "sir", "--set", "gamma=1", "--set", "R0=2.5", "--json", "--change")
    peaks = [command(*start, f"5:R0={r0}").data["peak"] for r0 in (2.5, 2, 1.5, 1, 0.5)]
    assert (np.diff([peak["infected"] for peak in peaks[:4]]) < 0).all()
    assert peaks[-1]["time"] == 5


def test_sird_first_wave():
    result = vp.simulate("sird", set={"R0": 2, "seed": 1e-10})
    assert result.final["D"] == approx(0.796812 * 0.01, abs=1e-8)
    assert result.peak["infected"] == approx(1 - (1 + math.log(2)) / 2)


@pytest.mark.parametrize("verb", ["compare", "simulate"])
def test_an_endless_outbreak_asks_for_a_horizon(command, verb):
    outcome = command(verb, "influenza", "--set", "phi=1", "--set", "sigma=1", "--set", "gamma2=0.1")
    assert outcome.status == 2
    assert "never ends" in outcome.err
    assert "horizon" in outcome.err


def test_the_study_differs_only_on_the_day_of_the_peak():
    claims = vp.run("epidemic-basics").claims
    assert [claim["claim"] for claim in claims if claim["verdict"] == "differs"] == ["SIR: day of the peak"]


@pytest.mark.parametrize("cost, warns", [("0", False), ("0.001", True), ("0.001 * R", True)])
def test_only_a_cost_that_is_not_zero_is_said_to_run_on(edited, cost, warns):
    result = vp.compare(edited(OUTBREAK, "[parameters]", f'cost_per_time.V = "{cost}"\n[parameters]'))
    assert any("run on" in warning for warning in result.warnings) == warns


def test_a_plateau_is_not_called_a_peak():
    assert "ends at its highest" in str(vp.simulate("si"))
    assert "peaks at day" in str(vp.simulate("sir"))
