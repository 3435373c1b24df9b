"""What the answers show of age and time, against closed forms and figures from a separate script."""

import numpy as np
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import DATA

EXAMPLES = DATA.parent / "examples"
needs_examples = pytest.mark.skipif(not EXAMPLES.is_dir(), reason="the reference examples are not here")
CHILDBEARING = ["15-24", "25-44"]


def sir(force="beta * mix(I)", cost="harm", more=(), **changes):
    flows = [
        {"to": "S", "rate": "births * (1 - p)"},
        {"to": "R", "rate": "births * p", "kind": "dose", "cost": "0.2"},
        {"from": "S", "to": "I", "rate": force, "kind": "infection", "cost": cost},
        {"from": "I", "to": "R", "rate": "gamma"},
        {"from": ["S", "I", "R"], "rate": "mu"},
        *more,
    ]
    return {
        "format": 1,
        "regime": "endemic",
        "time_unit": "year",
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": flows,
        "decisions": {"p": {"max": 1}},
        "parameters": {"births": 0.02, "mu": 0.02, "beta": 100.1, "gamma": 20, "harm": 1},
        **changes,
    }


def aged(model, ages, **more):
    return {"format": 1, "model": model, "groups": {"ages": ages}, **more}


def outbreak(force, **initial):
    flows = [{"from": "S", "to": "I", "rate": force, "kind": "infection"}, {"from": "I", "to": "R", "rate": "1"}]
    return sir(regime="outbreak", flows=flows, decisions={}, parameters={"R0": 3}, initial=initial)


@pytest.mark.parametrize("ages", [[0, 20], [0, 1, 5, 15, 40], [12, 13, 30]])
def test_any_banding_gives_the_mean_age_and_the_cycles_of_the_model_without_ages(ages):
    found, force = vp.steady(aged(sir(), ages)).to_dict(), 0.02 * (5 - 1)
    assert found["mean_age_at_infection"] == approx(ages[0] + 1 / (force + 0.02), rel=1e-9)
    assert sum(found["by_age"]["infections_per_entrant"].values()) == approx(1 - 1 / 5, rel=1e-9)
    assert found["by_age"]["infections_per_year"] is None
    damping = 0.02 * 5 / 2
    period = 2 * np.pi / np.sqrt(force * 20.02 - damping**2)
    assert found["states"][-1]["cycles"] == approx({"period": period, "damping": damping}, rel=1e-7)


def test_a_leaky_vaccine_counts_as_partial_immunity():
    leak = {"from": "R", "to": "I", "rate": "0.25 * beta * mix(I)", "kind": "infection"}
    found = vp.steady(aged(sir(more=[leak]), [0, 20], parameters={"p": 0.6, "beta": 10}))
    assert list(found.to_dict()["by_age"]["immune"].values()) == approx([0.6 * 0.75] * 2)


@pytest.mark.parametrize("by_time", [False, True])
def test_costly_cases_follow_their_closed_form(by_time):
    """A share (1 - p) a / (a + force + mu) is still susceptible on leaving the first band."""
    model = sir(cost="0", cost_per_time={"I": "20 * harm"}) if by_time else sir()
    found = vp.compare(aged(model, [0, 50], parameters={"harm": [1, 30], "beta": 400.4})).to_dict()
    p = np.linspace(0, 0.95, 95_001)
    force = 0.02 * (20 * (1 - p) - 1)
    costly = (1 - p) * 0.02 / (0.04 + force) * force / (force + 0.02)
    assert found["costly_cases"]["baseline"] == approx(costly[0])
    assert costly.max() == costly[0]
    assert found["costly_cases"]["worst"] is None and not any("costly" in text for text in found["warnings"])


def test_equal_costs_make_no_case_costly_and_no_head_count_is_made_up():
    dose = {"from": "S", "to": "R", "rate": "p", "kind": "dose", "cost": "0.2"}
    model = sir(cost_per_time={"I": "5"})
    model["flows"][:2] = [{"to": "S", "rate": "births"}, dose]
    found = vp.compare(aged(model, [0, 10]))
    assert found.to_dict()["costly_cases"] is None
    assert "people" not in found.to_frame("groups") and found.to_frame("groups")["share of people"].sum() == approx(1)


@needs_examples
def test_some_vaccination_against_rubella_does_harm(command):
    study = EXAMPLES / "rubella-ages.toml"

    def at(p):
        found = command("steady", study, "--set", f"p={p}", "--json").data
        return sum(found["by_age"]["infections_per_entrant"][band] for band in CHILDBEARING), found["warnings"]

    assert at(0) == (approx(0.074866, abs=5e-7), [])
    cases, (warning,) = at(0.3)
    assert cases == approx(0.077028, abs=5e-7) and "ages 15 to under 45" in warning
    assert not at(0.7)[1]
    found = command("compare", study, "--json").data
    costly = found["costly_cases"]
    (span,), worst = costly["ranges"], costly["worst"]
    assert costly["bands"] == CHILDBEARING and span["from"]["p"] == 0
    assert at(span["to"]["p"])[0] == approx(costly["baseline"], rel=1e-5)
    assert all(at(worst["coverage"]["p"] + step)[0] < worst["infections_per_entrant"] for step in (-0.002, 0.002))
    assert "more frequent than no vaccination" in found["warnings"][0]


@pytest.mark.parametrize(
    ("force", "size"), [("R0 * I", 1), ("R0 * I / (S + I + R)", 1), ("R0 * I / (S + I + R)", 5000)]
)
def test_r_falls_to_one_at_the_peak_of_sir(force, size):
    found = vp.simulate(outbreak(force, S=0.999 * size, I=0.001 * size))
    data, rows = found.to_dict(), found.to_frame("whole-times")
    assert data["r_falls_to_one"] == approx({**data["peak"], "ever_infected": 1 - 1 / 3}, rel=1e-6)
    assert list(rows["time"][:-1]) == list(range(len(rows) - 1))
    assert list(rows["reproduction number"]) == approx(list(3 * rows["S"]))
    assert list(rows["new infections"][1:]) == approx(list(-np.diff(rows["S"])), abs=1e-9)
    assert rows["highest I"].max() == approx(data["peak"]["infected"], rel=1e-8)


def test_a_change_takes_r_past_one_at_a_stroke():
    found = vp.simulate(outbreak("R0 * I", S=0.999, I=0.001), until=5, changes=[{"at": 1.5, "set": {"R0": 0.5}}])
    rows = found.to_frame("whole-times")
    assert found.to_dict()["r_falls_to_one"]["time"] == 1.5
    assert list(rows["reproduction number"] / rows["S"]) == approx([3, 3, 0.5, 0.5, 0.5, 0.5])


def test_groups_add_up_and_a_long_run_keeps_fewer_rows():
    found = vp.simulate(aged(sir(), [0, 20], parameters={"beta": 0.1, "gamma": 0.02}), until=60_000)
    rows, by_group = found.to_frame("whole-times"), found.to_frame("by-group")
    assert rows["time"][1] == 20 and "one row in 20" in str(found.to_dict()["summary"])
    young = 0.02 / (0.02 + 1 / 20)
    new = by_group["new infections"].to_numpy().reshape(-1, 2) @ [young, 1 - young]
    assert new == approx(rows["new infections"].to_numpy())
    assert new.sum() == approx(found.to_dict()["final_size"])


def test_waning_has_whole_times_too():
    found = vp.simulate("measles-waning", until=3)
    rows = found.to_frame("whole-times")
    assert list(rows["time"]) == [0, 1, 2, 3]
    assert rows["new infections"].sum() == approx(found.to_dict()["final_size"], rel=1e-5)


@needs_examples
def test_seasonal_measles(command):
    model = EXAMPLES / "measles-seasonal.toml"
    rows = vp.simulate(model, until=100).to_frame("whole-times")
    assert list(rows["highest I"][-2:]) == approx([9.13489e-4, 2.87858e-4], abs=5e-10)
    still = command("steady", model, "--set", "swing=0", "--json").data
    assert still["states"][-1]["cycles"]["period"] == approx(2.355891, abs=5e-7)
    found = vp.steady(model, population=1000)
    assert found.to_frame("cycle")["infected"].max() == approx(found.to_dict()["cycle"]["highest"], rel=1e-3)
    assert "below one person" in found.to_dict()["warnings"][0]


@needs_examples
def test_campaigns(command):
    model = EXAMPLES / "pulses.toml"
    found = command("stock", model, "--population", "1000000", "--json").data
    assert (found["doses"], found["campaigns"][0]["doses"]) == (18_000, 72_000)
    rows = vp.simulate(model, set={"p": 0.4}, until=6).to_frame("trajectory")
    before, after = rows["S"][np.isclose(rows["time"], 4, rtol=1e-9, atol=0)]
    assert after == approx(0.6 * before)
    refused = command("steady", model, "--along", "p")
    assert refused.status == 2 and "no bifurcation diagram" in refused.err
