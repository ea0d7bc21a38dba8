import numpy as np
import pytest
from support import BRINE, SANDSTONE, box, refusal, solve, solve_on

AQUIFER = {
    "a0": 2.5e6,
    "b0": 0,
    "c0": 0,
    "alpha": 0,
    "beta": 0,
    "cf": 0,
    "mu": 4e9,
    "lambda": 4e9,
    "K": 3e-10,
    "Theta": 2,
}
SQUARE = {
    "mesh": box(10, 10, 1, size=[1000, 1000, 20]),
    "materials": {"default": AQUIFER},
    "boundaries": {
        "sides": {
            "region": ["xmin", "xmax", "ymin", "ymax"],
            "displacement": "fixed",
            "pressure": 0,
            "temperature": 0,
        }
    },
    "wells": {
        "w": {
            "path": [[500, 500, 20], [500, 500, 0]],
            "radius": 0.1,
            "inject": 0.01,
            "temperature": 0,
        }
    },
    "time": "steady",
    "output": {"fields": []},
}
# 0.539353 is the conformal radius of the unit square.
LOG = np.log(0.539353 * 1000 / 0.1)
UNIT = 0.01 / (2 * np.pi * 3e-10 * 20)
FLAT = {"mesh.thickness": 20, "wells.w.path": [[507, 496]]}
TANK = {
    "mesh": box(6, 6, 2, size=[600, 600, 40]),
    "fluid": BRINE,
    "materials": {"default": SANDSTONE},
    "initial": {"pressure": "20 MPa", "temperature": "90 degC"},
    "boundaries": {"default": {"displacement": "roller"}},
    "wells": {
        "w": {
            "path": [[210, 290, 40], [230, 320, 0]],
            "radius": 0.1,
            "inject": "2 l/s",
            "temperature": "30 degC",
        }
    },
    "time": {"end": "10 day", "step": "1.7 day"},
    "output": {"fields": []},
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mesh.box.cells": [23, 19, 2], "wells.w.path": [[507, 496, 20], [507, 496, 0]]},
        {"mesh.box.cells": [11, 11, 1]},
        {"discretization.degree": 2},
        {"mesh.box.cells": [30, 30, 2], "mesh.agglomerate": 40, "discretization.degree": 2},
        {"mesh": box(13, 10, size=[1000, 1000])} | FLAT,
        {"mesh": box(13, 10, size=[1000, 1000]), "discretization.degree": 3} | FLAT,
        {"mesh": {"voronoi": {"size": [1000, 1000], "cells": 150}}} | FLAT,
    ],
    ids=str,
)
def test_the_pressure_is_right_on_cells_a_thousand_times_wider_than_the_well(changes):
    summary = solve(SQUARE, changes).summary
    assert summary["wells"]["w"]["pressure"] == pytest.approx(UNIT * LOG, rel=0.01)
    assert summary["boundaries"]["sides"]["fluid_inflow"] == pytest.approx(-0.01, rel=1e-5)


def test_a_well_on_an_edge_between_ranks(tmp_path):
    assert solve_on(3, tmp_path, SQUARE).summary["wells"]["w"] == pytest.approx(
        solve(SQUARE).summary["wells"]["w"], rel=1e-5
    )


@pytest.mark.parametrize("skin", [3, -2])
def test_skin_adds_to_the_logarithm(skin):
    plain, changed = (
        solve(SQUARE, {"wells.w.skin": s}).summary["wells"]["w"]["pressure"] for s in (0, skin)
    )
    assert changed - plain == pytest.approx(UNIT * skin, rel=1e-3)


def test_anisotropy():
    """Stretched by the root of the anisotropy, this is the square again, with an elliptic well."""
    changes = {
        "mesh": box(20, 10, size=[2000, 500]),
        "mesh.thickness": 20,
        "wells.w.path": [[1000, 250]],
        "materials.default.K": [12e-10, 0.75e-10],
    }
    assert solve(SQUARE, changes).summary["wells"]["w"]["pressure"] == pytest.approx(
        UNIT * (LOG - np.log(1.25)), rel=0.01
    )


def test_layers_share_the_rate_by_their_permeability():
    sides = {
        "region": ["xmin", "xmax", "ymin", "ymax"],
        "displacement": "fixed",
        "pressure": 0,
        "temperature": 0,
    }
    changes = {
        "mesh.box.cells": [10, 10, 4],
        "materials.fast": AQUIFER | {"K": 27e-10, "where": "z > 15"},
    }
    changes["boundaries"] = {
        "upper": sides | {"where": "z > 15"},
        "lower": sides | {"where": "z < 15"},
    }
    summary = solve(SQUARE, changes).summary
    assert summary["boundaries"]["upper"]["fluid_inflow"] == pytest.approx(-0.0075, rel=0.01)
    assert summary["wells"]["w"]["pressure"] == pytest.approx(UNIT * LOG / 3, rel=0.01)


def test_pressure_control_and_limits():
    by_rate = solve(SQUARE).summary["wells"]["w"]["pressure"]
    held = solve(SQUARE, {"wells.w.inject": None, "wells.w.pressure": by_rate / 2}).summary[
        "wells"
    ]["w"]
    limited = solve(SQUARE, {"wells.w.pressure_limit": by_rate / 2}).summary["wells"]["w"]
    assert held["rate"] == pytest.approx(0.005, rel=1e-5)
    assert limited == pytest.approx(held, rel=1e-5)
    assert (
        solve(SQUARE, {"wells.w.pressure_limit": 2 * by_rate}).summary["wells"]["w"]["rate"] == 0.01
    )
    producer = {"wells.w.inject": None, "wells.w.produce": 0.01}
    assert solve(SQUARE, producer | {"wells.w.pressure_limit": -by_rate / 4}).summary["wells"]["w"][
        "rate"
    ] == pytest.approx(-0.0025, rel=1e-5)
    assert (
        solve(SQUARE, producer | {"wells.w.pressure_limit": 1e5}).summary["wells"]["w"]["rate"] == 0
    )


@pytest.mark.parametrize("method", ["backward_euler", "bdf2"])
@pytest.mark.parametrize(
    ("interpolation", "litres_a_second_for_a_day"),
    [("step", 2 * 3 + 5 * 4), ("linear", 3.5 * 3 + 2.5 * 4)],
)
def test_injected_volumes_are_exact(method, interpolation, litres_a_second_for_a_day):
    schedule = {
        "table": [["0 day", "2 l/s"], ["3 day", "5 l/s"], ["7 day", 0]],
        "interpolation": interpolation,
    }
    balance = solve(
        TANK, {"wells.w.inject": schedule, "time.method": method, "time.step": "0.7 day"}
    ).table("balance")
    volume = 86.4 * litres_a_second_for_a_day
    assert balance["fluid_wells"][-1] == pytest.approx(volume, rel=1e-9)
    assert balance["fluid_stored"][-1] == pytest.approx(volume, rel=1e-5)
    assert balance["heat_wells"][-1] == pytest.approx(volume * 1050 * 4000 * -60, rel=1e-3)


def test_reinjection_of_real_water_conserves_mass():
    from CoolProp.CoolProp import PropsSI

    wells = {
        "in": {
            "path": [[150, 300, 40], [150, 300, 0]],
            "radius": 0.1,
            "reinject": "out",
            "temperature": "30 degC",
        },
        "out": {"path": [[450, 300, 40], [450, 300, 0]], "radius": 0.1, "produce": "10 kg/s"},
    }
    results = solve(
        TANK, {"fluid": "water", "wells": wells, "time": {"end": "2 year", "step": "0.5 year"}}
    )
    for well in results.summary["wells"].values():
        density = PropsSI("D", "T", well["temperature"], "P", well["pressure"], "Water")
        assert abs(well["rate"]) * density == pytest.approx(10, rel=1e-4)
    injected = results.summary["wells"]["in"]
    enthalpies = [PropsSI("H", "T", T, "P", 20e6, "Water") for T in (303.15, 363.15)]
    assert injected["power"] == pytest.approx(10 * (enthalpies[0] - enthalpies[1]), rel=1e-3)
    assert max(map(abs, results.summary["balance"].values())) < 1e-5


def test_a_shut_well_under_gravity_reads_the_pressure_at_its_head():
    changes = {
        "gravity": [0, 0, -9.81],
        "initial.pressure": {"hydrostatic": {"pressure": "20 MPa"}},
        "wells.w.inject": None,
        "wells.w.produce": 0,
    }
    summary = solve(TANK, changes | {"wells.w.path": [[210, 290, 30], [230, 320, 0]]}).summary
    assert summary["wells"]["w"]["pressure"] == pytest.approx(20e6 + 1050 * 9.81 * 10, abs=20)


@pytest.mark.parametrize(
    "place",
    [
        {"point": [300, 300, 20]},
        {"line": [[100, 90, 5], [300, 300, 20], [300, 500, 20]]},
        {"where": "x < 200"},
    ],
)
def test_named_sources_deliver_their_totals(place):
    balance = solve(
        TANK,
        {
            "wells": {},
            "sources.s": place | {"heat": "40 kW", "fluid": "0.21 kg/s", "temperature": "70 degC"},
        },
    ).table("balance")
    assert balance["fluid_stored"][-1] == pytest.approx(2e-4 * 864000, rel=1e-5)
    assert balance["heat_stored"][-1] == pytest.approx((40e3 - 0.21 * 4000 * 20) * 864000, rel=1e-4)


@pytest.mark.parametrize(
    ("place", "x"),
    [({"point": [300, 300, 20]}, 300), ({"line": [[100, 90, 5], [300, 90, 5]]}, 200)],
)
def test_a_named_source_reads_its_rate_where_it_is(place, x):
    results = solve(TANK, {"wells": {}, "sources.s": place | {"heat": "3000 + 10*x"}})
    assert results.table("balance")["heat_sources"][-1] == pytest.approx((3000 + 10 * x) * 864000)
    assert any("source's middle" in own for own in results.summary["warnings"]) == ("line" in place)


def test_wells_and_sources_outside_the_mesh_are_refused():
    assert "wells.w.path: the well lies outside" in refusal(
        TANK, {"wells.w.path": [[900, 0, 0], [900, 0, 40]]}
    )
    assert "sources.s" in refusal(TANK, {"sources.s": {"point": [0, 0, 41], "heat": 1}})
