import shutil

import numpy as np
import pytest
from support import BRINE, ROOT, SANDSTONE, opened, refusal, solve, trial

import thm3d

SAND = SANDSTONE | {"permeability": "200 mD"}
SIDES = ["xmin", "xmax", "ymin", "ymax"]
# Two sands, 5 bar and 30 K apart, and a well through both.
LAYERS = {
    "physics": ["flow", "heat"],
    "mesh": {"box": {"origin": [0, 0, 0], "size": [600, 600, 60], "cells": [5, 5, 3], "z": [-1060, -1040, -1010, -1000]}},
    "fluid": BRINE,
    "materials": {
        "upper": SAND | {"where": "z > -1010"},
        "seal": SAND | {"where": "-1040 < z < -1010", "permeability": 1e-21, "thermal_conductivity": 1e-3},
        "lower": SAND | {"where": "z < -1040"},
    },
    "initial": {"pressure": "1e7 + 5e5*(z < -1040)", "temperature": "320 + 30*(z < -1040)"},
    "boundaries": {"sides": {"region": SIDES, "pressure": "initial"}},
    "wells": {"w": {"path": [[300, 300, 0], [300, 300, -1060]], "open": ["upper", "Lower"], "radius": 0.1, "shut_in": True}},
    "time": {"end": "40 day", "step": "20 day"},
    "output": {"fields": [], "probes": {"above": [300, 300, -1005]}},
}  # fmt: skip
STEADY = {"physics": ["flow"], "time": "steady", "wells.w.shut_in": None, "wells.w.inject": 0.01}


def test_a_well_that_is_shut_in_carries_water_and_heat_between_its_intervals():
    """Thiem's law in each sand, with the conformal radius of a square."""
    boundaries = {
        name: {"region": SIDES, "where": where, "pressure": "initial"}
        for name, where in (("top", "z > -1010"), ("bottom", "z < -1040"))
    }
    closed = {"table": [[0, 0], ["40 day", 1]]}
    results = solve(
        LAYERS, {"boundaries": boundaries, "wells.w.closed": closed, "time.end": "80 day"}
    )
    index = 2 * np.pi * 200 * 9.869233e-16 / 8e-4 / np.log(0.539353 * 600 / 0.1)
    crossflow = 5e5 * index / (1 / 10 + 1 / 20)
    leaving, table = -results.table("boundaries")["top.fluid_inflow"], results.table("wells")
    assert leaving[1] == pytest.approx(crossflow, rel=0.02)
    assert abs(leaving[3]) < 1e-3 * crossflow
    assert not table["w.rate"].any() and not table["w.volume_injected"].any()
    assert table["w.pressure"][1] - 1e7 == pytest.approx(5e5 * 2 / 3, rel=0.01)
    assert table["w.temperature"][1] == pytest.approx(350, abs=0.05)
    warming = np.diff(results.table("probes")["above.temperature"])
    assert warming[0] > 0.1 > 10 * abs(warming[3])
    assert max(map(abs, results.summary["balance"].values())) < 1e-5


@pytest.mark.parametrize(("excess", "brings"), [(5e5, True), (1e-2, False)])
def test_a_trickle_between_intervals_leaves_the_limiters_bounds_alone(excess, brings):
    initial = LAYERS["initial"] | {"pressure": f"1e7 + {excess}*(z < -1040)"}
    with opened(LAYERS | {"initial": initial}) as model:
        wells = next(own for own in model.physics if own.name == "wells")
        (inlet,) = wells.inlets(trial(model, length=1e6))
    assert inlet.rates.max() > 0
    assert np.any(inlet.rates > inlet.trickle) == brings


def test_a_survey_a_path_and_materials_give_the_same_well(tmp_path):
    """It is inclined by 10°, and its pressure is that at the top of the upper screen."""
    run, stretch = np.tan(np.radians(10)), 1 / np.cos(np.radians(10))
    (tmp_path / "survey.csv").write_text("MD [m],Inc [deg],Azi [deg]\n0,10,90\n1100,10,90\n")
    depths = (stretch * np.array([[1040, 1060], [1000, 1010]])).tolist()
    points = [[100 + run * z, 310, -z] for z in (0, 1000, 1060)]
    heavy = STEADY | {"gravity": [0, 0, -9.81], "initial.pressure": "hydrostatic"}
    found = [
        solve(LAYERS, heavy | {f"wells.w.{k}": v for k, v in own.items()}, folder=tmp_path).summary
        for own in (
            {"path": points[1:], "open": None},
            {"path": points[::2]},
            {"path": points[1:], "head": points[0], "open": depths},
            {"path": None, "survey": "survey.csv", "head": points[0], "open": depths},
        )
    ]
    open_hole, *pressures = (own["wells"]["w"]["pressure"] for own in found)
    assert pressures[1:] == pytest.approx([pressures[0]] * 2, rel=1e-5)
    assert pressures[0] == pytest.approx(open_hole, rel=0.01)
    for own in found:
        assert own["landmarks"]["w"][0] == pytest.approx(points[1])
        assert not own["warnings"]


def test_a_wellbore_above_the_mesh_stands_in_balance_with_the_ground():
    changes = {
        "fluid": "water",
        "gravity": [0, 0, -9.81],
        "initial.pressure": {"hydrostatic": {"pressure": "9.95 MPa"}},
        "initial.temperature": "285 - 0.035*z",
        "wells.w.wellbore": {"diameter": 0.2},
        "materials.seal.thermal_conductivity": 2.5,
        "time.end": "20 day",
    }
    from CoolProp.CoolProp import PropsSI

    pressure = 9.95e6
    for z in np.arange(-995, 0, 10):
        pressure -= 98.1 * PropsSI("D", "P", pressure - 49e3, "T", 285 - 0.035 * z, "Water")
    well = solve(LAYERS, changes).summary["wells"]["w"]
    assert well["wellhead_pressure"] == pytest.approx(pressure, abs=100)
    assert well["wellhead_temperature"] == pytest.approx(285, abs=1e-3)


def test_a_wellbore_loses_heat_by_the_conductivity_across_it():
    changes = {
        "wells.w.wellbore": {"diameter": 0.2, "surface_temperature": 285},
        "wells.w.shut_in": None,
        "wells.w.produce": "1 l/s",
        "materials.upper.thermal_conductivity": [4.5, 2.0, 0.8],
        "time.end": "20 day",
    }
    own, given = (
        solve(LAYERS, changes | more).summary["wells"]["w"]["wellhead_temperature"]
        for more in ({}, {"wells.w.wellbore.thermal_conductivity": 3})
    )
    assert own == pytest.approx(given, abs=1e-6)


def test_a_survey_that_does_not_suit_the_case_is_warned_of(tmp_path):
    (tmp_path / "s.csv").write_text("MD [m],x,y,z\n700,300,300,-700\n1060,300,300,-1060\n")
    changes = {"wells.w.path": None, "wells.w.survey": "s.csv", "gravity": [0, -9.81, 0]}
    changes |= STEADY | {"wells.w.wellbore": {"diameter": 0.2}}
    found = " ".join(solve(LAYERS, changes, folder=tmp_path).summary["warnings"])
    assert "begins at a measured depth of 700 m" in found and "has z pointing up" in found


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"wells.w.open": "shale"}, '"shale" is no material'),
        ({"wells.w.open": [1000, 1100]}, "is not within the well"),
        ({"wells.w.open": [[1020, 1000]]}, "give [top, bottom]"),
        ({"wells.w.open": [[10, 20]]}, "wells.w.open: the well lies outside the mesh"),
        ({"wells.w.path": [[300, 300, 0], [300, 300, -1020]]}, 'does not pass through "Lower"'),
        ({"wells.w.path": None}, "give either a path or a survey"),
        ({"wells.w.open": None, "wells.w.wellbore": {"diameter": 0.2}}, "give head or open"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_mistakes_are_named(changes, says):
    assert says in refusal(LAYERS, STEADY | changes)


def test_totals_that_a_checkpoint_of_format_1_lacks_stay_empty(tmp_path):
    folder = shutil.copytree(ROOT / "tests/results/format_1_limited", tmp_path / "old")
    for end in (1, 1.25):
        case = thm3d.Case.load(folder / "case.yaml", {"time.end": end})
        results = thm3d.run(case, output=folder, restart=True)
        assert results.summary["wells"]["cold"]["volume_injected"] is None
        assert "lacks totals of the wells" in " ".join(results.summary["notes"])
    assert results.table("wells")["cold.rate"] == pytest.approx([2.25, 2.5, 2.75, 3, 3.25])
