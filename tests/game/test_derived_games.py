"""Models that are not built in, against answers derived by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import vaxpolicy as vp
from paths import BIRTHS, MODELS, OUTBREAK, TIMING


def only_nash(result, decision="p"):
    (entry,) = result.nash
    assert entry["stable"]
    return entry["coverage"][decision]


def test_latent_stage():
    # Only those who survive latency fall ill, and the unvaccinated are infected with chance 1 - 1 / (R0 (1 - p)).
    survives = 2 / 2.02
    r0 = 300 * survives / 50.02
    result = vp.compare(MODELS / "latent.toml")
    assert result.r0 == approx(r0)
    assert only_nash(result) == approx(1 - 1 / (r0 * (1 - 0.3 / survives)), abs=1e-9)
    assert result.social["coverage"]["p"] == approx(1 - 1 / r0, abs=1e-9)


def test_vector():
    a, b, m, nu, gamma, mu, c = 0.2, 0.15, 3, 0.1, 0.14, 4e-5, 0.25
    squared = a * b * m / (nu * (gamma + mu))
    infected_vectors = mu * c / (1 - c) / a
    infected_people = nu * infected_vectors / (b * (m - infected_vectors))
    result = vp.compare(MODELS / "vector.toml")
    assert result.r0 == approx(squared**0.5)
    assert result.herd_immunity["p"] == approx(1 - 1 / squared, abs=1e-9)
    assert only_nash(result) == approx(1 - infected_people * (gamma + mu) / (mu * c), abs=1e-9)
    assert result.social["cost"] == approx(c * (1 - 1 / squared))


def test_vaccination_at_a_rate_with_waning():
    beta, gamma, omega, kappa, c = 0.6, 0.2, 0.004, 0.002, 0.1
    # A cycle costs (c u + force) and lasts 1 + u / omega + force * away, in units of time susceptible.
    away = 1 / gamma + 1 / kappa
    force = c / (1 / omega - c * away)
    rate = omega * (beta / gamma - 1 - force * away)
    result = vp.compare(MODELS / "waning-rate.toml")
    assert only_nash(result, "u") == approx(rate, rel=1e-8)
    assert result.herd_immunity["u"] == result.social["coverage"]["u"] == approx(omega * (beta / gamma - 1))
    assert result.cost_per == "per person per day"


def test_discounting_lowers_uptake(edited):
    mu, delta, c = 0.0125, 0.03, 0.1
    force = (mu + delta) * c / (1 - c)
    result = vp.compare(edited(BIRTHS, "regime", "discount = 0.03\nregime"))
    assert only_nash(result) == approx(1 - (force + mu) / (5 * mu), abs=1e-9)


def test_discounting_can_put_the_optimum_inside(edited):
    def cost(p):
        force = 0.0125 * (5 * (1 - p) - 1)
        return 0.7 * p + (1 - p) * force / (force + 0.0125 + 0.1)

    best = minimize_scalar(cost, bounds=(0, 0.8), options={"xatol": 1e-10})
    result = vp.compare(edited(BIRTHS, "regime", "discount = 0.1\nregime"), set={"cost_vaccine": 0.7})
    assert result.social["cost"] == approx(min(best.fun, cost(0)))
    inside = vp.compare(edited(BIRTHS, "regime", "discount = 0.1\nregime"), set={"cost_vaccine": 0.3})
    best = minimize_scalar(lambda p: cost(p) - 0.4 * p, bounds=(0, 0.8), options={"xatol": 1e-10})
    assert 0.1 < best.x < 0.7
    assert inside.social["coverage"]["p"] == approx(best.x, abs=1e-6)


def test_perceived_costs_move_nash_and_the_subsidy_but_not_the_optimum(edited):
    result = vp.compare(edited(BIRTHS, 'cost = "cost_vaccine"', 'cost = "cost_vaccine", perceived_cost = 0.5'))
    p = 1 - 1 / (5 * 0.5)
    assert only_nash(result) == approx(p)
    assert result.nash[0]["cost"] == approx(0.1 * p + 0.5 * (1 - p))
    assert (result.social["cost"], result.subsidy["p"]) == approx((0.08, 0.5))


def test_no_subsidy_cures_too_much_vaccination(edited):
    model = edited(BIRTHS, 'cost = "cost_vaccine"', 'cost = "cost_vaccine", perceived_cost = 0.1')
    result = vp.compare(model, set={"cost_vaccine": 2})
    assert (result.social["coverage"], result.subsidy, result.subsidy_works) == ({"p": 0}, {"p": 0}, False)


@pytest.mark.parametrize("gamma", [1e-2, 1e2, 1e7])
def test_any_prevalence(gamma):
    assert only_nash(vp.compare(BIRTHS, set={"gamma": gamma})) == approx(7 / 9, abs=1e-8)


@pytest.mark.parametrize("r0", [1.0001, 1.2, 200])
def test_any_r0(r0):
    result = vp.compare(BIRTHS, set={"R0": r0, "cost_vaccine": 1e-5})
    assert only_nash(result) == approx(1 - 1 / (r0 * (1 - 1e-5)), abs=1e-9)
    assert result.social["coverage"]["p"] == approx(1 - 1 / r0, abs=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        ('"mu * p"', '"mu * N * p"', '"mu * (1 - p)"', '"mu * N * (1 - p)"', "mix(I)", "mix(I) / N"),
        ("mix(I)", "(1 - exp(-mix(I) * 1e-6)) * 1e6"),
        ("mix(I)", "min(mix(I), 0.5)"),
    ],
    ids=["births follow the population", "saturating", "capped"],
)
def test_other_ways_to_write_the_same_model(edited, changes):
    extra = 'initial = { S = 1999, I = 1 }\ndefinitions.N = "S + I + R + V"\ndefinitions.force'
    result = vp.compare(edited(BIRTHS, *changes, "definitions.force", extra))
    assert only_nash(result) == approx(7 / 9, abs=1e-8)
    assert result.social["cost"] == approx(0.08)


def test_deaths_from_the_disease_shrink_the_population(edited):
    dying = '{ from = "I", rate = "gamma / 2" },\n  { from = "I", to = "R", rate = "gamma / 2" }'
    model = edited(BIRTHS, '{ from = "I", to = "R", rate = "gamma" }', dying, "mix(I)", "I / (S + I + R + V)")
    # S / N = 1 / R0, S = 0.9 (1 - p), and N is 1 less the deaths from 0.1 (1 - p) infections.
    assert only_nash(vp.compare(model)) == approx(1 - 1 / (4.5 + 0.1 * 13 / 26.0125), abs=1e-9)


@pytest.mark.slow
def test_logistic_births(edited):
    births = 'initial = { S = 0.5, I = 0.01 }\ndefinitions.B = "40 * mu * N * (1 - N / 2)"\n'
    births += 'definitions.N = "S + I + R + V"\ndefinitions.force'
    model = edited(BIRTHS, '"mu * p"', '"B * p"', '"mu * (1 - p)"', '"B * (1 - p)"', "definitions.force", births)
    assert only_nash(vp.compare(model)) == approx(1 - 1 / (4.5 * 1.95), abs=1e-8)


def test_imported_infection_lasts_while_anyone_is_susceptible(edited):
    result = vp.compare(edited(BIRTHS, "mix(I)", "mix(I) + 1e-4"))
    force = 0.0125 / 9
    assert only_nash(result) == approx(1 - (force - 1e-4) / (5 * 0.0125 * 0.1), abs=1e-9)
    assert (result.herd_immunity, result.elimination) == (approx({"p": 0.8}), approx({"p": 1}))


def test_a_reservoir_in_the_environment(edited):
    flows = '{ to = "W", rate = "I" },\n  { from = "W", rate = 1 },\n  { from = "I", to'
    changes = '"V"]', '"V", "W"]', '["I"]', '["I", "W"]', "mix(I)", "W", '{ from = "I", to', flows
    result = vp.compare(edited(BIRTHS, *changes))
    assert (result.r0, only_nash(result), result.social["cost"]) == approx((5, 7 / 9, 0.08))


def test_one_strain_replaces_another():
    result = vp.compare(MODELS / "strains.toml")
    assert result.herd_immunity["p"] == approx(2 * (1 - 1 / 1.8))

    def gain(p):
        force = brentq(lambda f: 1.8 * ((1 - p) / (1 + f) + 0.5 * p / (1 + 0.5 * f)) - 1, 0, 5)
        return force / (1 + force) - force / (2 + force) - 0.1

    assert result.nash[-1]["coverage"]["p"] > 0.6
    at_nash = vp.steady(MODELS / "strains.toml", set=result.nash[-1]["coverage"]).states
    (stable,) = [state["compartments"] for state in at_nash if state["stable"]]
    force_a, force_b = 4 * 10.02 * stable["A"] / 0.02, 1.8 * 10.02 * stable["B"] / 0.02
    assert (force_a + force_b) / (1 + force_a + force_b) - force_b / (2 + force_b) == approx(0.1, abs=1e-7)
    assert gain(0.88) < 0


def test_a_convex_cost_of_effort_gives_an_inner_best_response(edited):
    result = vp.compare(edited(BIRTHS, 'cost = "cost_vaccine"', 'cost = "cost_vaccine * p"'))
    assert only_nash(result) == approx(brentq(lambda p: 1 - 1 / (5 * (1 - p)) - 0.2 * p, 0, 0.8), abs=1e-9)
    assert result.subsidy["p"] == approx(0.2 * 0.8)


def test_a_constant_rate_during_an_outbreak():
    def cost(own, others):
        def change(_, y):
            s, i, mine, ill, _ = y
            infected = 73 * i * mine
            return [-73 * i * s - others * s, 73 * i * s - 36.5 * i, -infected - own * mine, infected - 36.5 * ill,
                    0.2 * own * mine + 36.5 * ill]  # fmt: skip

        return solve_ivp(change, (0, 1), [0.4, 0.4, 0.4, 0.4, 0], rtol=1e-11, atol=1e-13).y[-1, -1]

    result = vp.compare(TIMING, set={"cost_vaccine": 0.2})
    rates = np.linspace(0, 10, 11)
    assert result.social["cost"] == approx(min(cost(u, u) for u in rates), abs=1e-7)
    assert (result.r0, result.r_at_start) == approx((4 / 3, 0.8))
    for entry in result.nash:
        u = entry["coverage"]["u"]
        assert entry["cost"] == approx(cost(u, u), abs=1e-7)
        assert min(cost(own, u) for own in rates) > entry["cost"] - 1e-7


def test_a_discounted_outbreak(edited):
    def cost(p):
        def change(t, y):
            return [-0.5 * y[0] * y[1], (0.5 * y[0] - 0.2) * y[1], 0.5 * y[0] * y[1] * np.exp(-0.001 * t)]

        start = [(1 - p) * (1 - 1e-6), 1e-6, 0.08 * p * (1 - 1e-6)]
        return solve_ivp(change, (0, 4e4), start, "LSODA", rtol=1e-11, atol=1e-18).y[-1, -1]

    best = minimize_scalar(cost, bounds=(0.55, 0.65), options={"xatol": 1e-8})
    result = vp.compare(edited(OUTBREAK, "regime", "discount = 0.001\nregime"))
    assert result.social == {"coverage": approx({"p": best.x}, abs=1e-5), "cost": approx(best.fun)}


def test_shares_are_taken_from_the_same_initial_amounts(edited):
    wasted = '{ from = "S", to = "S", share = "p / 2", kind = "dose", cost = "cost_vaccine" },\n]'
    model = edited(OUTBREAK, 'share = "p"', 'share = "p / 2"', "},\n]", "},\n" + wasted)
    result = vp.compare(model, set={"R0": 1.5, "seed": 1e-12})
    # Half the doses work, so people are indifferent at a risk of twice the cost.
    susceptible = -np.log(1 - 0.16) / (1.5 * 0.16)
    assert only_nash(result) == approx(2 * (1 - susceptible), abs=1e-8)
    assert vp.stock(model, set={"R0": 1.5}, population=3000).doses == 2000


def test_a_zero_cost_does_not_make_vectors_people(edited):
    model = edited(MODELS / "vector.toml", '"b * I", kind', '"b * I", cost = 0, kind')
    assert vp.compare(model).social == vp.compare(MODELS / "vector.toml").social


def test_people_are_counted_without_any_cost_of_illness(edited):
    model = edited(BIRTHS, ', cost = "cost_infection"', "")
    assert vp.simulate(model, until=1).peak == approx(vp.simulate(BIRTHS, until=1).peak)


def test_a_held_decision_does_not_take_the_subsidy_away(edited):
    changes = 'share = "p"', 'share = "p * b"', "initial", "decisions.b = { max = 1 }\ninitial"
    result = vp.compare(edited(OUTBREAK, *changes), set={"b": 1})
    assert (result.subsidy["p"], result.subsidy_works) == (approx(vp.compare(OUTBREAK).subsidy["p"]), True)
