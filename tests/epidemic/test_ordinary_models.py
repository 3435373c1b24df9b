"""Models as papers write them: at any scale, with deaths, vectors, reservoirs, imports and folds."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import vaxpolicy as vp
from paths import DATA, MODELS, OUTBREAK, needs_data
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.numerics.logit_path import follow


@pytest.fixture
def model(write):
    def model(regime, compartments, infected, flows, rest=""):
        rows = "".join(f"  {{ {flow} }},\n" for flow in flows)
        head = f"format = 1\nregime = '{regime}'\ntime_unit = 'year'\n"
        return write(
            f"{head}compartments = {list(compartments)}\ninfected = {list(infected)}\nflows = [\n{rows}]\n{rest}"
        )

    return model


def at_birth(model, births, force, rest):
    flows = [
        f"to = 'S', rate = '({births}) * (1 - p)'",
        f"to = 'V', rate = '({births}) * p', kind = 'dose', cost = '0.25'",
        f"from = 'S', to = 'I', rate = '{force}', kind = 'infection', cost = '1'",
        "from = 'I', to = 'R', rate = '30'",
        "from = 'I', rate = 'alpha'",
        "from = ['S', 'I', 'R', 'V'], rate = '0.01'",
    ]
    tables = "[decisions]\np = { max = 1 }\n[definitions]\nN = 'S + I + R + V'\n"
    return model("endemic", "SIRV", "I", flows, tables + rest)


@pytest.mark.parametrize("births", [0.01, 0.017, 4e5])
def test_births_at_any_scale(model, births):
    path = at_birth(model, births, "5 * 30.01 * I / N", "[parameters]\nalpha = 0")
    assert vp.stock(path, population=2e6).people == approx(0.8 * 0.01 * 2e6, abs=1)
    result = vp.compare(path)
    assert (result.nash[0]["coverage"]["p"], result.social["cost"]) == approx((1 - 1 / (5 * 0.75), 0.2))
    assert vp.steady(path).states[1]["compartments"]["S"] == approx(births / 0.01 / 5)
    assert "0.027% infected" in str(vp.steady(path))
    assert result.warnings == []


def test_a_plain_comparison_does_without_scipy():
    """It takes as long to load as all the rest."""
    code = "import sys, vaxpolicy; vaxpolicy.compare('hpv'); sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_head_counts_are_the_models_own(model):
    assert vp.stock(at_birth(model, 4e5, "5 * 30.01 * I / N", "[parameters]\nalpha = 0")).people == approx(32e4, abs=1)


def test_a_total_below_one_stays_with_a_warning(model):
    result = vp.stock(at_birth(model, 0.005, "5 * 30.01 * I / N", "[parameters]\nalpha = 0"), population=1e6)
    assert result.people == approx(4000, abs=1)
    assert "add up to 0.5" in result.warnings[0]


@pytest.mark.parametrize(("population", "doses"), [("population = 1e6", 8000), ("", 0.8 * 3e4)])
def test_drawn_births_change_the_size(model, write, population, doses):
    at_birth(model, "b", "5 * 30.01 * I / N", "[parameters]\nalpha = 0\nb = 1e4")
    study = f"format = 1\nmodel = 'model.toml'\n{population}\n[uncertainty.parameters]\nb = {{ uniform = [2e4, 4e4] }}"
    assert vp.uncertainty(write(study, "study.toml"), draws=16).doses["mean"] == approx(doses, rel=2e-3)


def test_groups_of_different_totals_keep_their_weights(model, write):
    at_birth(model, "b", "5 * 30.01 * mix(I / N)", "[parameters]\nalpha = 0\nb = 1")
    groups = "[parameters]\nb = [0.01, 70]\n[groups]\npopulation = [1e6, 3e6]\ncontacts = [[1, 0], [0, 1]]"
    result = vp.stock(write(f"format = 1\nmodel = 'model.toml'\n{groups}", "study.toml"))
    assert list(result.people_by_group.values()) == approx([8000, 24000], rel=1e-5)


def test_costs_are_per_actual_entrant_when_births_replace_the_dead(model):
    result = vp.compare(
        at_birth(model, "0.01 * N + alpha * I", "200 * I", "[parameters]\nalpha = 8\n[initial]\nS = 0.99\nI = 0.01")
    )
    assert result.nash[0]["cost"] == approx(0.25)
    assert result.price_of_anarchy == approx(1 / (1 - 38.01 / 200))
    assert (result.subsidy["p"], result.subsidy_works) == (approx(0.25), True)


def test_dividing_by_n_without_initial(model):
    result = vp.compare(at_birth(model, 0.01, "28 * I / N", "[parameters]\nalpha = 0"))
    assert (result.social["coverage"]["p"], result.social["cost"], result.herd_immunity["p"]) == (0, 0, 0)


def vector_flows(n):
    return [
        f"from = 'S', to = 'I', rate = '40 * J / {n}', kind = 'infection'",
        "from = 'I', to = 'R', rate = '50'",
        f"to = 'M', rate = '30 * 4 * {n}'",
        f"from = 'M', to = 'J', rate = '40 * I / {n}', kind = 'infection'",
        "from = ['M', 'J'], rate = '30'",
    ]


def test_a_vector_outbreak_in_head_counts(model):
    def run(n):
        rest = f"people = ['S', 'I', 'R']\n[initial]\nS = {0.999 * n}\nI = {0.001 * n}\nM = {4 * n}"
        return vp.simulate(model("outbreak", "SIRMJ", "IJ", vector_flows(n), rest))

    shares, counts = run(1), run(3e7)
    assert (counts.final_size, counts.peak["infected"]) == approx((shares.final_size, shares.peak["infected"]))
    assert (counts.final["R"], counts.final["M"]) == approx((3e7 * shares.final["R"], 12e7))


def test_the_default_start_infects_people_only(model):
    flows = [*vector_flows(1), "to = 'S', rate = '0.02'", "from = ['S', 'I', 'R'], rate = '0.02'"]
    start = vp.simulate(model("endemic", "SIRMJ", "IJ", flows, "people = ['S', 'I', 'R']"), until=1).to_frame("ends")
    assert list(start["start"]) == approx([0.999, 0.001, 0, 4, 0])


def test_a_latent_stage_has_one_endemic_state():
    result = vp.steady(MODELS / "latent.toml")
    assert [state["stable"] for state in result.states] == [False, True]
    assert result.states[1]["compartments"]["S"] == approx(1 / result.r_effective)


@pytest.mark.parametrize("leak", [0.1, 0.25])
def test_elimination_is_at_the_fold(model, leak):
    flows = [
        "to = 'S', rate = '0.02'",
        "from = 'S', to = 'V', rate = 'u', kind = 'dose', cost = '0.1'",
        "from = 'S', to = 'I', rate = '36 * I', kind = 'infection', cost = '1'",
        f"from = 'V', to = 'I', rate = '{leak} * 36 * I', kind = 'infection', cost = '1'",
        "from = 'I', to = 'S', rate = '10'",
        "from = ['S', 'I', 'V'], rate = '0.02'",
    ]

    def rate_that_holds(i):
        s = (10.02 / 36 - leak * (1 - i)) / (1 - leak)
        return (1 - i - s) * (leak * 36 * i + 0.02) / s

    fold = -minimize_scalar(lambda i: -rate_that_holds(i), bounds=(0, 0.72), options={"xatol": 1e-10}).fun
    result = vp.compare(model("endemic", "SIV", "I", flows, "[decisions]\nu = { max = 30 }"))
    assert (result.elimination["u"], result.social["coverage"]["u"]) == approx((fold, fold), rel=1e-7)
    assert result.nash == []
    assert "up to a fold" in str(result)


def test_with_imports_the_optimum_can_lie_just_past_a_fold(model):
    flows = [
        "from = 'S', to = 'I', rate = 'force', kind = 'infection', cost = '1'",
        "from = 'H', to = 'I', rate = '0.6 * force', kind = 'infection', cost = '1'",
        "from = 'I', to = 'S', rate = '36'",
        "from = 'S', to = 'H', rate = 'u', kind = 'dose', cost = '0.1'",
        "from = 'H', to = 'V', rate = '7', kind = 'dose', cost = '0.1'",
        "from = 'V', to = 'S', rate = '0.2'",
    ]
    rest = "[decisions]\nu = { max = 1.5 }\n[definitions]\nforce = '96 * I + 1e-4'\n[initial]\nS = 1"

    def spare_force(force, u):
        half = u / (7 + 0.6 * force)
        ill = force * (1 + 0.6 * half) / 36
        return 96 * ill / (1 + half + 35 * half + ill) + 1e-4 - force

    fold = brentq(lambda u: minimize_scalar(lambda force: -spare_force(force, u), bounds=(2, 60)).fun, 0.4, 1)
    assert vp.compare(model("endemic", "SIHV", "I", flows, rest)).social["coverage"]["u"] == approx(fold, rel=1e-6)


def test_a_returning_infection_that_kills_leaves_nobody(model):
    flows = [
        "from = 'S', to = 'I', rate = '300 * I / (S + I + R)', kind = 'infection'",
        "from = 'I', to = 'R', rate = '100'",
        "from = 'I', rate = '4'",
        "from = 'R', to = 'S', rate = '0.5'",
    ]
    result = vp.steady(model("outbreak", "SIR", "I", flows, "[initial]\nS = 0.999\nI = 0.001"))
    assert result.population_dies_out and not any(state["endemic"] for state in result.states)


def test_an_outbreak_with_imports_tends_to_everyone_recovered(model):
    flows = ["from = 'S', to = 'I', rate = '90 * I + 1e-6', kind = 'infection'", "from = 'I', to = 'R', rate = '60'"]
    (state,) = vp.steady(model("outbreak", "SIR", "I", flows, "horizon = 1\n[initial]\nS = 0.99\nI = 0.01")).states
    assert state["compartments"] == approx({"S": 0, "I": 0, "R": 1})


def test_an_outbreak_with_a_reservoir_in_its_own_units(model):
    flows = [
        "from = 'S', to = 'I', rate = '1e-7 * W', kind = 'infection'",
        "from = 'I', to = 'R', rate = '50'",
        "to = 'W', rate = '3e10 * I'",
        "from = 'W', rate = '20'",
    ]
    late = vp.steady(model("outbreak", "SIRW", "IW", flows, "[initial]\nS = 0.99\nI = 0.01")).states[-1]
    assert late["compartments"]["S"] == approx(brentq(lambda s: s - 0.99 * np.exp(-3 * (1 - s)), 0, 0.5))


def test_herd_immunity_wastes_no_doses_on_a_rate_that_r_ignores(edited):
    rate = "flows = [\n{ from = 'S', to = 'V', rate = 'u', kind = 'dose' },"
    path = edited(OUTBREAK, "flows = [", f"horizon = 60\n{rate}", "decisions", "decisions.u.max = 0.01\ndecisions")
    result = vp.stock(path, population=1e6)
    assert result.coverage == approx({"u": 0, "p": 0.6})
    assert result.people == approx(6e5, abs=2)


def test_raising_a_share_vaccinates_at_that_moment():
    before = vp.simulate("sir", set={"p": 0.2}, until=3).final
    after = vp.simulate("sir", set={"p": 0.2}, until=3 + 1e-9, changes=[{"at": 3, "set": {"p": 0.6}}]).final
    assert (after["S"], after["V"]) == approx((before["S"] / 2, before["V"] + before["S"] / 2))


@pytest.mark.parametrize(("change", "cause"), [({"p": 0.1}, "only be raised"), ({"seed": 0.1}, "only at time 0")])
def test_a_change_that_can_have_no_effect_is_refused(change, cause):
    with pytest.raises(vp.InputError, match=cause):
        vp.simulate("sir", set={"p": 0.2}, changes=[{"at": 3, "set": change}])


@pytest.mark.parametrize("verb", [vp.check, vp.compare, vp.steady, vp.simulate, vp.run])
def test_a_rate_times_its_own_compartment_warns(edited, verb):
    path = edited(OUTBREAK, "R0 * gamma * mix(I)", "R0 * gamma * S * mix(I)")
    assert any("S counts twice" in warning for warning in verb(path).warnings)


@pytest.mark.parametrize("name", ["sirs", "sir", "sir-campaign"])
def test_the_slopes_of_the_gains_are_exact(write, name):
    groups = "[groups]\npopulation = [1, 2]\ncontacts = [[5, 2], [1, 3]]"
    game = game_for(open_study(write(f"format = 1\nmodel = '{name}'\n{groups}")).scenario)
    coverage, subsidy = game.upper * [0.02, 0.05], np.array([[0.03, 0.01]])
    steps = 1e-4 * np.diag(coverage)
    differences = (game.at(coverage + steps).gain(subsidy) - game.at(coverage - steps).gain(subsidy)).T
    assert game.gain_slopes(game.at(coverage), subsidy) == approx(differences / (2e-4 * coverage), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_logit_path_arrives_where_adjustment_would_spiral(seed):
    rng = np.random.default_rng(seed)
    matrix, offset = rng.normal(size=(8, 8)) * 3, rng.normal(size=8)
    point, _ = follow(lambda x: (matrix @ x + offset, matrix), np.zeros(8))
    assert np.clip(point + matrix @ point + offset, 0, 1) == approx(point, abs=1e-9)


@needs_data
def test_the_equilibrium_of_tokyos_age_bands(write):
    """The rates solve the condition that every group that vaccinates meets the force at which it is indifferent."""
    files = f"population = '{DATA / 'tokyo-ages-18.csv'}'\ncontacts = '{DATA / 'tokyo-contacts-18.csv'}'"
    (nash,) = vp.compare(write(f"format = 1\nmodel = 'sirs'\n[groups]\n{files}")).nash
    rates = list(nash["coverage"]["u"].values())
    assert [rates[n] for n in (0, 1, 7, 13, 14)] == approx([0, 0.045591, 0.084592, 0.000338, 0], abs=1e-6)
