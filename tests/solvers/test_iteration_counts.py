import pytest
from support import assert_same, solve, solve_on

from benchmarks import robustness
from thm3d import resources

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
        {"discretization.degree": 2},
        {f"{ROCK}.poisson_ratio": 0},
        {f"{ROCK}.poisson_ratio": 0.4999},
        {f"{ROCK}.permeability": 1e-21, "fluid.compressibility": 0},
        robustness.layered(1e-21, 1e-11),
        robustness.peclet(1e4),
        robustness.step(1),
        robustness.flat(100),
    ],
    ids=str,
)
def test_iterations_do_not_depend_on_the_rock_or_the_mesh(usual, changes):
    assert usual < 25
    assert count(changes) <= 2 * usual


def test_heat_keeps_its_coarse_level_in_step_with_the_flow(usual):
    """The first sweep carries no heat, and its coarse level would take nearly twice the iterations."""
    assert count({"mesh.box.cells": [28, 14, 14]}) <= 1.3 * usual


@pytest.mark.parametrize("kind", ["voronoi", "agglomerate"])
def test_polytopes_take_the_iterations_of_tetrahedra_as_they_are_refined(usual, kind):
    assert count(robustness.polytopes(7 if kind == "voronoi" else 12, kind)) <= 1.5 * usual


def test_tight_rock_that_has_had_time_to_drain_takes_the_usual_iterations(usual):
    """In SI its matrix is of the order of 1e-17, which no pivot's threshold may take for zero."""
    small = {"mesh.box.size": [0.4, 0.2, 0.2], f"{ROCK}.permeability": 1e-20}
    assert count(small) <= 1.5 * usual


def test_flat_dipping_cells_with_water_and_wells_take_the_iterations_of_thick_ones():
    thick, flat = (
        robustness.iterations(robustness.site("prisms", *own)) for own in ((3, 0), (100, 20))
    )
    assert flat["linear"] <= 2 * thick["linear"] <= 100


BEAM = robustness.cantilever(20) | {"mesh.box": {"size": [4000, 200, 200], "cells": [60, 3, 3]}}


def test_a_body_that_bends_converges_as_fast_and_as_far(usual):
    results, exact = (
        solve("flood", BASE | BEAM | {"output": {}} | changes)
        for changes in ({}, {"solver.linear": "direct", "solver.tolerance": 1e-9})
    )
    assert results.summary["iterations"]["linear"] <= 2 * usual
    assert results.summary["warnings"] == exact.summary["warnings"]
    assert_same(results, exact, 5e-6)


def test_bending_gets_a_warning_where_its_remedy_does_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(resources, "spare_megabytes", lambda _: 1)
    assert "too little memory" in solve("flood", BASE | BEAM).summary["warnings"][0]


@pytest.mark.parametrize(
    ("ranks", "changes"),
    [
        (1, {"discretization.degree": 2}),
        (3, {"discretization.degree": 3}),
        (1, {"discretization.total_pressure_degree": 2}),
        (2, {"mesh.box.cells": [12, 6, 6], "mesh.agglomerate": 6}),
    ],
    ids=str,
)
def test_a_stiff_penalty_on_the_total_pressure_costs_few_iterations(tmp_path, ranks, changes):
    stiff = {"diffusion": [20, 10], "elasticity": [40, 20], "total_pressure": 10}
    shared = {
        "mesh.box.cells": [6, 3, 3],
        "solver": BASE["solver"],
        "discretization.penalty": stiff,
    }
    results = solve_on(ranks, tmp_path, "geothermal_box", shared | changes)
    assert results.summary["iterations"]["linear"] <= 60
