"""Sticking, slipping, opening and weakening."""

import numpy as np
import pytest
from support import BRINE, SANDSTONE, assert_same, solve, solve_on
from verification import fault_forms as exact
from verification.faulted import (
    DISPLACED,
    FAULT,
    HEIGHT,
    MODULUS,
    MU,
    NORMAL,
    depleted,
    maps_of,
    series,
    sheared_block,
)

import thm3d


def test_slip_follows_the_shear_in_3d_and_dilates():
    way, far, tangent = np.array([0.6, -0.8]), 0.01, np.tan(0.08)
    found = solve(
        sheared_block(
            {"friction": 0.6, "dilation_angle": 0.08}, [[*(far * way), 0]], cells=(3, 3, 2)
        )
    )
    slip = (MU * far / HEIGHT - 0.6 * NORMAL) / (MU + 0.6 * MODULUS * tangent) * HEIGHT
    maps = maps_of(found)
    middle = np.abs(maps["middle"][:, :2] - 1.5e4).max(axis=1) < 5e3
    assert maps["slip_vector"][middle] == pytest.approx(
        np.tile([*(slip * way), 0], (2, 1)), rel=5e-3, abs=1e-9
    )
    assert maps["opening"][middle] == pytest.approx(slip * tangent, rel=5e-3)
    assert maps["slip_tendency"][middle] == pytest.approx(0.6)


def test_a_fault_opens_and_closes_again():
    case = sheared_block({"friction": 0.6, "normal_stiffness": 4e10}, [[0, 3e-3], [0, -1e-3]])
    found = solve(
        case, {"boundaries.sides": {"region": ["xmin", "xmax"], "displacement": "roller"}}
    )
    opening, stress = series(found, "opening"), series(found, "normal_stress")
    assert (opening[4], stress[4]) == pytest.approx((3e-3 - NORMAL * HEIGHT / MODULUS, 0), abs=1e-8)
    squeeze = -1e-3 / (HEIGHT / MODULUS + 1 / 4e10)
    assert (opening[8], stress[8]) == pytest.approx((squeeze / 4e10, squeeze - NORMAL))


def test_a_penny_crack_on_an_axis():
    places = np.sinh(np.linspace(0, 1, 9) * 6) / np.sinh(6)
    x = [*(10 - 10 * np.linspace(1, 0, 9) ** 2), *(10 + 190 * places[1:])]
    case = {
        "physics": ["mechanics"],
        "mesh": {
            "box": {"x": x, "y": [*(-200 * places[:0:-1]), *(200 * places)]},
            "axisymmetric": True,
        },
        "materials": {
            "default": {"young_modulus": 3e10, "poisson_ratio": 0.2, "biot_coefficient": 0}
        },
        "faults": {"crack": {"where": "abs(y) < 1e-9 and x < 10", "friction": 0.6}},
        "initial": {"pressure": 0, "stress": -5e6},
        "prescribed": {"pressure": 7e6},
        "boundaries": {"default": {"displacement": "roller"}},
        "discretization": {"degree": 2},
        "time": "steady",
    }
    opening = solve(case).summary["faults"]["crack"]["opening"]["mean"]
    assert opening == pytest.approx(2 / 3 * exact.penny(0, 10, 2e6, 3e10, 0.2), rel=0.02)


def test_a_fault_beyond_its_strength_is_named():
    case = sheared_block({"friction": "0.6 - 0.3*(x > 15000)"}, [[0, 0]])
    found = solve(case, {"initial.stress": [[-1e7, 4e6, 0], [4e6, -1e7, 0], [0, 0, -1e7]]})
    (warning,) = (each for each in found.summary["warnings"] if "strength" in each)
    assert "faults.f" in warning and "(22500, 1)" in warning


@pytest.mark.parametrize(("drop", "runs"), [(16.5e6, False), (17.6e6, True)])
def test_weakening_runs_away_where_theory_says(tmp_path, drop, runs):
    """That is at 17.05 MPa."""
    (tmp_path / "mesh.geo").write_text(DISPLACED)
    case = depleted(drop, residual_friction=0.2, weakening_distance=0.02)
    found = solve(case | {"mesh": {"file": "mesh.geo"}, "time": "steady"}, folder=tmp_path).summary
    stable = FAULT.slip(-drop, 0.32 / 0.02)[1].max()
    assert np.isnan(stable) == runs == any("run away" in each for each in found["warnings"])
    slip = found["faults"]["fault"]["slip"]["max"]
    assert slip > 0.02 if runs else slip == pytest.approx(stable, rel=0.05)


SIDES = {"boundaries.sides": {"region": ["xmin", "xmax"], "displacement": [None, 0]}}
BRITTLE = {"friction": 0.6, "residual_friction": 0.3, "weakening_distance": 1e-4}


def test_error_control_finds_when_slip_runs_away_and_goes_on():
    case = sheared_block(BRITTLE, [[4e-3, 0]]) | {"time": {"end": 1, "tolerance": 1e-3}}
    found = solve(case, SIDES)
    (warning,) = found.summary["warnings"]
    times = [float(word) for word in warning.split() if word.startswith("0.")]
    assert times == pytest.approx([0.6 * NORMAL * HEIGHT / MU / 4e-3] * 2, rel=5e-3)
    assert found.summary["faults"]["f"]["slip"]["mean"] == pytest.approx(
        4e-3 - 0.3 * NORMAL * HEIGHT / MU
    )
    assert found.summary["steps"] < 60


def test_a_step_that_takes_all_the_friction_at_once_gets_a_warning():
    (warning,) = solve(sheared_block(BRITTLE, [[0.1, 0]]), SIDES).summary["warnings"]
    assert "faults.f: it weakens fully within one step" in warning


def test_a_collapse_stops_the_run_with_its_results_whole(tmp_path):
    """Under a growing load, nothing holds the upper block once the fault gives."""
    case = sheared_block({"friction": 0.6}, [[0, 0]])
    case["boundaries"] |= {
        "ymax": {"traction": ["1e7*t", 0]},
        "sides": {"region": ["xmin", "xmax"], "displacement": [None, 0]},
    }
    with pytest.raises(thm3d.ConvergenceError, match=r"at t = 0\.(6|5999).*faults\.f"):
        solve(case, output=tmp_path / "out")
    found = thm3d.Results(tmp_path / "out")
    assert found.summary["status"] == "not_converged" and len(found.faults.times) < 25


def stimulated(fault, rate, shear=0.0):
    """Injection into a fracture in granite, and then a rest."""
    planes = [2, 6, 18, 60, 200]
    granite = {
        "young_modulus": 3e10,
        "permeability": 1e-18,
        "porosity": 0.02,
        "biot_coefficient": 0.5,
    }
    return {
        "physics": ["flow", "mechanics"],
        "mesh": {
            "box": {
                "x": [*range(0, 61, 4), 80, 120, 200],
                "y": [*(-y for y in planes[::-1]), 0, *planes],
            }
        },
        "fluid": BRINE,
        "materials": {"default": SANDSTONE | granite},
        "faults": {"f": {"where": "abs(y) < 1e-9", "friction": 0.6} | fault},
        "initial": {"pressure": 1e7, "stress": [[-2e7, shear, 0], [shear, -2e7, 0], [0, 0, -2e7]]},
        "boundaries": {
            "xmin": {"displacement": [None, 0] if shear else "roller"},
            "default": {"displacement": "fixed", "pressure": "initial"},
        },
        "sources": {"well": {"point": [0, 0], "fluid": rate, "until": 200}},
        "time": {"end": 300, "step": 100},
        "solver": {"linear": "fieldsplit"},
    }


def test_injection_makes_a_fault_slip_and_conduct_under_every_scheme(tmp_path):
    case = stimulated({"aperture": 3e-5, "dilation_angle": 0.05}, 1e-5, 5e6)
    whole = solve(case, {"solver.scheme": "FHM"})
    split = solve_on(2, tmp_path, case, {"solver.scheme": "F-H-M"})
    assert_same(whole, split, 1e-4, ["pressure", "displacement"])
    assert whole.summary["cut_steps"] == split.summary["cut_steps"] == 0
    maps = maps_of(whole)
    assert maps["aperture"].max() > 6e-5
    assert maps["aperture"] == pytest.approx(3e-5 + np.tan(0.05) * maps["slip"], rel=0.02)


def test_a_hydraulic_fracture_opens_as_in_theory():
    """Without toughness or leak-off, after Garagash and Detournay (2005)."""
    case = stimulated({"aperture": 1e-5}, 1e-4)
    found = solve(
        case, {"materials.default.permeability": 1e-22, "time": {"end": 200, "step": 100}}
    )
    modulus, viscosity = 3e10 / (1 - 0.25**2), 12 * BRINE["viscosity"]
    length = (modulus * 2e-4**3 * 200**4 / viscosity) ** (1 / 6)
    maps = maps_of(found)
    assert maps["opening"].max() == pytest.approx(
        1.126 * length * (viscosity / (modulus * 200)) ** (1 / 3), rel=0.1
    )
    centroid = np.average(maps["middle"][:, 0], weights=maps["opening"])
    assert centroid == pytest.approx(0.406 * 0.6152 * length, rel=0.1)  # of (1 - x²)^⅔
    assert abs(found.summary["balance"]["fluid"]) < 1e-5


def test_cooling_opens_a_fracture_and_draws_more_flow():
    case = stimulated({"aperture": 5e-4, "normal_stiffness": 1e10}, 0)
    case |= {
        "physics": ["flow", "heat", "mechanics"],
        "sources": {},
        "time": {"end": "60 day", "step": "20 day"},
    }
    case["initial"]["temperature"] = 420
    case["boundaries"]["xmin"] |= {"pressure": "11 MPa", "inflow_temperature": 340}
    runs = [solve(case, {"solver.scheme": scheme}) for scheme in ("FM-H", "FHM", "F-H-M")]
    warm = solve(case, {"boundaries.xmin.inflow_temperature": 420}).summary
    cold = runs[0].summary
    assert cold["faults"]["f"]["aperture"]["max"] > 1.1 * warm["faults"]["f"]["aperture"]["max"]
    assert (
        cold["boundaries"]["xmin"]["fluid_inflow"]
        > 1.05 * warm["boundaries"]["xmin"]["fluid_inflow"]
    )
    for other in runs[1:]:
        assert_same(runs[0], other, 1e-4)
