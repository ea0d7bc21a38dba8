"""Where a preconditioner is weak or rounding is loud, the answer is that of a factorisation, or says why not."""

import numpy as np
import pytest
from support import BRINE, SANDSTONE, assert_same, box, solve

import thm3d
from thm3d.progress import Progress
from thm3d.solvers import subproblem

ROCK = "materials.default"


def fracture(cells, length=400, host=1e-18):
    """Cold water floods a layer of 1 mm."""
    side = np.array([0.0005, 1, 3, 6, 12, 25, 50])
    planes = {"x": np.linspace(0, length, cells + 1), "y": np.append(-side[::-1], side)}
    layer = {"where": "abs(y) < 0.0005", "permeability": 8e-8, "porosity": 0.9}
    held = {"displacement": "roller"}
    return {
        "mesh": {"box": {axis: own.tolist() for axis, own in planes.items()}},
        "fluid": BRINE,
        "materials": {"default": SANDSTONE | {"permeability": host}, "layer": SANDSTONE | layer},
        "initial": {"pressure": 2e7, "temperature": 373},
        "boundaries": {
            "xmin": held | {"pressure": 2.1e7, "inflow_temperature": 313},
            "xmax": held | {"pressure": "initial"},
            "default": held,
        },
        "time": {"end": "1 year", "step": "1 year"},
    }


def iterated_as_factorised(case, changes, share):
    direct, iterated = (
        solve(case, changes | {"solver.linear": linear}) for linear in ("direct", "fieldsplit")
    )
    assert iterated.summary["cut_steps"] == 0
    assert_same(iterated, direct, share)
    return iterated.summary


@pytest.mark.parametrize(
    ("scheme", "cells", "host"), [("auto", 100, 1e-20), ("FHM", 100, 1e-18), ("FHM", 10, 1e-18)]
)
def test_a_flood_along_a_layer_of_a_millimetre(scheme, cells, host):
    iterated_as_factorised(fracture(cells, host=host), {"solver.scheme": scheme}, 1e-4)


def test_loud_rounding_gets_a_warning():
    warnings = solve(fracture(20, length=8000)).summary["warnings"]
    assert any("rounding limits" in each and "shorten the cells" in each for each in warnings)


def test_almost_incompressible_rock_in_a_closed_box():
    changes = {
        "mesh.box.cells": [6, 3, 3],
        "time.end": "2 year",
        f"{ROCK}.poisson_ratio": 0.499999,
        f"{ROCK}.permeability": 1e-19,
        "boundaries.default": {"displacement": "roller"},
    }
    iterated_as_factorised("flood", changes, 1e-5)


CHEQUERED = {
    "mesh.box.cells": [8, 4, 4],
    "time": "steady",
    f"{ROCK}.permeability": "1e-21 + 1e-11*(sin(pi*x/50)*sin(pi*y/50)*sin(pi*z/50) > 0)",
}


def test_a_contrast_of_1e10_notes_its_rounding():
    notes = iterated_as_factorised("flood", CHEQUERED, 1e-5)["notes"]
    assert "rounding limits the accuracy of the pressure" in "\n".join(notes)


NEEDLES = {
    "mesh.box": {"size": [20000, 40, 40], "cells": [4, 5, 5]},
    "time.end": "1 year",
    "output": {},
}


def test_a_factorisation_takes_over_from_weak_cycles():
    (note,) = iterated_as_factorised("flood", NEEDLES, 1e-5)["notes"]
    assert "a factorisation takes over" in note


def test_weak_cycles_get_a_warning_where_no_factorisation_fits(monkeypatch):
    monkeypatch.setattr(subproblem, "can_factorise", lambda *_: False)
    summary = solve("flood", NEEDLES | {"solver.linear": "fieldsplit"}).summary
    assert "a factorisation would be too large" in summary["warnings"][0]


PLATE = {
    "physics": ["heat"],
    "mesh": box(24, 24, size=[100, 100]),
    "materials": {"default": SANDSTONE | {"porosity": 0}},
    "initial": {"temperature": "steady"},
    "boundaries": {"ymin": {"heat_inflow": 0.5}, "ymax": {"temperature": 290}},
    "time": {"end": 1, "step": 1},
}


def test_a_loose_ksp_rtol_leaves_the_initial_state_alone():
    results = solve(PLATE, {"solver.petsc": {"ksp_rtol": 0.5}})
    expected = 290 + 0.5 / 2.5 * (100 - results.points()[:, 1])
    assert results.field("temperature", 0) == pytest.approx(expected, abs=1e-6)


def test_a_long_solve_shows_progress_and_ends_when_it_stalls(monkeypatch):
    lines = []
    monkeypatch.setattr(Progress, "update", lambda _, text: lines.append(text))
    weak = {"linear": "ilu", "petsc": {"pc_type": "jacobi", "ksp_gmres_restart": 1}}
    with pytest.raises(thm3d.ConvergenceError, match=r"stalled error after \d{3} iterations"):
        solve(PLATE, {"time": "steady", "initial.temperature": 290, "solver": weak})
    assert any("100 linear iterations" in line for line in lines)


def test_a_steady_doublet_without_acceleration():
    case = {
        "physics": ["flow", "heat"],
        "mesh": box(20, 20, size=[1000, 1000]) | {"thickness": 50},
        "fluid": "water",
        "materials": {"default": SANDSTONE},
        "initial": {"pressure": 2e7, "temperature": 353},
        "boundaries": {"default": {"pressure": "initial", "temperature": "initial"}},
        "wells": {
            "out": {"path": [[650, 510]], "radius": 0.1, "produce": "20 kg/s"},
            "in": {"path": [[350, 510]], "radius": 0.1, "reinject": "out", "temperature": 303},
        },
        "time": "steady",
    }
    plain = solve(case, {"solver": {"linear": "fieldsplit", "acceleration": "none"}})
    assert_same(plain, solve(case, {"solver.linear": "direct"}), 1e-5, ["pressure", "temperature"])
