import pytest
from generator import disagreements


@pytest.mark.parametrize("seed", [0, 13, 4])
def test_a_generated_case_agrees_with_itself(tmp_path, seed):
    found = disagreements(seed, tmp_path, dimension=2, faulted=seed == 13, real=seed == 4)
    assert max(found.values()) < 1e-3, found
