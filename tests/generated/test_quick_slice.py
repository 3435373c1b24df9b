import pytest

from .comparison import examine
from .generator import generate


@pytest.mark.parametrize("seed", range(12))
def test_a_generated_model_agrees_with_the_reference(seed, tmp_path):
    assert examine(generate(seed), tmp_path).lines() == []
