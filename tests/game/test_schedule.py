from functools import cache

import numpy as np
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import ROOT, TIMING
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.timing.adjoint import Adjoint
from vaxpolicy.game.timing.campaign import Campaign, Window
from vaxpolicy.game.timing.deviator import gain_by_cell
from vaxpolicy.game.timing.interior import InteriorPath
from vaxpolicy.game.timing.voluntary import voluntary_schedule

LIMITS = {"doses_per_day": 6000, "total_doses": 40_000}


@cache
def solved(cost, **limits):
    return vp.schedule(TIMING, set={"cost_vaccine": cost}, population=1e6, **limits)


@pytest.mark.parametrize(("cost", "stops"), [(0.5, (0.024651, 0.032439)), (0.8, (0, 0.010637))])
def test_doncel_gast_and_gaujal(cost, stops):
    result = solved(cost)
    assert (result.nash["stop_time"], result.social["stop_time"]) == approx(stops, abs=1e-4)
    assert cost == 0.8 or (result.nash["cost"], result.social["cost"]) == approx((0.682297, 0.681671), abs=1e-5)
    assert result.nash["regret"] < 1e-6


def test_a_deviator_gains_from_a_schedule_that_is_no_equilibrium():
    # With no transmission only the doses cost: skipping them saves all of that.
    scenario = open_study(TIMING, {"beta": 0}).scenario
    campaign = Campaign(scenario, 1.0)
    schedule = campaign.constant(0.1)
    assert gain_by_cell(campaign, schedule, campaign.course(schedule))[0] == approx([0.5 * 0.4 * (1 - np.exp(-1))])


@pytest.mark.slow
def test_limits_on_doses_a_day_and_in_all():
    result = solved(0.5, **LIMITS)
    curves = result.to_frame("schedule")
    for case, label in (("nash", "by choice"), ("social", "planned")):
        assert getattr(result, case)["doses"] == approx(40_000, rel=1e-4)
        assert (1e6 * np.diff(curves[f"{label}: doses"]) / np.diff(curves.time) / 365.25).max() < 6001
    assert result.social["cost"] > 0.681671


@pytest.mark.parametrize("limits", [{}, LIMITS])
@pytest.mark.slow
def test_many_identical_groups_plan_as_one_population(limits):
    """Five groups are solved by shooting, and one by collocation."""
    people = [100_000, 150_000, 200_000, 250_000, 300_000]
    groups = {"names": list("abcde"), "population": people, "contacts": [people] * 5}
    result = vp.schedule({"format": 1, "model": TIMING.as_posix(), "groups": groups}, **limits)
    whole = solved(0.5, **limits)
    assert result.social["cost"] == approx(whole.social["cost"], abs=1e-4)
    assert result.social["doses"] == approx(whole.social["doses"], rel=0.02)


@pytest.mark.parametrize(
    ("values", "rate", "windows"),
    [
        ({"s0": 0.9, "i0": 0.002, "cost_vaccine": 0.1}, 0.4, ()),
        ({"s0": 0.99, "i0": 0.01, "cost_vaccine": 0.01}, 0.04, (Window(0, 0.05, 0), Window(0, 1, 0.005))),
        ({"s0": 0.95, "i0": 0.01, "cost_vaccine": 0}, None, (Window(0, 1, 0.02),)),
        ({"s0": 0.95, "i0": 0.01, "cost_vaccine": 0.1}, 0.0, ()),
    ],
    ids=["daily", "late delivery", "total", "none a day"],
)
def test_people_queue_for_scarce_doses(values, rate, windows):
    campaign = Campaign(open_study(TIMING, values).scenario, 1.0, rate, windows)
    schedule, regret = voluntary_schedule(campaign, 1)
    assert regret.max() < 1e-3 * campaign.cost_scale
    if windows:
        assert campaign.course(schedule).undiscounted[-1] == approx([windows[-1].doses], rel=1e-4)
    else:
        assert schedule.levels[0] * 10 * values["s0"] == approx([rate], rel=1e-6)


def test_the_adjoint_has_the_slopes_of_its_figures():
    adjoint, edges = Adjoint(Campaign(open_study(TIMING, {}).scenario, 0.1)), np.array([0, 0.02, 0.03, 0.1])
    controls, nudge = np.random.default_rng(0).random((2, 3, 2))
    above, below = (adjoint.figures(edges, controls + step * nudge) for step in (1e-6, -1e-6))
    assert np.tensordot(adjoint.slopes(edges, controls), nudge) == approx((above - below) / 2e-6, abs=1e-7)


def test_the_path_goes_round_folds():
    # The gain nearly vanishes three times, and mu must rise again after each.
    def gains(x):
        return 1.01 + np.sin(20 * x)

    path = InteriorPath(gains, lambda x: np.diag(20 * np.cos(20 * x)), np.array([0.1]), np.ones(1))
    assert path.end() == [1]


@pytest.mark.parametrize(
    ("search", "lost", "kept", "cost"),
    [("voluntary_schedule", "nash", "social", 0.681671), ("planned_schedule", "social", "nash", 0.682297)],
)
@pytest.mark.slow
def test_one_campaign_is_shown_when_the_other_is_not_found(monkeypatch, tmp_path, search, lost, kept, cost):
    def fail(*_):
        raise NoAnswerError("It was lost.")

    monkeypatch.setattr(f"vaxpolicy.questions.schedule.{search}", fail)
    result = vp.schedule(TIMING)
    assert (getattr(result, lost), result.price_of_anarchy) == (None, None)
    assert getattr(result, kept)["cost"] == approx(cost, abs=1e-5)
    assert "campaign failed, so it is left out. It was lost." in " ".join(result.warnings)
    result.write(tmp_path)


@pytest.mark.slow
def test_a_delivery_plan_gives_several_spells(write, tmp_path):
    orders = (ROOT / "tests" / "orders.toml").read_text().replace("0, 400, 900, 1200, 700, 300", "300, 0, 0, 500")
    vp.procure(write(orders.replace("shelf_life = 3", "shelf_life = 1"))).write(tmp_path / "plan")
    values = {"s0": 0.99, "i0": 0.01, "cost_vaccine": 0.1}
    result = vp.schedule(TIMING, set=values, population=1e4, deliveries=tmp_path / "plan" / "result.json", period=0.02)
    curves = result.to_frame("schedule").set_index("time")["planned: doses"] * 1e4
    assert (curves[:0.06].max(), curves.max()) == approx((300, 800), rel=1e-3)
    assert " and from year 0.06 to" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sir"], "a decision that is a rate"),
        (["sirs"], "needs an end"),
        ([TIMING, "--total-doses", 5], "--population"),
    ],
)
def test_what_a_schedule_needs(command, arguments, words):
    outcome = command("schedule", *arguments)
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err
