"""Bedded rock in the coupled equations."""

import numpy as np
import pytest
from generator import Frame, write_mesh
from support import BRINE, SANDSTONE, box, refusal, solve, solve_on

CLAY = SANDSTONE | {
    "young_modulus": {"along": 9e9, "across": 4e9},
    "poisson_ratio": {"along": 0.3, "across": 0.2},
    "shear_modulus_across": 1.5e9,
    "biot_coefficient": {"along": 0.6, "across": 0.85},
    "linear_thermal_expansion": {"along": 8e-6, "across": 2e-5},
    "permeability": {"along": 5e-18, "across": 1e-18},
    "thermal_conductivity": {"along": 2.4, "across": 1.3},
}


def test_a_sealed_sample_that_is_heated_and_loaded_has_the_undrained_pressure():
    """After Cheng (1997), in the axes of the bedding: two along it, and one across."""
    compliance = np.array([[1, -0.3, -0.45], [-0.3, 1, -0.45], [-0.45, -0.45, 2.25]]) / 9e9
    biot, expansion, n = np.array([0.6, 0.6, 0.85]), np.array([8e-6, 8e-6, 2e-5]), 0.2
    grains = np.linalg.inv(compliance).sum() / 9 / (1 - biot.mean())
    storage = (biot.mean() - n) / grains + n * BRINE["compressibility"]
    swelling = n * BRINE["volumetric_thermal_expansion"] + (biot - n) @ expansion
    normal, load, warming = np.array([2, -1, 2]) / 3, 3e6, 20
    stress = -load * np.array([1 - normal[2] ** 2, 0, normal[2] ** 2])
    driven = swelling * warming - biot @ (compliance @ stress + expansion * warming)
    expected = driven / (storage + biot @ compliance @ biot)
    results = solve(
        {
            "physics": ["flow", "mechanics"],
            "mesh": box(1, 1, 2, size=[0.3, 0.2, 0.5]),
            "fluid": BRINE,
            "materials": {"default": CLAY | {"bedding": {"normal": normal}}},
            "initial": {"pressure": 1e6, "temperature": 300},
            "prescribed": {"temperature": 300 + warming},
            "boundaries": {"ends": {"region": ["zmin", "zmax"], "load": load}},
            "time": {"end": 100, "step": 100},
        }
    )
    assert results.field("pressure") - 1e6 == pytest.approx(expected, rel=1e-5)
    assert np.abs(results.field("stress") - np.diag([0, 0, -load])).max() < 1e-5 * load


def test_turning_a_bedded_case_turns_its_answer(tmp_path):
    """The turned one lies in map coordinates, and is solved by a splitting on two ranks."""

    def case(frame, name):
        planes = [np.array([0, 3, 7, 12.0]), np.array([0, 4, 9.0]), np.array([0, 2, 5, 8.0])]
        write_mesh(tmp_path / name, planes, frame, solid=False)
        wall = {"where": f"{frame.coordinate(0)} < 0.001", "pressure": 1e6, "heat_inflow": 30}
        return {
            "mesh": {"file": str(tmp_path / name)},
            "fluid": BRINE,
            "materials": {"default": CLAY | {"bedding": {"normal": (frame.turn @ [1, 2, 3]).tolist()}}},
            "initial": {"pressure": 3e6, "temperature": 300},
            "boundaries": {"wall": wall | {"load": 1e6}, "base": {"where": f"{frame.coordinate(2)} < 0.001", "displacement": "fixed"}},
            "time": {"end": 2e6, "step": 1e6},
            "output": {"probes": {"a": frame.point([1, 5.5, 6.1])}},
        }  # fmt: skip

    frame = Frame(3, 4)
    plain = solve(case(Frame(3), "plain.vtu"), {"solver": {"linear": "direct", "scheme": "FHM"}})
    split = {"solver": {"linear": "fieldsplit", "scheme": "F-H-M"}}
    turned = solve_on(2, tmp_path, case(frame, "turned.vtu"), split)
    one, other = (own.summary["probes"]["a"] for own in (plain, turned))
    moved = frame.turn @ one["displacement"]
    assert np.linalg.norm(other["displacement"] - moved) < 1e-4 * np.linalg.norm(moved)
    assert other["pressure"] - 3e6 == pytest.approx(one["pressure"] - 3e6, rel=1e-4)
    assert other["temperature"] - 300 == pytest.approx(one["temperature"] - 300, rel=1e-4)
    assert max(map(abs, turned.summary["balance"].values())) < 1e-5


FAULTED = {
    "physics": ["mechanics"],
    "mesh": box(2, 2, size=[4, 4]),
    "materials": {"default": CLAY | {"bedding": {"normal": [0.6, 0.8]}}},
    "faults": {"flat": {"where": "abs(y - 2) < 1e-9"}},
    "boundaries": {"ends": {"region": ["ymin", "ymax"], "load": 3e6}},
    "time": "steady",
}


def test_a_welded_fault_bears_the_stress_of_bedded_rock():
    found = solve(FAULTED).summary["faults"]["flat"]
    assert found["normal_stress"]["mean"] == pytest.approx(-3e6, rel=1e-5)
    assert found["shear_stress"]["max"] < 30


def test_a_fault_that_can_move_is_refused_beside_it():
    message = refusal(FAULTED, {"faults.flat.friction": 0.6})
    assert "faults.flat: a fault cannot move beside rock that" in message
