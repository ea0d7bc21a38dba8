"""Wells and sources that meet faults, against closed forms. Cells are a thousand times wider than the wells."""

import numpy as np
import pytest
from support import SANDSTONE, solve, solve_on

SQUARE = (
    1.0787  # the radius at which a round aquifer would hold the pressure, over a square's half side
)
RATE, ALONG = 2e-3, 3e-9
SIDES = {"region": ["xmin", "xmax", "ymin", "ymax"], "pressure": 0}


def fractured(path, where="abs(z) < 1e-6", **rest):
    return {
        "physics": ["flow"],
        "mesh": {
            "box": {"origin": [-600, -600, -30], "size": [1200, 1200, 60], "cells": [11, 13, 4]}
        },
        "materials": {"default": {"K": 1e-19}},
        "faults": {"fracture": {"where": where, "aperture": 2e-3, "K": ALONG / 2e-3}},
        "boundaries": {"sides": SIDES},
        "wells": {"well": {"path": path, "radius": 0.1, "inject": RATE}},
        "time": "steady",
    } | rest


def thiem(radius, skin=0.0):
    return RATE / (2 * np.pi * ALONG) * (np.log(SQUARE * 600 / radius) + skin)


def pressure(results):
    return results.summary["wells"]["well"]["pressure"]


@pytest.mark.parametrize(("slant", "degree"), [(0, 1), (50, 1), (84, 1), (30, 2)])
def test_a_well_through_a_fracture_has_thiems_pressure(slant, degree):
    """Its wall cuts an ellipse."""
    run = 10 * np.tan(np.radians(slant)) * np.array([0.6, 0.8])
    case = fractured([[*(7 - run), -10], [*(7 + run), 10]], discretization={"degree": degree})
    radius = 0.1 * (1 + 1 / np.cos(np.radians(slant))) / 2
    found = solve(case, {"wells.well.skin": 1.5})
    assert pressure(found) == pytest.approx(thiem(radius, 1.5), rel=0.03)


def test_fractures_share_the_flow_by_their_transmissivity(tmp_path):
    case = fractured([[0, 0, -25], [9, 4, 25]], "abs(abs(z) - 15) < 1e-6")
    case["faults"]["fracture"]["K"] = f"{ALONG / 2e-3}*(1 + 2*(z > 0))"
    case["boundaries"] = {
        name: SIDES | {"where": where} for name, where in (("upper", "z > 0"), ("lower", "z < 0"))
    }
    found = solve_on(3, tmp_path, case, {"solver.linear": "fieldsplit"})
    assert pressure(found) == pytest.approx(thiem(0.1) / 4, rel=0.03)
    assert found.summary["boundaries"]["upper"]["fluid_inflow"] == pytest.approx(-0.75 * RATE, 1e-3)


def test_a_well_on_a_corner_has_a_quarter_of_the_fracture():
    box = {"origin": [0, 0, -30], "size": [600, 600, 60], "cells": [7, 6, 2]}
    case = fractured([[0, 0, -20], [0, 0, 20]], mesh={"box": box})
    found = solve(case, {"boundaries.sides.region": ["xmax", "ymax"]})
    assert pressure(found) == pytest.approx(4 * thiem(0.1), rel=0.03)


def test_a_well_on_an_axis_may_end_in_the_fracture():
    box = {"origin": [0, -30], "size": [SQUARE * 600, 60], "cells": [8, 2]}
    case = fractured([[0, 30], [0, 0]], "abs(y) < 1e-6", mesh={"box": box, "axisymmetric": True})
    found = solve(case, {"boundaries.sides.region": ["xmax"]})
    assert pressure(found) == pytest.approx(thiem(0.1), rel=0.03)


@pytest.mark.parametrize("path", [[[130, 0]], [[130, -600, 0], [130, 600, 0]]], ids=["2D", "3D"])
def test_a_well_that_lies_in_a_fracture_drives_a_linear_flow(path):
    case, height = fractured(path), 1200
    if len(path) == 1:
        box = {"origin": [-600, -30], "size": [1200, 60], "cells": [11, 2]}
        case = fractured(path, "abs(y) < 1e-6", mesh={"box": box, "thickness": height})
    found = solve(case, {"boundaries.sides.region": ["xmin", "xmax"]})
    assert pressure(found) == pytest.approx(RATE / (ALONG * height) / (1 / 470 + 1 / 730), rel=0.03)


@pytest.mark.parametrize("conducts", [False, True], ids=["seal", "conduit"])
def test_a_fault_within_the_wells_cell_mirrors_it(conducts):
    """The rim holds the pressure of the well and its image."""
    K, gap, sign = 4e-10, 6, -1 if conducts else 1
    scale = RATE / (2 * np.pi * K * 20)
    both = f"-{scale}/2*(log((x - {gap})**2 + y**2) + {sign}*log((x + {gap})**2 + y**2) - {1 + sign}*log(600**2))"
    case = fractured(
        [[gap, 0]],
        mesh={
            "box": {"origin": [-600, -600], "size": [1200, 1200], "cells": [12, 13]},
            "thickness": 20,
        },
        materials={"default": {"K": K}},
        faults={"fault": {"where": "abs(x) < 1e-6", "aperture": 0.5, "K": K * 1e7**-sign}},
        boundaries={"sides": SIDES | {"pressure": f"({both})*(x > 0)"}},
        output={"probes": {"behind": [-30, 0]}},
    )
    found, expected = (
        solve(case),
        -scale * (np.log(0.1) + sign * np.log(2 * gap) - (1 + sign) * np.log(600)),
    )
    assert pressure(found) == pytest.approx(expected, rel=0.05)
    assert abs(found.summary["probes"]["behind"]["pressure"]) < 0.01 * expected


def test_a_source_on_a_fracture_feeds_it():
    box = {"origin": [-600, -30], "size": [1200, 60], "cells": [12, 2]}
    case = fractured([], "abs(y) < 1e-6", mesh={"box": box}, wells={})
    case |= {
        "sources": {"spring": {"point": [200, 0], "fluid": RATE}},
        "output": {"probes": {"there": [350, 0]}},
    }
    found = solve(case, {"boundaries.sides.region": ["xmin", "xmax"]}).summary
    assert found["probes"]["there"]["pressure"] == pytest.approx(RATE * 2 / 3 * 250 / ALONG)
    assert (
        found["range"]["pressure"][1] < 1.1 * RATE * 2 / 3 * 400 / ALONG
    )  # not that of the tight rock


def test_cold_water_in_a_hot_fracture_needs_the_pressure_of_a_fine_mesh():
    """The fine mesh resolves the cold, viscous zone; the coarse one leaves it to the well."""

    def case(x, y):
        return {
            "physics": ["flow", "heat"],
            "mesh": {"box": {"x": x, "y": [*(-np.array(y[:0:-1])), *y]}, "axisymmetric": True},
            "fluid": "water",
            "materials": {"default": SANDSTONE | {"permeability": 1e-22, "porosity": 0.01}},
            "faults": {"fracture": {"where": "abs(y) < 1e-9", "aperture": "0.3 mm"}},
            "initial": {"pressure": "30 MPa", "temperature": "150 degC"},
            "boundaries": {"xmax": {"pressure": "initial"}},
            "wells": {
                "well": {
                    "path": [[0, -1], [0, 1]],
                    "radius": 0.1,
                    "inject": 2e-3,
                    "temperature": "20 degC",
                }
            },
            "time": {"end": "2 day", "step": "0.25 day"},
        }

    y = [0, 0.1, 0.3, 0.8, 2, 6]
    fine = solve(case([0, *np.geomspace(0.3, 600, 30)], y))
    coarse = solve(case([0, 100, 200, 300, 450, 600], y))
    assert pressure(coarse) - 3e7 == pytest.approx(pressure(fine) - 3e7, rel=0.1)
    for found in (fine, coarse):
        assert max(map(abs, found.summary["balance"].values())) < 1e-5
        assert found.summary["faults"]["fracture"]["temperature"]["min"] > 293.15 - 0.5
