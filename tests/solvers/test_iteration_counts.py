import pytest
from support import solve

from benchmarks import robustness

BASE = {
    "mesh.box.cells": [12, 6, 6],
    "time.end": "1 year",
    "solver": {"scheme": "FHM", "linear": "fieldsplit"},
    "output": {"fields": []},
}
ROCK = "materials.default"


def count(changes):
    return solve("flood", BASE | changes).summary["iterations"]["linear"]


@pytest.fixture(scope="module")
def usual():
    return count({})


@pytest.mark.parametrize(
    "changes",
    [
        {"mesh.box.cells": [20, 10, 10]},
        {f"{ROCK}.poisson_ratio": 0},
        {f"{ROCK}.poisson_ratio": 0.4999},
        {f"{ROCK}.permeability": 1e-21, "fluid.compressibility": 0},
        robustness.layered(1e-21, 1e-11),
        robustness.peclet(1e4),
        robustness.step(1),
        robustness.flat(100),
        robustness.polytopes(6, "voronoi"),
        robustness.polytopes(8, "agglomerate"),
    ],
    ids=str,
)
def test_iterations_do_not_depend_on_the_rock_or_the_mesh(usual, changes):
    assert usual < 25
    assert count(changes) <= 2 * usual
