import pytest

from .comparison import VERBS
from .families import examine

# Between them: both regimes, every route and scale, groups and two decisions. `make generated` runs the rest.
SEEDS = [0, 1, 4, 5, 7, 8, 9, 12, 13, 14, 16, 17, 23]
# Doses at ages and in campaigns, seasons, vectors, a census, a horizon, a sweep and draws.
AGES_AND_TIME = [10009, 10011, 10022, 10036]
SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 15, 39, 77, 10013, 10021, 10043)]


@pytest.mark.parametrize("seed", SEEDS + AGES_AND_TIME + SLOW)
def test_a_generated_model_agrees_with_the_reference(seed, tmp_path):
    assert examine(seed, tmp_path, set(VERBS) - {"incentive"}).lines() == []


@pytest.mark.parametrize("seed", [0, 2, 17, 55])
def test_a_subsidy_for_people_who_differ_agrees_with_the_reference(seed, tmp_path):
    report = examine(seed, tmp_path, ["incentive"])
    assert (report.lines(), report.calls["incentive"]) == ([], 1)


@pytest.mark.parametrize(("seed", "verb"), [(1637, "stock"), (1854, "uncertainty")])
@pytest.mark.slow
def test_imports_that_only_full_coverage_ends_and_a_cost_that_bends_sharply(seed, verb, tmp_path):
    report = examine(seed, tmp_path, [verb])
    assert (report.lines(), report.calls[verb]) == ([], 1)
