"""Flow and heat along and across faults."""

import numpy as np
import pytest
from support import BRINE, ROCK, SANDSTONE, assert_same, box, by_place, solve, solve_on
from verification.faulted import maps_of

SHAPES = {
    "triangles": {"box": {"size": [4, 2], "cells": [4, 4]}},
    "agglomerates": {"box": {"size": [4, 2], "cells": [12, 8]}, "agglomerate": 9},
    "hexahedra": {"box": {"size": [4, 2, 1], "cells": [4, 2, 2], "shape": "hexahedra"}},
    "tetrahedra": {"box": {"size": [4, 2, 1], "cells": [4, 2, 2]}},
}
FIELD = {"flow": ("pressure", "K", "fluid_inflow"), "heat": ("temperature", "Theta", "heat_inflow")}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("physics", FIELD)
def test_a_barrier_and_a_conduit_that_cross_nothing_are_exact(shape, physics):
    name, k, inflow = FIELD[physics]
    case = {
        "physics": [physics],
        "mesh": SHAPES[shape],
        "materials": {"default": {k: 0.8}},
        "boundaries": {"xmin": {name: 7}, "xmax": {name: 2}},
        "time": "steady",
        "solver": {"linear": "fieldsplit", "tolerance": 1e-10},
    }
    barrier = solve(
        case | {"faults": {"f": {"where": "abs(x - 1) < 1e-9", "aperture": 0.03, k: 0.002}}}
    )
    assert barrier.summary["boundaries"]["xmin"][inflow] == pytest.approx(2 * 5 / (4 / 0.8 + 15))
    assert maps_of(barrier)[name] == pytest.approx(7 - 5 * (1.25 + 7.5) / 20)
    conduit = solve(
        case | {"faults": {"f": {"where": "abs(y - 1) < 1e-9", "aperture": 0.03, k: 500}}}
    )
    assert conduit.summary["boundaries"]["xmin"][inflow] == pytest.approx(5 / 4 * (2 * 0.8 + 15))


def test_branches_share_the_flow_as_resistors_do(tmp_path):
    """The rock is tight. The ranks part the network, and one branch bends."""
    where = "abs(y - 1) < 1e-9 or (abs(x - 1) < 1e-9 and 1 < y < 1.5) or (abs(y - 1.5) < 1e-9 and x > 1)"
    case = {
        "physics": ["flow"],
        "mesh": {"box": {"size": [4, 2, 1], "cells": [4, 4, 2]}},
        "materials": {"default": {"K": 1e-12}},
        "faults": {"net": {"where": where, "aperture": 0.01, "K": 30}},
        "boundaries": {"xmin": {"pressure": 7}, "xmax": {"pressure": 2}},
        "time": "steady",
    }
    found = solve_on(3, tmp_path, case, {"solver.linear": "fieldsplit"})
    total = 0.3 * 5 / (1 + 1 / (1 / 3 + 1 / 3.5))
    assert found.summary["boundaries"]["xmin"]["fluid_inflow"] == pytest.approx(total, rel=1e-5)
    maps = maps_of(found)
    rising = np.abs(maps["middle"][:, 0] - 1) < 1e-9
    assert maps["flow"][rising] == pytest.approx(np.tile([0, total * 3 / 6.5, 0], (4, 1)), abs=1e-5)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_conduit_that_leaks_converges_at_full_order(degree):
    """The fault has sin(a x). The rock feeds it, across a step at each wall."""
    K, along, wall, a, errors = 0.8, 1.7, 0.3, 1.3, []
    for n in (4, 8):
        case = {
            "physics": ["flow"],
            "mesh": {"box": {"origin": [0, -1], "size": [np.pi / a, 2], "cells": [n, n]}},
            "materials": {"default": {"K": K}},
            "faults": {
                "f": {
                    "where": "abs(y) < 1e-9",
                    "aperture": 0.1,
                    "K": along / 0.1,
                    "K_across": 0.05 / wall,
                }
            },
            "time": "steady",
            "discretization": {"degree": degree},
        }
        slope = along * a / (2 * K)  # of sinh, for a fault that has sin(a x)
        step = 1 + K * a * slope * wall
        rock = f"sin({a}*x)*({step}*(exp({a}*y) + exp(-{a}*y)) + {slope}*(exp({a}*abs(y)) - exp(-{a}*abs(y))))/2"
        points = np.column_stack([np.linspace(0.05, 2.35, 40), np.zeros(40)])
        case |= {
            "boundaries": {"default": {"pressure": rock}},
            "output": {"probes": {f"p{i}": own for i, own in enumerate(points.tolist())}},
        }
        found = [own["pressure"] for own in solve(case).summary["probes"].values()]
        errors.append(np.linalg.norm(found - np.sin(a * points[:, 0])))
    assert np.log2(errors[0] / errors[1]) > degree + 0.7


def test_a_stuck_fault_as_permeable_as_the_rock_changes_nothing():
    case = {
        "mesh": box(8, 6, size=[4, 3]),
        "materials": {"default": ROCK},
        "initial": {"stress": -50},
        "boundaries": {
            "xmin": {"displacement": "fixed", "pressure": 2, "temperature": 1},
            "ymax": {"load": 0.5, "pressure": 0},
        },
        "time": {"end": 1, "step": 0.5},
        "discretization": {"degree": 3, "limiter": False},
    }
    fault = {"where": "abs(x - y - 0.5) < 1e-9 and 1 < x < 3", "friction": 0.7}
    plain = solve(case)
    assert_same(solve(case | {"faults": {"f": fault}}), plain, 1e-6)
    wet = solve(case | {"faults": {"f": fault | {"aperture": 1e-6, "K": ROCK["K"]}}})
    assert_same(wet, plain, 1e-4)
    assert wet.summary["faults"]["f"]["slip"]["max"] == 0


GROUND = {
    "mesh": {"box": {"origin": [450000, 5600000, -3000], "size": [900, 600, 900], "cells": [3, 2, 3]}},
    "fluid": "water",
    "gravity": [0, 0, -9.81],
    "materials": {"default": SANDSTONE},
    "faults": {"f": {"where": "abs(x - 450000 - z - 3000) < 1e-3", "aperture": "2 mm", "friction": 0.8, "normal_stiffness": 1e11}},
    "initial": {
        "pressure": {"hydrostatic": {"pressure": "21 MPa", "elevation": -2100}},
        "temperature": "283 - 0.03*z",
        "stress": {"lithostatic": {"ratios": [0.8, 0.8], "overburden": "50 MPa"}},
    },
    "boundaries": {
        "ends": {"region": ["zmin", "zmax"], "temperature": "initial"},
        "zmax": {"pressure": "initial"},
        "all": {"region": ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"], "displacement": "roller"},
    },
    "time": {"end": "2 day", "step": "1 day"},
}  # fmt: skip


def test_an_open_dipping_fracture_leaves_resting_ground_at_rest():
    found = solve(GROUND)
    assert found.summary["warnings"] == []
    first, last = maps_of(found, 0), maps_of(found)
    assert last["pressure"] == pytest.approx(first["pressure"], abs=10)
    assert last["temperature"] == pytest.approx(283 - 0.03 * last["middle"][:, 2], abs=1e-3)
    assert np.abs(last["flow"]).max() < 1e-8


def test_light_water_rises_in_a_fracture():
    """Both ends hold the pressure of a colder column."""
    case = {
        "physics": ["flow"],
        "mesh": box(2, 5, size=[10, 200]),
        "fluid": BRINE,
        "gravity": [0, -9.81],
        "materials": {"default": SANDSTONE | {"permeability": 1e-22}},
        "faults": {"f": {"where": "abs(x - 5) < 1e-9", "aperture": 4e-4}},
        "initial": {"pressure": {"hydrostatic": {"pressure": "5 MPa"}}, "temperature": 300},
        "prescribed": {"temperature": 340},
        "boundaries": {"ends": {"region": ["ymin", "ymax"], "pressure": "initial"}},
        "time": "steady",
    }
    lift = BRINE["density"] * BRINE["volumetric_thermal_expansion"] * 40 * 9.81
    assert maps_of(solve(case))["flow"][:, 1] == pytest.approx(
        4e-4**3 / 12 / BRINE["viscosity"] * lift, rel=1e-3
    )


def test_a_front_in_a_fracture_keeps_its_bounds_and_its_energy(tmp_path):
    case = {
        "physics": ["flow", "heat"],
        "mesh": box(12, 4, size=[600, 200]),
        "fluid": "water",
        "materials": {"default": SANDSTONE | {"permeability": 1e-17}},
        "faults": {
            "f": {"where": "abs(y - 100) < 1e-9 or abs(x - 300) < 1e-9", "aperture": "2 mm"}
        },
        "initial": {"pressure": "20 MPa", "temperature": 400},
        "boundaries": {
            "xmin": {"pressure": "20.25 MPa", "inflow_temperature": 300},
            "xmax": {"pressure": "initial"},
        },
        "time": {"end": "90 day", "step": "15 day", "method": "bdf2"},
    }
    found = solve_on(2, tmp_path, case, {"solver.linear": "fieldsplit"})
    for index in range(len(found.times)):
        for T in (found.field("temperature", index), found.faults.field("temperature", index)):
            assert T.min() > 299.5 and T.max() < 400.6
    assert found.summary["faults"]["f"]["temperature"]["min"] < 310
    assert max(map(abs, found.summary["balance"].values())) < 1e-5
    assert by_place(found, "temperature") == pytest.approx(
        by_place(solve(case), "temperature"), abs=0.02
    )
