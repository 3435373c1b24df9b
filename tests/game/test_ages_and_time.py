"""`schedule`, `allocate` and seasons where people age, rates read the time, or doses come in campaigns."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import vaxpolicy as vp
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.game.timing.campaign import Campaign
from vaxpolicy.game.timing.deviator import gain_by_cell
from vaxpolicy.game.timing.shooting import shoot

DOSE = {"from": "S", "to": "V", "kind": "dose", "cost": "price"}
LIVES = [{"to": "S", "rate": "mu"}, {"from": ["S", "I", "R", "V"], "rate": "mu"}]


def sir(dose, speed="1", more=(), harm="1", **changes):
    return {
        "format": 1,
        "regime": "outbreak",
        "time_unit": "year",
        "horizon": 2,
        "compartments": ["S", "I", "R", "V"],
        "infected": ["I"],
        "initial": {"S": 0.98, "I": 0.02},
        "flows": [
            {"from": "S", "to": "I", "rate": f"{speed} * beta * mix(I)", "kind": "infection", "cost": harm},
            {"from": "I", "to": "R", "rate": f"{speed} * 3"},
            DOSE | dose,
            *more,
        ],
        "decisions": {"p": {"max": 1}},
        "parameters": {"beta": 7, "price": 0.5} | ({"mu": 0.3} if more else {}),
        **changes,
    }


def study(model, **tables):
    return {"format": 1, "model": model, **tables}


def figures(result):
    return [case[key] for case in (result.nash, result.social) for key in ("cost", "doses")]


@pytest.mark.slow
def test_a_change_of_clock_leaves_a_schedule_its_costs():
    """Every rate runs at the speed 1/2 + t/2, so time t stands for t/2 + t^2/4, and 2 for 2."""
    speed = "(0.5 + t / 2)"
    model = sir({"rate": f"{speed} * p"}, speed)
    plain, changed = vp.schedule(sir({"rate": "p"})), vp.schedule(model)
    assert figures(changed)[::2] == approx(figures(plain)[::2], abs=2e-4)
    for ours, theirs in ((changed.nash, plain.nash), (changed.social, plain.social)):
        assert ours["stop_time"] / 2 + ours["stop_time"] ** 2 / 4 == approx(theirs["stop_time"], abs=0.01)
    campaign = Campaign(open_study(model).scenario, 2.0)
    assert shoot(campaign, campaign.constant(0.5).on(campaign.mesh()))[1] == approx(plain.social["cost"], abs=1e-3)


def test_a_deviator_sees_a_price_that_changes():
    campaign = Campaign(open_study(sir({"rate": "p", "cost": "price * t"}), {"beta": 0}).scenario, 1.0)
    schedule = campaign.constant(1.0).on(np.linspace(0, 1, 21))
    saved = gain_by_cell(campaign, schedule, campaign.course(schedule)).sum()
    assert saved == approx(0.98 * 0.5 * (1 - 2 / np.e), rel=1e-4)


@pytest.mark.slow
def test_like_bands_keep_the_schedule():
    model = sir({"rate": "p"}, more=LIVES)
    plain, banded = vp.schedule(model), vp.schedule(study(model, groups={"ages": [0, 2]}))
    assert figures(banded) == approx(figures(plain), abs=1e-3)
    assert banded.nash["regret"] < 1e-4


def test_a_deviator_who_ages_chooses_for_each_band():
    """Nothing spreads, and a dose pays 1 in the first band and costs 1 in the second."""
    banded = study(sir({"rate": "p"}, more=LIVES), groups={"ages": [0, 2]})
    campaign = Campaign(in_shares(open_study(banded, {"beta": 0, "price": [-1, 1]}).scenario), 1.0)
    idle = campaign.constant(0.0).on(np.linspace(0, 1, 101))
    leaving, young = 1 + 0.3 + 0.5, 0.3 / 0.8
    doses = 0.3 / leaving + (0.98 * young - 0.3 / leaving) * (1 - np.exp(-leaving)) / leaving
    assert gain_by_cell(campaign, idle, campaign.course(idle)).sum() == approx(doses, rel=2e-3)


@pytest.mark.parametrize(("timing", "times"), [({"at": 0.3}, [0.3]), ({"at": 0.3, "every": 0.9}, [0.3, 1.2])])
def test_campaigns_are_split_as_a_separate_calculation_splits_them(timing, times):
    contacts, stock = np.array([[5.0, 1], [1, 4]]), 500
    mixing = contacts / np.linalg.eigvalsh(contacts).max()

    def slope(time, x):
        speed, new = 1 + 0.3 * np.sin(3 * time), 7 * (mixing @ x[2:4]) * x[:2]
        return speed * np.array([*-new, *(new - 3 * x[2:4]), new.sum()])

    def run(shares):
        state, doses = np.array([0.98, 0.98, 0.02, 0.02, 0]), np.zeros(2)
        for start, end in pairwise([0, *times, 2]):
            given = shares * state[:2] * (start > 0)
            doses, state[:2] = doses + given, state[:2] - given
            state = solve_ivp(slope, (start, end), state, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        return state[-1], doses

    limit = {"type": "eq", "fun": lambda shares: run(shares)[1].sum() - stock / 1000}
    best = minimize(lambda shares: run(shares)[0], [0.3, 0.3], bounds=[(0, 1)] * 2, constraints=limit, tol=1e-10)
    model = sir({"share": "p", **timing}, "(1 + 0.3 * sin(3 * t))")
    groups = {"names": ["a", "b"], "population": [1000, 1000], "contacts": contacts.tolist()}
    result = vp.allocate(study(model, groups=groups), doses=stock)
    assert (result.doses["a"], result.unused) == (approx(1000 * run(best.x)[1][0], abs=1), 0)
    assert result.infections == approx(1000 * best.fun, rel=1e-5)
    assert sum(result.pro_rata["doses"].values()) == stock


def test_like_bands_pro_rata_are_one_population():
    model = sir({"share": "p"}, more=LIVES)
    result = vp.allocate(study(model, groups={"ages": [0, 2]}, population=1000), doses=245)
    whole = vp.allocate(study(model, groups={"names": ["all"], "population": [1000], "contacts": [[1]]}), doses=245)
    assert sum(result.doses.values()) == 245
    assert [result.infections, result.cost] == approx([whole.infections, whole.cost], rel=1e-6)
    assert result.value_of_next_dose == approx(whole.value_of_next_dose, rel=1e-4)


def seasons(model, **tables):
    policies = [{"name": "set", "set": {"p": 0.3}}, {"name": "chosen", "coverage": "nash"}]
    found = vp.run(study(model, seasons={"count": 2, "policies": policies}, **tables)).seasons["policies"]
    return [value for p in found for value in (p["never_infected"]["mean"], p["infections"], p["cost"])]


def test_like_bands_keep_the_seasons():
    model = sir({"share": "p"}, more=LIVES)
    assert seasons(model, groups={"ages": [0, 2]}) == approx(seasons(model), abs=5e-4)


def test_each_season_starts_the_clock_again():
    late = sir({"share": "p", "at": 1}, "(0.5 + t / 2)")
    assert seasons(late) == approx(seasons(sir({"share": "p", "at": 0.75})), abs=1e-5)


BANDS = {"groups": {"ages": [0, 2]}}
AT_TWO = sir({"share": "p", "at_age": 2}, more=LIVES)
REFUSED = [
    ("schedule", sir({"share": "p", "at": 1}), "cannot have a share with 'at' or 'every'"),
    ("schedule", study(AT_TWO, **BANDS), r"at set ages \(p\)"),
    ("allocate", study(AT_TWO, population=100, **BANDS), "'p' acts only at entry or at set ages"),
    ("allocate", study(sir({"share": "p"}, more=LIVES), **BANDS), "needs the number of people"),
    ("run", study(AT_TWO, seasons={"turnover": 0.1}, **BANDS), "own births and deaths"),
    ("run", study(AT_TWO, seasons={"policies": [{"name": "a", "set": {"mu": 1}}]}, **BANDS), "bands' sizes"),
]


@pytest.mark.parametrize(("verb", "target", "words"), REFUSED)
def test_what_cannot_be_answered_is_refused(verb, target, words):
    with pytest.raises(vp.InputError, match=words):
        getattr(vp, verb)(target, **({"doses": 10} if verb == "allocate" else {}))
