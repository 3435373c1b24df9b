import numpy as np
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import ROOT, TIMING
from vaxpolicy.definition.study import open_study
from vaxpolicy.game.timing.campaign import Campaign
from vaxpolicy.game.timing.deviator import deviation_gain


@pytest.mark.parametrize(("cost", "stops"), [(0.5, (0.024651, 0.032439)), (0.8, (0, 0.010637))])
def test_doncel_gast_and_gaujal(cost, stops):
    result = vp.schedule(TIMING, set={"cost_vaccine": cost})
    assert (result.nash["stop_time"], result.social["stop_time"]) == approx(stops, abs=1e-4)
    assert cost == 0.8 or (result.nash["cost"], result.social["cost"]) == approx((0.682297, 0.681671), abs=1e-5)
    assert result.nash["regret"] < 1e-6


def test_a_deviator_gains_from_a_schedule_that_is_no_equilibrium():
    # With no transmission only the doses cost: skipping them saves all of that.
    scenario = open_study(TIMING, {"beta": 0}).scenario
    campaign = Campaign(scenario, 1.0)
    schedule = campaign.constant(0.1)
    assert deviation_gain(campaign, schedule, campaign.course(schedule)) == approx([0.5 * 0.4 * (1 - np.exp(-1))])


def test_limits_on_doses_a_day_and_in_all():
    result = vp.schedule(TIMING, population=1e6, doses_per_day=6000, total_doses=40_000)
    curves = result.to_frame("schedule")
    for case, label in (("nash", "by choice"), ("social", "planned")):
        assert getattr(result, case)["doses"] == approx(40_000, rel=1e-4)
        assert (1e6 * np.diff(curves[f"{label}: doses"]) / np.diff(curves.time) / 365.25).max() < 6001
    assert result.social["cost"] > 0.681671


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
