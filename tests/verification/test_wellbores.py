import numpy as np
import pytest
from verification import wellbores


@pytest.mark.parametrize("problem", wellbores.PROBLEMS, ids=lambda problem: problem.__name__)
def test_agrees_with_the_known_answer(problem):
    found = problem()
    assert found.error < found.bound


def test_the_closed_form_gives_the_benchmark_of_ramey():
    times = np.array([1, 5, 30]) * wellbores.DAY
    found = 55 + wellbores.outlet_excess(times, 30, -35, 0, 2e-4, 0.14, 0.137, 0)
    assert found == pytest.approx([25.44, 24.63, 23.92], abs=0.02)
