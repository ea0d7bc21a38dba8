"""Any subset of the physics, with fields that are prescribed."""

import itertools

import numpy as np
import pytest
from support import (
    BRINE,
    ROCK,
    SANDSTONE,
    SMOOTH,
    box,
    command,
    manufactured,
    refusal,
    solve,
    solve_on,
)

NAMES = {"flow": "pressure", "heat": "temperature", "mechanics": "displacement"}
SUBSETS = [list(each) for count in (1, 2) for each in itertools.combinations(NAMES, count)]
YOUNG, POISSON, ALPHA, EXPANSION = 15e9, 0.25, 0.8, 1e-5
BULK = YOUNG / (3 - 6 * POISSON)
CONFINED = 3 * BULK * (1 - POISSON) / (1 + POISSON)


@pytest.mark.parametrize("scheme", ["FHM", "FM-H", "F-H-M"])
@pytest.mark.parametrize("physics", SUBSETS, ids="+".join)
def test_each_subset_has_the_full_order_and_only_its_own_unknowns(physics, scheme):
    solver = {"scheme": scheme, "linear": "fieldsplit", "tolerance": 1e-9}
    coarse, fine = (
        solve(manufactured(box(n, n), SMOOTH[2], physics=physics, solver=solver)).summary
        for n in (8, 16)
    )
    assert set(fine["errors"]["l2"]) == {NAMES[name] for name in physics}
    for name, error in fine["errors"]["l2"].items():
        assert np.log2(coarse["errors"]["l2"][name] / error) == pytest.approx(2, abs=0.3)
    assert fine["dofs"] == 512 * 3 * (len(physics) + 2 * ("mechanics" in physics))


@pytest.mark.parametrize(
    ("physics", "material", "rest", "fields"),
    [
        (
            ["flow"],
            {"permeability": "1 mD"},
            {"fluid": {"viscosity": 1e-3}},
            {"pressure", "darcy_velocity"},
        ),
        (["heat"], {"thermal_conductivity": 2}, {}, {"temperature"}),
        (
            ["mechanics"],
            {"young_modulus": "1 GPa", "poisson_ratio": 0.3},
            {},
            {"displacement", "total_pressure", "stress", "effective_stress"},
        ),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_only_what_is_used_is_asked_for_and_written(tmp_path, physics, material, rest, fields):
    held = {"pressure": "1 MPa", "temperature": "20 degC", "displacement": "fixed"}
    case = rest | {
        "physics": physics,
        "mesh": box(3, 3),
        "materials": {"default": material},
        "boundaries": {"xmin": held, "xmax": {"load": 1e4, "heat_inflow": 2, "fluid_inflow": 1e-9}},
        "time": "steady",
        "output": {"probes": {"end": [1, 0.5]}, "lines": {"along": [[0, 0.5], [1, 0.5]]}},
    }
    results = solve_on(2, tmp_path, case)
    assert set(results.fields) - {"material", "cell"} == fields
    stress = ["stress"] * ("mechanics" in physics)
    assert list(results.summary["probes"]["end"]) == [NAMES[physics[0]], *stress]
    assert results.summary["warnings"] == []
    for verb, path in (("report", results.path), ("check", tmp_path / "case.yaml")):
        assert (done := command(verb, path)).returncode == 0, done.stderr
    for key in material:
        assert f"{key}: missing" in refusal(case, {f"materials.default.{key}": None})


@pytest.mark.parametrize(
    ("extra", "storage"),
    [
        ({"pore_compressibility": 3e-10}, 0.2 * (3e-10 + 4e-10)),
        ({}, 0.2 * 4e-10 + (ALPHA - 0.2) * (1 - ALPHA) / BULK + ALPHA**2 / CONFINED),
    ],
    ids=["given", "uniaxial"],
)
def test_storage_without_mechanics(extra, storage):
    case = {
        "physics": ["flow"],
        "mesh": box(3, 2, size=[30, 20]),
        "fluid": BRINE,
        "materials": {"default": SANDSTONE | extra},
        "initial": {"pressure": "1 MPa"},
        "sources": {"fluid": 2e-9},
        "time": {"end": 1e5, "step": 5e4},
    }
    assert solve(case).summary["means"]["pressure"] == pytest.approx(1e6 + 2e-4 / storage, rel=1e-8)


def test_prescribed_fields_load_the_rock(tmp_path):
    """A column on rollers lengthens by (α Δp + β ΔT)/M."""
    case = {
        "physics": ["mechanics"],
        "mesh": box(2, 6, size=[10, 40]),
        "materials": {"default": SANDSTONE},
        "initial": {"pressure": "5 MPa", "temperature": 300},
        "prescribed": {
            "pressure": "5e6 - 1e5*t*y",
            "temperature": {"table": [[0, 300], [1.5, 320]]},
        },
        "boundaries": {"sides": {"region": ["xmin", "xmax", "ymin"], "displacement": "roller"}},
        "time": {"end": 2, "step": 1},
        "discretization": {"degree": 2},
        "output": {"probes": {"top": [5, 40]}},
    }
    table = solve_on(2, tmp_path, case).table("probes")
    warming = 3 * BULK * EXPANSION * 20 * 40 * (table["time"] > 1.5)
    expected = (warming - ALPHA * 1e5 * table["time"] * 40**2 / 2) / CONFINED
    assert table["top.displacement_y"] == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_a_prescribed_temperature_pressurises_trapped_fluid():
    case = {
        "physics": ["flow"],
        "mesh": box(2, 2),
        "materials": {"default": ROCK},
        "prescribed": {"temperature": "2 + 2*t"},
        "time": {"end": 2, "step": 0.5},
    }
    assert solve(case).summary["means"]["pressure"] == pytest.approx(6 * ROCK["b0"] / ROCK["c0"])
    assert "this is solved" in refusal(case, {"physics": ["flow", "heat"]})
