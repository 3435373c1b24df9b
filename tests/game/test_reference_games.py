"""Games whose answers were worked out independently of the engine."""

import pytest
from pytest import approx

import vaxpolicy as vp
from paths import BIRTHS, OUTBREAK

HERD = 0.956089
LEAKY = {"c_f": 10, "c_m": 10, "zeta": 0.1, "cost_vaccine": 0.45}


def nash(result, decision="p"):
    return [entry["coverage"][decision] for entry in result.nash]


@pytest.mark.parametrize(
    ("values", "r0", "herd", "equilibria", "social", "anarchy", "subsidy"),
    [
        ({"cost_vaccine": 0.05}, 1.88, HERD, [0.928917], HERD, 1.419960, 0.05),
        ({}, 1.88, HERD, [0.713423], HERD, 1.540103, 0.2),
        ({"cost_vaccine": 0.4}, 1.88, HERD, [0], HERD, 1.223958, 0.4),
        ({"cost_vaccine": 0.6}, 1.88, HERD, [0], 0, 1, 0),
        (LEAKY, 9.4, None, [0, 0.894855, 1], 1, 1.015821, 0),
    ],
)
def test_hpv(values, r0, herd, equilibria, social, anarchy, subsidy):
    result = vp.compare("hpv", set=values)
    assert result.r0 == approx(r0)
    assert result.herd_immunity == result.elimination == (herd and approx({"p": herd}, abs=1e-6))
    assert nash(result) == approx(equilibria, abs=1e-6)
    assert result.social["coverage"] == approx({"p": social}, abs=1e-6)
    assert result.price_of_anarchy == approx(anarchy, abs=1e-6)
    assert result.subsidy == approx({"p": subsidy}, abs=1e-6)


def test_a_leaky_vaccine_has_a_tipping_point_and_a_bad_equilibrium_that_survives():
    result = vp.compare("hpv", set=LEAKY)
    assert [entry["stable"] for entry in result.nash] == [True, False, True]
    assert "A worse equilibrium survives, at 0%" in " ".join(str(result).split())


def test_bauch_and_earn():
    result = vp.compare(BIRTHS)
    assert nash(result) == approx([1 - 1 / (5 * 0.9)], abs=1e-9)
    assert result.social == {"coverage": approx({"p": 0.8}), "cost": approx(0.08)}
    assert result.price_of_anarchy == approx(1.25)


@pytest.mark.parametrize("horizon", ["", "horizon = 1e5\n"], ids=["final size", "integrated"])
@pytest.mark.parametrize(("cost", "voluntary", "social"), [(0.08, 0.583104, 0.602100), (0.5, 0.445484, 0.600516)])
def test_outbreak(edited, horizon, cost, voluntary, social):
    result = vp.compare(edited(OUTBREAK, "regime", horizon + "regime"), set={"cost_vaccine": cost})
    assert nash(result) == approx([voluntary], abs=1e-6)
    assert result.social["coverage"]["p"] == approx(social, abs=1e-6)
    assert cost == 0.5 or result.price_of_anarchy == approx(1.654617, abs=1e-6)


def test_r0_below_one_needs_nothing():
    result = vp.compare("hpv", set={"c_f": 0.1})
    assert (nash(result), result.herd_immunity, result.social["cost"]) == ([0], {"p": 0}, 0)
    assert result.price_of_anarchy == 1


def test_a_free_vaccine_gives_an_interval_of_equilibria():
    result = vp.compare("hpv", set={"cost_vaccine": 0})
    assert nash(result) == approx([HERD], abs=1e-6)
    assert result.nash[0]["up_to"] == {"p": 1}
    assert result.social["coverage"]["p"] == approx(HERD, abs=1e-6)
    assert result.price_of_anarchy == 1


def test_a_useless_vaccine_is_never_taken():
    result = vp.compare("hpv", set={"zeta": 1})
    assert (nash(result), result.social["coverage"], result.herd_immunity) == ([0], {"p": 0}, None)


def test_an_outbreak_without_a_first_case_costs_nothing():
    result = vp.compare(OUTBREAK, set={"seed": 0})
    assert (nash(result), result.social["cost"]) == ([0], 0)


def test_vaccinating_boys_too():
    girls_only = vp.compare("hpv-both-sexes", set={"p_m": 0, "cost_infection_m": 0})
    assert nash(girls_only, "p_f") == approx([0.713423], abs=1e-6)
    both = vp.compare("hpv-both-sexes", set={"c_f": 3, "c_m": 3, "cost_vaccine": 0.05})
    # R^2 = R0^2 (1 - 0.75 p_f) (1 - 0.75 p_m), so the fewest doses fill one sex first.
    rest = (1 - 4 / 2.82**2) / 0.75
    assert sorted(both.herd_immunity.values()) == approx([rest, 1], abs=1e-6)
    assert sorted(both.social["coverage"].values()) == approx([rest, 1], abs=1e-6)
    assert [entry["coverage"]["p_f"] for entry in both.nash] == [1]
    assert 0 < both.nash[0]["coverage"]["p_m"] < rest
