"""Draws of games with several choices, followed from row to row, against the full search on each."""

import numpy as np
import pytest
from pytest import approx

import vaxpolicy as vp
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.game.answers import Batch, solve_one
from vaxpolicy.game.following import rows as following
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.numerics.optimise.sqp import minimise_rows

TOWNS = {"names": ["busy", "quiet"], "population": [400, 600], "contacts": [[3, 1], [2 / 3, 1]]}
APART = {"names": ["east", "west"], "population": [500, 500], "contacts": [[1, 0.02], [0.02, 1]]}
# The more who vaccinate, the dearer an infection: there may be a low equilibrium, a high one, or both.
TIPPING = {
    "regime": "endemic",
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "flows": [
        {"to": "S", "rate": "0.02 * (1 - p)"},
        {"to": "R", "rate": "0.02 * p", "kind": "dose", "cost": "price"},
        {
            "from": "S",
            "to": "I",
            "rate": "120 * mix(I)",
            "kind": "infection",
            "cost": "1 + late * (1 - 60 * mix(I) / 0.12)",
        },
        {"from": "I", "to": "R", "rate": "10"},
        {"from": ["S", "I", "R"], "rate": "0.02"},
    ],
    "decisions": {"p": {"min": 0, "max": 1}},
    "parameters": {"price": 1.5, "late": 5},
}


def followed(study, columns):
    scenario = in_shares(open_study({"format": 1, **study}, {}).scenario)
    parameters = scenario.parameter_rows({name: np.array(column, float) for name, column in columns.items()})
    with np.errstate(all="ignore"):
        rows, batch, _ = following.followed(scenario, parameters)
    return scenario, parameters[rows], batch.taken(np.arange(len(rows))), rows


def assert_as_the_full_search(scenario, parameters, batch, rows):
    for row in rows:
        full, _ = solve_one(scenario, parameters[row])
        assert batch.equilibrium_count[row] == full.equilibrium_count[0]
        for name in ("r0", "nash_cost", "social_cost", "herd_doses", "price_of_anarchy"):
            assert getattr(batch, name)[row] == approx(getattr(full, name)[0], rel=1e-5, nan_ok=True), name
        for name in ("nash", "social", "subsidy"):
            assert getattr(batch, name)[row] == approx(getattr(full, name)[0], abs=2e-4), name


@pytest.mark.parametrize("model", ["sir", "sir-births"])
def test_rows_from_no_infection_to_no_herd_immunity(model):
    columns = {"R0": [0.8, 1.5, 3, 6, 12, 4], "efficacy": [0.9] * 6, "cost_vaccine": [0.1, 0.3, 0.02, 0.5, 0.2, 1.2]}
    scenario, parameters, batch, rows = followed({"model": model, "groups": TOWNS}, columns)
    assert len(rows) == 6 and np.isnan(batch.herd_doses).sum() == 1
    assert_as_the_full_search(scenario, parameters, batch, np.flatnonzero(np.isin(rows, [3, 4])))


def test_equilibria_are_born_and_lost_and_the_optimum_changes_basin():
    prices = np.linspace(0.5, 6, 23)
    scenario, parameters, batch, rows = followed({"model": TIPPING, "groups": APART}, {"price": prices})
    order = np.argsort(rows)
    counts, best = batch.equilibrium_count[order], batch.social[order].mean(axis=1)
    assert len(rows) >= 20 and counts[0] == counts[-1] == 1 and counts.max() >= 3
    jump = int(np.argmax(-np.diff(best)))
    assert best[jump] - best[jump + 1] > 0.3
    change = int(np.flatnonzero(np.diff(counts))[-1])
    assert_as_the_full_search(scenario, parameters, batch, order[[jump + 1, change, change + 1]])


@pytest.mark.slow
def test_a_sample_that_does_better_is_learnt_from(monkeypatch):
    shortfalls = iter([1.0, 0.0, 1.0, 1.0, 1.0])
    monkeypatch.setattr(following, "_shortfall", lambda *_: next(shortfalls))
    monkeypatch.setattr(following, "solve_one", lambda scenario, _: (Batch.empty(1, len(scenario.coverage)), None))
    study, columns = {"model": "sir", "groups": TOWNS}, {"R0": [2, 2.2, 2.4, 2.6, 2.8, 3]}
    # The sample itself is left to the full search, and so is everything after three failures.
    assert [len(followed(study, columns)[3]) for _ in range(2)] == [5, 0]


@pytest.mark.parametrize("model", ["sir", "sir-births"])
def test_slopes_of_r(model):
    game = game_for(in_shares(open_study({"format": 1, "model": model, "groups": TOWNS}, {"efficacy": 0.8}).scenario))
    point = np.array([[0.3, 0.6]]), np.zeros(1, int)
    assert game.reproduction_slopes(*point)[1] == approx(game.differenced(game.reproduction, *point)[1], rel=1e-5)


def test_the_nearest_point_of_a_disc_within_the_box():
    aims = np.array([[0.2, 0.1], [0.9, 0.9], [2, -1]])

    def function(points, rows):
        values = np.column_stack([((points - aims[rows]) ** 2).sum(axis=1), (points**2).sum(axis=1) - 0.25])
        return values, 2 * np.stack([points - aims[rows], points], axis=1)

    unlearnt = np.tile(np.eye(2), (3, 1, 1))
    found = minimise_rows(function, np.ones((3, 2)), unlearnt, np.ones(2), 50, 1e-14, np.full(3, np.inf))
    assert found.converged.all() and found.points == approx(np.array([[0.2, 0.1], [8**-0.5] * 2, [0.5, 0]]), abs=1e-6)


@pytest.mark.slow
def test_the_least_expected_cost_of_many_draws_against_a_grid():
    uncertain = {"draws": 256, "sobol": 0, "parameters": {"R0": {"uniform": [2, 6]}}}
    study = {"format": 1, "model": "sir", "groups": TOWNS, "uncertainty": uncertain}
    result = vp.uncertainty(study, jobs=1)
    scenario = in_shares(open_study(study, {}).scenario)
    game = game_for(scenario, scenario.parameter_rows({"R0": result.to_frame("draws")["R0"].to_numpy()}))
    best = np.array(list(result.least_expected_cost["coverage"]["p"].values()))
    around = np.clip(best + np.array([[x, y] for x in (-0.002, 0, 0.002) for y in (-0.002, 0, 0.002)]), 0, 1)
    costs = [game.outcome(np.tile(point, (256, 1)), game.all_rows).cost.mean() for point in around]
    assert result.least_expected_cost["cost"] == approx(min(costs), abs=1e-9)
