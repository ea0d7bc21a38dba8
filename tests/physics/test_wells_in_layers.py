"""Wells at an angle, in thin layers, beside seals, and with cold or still water."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from support import BRINE, SANDSTONE, box, refusal, solve

from benchmarks import wells

K, RATE, RADIUS, WIDTH = 3e-10, 2e-3, 0.1, 800
SQUARE = 0.5394 * WIDTH  # the radius of the circle that is equivalent for a well in the middle


@pytest.mark.parametrize(
    ("thickness", "angle", "shape"),
    [(0.02, 15, "tetrahedra"), (3, 45, "tetrahedra"), (12, 60, "tetrahedra"), (5, 30, "hexahedra")],
)
def test_a_slanted_well_in_a_thin_layer(thickness, angle, shape):
    """Thiem, with the slant skin of Cinco-Ley and others (1975) where the layer is thicker than the well."""
    slope = np.tan(np.radians(angle)) * np.array([0.8, 0.6, 0]) + [0, 0, 1]
    middle = np.array([WIDTH / 2 + 9, WIDTH / 2 - 13, thickness / 2])
    case = {
        "physics": ["flow"],
        "mesh": {"box": {"size": [WIDTH, WIDTH, 1], "cells": [8, 8, 1], "z": [-20, 0, thickness, 40], "shape": shape}},
        "materials": {"default": {"K": 1e-9 * K}, "layer": {"K": K, "where": f"z > 0 and z < {thickness}"}},
        "boundaries": {"far": {"region": ["xmin", "xmax", "ymin", "ymax"], "pressure": 0}},
        "wells": {"w": {"path": [(middle + s * slope).tolist() for s in (15, -15)], "radius": RADIUS, "inject": RATE}},
        "time": "steady",
    }  # fmt: skip
    skin = -((angle / 41) ** 2.06) - (angle / 56) ** 1.865 * np.log10(thickness / RADIUS / 100)
    expected = (
        RATE * (np.log(SQUARE / RADIUS) + skin * (thickness > RADIUS)) / (2 * np.pi * K * thickness)
    )
    assert solve(case).summary["wells"]["w"]["pressure"] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("seed", [1001, 1002])
@pytest.mark.parametrize(
    "kind",
    [
        wells.shallow,
        wells.across_fracture,
        wells.along_layer,
        wells.along_fracture,
        wells.beside_boundary,
        wells.beside_rock,
        wells.shares,
        wells.two_zones_along,
    ],
    ids=lambda kind: kind.__name__,
)
def test_a_well_of_the_sweep(kind, seed):
    assert abs(kind(np.random.default_rng(seed))) < wells.BOUND


@pytest.mark.parametrize("distance", [2, 40])
def test_a_well_beside_a_held_boundary_has_its_image(distance):
    well = [430, distance]
    case = wells.flow(box(9, 9, size=[wells.WIDTH] * 2), {"default": {"K": wells.K}}, [well])
    assert abs(wells.error(case, wells.between_log(well, wells.WIDTH, -1, -1))) < wells.BOUND


@pytest.mark.parametrize("behind", [315, 300.01])
def test_a_well_does_not_inject_behind_a_seal(behind):
    case = {
        "physics": ["flow"],
        "mesh": {"box": {"x": [0, 100, 200, 300, behind, 400, 500], "y": [0, 100, 200, 300]}},
        "materials": {
            "default": {"K": K},
            "seal": {"K": 1e-8 * K * (behind - 300) / 15, "where": f"x > 300 and x < {behind}"},
        },
        "boundaries": {"xmin": {"pressure": 0}, "xmax": {"pressure": 0}},
        "wells": {"w": {"path": [[285, 160]], "radius": RADIUS, "inject": RATE}},
        "time": "steady",
    }
    assert abs(solve(case).summary["boundaries"]["xmax"]["fluid_inflow"]) < 1e-4 * RATE


def test_cold_water_has_its_own_viscosity_as_far_as_its_front():
    cold, hot, rate, seconds = 300, 370, 0.2, 2e6
    case = {
        "physics": ["flow", "heat"],
        "mesh": box(9, 9, size=[WIDTH, WIDTH]),
        "fluid": "water",
        "materials": {"default": SANDSTONE | {"pore_compressibility": 0}},
        "initial": {"pressure": 2e7, "temperature": hot},
        "boundaries": {"default": {"pressure": "initial"}},
        "wells": {
            "w": {
                "path": [[410, 385]],
                "radius": RADIUS,
                "inject": f"{rate} kg/s",
                "temperature": cold,
            }
        },
        "time": {"end": seconds, "step": seconds / 4},
    }
    inner, outer = (
        PropsSI("V", "T", T, "P", 2e7, "Water") / PropsSI("D", "T", T, "P", 2e7, "Water")
        for T in (cold, hot)
    )
    front = np.sqrt(rate * seconds * 4150 / (0.2 * 4.1e6 + 0.8 * 2650 * 800) / np.pi)
    rise = (
        rate
        * (inner * np.log(front / RADIUS) + outer * np.log(SQUARE / front))
        / (2 * np.pi * 9.869e-14)
    )
    assert solve(case).summary["wells"]["w"]["pressure"] - 2e7 == pytest.approx(rise, rel=0.05)


GROUND = {
    "physics": ["flow", "heat"],
    "mesh": {
        "box": {"size": [500, 600], "cells": [4, 6], "origin": [0, -600]},
        "axisymmetric": True,
    },
    "fluid": BRINE,
    "gravity": [0, -9.81],
    "materials": {"default": SANDSTONE},
    "initial": {"pressure": {"hydrostatic": {"pressure": 8e6}}, "temperature": "330 - 0.05*y"},
    "boundaries": {
        "xmax": {"pressure": "initial"},
        "ends": {"region": ["ymin", "ymax"], "temperature": "initial"},
    },
    "wells": {"w": {"path": [[0, 0], [0, -600]], "radius": RADIUS, "produce": 0}},
    "time": {"end": "4 year", "step": "2 year"},
}


def test_a_well_at_rate_zero_leaves_the_ground_at_rest():
    summary = solve(GROUND).summary
    assert summary["wells"]["w"]["pressure"] == pytest.approx(8e6, abs=10)
    assert np.abs(summary["regions"]["default"]["pressure_change"]).max() < 10


def test_a_well_far_from_its_reservoir_gets_a_warning():
    changes = {
        "materials.default.permeability": 1e-18,
        "wells.w.produce": "20 l/s",
        "model.mechanical_heating": False,
    }
    warnings = "\n".join(solve(GROUND, changes).summary["warnings"])
    assert "wells.w: its pressure reaches" in warnings
    assert "the pressure has fallen below zero" in warnings


def test_a_refused_first_step_keeps_the_earlier_results(tmp_path):
    solve(GROUND, output=tmp_path)
    bad = {"boundaries.ends.temperature": "300 - x"}
    assert "boundaries.ends" in refusal(GROUND, bad, output=tmp_path, overwrite=True)
    assert "completed" in (tmp_path / "summary.json").read_text()


@pytest.mark.parametrize("degrees", [5, 10])
def test_a_well_at_the_tip_of_a_wedge(tmp_path, degrees):
    angle = np.radians(degrees)
    (tmp_path / "wedge.geo").write_text(
        f"Point(1) = {{0, 0, 0, 20}}; Point(2) = {{500, 0, 0, 20}}; Point(3) = {{500*Cos({angle}), 500*Sin({angle}), 0, 20}};\n"
        "Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1}; Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};\n"
        'Physical Curve("far") = {2}; Physical Surface("rock") = {1};\n'
    )
    case = {
        "physics": ["flow"],
        "mesh": {"file": "wedge.geo"},
        "materials": {"default": {"K": K}},
        "boundaries": {"far": {"pressure": 0}},
        "wells": {"w": {"path": [[0, 0]], "radius": RADIUS, "inject": RATE}},
        "time": "steady",
    }
    found = solve(case, folder=tmp_path).summary["wells"]["w"]["pressure"]
    assert found == pytest.approx(RATE * np.log(500 / RADIUS) / (angle * K), rel=0.05)


def test_throttling_gives_a_cold_front_no_room_to_overshoot():
    case = {
        "physics": ["flow", "heat"],
        "mesh": box(8, 8, size=[WIDTH, WIDTH]),
        "fluid": "water",
        "materials": {"default": SANDSTONE},
        "initial": {"pressure": 2e7, "temperature": 360},
        "boundaries": {"default": {"pressure": "initial"}},
        "wells": {
            "w": {"path": [[410, 385]], "radius": RADIUS, "inject": "0.4 kg/s", "temperature": 300}
        },
        "time": {"end": "6 year", "step": "0.5 year"},
    }
    assert solve(case).summary["range"]["temperature"][1] < 360.5


DOUBLET = {
    "physics": ["flow", "heat"],
    "mesh": box(8, 8, size=[WIDTH, WIDTH]) | {"thickness": 20},
    "fluid": BRINE,
    "materials": {"default": SANDSTONE},
    "model": {"mechanical_heating": False},
    "initial": {"pressure": 2e7, "temperature": 360},
    "wells": {
        "in": {"path": [[310, 385]], "radius": RADIUS, "reinject": "out", "temperature": 300},
        "out": {"path": [[540, 420]], "radius": RADIUS, "produce": "5 l/s"},
    },
    "time": {"end": "120 day", "step": "30 day"},
}


def test_a_producer_reports_the_limited_temperature_and_its_power():
    free, limited = (
        solve(DOUBLET, {"discretization.limiter": on}).table("wells") for on in (False, True)
    )
    assert free["out.temperature"].max() > 360.01
    assert limited["out.temperature"].max() < 360.001
    carried = 1050 * 4000 * limited["out.rate"] * (limited["out.temperature"] - 360)
    assert limited["out.power"] == pytest.approx(carried, abs=1)


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_reaching_a_limit_does_not_stall_the_loop(linear):
    """An injector fills a closed reservoir within the second step."""
    well = {"path": [[310, 385]], "radius": RADIUS, "temperature": 300}
    changes = {
        "physics": ["flow", "heat", "mechanics"],
        "fluid": "water",
        "materials.default.permeability": "2 D",
        "boundaries.default.displacement": "roller",
        "wells": {"w": well | {"inject": "10 l/s", "pressure_limit": 2.3e7}},
        "time": {"end": "16 day", "step": "4 day"},
        "solver.linear": linear,
    }
    results = solve(DOUBLET, changes)
    table = results.table("wells")
    assert table["w.rate"][0] == pytest.approx(0.01)
    assert table["w.pressure"][-2:] == pytest.approx(2.3e7)
    assert results.summary["cut_steps"] == 0
    assert results.table("iterations")["iteration"].max() <= 15
