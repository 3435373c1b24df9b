import pytest
from pytest import approx

import vaxpolicy as vp
from paths import OUTBREAK


def seasons(write, body, model="influenza"):
    return vp.run(write(f'format = 1\nmodel = "{model}"\ncompare = false\n[seasons]\n{body}'), jobs=1)


def test_the_influenza_study():
    result = vp.run("influenza-seasons")
    policies = result.seasons["policies"]
    first = [1000 * (1 - policy["never_infected_after_first"]) for policy in policies[:4]]
    assert first == approx([514.8, 248.3, 5.6, 3.8], abs=0.05)
    last = [1000 * policy["never_infected"]["mean"] for policy in policies]
    assert last[:4] == approx([613.8, 709.1, 865.8, 895.8], abs=0.05)
    # The reference is another 40 runs with sd 10, so three standard errors of the difference are 6.7.
    assert last[4:] == approx([650, 660, 662], abs=6.7)
    assert (result.claims[0]["computed"], result.claims[0]["verdict"]) == (approx(1.4), "differs")
    plain, severe = result.choice["policies"]
    assert severe["coverage"] > plain["coverage"] > 0


def test_policies_share_their_random_draws(write):
    body = 'count = 6\nruns = 4\nmismatch = { chance = 0.5, set = { u = 1, v = 1, gamma_v = "1/7" } }\n'
    result = seasons(write, body + 'policies = [{ name = "a", set.p = 0.5 }, { name = "b", set.p = 0.5 }]')
    a, b = (policy["never_infected"] for policy in result.seasons["policies"])
    assert a == b
    assert a["sd"] > 0


def test_a_first_voluntary_season_is_the_one_shot_equilibrium(write):
    result = seasons(write, 'count = 1\npolicies = [{ name = "choice", coverage = "nash" }]', OUTBREAK.as_posix())
    assert result.seasons["policies"][0]["coverage"] == approx(0.583104, abs=5e-4)


def test_full_turnover_repeats_the_first_season(write):
    frame = seasons(write, "count = 3\nturnover = 1", "sir").to_frame("seasons")
    assert frame["as set: never infected"].tolist() == approx([frame["as set: never infected"][0]] * 3)


def test_seasons_need_an_outbreak_model(write):
    with pytest.raises(vp.InputError, match="outbreak model"):
        seasons(write, "count = 3", "hpv")
