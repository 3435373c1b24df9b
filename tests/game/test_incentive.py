"""People who differ, and the subsidies that move them: against closed forms and grids."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, logit

import vaxpolicy as vp
from paths import BIRTHS, TIMING

HESITANT = {"spread": 0.08, "refusers": 0.04, "observed": 0.55}
TOWNS = {"names": ["busy", "quiet"], "population": [4e5, 6e5], "contacts": [[9, 1.5], [1, 4]]}


def study(uptake=HESITANT, **more):
    return {"model": BIRTHS, "population": 5e6, "uptake": {"p": uptake}, **more}


def gain(p, r0=5):
    return max(1 - 1 / (r0 * (1 - p)), 0) - 0.1


def nash(result):
    return result.nash[0]["coverage"]["p"]


def test_a_hesitant_population():
    for_target = vp.incentive(study(), target_coverage=0.7)
    assert (for_target.uptake["p"]["mean"], for_target.subsidy["p"]) == approx((0.432055, 0.277953), abs=1e-6)
    assert for_target.spending == approx(12_160.45, abs=0.01)
    assert for_target.paid_to_those_who_would_anyway == approx(for_target.spending * 0.55 / 0.7)
    assert vp.incentive(study(), budget=10_000).coverage["p"] == approx(0.682669, abs=1e-6)
    best = vp.incentive(study(), cost_of_funds=0.3)
    assert (best.subsidy["p"], best.coverage["p"]) == approx((0.407022, 0.742512), abs=1e-6)
    assert best.shadow_price == approx(0.3, rel=1e-4)
    assert best.true_beliefs["coverage"]["p"] == approx(0.749501, abs=1e-6)
    assert nash(vp.compare(study({"spread": 0.08, "refusers": 0.04}))) == approx(0.749501, abs=1e-6)


@pytest.mark.parametrize("spread", [0, 1e-7])
def test_without_a_spread_the_answers_are_those_among_equals(spread):
    plain, result = vp.compare(BIRTHS), vp.compare(study({"spread": spread}))
    assert (nash(result), result.social["cost"], result.subsidy["p"]) == approx((nash(plain), 0.08, 0.1), abs=1e-6)


def test_refusers_put_herd_immunity_out_of_reach():
    result = vp.compare(study({"refusers": 0.3, "spread": 0.05}))
    assert (result.herd_immunity, result.social["coverage"]["p"], result.subsidy_works) == (None, approx(0.7), False)
    assert vp.stock(study({"refusers": 0.3})).doses is None


def test_real_private_costs_move_the_optimum():
    mean = gain(0.55) - 0.8 * logit(0.55)

    def social(p):
        private = mean * p + 0.8 * (p * np.log(p) + (1 - p) * np.log(1 - p))
        return 0.1 * p + (1 - p) * (gain(p) + 0.1) + private

    best = minimize_scalar(social, bounds=(0.1, 0.79), options={"xatol": 1e-9})
    found = vp.compare(study({"spread": 0.8, "observed": 0.55, "real": True})).social
    assert (found["coverage"]["p"], found["cost"]) == approx((best.x, best.fun), abs=2e-6)


def test_a_sweep_keeps_people_as_they_are_and_draws_keep_what_was_observed():
    doubt = {"draws": 4, "parameters": {"R0": {"uniform": [4, 6]}}}
    result = vp.run(study(sweep={"R0": [5, 8]}, uncertainty=doubt))
    moved = brentq(lambda p: 0.96 * expit((gain(p, 8) - 0.432055) / 0.08) - p, 0.5, 0.87)
    assert [point["nash_p"] for point in result.sweep["points"]] == approx([0.55, moved], abs=1e-6)
    assert (result.uncertainty["nash"]["p"]["low"], result.uncertainty["nash"]["p"]["high"]) == approx((0.55, 0.55))
    strategies = [{"name": "today"}, {"name": "worse", "coverage": "nash", "set": {"R0": 8}}]
    today, worse = vp.evaluate(study(), strategies=strategies, horizon=2).strategies
    assert (today["doses"], worse["coverage"]["p"]) == approx((2 * 62_500 * 0.55, moved), rel=1e-5)


def test_the_spread_from_prices():
    pairs = [{"price": gain(p) + 0.1 - 0.2 - 0.07 * logit(p), "coverage": p} for p in (0.4, 0.6, 0.7)]
    result = vp.incentive(study({"responses": pairs}), target_coverage=0.75)
    assert result.uptake["p"] == approx({"mean": 0.2, "spread": 0.07}, abs=1e-6) and result.other_spreads is None


def test_a_rate_has_its_share_of_the_willing():
    result = vp.compare({"model": "sirs", "uptake": {"u": {"spread": 0.1, "observed": 0.005}}})
    assert [own["coverage"]["u"] for own in result.nash] == approx([0.005])


def test_targets_among_equals():
    assert "already met" in str(vp.incentive(BIRTHS, target_coverage=0.5))
    for target in (0.79, 0.9):
        result = vp.incentive(BIRTHS, target_coverage=target)
        assert (result.coverage["p"], result.subsidy["p"]) == approx((target, -gain(target)), abs=1e-7)


def test_the_plan_is_for_the_equilibrium_reached_from_today():
    """Rubella tips: from nobody vaccinated, any subsidy that starts people off carries them past 90%."""
    from_nothing, from_high = (vp.incentive("rubella", target_coverage=0.5, set={"p": p}) for p in (0, 0.9))
    assert from_nothing.subsidy["p"] > 0 and from_nothing.coverage["p"] > 0.935
    assert from_high.subsidy["p"] == 0 and "could also settle at 0%" in from_high.warnings[0]


def towns_by_hand(subsidies):
    """Coverage, cost and spending for each row of subsidies, by damped iteration on the force and the response."""
    mixing = np.array(TOWNS["contacts"]) / max(np.linalg.eigvals(TOWNS["contacts"]))

    def risks(p):
        risk = np.ones(p.shape)
        for _ in range(60):
            force = 5 * ((1 - p) * risk) @ mixing.T
            risk = force / (1 + force)
        return risk

    seen = np.array([0.5, 0.3])
    means, p = risks(seen) - 0.1 - 0.15 * logit(seen), np.tile(seen, (len(subsidies), 1))
    for _ in range(80):
        p += 0.4 * (expit((risks(p) - 0.1 + subsidies - means) / 0.15) - p)
    return p, (0.1 * p + (1 - p) * risks(p)) @ [0.4, 0.6], (subsidies * p) @ [0.4, 0.6] * 12_500


def towns():
    return study({"spread": 0.15, "observed": [0.5, 0.3]}, groups=TOWNS, population=1e6)


def test_a_two_group_budget_against_a_grid():
    result = vp.incentive(towns(), budget=900)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 0.3, 121)] * 2), -1).reshape(-1, 2)
    _, costs, spending = towns_by_hand(grid)
    subsidies = np.array(list(result.subsidy["p"].values()))
    coverage, (cost,), (spent,) = towns_by_hand(subsidies[None])
    assert (*result.coverage["p"].values(), result.cost, result.spending) == approx(
        (*coverage[0], cost, spent), rel=1e-5
    )
    allowed = np.where(spending <= 900, costs, np.inf)
    assert result.spending <= 900 and cost <= allowed.min() + 1e-7 and cost < result.flat["cost"]
    assert subsidies == approx(grid[allowed.argmin()], abs=0.02)


@pytest.mark.slow
def test_two_groups_for_a_target_and_at_a_cost_of_funds():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 0.6, 61)] * 2), -1).reshape(-1, 2)
    coverage, costs, spending = towns_by_hand(grid)
    result = vp.incentive(towns(), target_coverage=0.55)
    assert np.array(list(result.coverage["p"].values())) @ [0.4, 0.6] == approx(0.55, abs=1e-6)
    assert result.spending <= spending[coverage @ [0.4, 0.6] >= 0.55].min()
    result = vp.incentive(towns(), cost_of_funds=0.6)
    assert result.cost + 0.6 * result.spending / 12_500 == approx((costs + 0.6 * spending / 12_500).min(), abs=1e-4)


@settings(max_examples=3)
@given(st.floats(0, 30_000), st.floats(0, 30_000), st.sampled_from([0, 0.02, 0.3]), st.booleans())
def test_a_budget_is_kept_and_more_is_never_worse(budget, more, spread, has_groups):
    target = study({"spread": spread, "observed": 0.4}, **({"groups": TOWNS} if has_groups else {}))
    small, large = (vp.incentive(target, budget=amount) for amount in (budget, budget + more))
    assert small.spending <= budget * (1 + 1e-12) and large.spending <= (budget + more) * (1 + 1e-12)
    assert large.cost <= small.cost + 1e-6


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        (study(HESITANT | {"observed": 0.97}), {"budget": 1}, "above the 0.96 that those who refuse allow"),
        (study(), {"target_coverage": 0.97}, "--target: 0.97 is above the 96.0%"),
        (study({"spread": -1}), {"budget": 1}, "spread: -1 is out of bounds"),
        (study(), {"budget": -1}, "--budget: -1 is out of bounds"),
        (study(), {"budget": 1, "target_coverage": 0.6}, "give one aim"),
        (study(), {}, "say what the subsidy is for"),
        (study(), {"budget": 1, "set": {"p": 0.99}}, "those who refuse"),
    ],
)
def test_bad_incentives_are_refused(target, options, cause):
    with pytest.raises(vp.InputError, match=cause):
        vp.incentive(target, **options)


def test_a_schedule_refuses_private_costs():
    with pytest.raises(vp.InputError, match="takes everyone to be alike"):
        vp.schedule({"model": TIMING, "uptake": {"u": {"spread": 0.1}}})


def test_a_rate_past_herd_immunity_has_a_subsidy():
    # Without infection a dose gains nothing, so the subsidy is the rise in the last person's private cost.
    uptake = {"u": {"spread": 0.3, "observed": 0.08}}
    result = vp.incentive({"model": "sirs", "uptake": uptake}, target_coverage=0.09)
    assert result.subsidy["u"] == approx(0.3 * (logit(0.9) - logit(0.8)), rel=1e-6)


@pytest.mark.slow
def test_a_tipping_point_is_named():
    target = {"model": "rubella", "uptake": {"p": {"spread": 0.5, "refusers": 0.04, "observed": 0.55}}}
    assert "is a tipping point" in repr(vp.incentive(target, target_coverage=0.6))
