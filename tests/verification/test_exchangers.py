import pytest
from verification import exchangers


@pytest.mark.parametrize("problem", exchangers.PROBLEMS, ids=lambda problem: problem.__name__)
def test_agrees_with_the_known_answer(problem):
    found = problem()
    assert found.error < found.bound
