import numpy as np
import pytest
from verification import rocks


@pytest.mark.parametrize("problem", rocks.PROBLEMS, ids=lambda problem: problem.__name__)
def test_agrees_with_the_known_answer(problem):
    found = problem()
    assert found.error < found.bound
    if problem is rocks.prandtl:
        assert np.ptp(found.computed[-4:]) < 2e-3 * found.computed[-1]
