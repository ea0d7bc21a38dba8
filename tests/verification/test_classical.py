import numpy as np
import pytest
from verification import classical


@pytest.mark.parametrize("problem", classical.PROBLEMS, ids=lambda problem: problem.__name__)
def test_agrees_with_the_closed_form(problem):
    found = problem()
    assert found.error < found.bound
    if problem is classical.convection:
        assert np.array_equal(found.computed > 0, found.x > 4 * np.pi**2)
