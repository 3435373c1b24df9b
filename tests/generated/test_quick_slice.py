import pytest

from .families import examine

# Between them: both regimes, every route and scale, groups and two decisions. `make generated` runs the rest.
SEEDS = [0, 1, 2, 3, 4, 5, 7, 8, 9, 12, 13, 14, 15, 16, 17, 23, 39, 77]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generated_model_agrees_with_the_reference(seed, tmp_path):
    assert examine(seed, tmp_path).lines() == []
