"""Coverage that moves, against equations written out by hand."""

import tomllib

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import expit, logit

import vaxpolicy as vp
from paths import BIRTHS, TIMING

MU = 0.0125
IMITATE, RESPOND = {"rule": "imitate", "speed": 0.2}, {"rule": "respond", "speed": 0.5}
HESITANT = {"spread": 0.08, "refusers": 0.04, "observed": 0.55}
SCARE = [{"at": 2, "set": {"fear": 0.2}}, {"at": 6, "set": {"fear": 0}}]
TOWNS = {"names": ["busy", "quiet"], "population": [4e5, 6e5], "contacts": [[9, 1.5], [1, 4]]}


def study(uptake, most=1, **more):
    model = tomllib.loads(BIRTHS.read_text())
    model["flows"][0]["perceived_cost"] = "cost_vaccine + fear"
    model["flows"][2]["qalys"] = 0.5
    model["parameters"] |= {"gamma": 1, "fear": 0, "cost_infection": 0.5, "qaly_value": 1}
    model["decisions"]["p"]["max"] = most
    return {"model": model, "uptake": {"p": uptake}, **more}


def by_hand(change, start, end, stages=((0, 0),), mixing=((1,),)):
    """`change(p, gain, first_gain)` moves coverage. Each stage adds to the gain. Gives p, infections and doses."""
    beta, start = 5 * (1 + MU) * np.array(mixing), np.array(start, float, ndmin=1)
    force = np.ones(len(start))
    for _ in range(2000):
        force = beta @ (force * MU * (1 - start) / (force + MU) / (1 + MU))
    first, well = force / (force + MU) - 0.1, MU * (1 - start) / (force + MU)

    def rates(_, y, extra):
        s, i, p, _, _ = y.reshape(5, -1)
        new, gain = beta @ i * s, beta @ i / (beta @ i + MU) - 0.1 + extra
        return np.ravel([MU * (1 - p) - new - MU * s, new - (1 + MU) * i, change(p, gain, first), new, MU * p])

    y = np.ravel([well, force * well / (1 + MU), start, 0 * start, 0 * start])
    for (time, extra), until in zip(stages, [*(time for time, _ in stages[1:]), end]):
        y = solve_ivp(rates, (time, until), y, "DOP853", args=(extra,), rtol=1e-10, atol=1e-14).y[:, -1]
    return y.reshape(5, -1)[2:]


def responding(p, gain, first):
    return 0.5 * (0.96 * expit((gain - first) / 0.08 + logit(0.55 / 0.96)) - p)


def imitating(p, gain, first):
    return 0.2 * p * (0.96 - p) * (gain - first - 0.08 * (logit(p / 0.96) - logit(0.55 / 0.96)))


@pytest.mark.parametrize(("until", "right"), [(10, 0.587962), (25, 0.817488), (50, 0.794268)])
def test_imitation_among_equals(until, right):
    given = study({"adjust": IMITATE}, parameters={"p": 0.3})
    assert vp.simulate(given, until=until).final_coverage["p"] == approx(right, abs=1e-6)
    (followed,) = vp.evaluate(given, strategies=[{"name": "left alone"}], horizon=until).strategies
    assert followed["final_coverage"]["p"] == approx(right, abs=1e-6)


@pytest.mark.parametrize(("rule", "change"), [(RESPOND, responding), (IMITATE, imitating)])
def test_a_scare(rule, change):
    result = vp.simulate(study(HESITANT | {"adjust": rule}, population=1e6), until=40, changes=SCARE)
    stages, scare = [(0, 0), (2, -0.2), (6, 0)], result.scare
    (p,), (cases,), _ = by_hand(change, 0.55, 40, stages)
    extra = 1e6 * (cases - 40 * MU * (0.45 - 0.2))
    assert (result.final_coverage["p"], scare["infections"], scare["qalys_lost"]) == approx((p, extra, extra / 2), 1e-5)
    assert result.lowest_coverage["p"] == approx(
        {"time": 6, "coverage": by_hand(change, 0.55, 6, stages[:2])[0, 0]}, 1e-5
    )
    assert by_hand(change, 0.55, 2 + scare["time_to_recover"], stages)[0, 0] == approx(0.54, abs=1e-5)


def test_groups_and_a_subsidy_for_one_of_them():
    changes = [*SCARE, {"at": 3, "subsidy": {"p": [0.3, 0]}}, {"at": 5, "subsidy": 0}]
    strategies = [{"name": "paid", "changes": changes}, {"name": "held", "coverage": "nash", "changes": SCARE}]
    given = study(HESITANT | {"adjust": IMITATE}, groups=TOWNS)
    paid, held = vp.evaluate(given, strategies=strategies, horizon=12).strategies
    mixing = np.array(TOWNS["contacts"]) / max(np.linalg.eigvals(TOWNS["contacts"]))
    stages = [(0, 0), (2, -0.2), (3, np.array([0.1, -0.2])), (5, -0.2), (6, 0)]
    (p, cases, doses), before, after = (
        by_hand(imitating, [0.55, 0.55], end, stages[:count], mixing) for end, count in ((12, 5), (3, 2), (5, 3))
    )
    assert list(paid["final_coverage"]["p"].values()) == approx(p, abs=1e-6)
    assert paid["subsidy_paid"]["total"] == approx(0.3 * 4e5 * (after - before)[2, 0], 1e-5)
    assert paid["cost"] == approx((0.5 * cases + 0.1 * doses) @ TOWNS["population"], 1e-5)
    assert list(held["final_coverage"]["p"].values()) == approx([0.55, 0.55])
    assert list(vp.simulate(given, until=12, changes=changes).final_coverage["p"].values()) == approx(p, abs=1e-6)


def test_a_change_resets_coverage_and_a_limit_stops_it():
    given = study({"adjust": IMITATE}, most=0.5, parameters={"p": 0.3})
    assert vp.simulate(given, until=20).final_coverage["p"] == approx(0.5)
    assert vp.simulate(given, until=20 + 1e-7, changes=[{"at": 20, "set": {"p": 0.3}}]).final_coverage["p"] == approx(
        0.3
    )
    assert "nobody to imitate" in " ".join(vp.simulate(study({"adjust": IMITATE}), until=1).warnings)


@pytest.mark.parametrize("speed", [0.01, 2])
def test_quick_imitation_swings(speed):
    given, p = study({"adjust": {"rule": "imitate", "speed": speed}}), 1 - 1 / 4.5
    beta, force = 5 * (1 + MU), MU / 9
    pull = speed * p * (1 - p) * beta * MU / (force + MU) ** 2
    leading = max(np.linalg.eigvals([[-force - MU, -1 - MU, -MU], [force, 0, 0], [0, pull, 0]]), key=np.real)
    period = approx(2 * np.pi / abs(leading.imag)) if leading.real > 0 else None
    result = vp.compare(given)
    assert result.nash[0]["adjustment"] == {"stable": speed < 1, "period": period}
    assert ("swings" in " ".join(result.warnings)) == (speed > 1)
    assert vp.incentive(given, target_coverage=0.79).adjustment["stable"] == (speed < 1)


def test_steady_keeps_within_what_refusers_allow_and_warns_of_swings():
    result = vp.steady(study(HESITANT | {"adjust": IMITATE}), along="p")
    assert (result.r_effective, "swings" in " ".join(result.warnings)) == (approx(2.25), True)


def test_coverage_at_an_age_settles_where_the_game_says():
    given = {"model": "rubella", "uptake": {"p": HESITANT | {"spread": 5, "adjust": RESPOND | {"speed": 0.05}}}}
    offer = vp.incentive(given, target_coverage=0.6).subsidy["p"]
    strategies = [{"name": "today"}, {"name": "paid", "subsidy": offer}]
    today, paid = vp.evaluate(given, strategies=strategies, horizon=400).strategies
    assert (today["final_coverage"]["p"], paid["final_coverage"]["p"]) == approx((0.55, 0.6), abs=1e-4)


def test_a_rate_settles_where_the_game_says():
    model = study({})["model"]
    model["flows"][:2] = [{"to": "S", "rate": "mu"}, {"from": "S", "to": "V", "rate": "p", "kind": "dose", "cost": 0.1}]
    model["decisions"]["p"] = {"min": 0.005, "max": 0.04}
    given = {"model": model, "uptake": {"p": {"spread": 0.2, "observed": 0.02, "adjust": IMITATE}}}
    changes = [{"at": 1, "subsidy": vp.incentive(given, target_coverage=0.025).subsidy}]
    assert vp.simulate(given, until=2000, changes=changes).final_coverage["p"] == approx(0.025, 1e-6)


@pytest.mark.parametrize(
    ("given", "changes", "cause"),
    [
        ({"model": TIMING, "uptake": {"u": {"adjust": IMITATE}}}, [], "outbreak"),
        ({"model": "measles", "uptake": {"p": {"adjust": IMITATE}}}, [], "repeated campaigns"),
        (study(HESITANT), [{"at": 1, "subsidy": 1}], "no coverage would answer"),
        (study({"adjust": IMITATE}), [{"at": 1, "subsidy": -1}], "subsidy"),
        (study({"adjust": IMITATE}), [{"at": 1, "subsidy": {"q": 1}}], "q"),
    ],
)
def test_refusals(given, changes, cause):
    with pytest.raises(vp.InputError, match=cause):
        vp.simulate(given, changes=changes)
