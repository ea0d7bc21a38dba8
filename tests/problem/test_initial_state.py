import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.integrate import solve_ivp
from support import BRINE, ROCK, SANDSTONE, box, refusal, solve, solve_on

from thm3d.laws.water import water_table

GROUND = {
    "mesh": {"box": {"origin": [0, 0, -3000], "size": [2000, 2000, 3000], "cells": [2, 2, 6]}},
    "gravity": [0, 0, -9.81],
    "fluid": BRINE,
    "materials": {
        "default": SANDSTONE | {"permeability": "1 mD"},
        "cover": SANDSTONE
        | {
            "where": "z > -1000",
            "permeability": 1e-19,
            "thermal_conductivity": 1.5,
            "grain_density": 2200,
        },
    },
    "initial": {
        "pressure": "hydrostatic",
        "temperature": "steady",
        "stress": {
            "lithostatic": {"ratios": [0.9, 0.6], "azimuth": "90 deg", "overburden": "2 MPa"}
        },
    },
    "boundaries": {
        "zmax": {"pressure": "1 atm", "temperature": "10 degC"},
        "zmin": {"displacement": "roller", "heat_inflow": 0.06},
        "default": {"displacement": "roller"},
    },
    "time": {"end": "1e5 year", "step": "2.5e4 year"},
    "output": {"probes": {"deep": [900, 800, -2000]}},
}


def geotherm(depth):
    return 283.15 + 0.06 * (min(depth, 1000) / 1.5 + max(depth - 1000, 0) / 2.5)


def test_real_water_under_a_geotherm_stays_at_rest(tmp_path):
    results = solve_on(2, tmp_path, GROUND | {"fluid": "water"})
    column = solve_ivp(
        lambda depth, p: 9.81 * PropsSI("D", "T", geotherm(depth), "P", p[0], "Water"),
        (0, 2000),
        [101325],
        rtol=1e-9,
    )
    deep = results.summary["probes"]["deep"]
    assert deep["pressure"] == pytest.approx(column.y[0, -1], rel=1e-3)
    assert deep["temperature"] == pytest.approx(geotherm(2000), abs=1e-4)
    assert np.ptp(results.table("probes")["deep.pressure"]) < 1
    assert np.abs(results.field("displacement")).max() < 1e-6
    assert np.abs(results.field("darcy_velocity")).max() < 1e-15
    assert results.summary["warnings"] == []


def test_lithostatic_stress_carries_the_layers_above():
    results = solve(GROUND, {"model.buoyancy": False})
    depth = -results.points()[:, 2]
    vertical = 2e6 + 9.81 * (
        0.2 * 1050 * depth
        + 0.8 * (2200 * np.minimum(depth, 1000) + 2650 * np.maximum(depth - 1000, 0))
    )
    expected = -vertical[:, None, None] * np.diag([0.9, 0.6, 1])
    assert results.field("stress") == pytest.approx(expected, abs=50)
    pressure = 101325 + 1050 * 9.81 * depth
    assert results.field("effective_stress") == pytest.approx(
        expected + 0.8 * pressure[:, None, None] * np.eye(3), abs=50
    )


@pytest.mark.parametrize(
    ("change", "amount"),
    [
        ({"initial.pressure": "1 bar"}, "1.4"),
        ({"initial.temperature": "283.15 - 0.03*z"}, " K"),
        ({"initial.stress": "-30 MPa"}, "2.17e+04"),
    ],
)
def test_a_state_out_of_balance_is_measured(change, amount):
    warning = solve(GROUND, change | {"time.end": "1 s"}).summary["warnings"][0]
    assert next(iter(change)) in warning
    assert "out of balance" in warning
    assert amount in warning


def test_water_is_the_same_for_one_state_as_for_many():
    table = water_table()
    p = np.array([-np.inf, -3e8, -1e5, 0, 2.34e7, 2e8, 2.5e8, 1e9, np.nan])[:, None]
    p, T = np.broadcast_arrays(p, [100, 270, 273.15, 351.3, 623.15, 640, 900, np.inf, np.nan])
    singly = [table.at(*state, *table.values) for state in zip(p.flat, T.flat, strict=True)]
    together = table.at(p.ravel(), T.ravel(), *table.values)
    np.testing.assert_allclose(np.transpose(singly), together, rtol=1e-13)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_water_takes_any_number_of_pressures_at_one_temperature(count):
    (found,) = water_table().at(np.full(count, 2e7), np.array(350.0), "density")
    assert found == pytest.approx([PropsSI("D", "P", 2e7, "T", 350, "Water")] * count, rel=1e-4)


def test_the_water_table_follows_iapws():
    random = np.random.default_rng(1)
    T, p = random.uniform(275, 570, 50), random.uniform(1e7, 9e7, 50)
    names = {"density": "D", "viscosity": "V", "specific_heat": "C", "enthalpy": "H"}
    for ours, name in (names | {"compressibility": "isothermal_compressibility"}).items():
        assert water_table().at(p, T, ours)[0] == pytest.approx(
            PropsSI(name, "T", T, "P", p, "Water"), rel=3e-4
        )


def test_boiling_and_freezing_are_named():
    shallow = {
        "fluid": "water",
        "gravity": None,
        "initial": {"pressure": "1 bar", "temperature": "20 degC"},
        "time.end": "1 year",
    }
    assert "would boil" in refusal(GROUND, shallow | {"initial.temperature": "120 degC"})
    assert "would freeze" in refusal(GROUND, shallow | {"initial.temperature": "-5 degC"})
    heated = shallow | {
        "materials": {"default": SANDSTONE | {"permeability": 1e-11}},
        "sources.heat": 10,
    }
    assert any("would boil" in warning for warning in solve(GROUND, heated).summary["warnings"])


UNCOUPLED = ROCK | {"alpha": 0, "beta": 0, "b0": 0, "cf": 0}


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_free_rigid_motions_are_removed_with_a_note(linear):
    case = {
        "mesh": box(3, 3, 4),
        "materials": {"default": UNCOUPLED},
        "boundaries": {"zmin": {"displacement": "roller"}, "zmax": {"load": 0.3}},
    }
    results = solve(case | {"solver": {"linear": linear, "tolerance": 1e-9}})
    young, poisson = 1.5 * (18 + 3) / 7.5, 0.4
    expected = 0.3 / young * (results.points() - [0.5, 0.5, 0]) * [poisson, poisson, -1]
    assert results.field("displacement") == pytest.approx(expected, abs=1e-8)
    assert "3 rigid motions" in results.summary["notes"][0]
    assert "rigid motion free, but the loads drive it" in refusal(
        case, {"boundaries.xmax.load": 0.1}
    )


@pytest.mark.parametrize("scheme", ["FHM", "F-H-M"])
@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
@pytest.mark.parametrize(
    "changes", [{"time": "steady"}, {"materials.default.c0": 0}], ids=["steady", "confined"]
)
def test_a_free_pressure_level_is_removed_with_a_note(changes, linear, scheme):
    sides = {
        "xmin": {"fluid_inflow": 2, "temperature": 1},
        "xmax": {"fluid_inflow": -2},
        "all": {"where": "1", "displacement": "roller"},
    }
    case = {
        "mesh": box(6, 4),
        "materials": {"default": UNCOUPLED | {"alpha": 1e-3}},
        "boundaries": sides,
        "solver": {"linear": linear, "scheme": scheme},
    }
    results = solve(case, changes)
    assert results.field("pressure") == pytest.approx(
        2 / 0.8 * (0.5 - results.points()[:, 0]), abs=1e-4
    )
    assert "pressure level" in results.summary["notes"][0]
    assert "pressure level free, but" in refusal(
        case, changes | {"boundaries.xmax.fluid_inflow": -1}
    )


def test_stresses_on_a_fault(tmp_path):
    """A fault that dips at 60 degrees, under a known stress, as the pressure rises with no strain."""
    (tmp_path / "fault.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 4, 4}; Point(10) = {1, 1, 0}; Point(11) = {2, 1 + Sqrt(3), 0};\n'
        'Line(10) = {10, 11}; Curve{10} In Surface{1}; Physical Curve("fault") = {10}; Mesh.MeshSizeMax = 0.5;\n'
    )
    case = {
        "mesh": {"file": "fault.geo"},
        "materials": {"default": UNCOUPLED | {"alpha": 0.7}},
        "initial": {"pressure": 10, "stress": [-30, -50]},
        "boundaries": {"default": {"displacement": "roller", "pressure": 14, "temperature": 0}},
        "time": "steady",
    }
    normal, shear = -(30 * 0.75 + 50 * 0.25) - 0.7 * 4, 20 * np.sqrt(3) / 4
    expected = {
        "normal_stress": normal,
        "shear_stress": shear,
        "slip_tendency": shear / -(normal + 14),
        "coulomb_stress_change": 0.6 * 0.3 * 4,
    }
    found = solve_on(3, tmp_path, case).summary["surfaces"]["fault"]
    for name, value in expected.items():
        assert [found[f"{name}_mean"], found[f"{name}_max"]] == pytest.approx(
            [value, value], rel=1e-5
        )
    assert "is an interior surface, for example at (1" in refusal(
        case, {"boundaries.fault.pressure": 0}, folder=tmp_path
    )


@pytest.mark.parametrize(("ranks", "dimension"), [(1, 2), (2, 3)])
def test_lithostatic_stress_goes_on_below_voids(tmp_path, ranks, dimension):
    """Two caverns, one partly above the other."""
    shapes = {
        2: "Rectangle(1) = {0, -900, 0, 500, 900}; Disk(2) = {200, -300, 0, 90}; Disk(3) = {260, -600, 0, 110};",
        3: "Box(1) = {0, 0, -900, 500, 400, 900}; Cylinder(2) = {200, 0, -300, 0, 400, 0, 90}; Box(3) = {170, 90, -700, 200, 200, 150};",
    }
    kind = "Surface" if dimension == 2 else "Volume"
    (tmp_path / "voids.geo").write_text(
        f'SetFactory("OpenCASCADE"); {shapes[dimension]} Mesh.MeshSizeMax = 130;\n'
        f"BooleanDifference {{ {kind}{{1}}; Delete; }} {{ {kind}{{2, 3}}; Delete; }}\n"
    )
    case = {
        "physics": ["mechanics"],
        "mesh": {"file": str(tmp_path / "voids.geo")},
        "gravity": [0, 0, -9.81][-dimension:],
        "materials": {"default": SANDSTONE | {"porosity": 0}},
        "initial": {"stress": {"lithostatic": {"overburden": "2 MPa"}}},
        "boundaries": {"default": {"displacement": "fixed"}},
        "time": "steady",
    }
    results = solve_on(ranks, tmp_path, case)
    vertical = 2e6 - 2650 * 9.81 * results.points()[:, dimension - 1]
    assert results.field("stress")[:, 0, 0] == pytest.approx(-vertical, abs=50)
