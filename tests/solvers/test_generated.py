import pytest
from generator import disagreements


@pytest.mark.parametrize("seed", [0, 13, 4])
def test_a_generated_case_agrees_with_itself(tmp_path, seed):
    features = {"faulted": seed == 13, "real": seed == 4, "operated": seed == 0}
    found = disagreements(seed, tmp_path, dimension=2, **features)
    assert max(found.values()) < 1e-3, found
