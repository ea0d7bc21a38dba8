"""Thermal dispersion beside the other features. Its closed forms are in verification/dispersed.py."""

import numpy as np
import pytest
from support import SANDSTONE, assert_same, box, refusal, solve, solve_on
from verification.dispersed import CARRIED, radial_front, sand

from thm3d.laws.brine import brine_table

FIELDS = ("pressure", "temperature")


def channel(**rest):
    """Steady flow of 2e-7 m/s, from a held temperature of 1 to one of 0."""
    ends = {"xmin": {"fluid_inflow": 2e-7, "temperature": 1}}
    ends["xmax"] = {"pressure": 0, "temperature": 0}
    probes = {"probes": {"inside": [13, 2]}}
    case = sand(2.2, 9, 0.7, mesh=box(20, 2, size=[20, 5]), boundaries=ends, time="steady")
    return case | {"output": probes} | rest


@pytest.mark.parametrize(
    "rest",
    [
        {"mesh": {"voronoi": {"size": [20, 5], "cells": 120}}},
        {"faults": {"thin": {"where": "abs(x - 10) < 1e-6", "aperture": 1e-4, "K": 1e-7}}},
        {"solver": {"scheme": "FHM", "linear": "fieldsplit", "initial_guess": "linear"}},
        {"solver": {"scheme": "F-H-M", "linear": "ilu", "stop": "increment"}},
    ],
    ids=["polygons", "fault", "together", "apart"],
)
def test_the_steady_exponential(rest):
    rate = CARRIED * 2e-7 / (2.2 + CARRIED * 2e-7 * 9)
    found = solve(channel(**rest)).summary["probes"]["inside"]["temperature"]
    assert found == pytest.approx(1 - np.expm1(13 * rate) / np.expm1(20 * rate), rel=2e-3)


def test_only_what_the_fluid_carries_crosses_an_open_boundary():
    data = channel(time={"end": 4e7, "step": 1e7}, output={"probes": {"outlet": [20, 2]}})
    data["boundaries"] = {"xmin": {"fluid_inflow": 2e-7, "inflow_temperature": 3}, "xmax": {"pressure": 0}}  # fmt: skip
    summary = solve(data).summary
    inlet, outlet = (summary["boundaries"][end]["heat_inflow"] for end in ("xmin", "xmax"))
    assert inlet == pytest.approx(5 * 2e-7 * CARRIED * 3, rel=1e-5)
    leaving = summary["probes"]["outlet"]["temperature"]
    assert leaving > 0.3
    assert -outlet == pytest.approx(5 * 2e-7 * CARRIED * leaving, rel=2e-3)


def test_a_well_on_the_axis():
    data = sand(
        1e-3, 3, 0.5,
        mesh=box(45, 1, size=[90, 2]) | {"axisymmetric": True},
        boundaries={"xmax": {"pressure": 0}},
        wells={"well": {"path": [[0, 0], [0, 2]], "radius": 0.1, "inject": 8e-4, "temperature": 1}},
        time={"end": 8e6, "step": 4e5, "method": "bdf2"},
        output={"probes": {f"r{r}": [r, 1] for r in (25, 41, 55)}},
    )  # fmt: skip
    found = [own["temperature"] for own in solve(data).summary["probes"].values()]
    assert found == pytest.approx(radial_front(np.array([25, 41, 55]), 8e6, 4e-4, 3), abs=0.015)


def test_brine_disperses_with_its_own_heat_capacity_across_bedding():
    """Level flow under a vertical gradient, far from the reference temperature."""
    rock = SANDSTONE | {"dispersivity": {"along": "10 m", "across": "150 cm"}}
    rock |= {"bedding": {"normal": [0, 1]}, "thermal_conductivity": {"along": 3, "across": 1.7}}
    held = {"temperature": "initial"}
    summary = solve(
        {
            "physics": ["flow", "heat"],
            "mesh": box(4, 4, size=[20, 5]),
            "fluid": {"brine": {"salinity": 0.15}},
            "materials": {"default": rock},
            "model": {"reference_temperature": 290, "mechanical_heating": False},
            "initial": {"pressure": 1e7, "temperature": "420 - 0.01 * y"},
            "boundaries": {"xmin": {"fluid_inflow": 1e-6}, "xmax": {"pressure": 1e7}, "ymin": held, "ymax": held},
            "time": "steady",
        }
    ).summary  # fmt: skip
    capacity = np.prod(brine_table(0.15).at(1e7, 420, "density", "specific_heat"))
    expected = 20 * 0.01 * (1.7 + capacity * 1e-6 * 1.5)
    assert summary["boundaries"]["ymin"]["heat_inflow"] == pytest.approx(expected, rel=2e-3)


def test_a_doublet_stays_bounded_and_balanced_on_two_ranks_with_a_restart(tmp_path):
    sharp = SANDSTONE | {"dispersivity": {"along": 8, "across": 0}, "pore_compressibility": 1e-9}
    well = {"radius": 0.1}
    data = {
        "physics": ["flow", "heat"],
        "mesh": box(7, 5, size=[140, 100]),
        "fluid": {"brine": {"salinity": "120 g/l"}},
        "materials": {"default": sharp, "plain": SANDSTONE | {"where": "y > 80"}},
        "model": {"mechanical_heating": False},
        "initial": {"pressure": 2e7, "temperature": 350},
        "boundaries": {"xmax": {"pressure": "initial"}},
        "wells": {
            "cold": well | {"path": [[43, 36]], "inject": 2e-4, "temperature": 300},
            "warm": well | {"path": [[96, 63]], "produce": 2e-4},
        },
        "time": {"end": 9e6, "step": 3e6},
        "solver": {"tolerance": 1e-8},
    }
    whole = solve(data)
    assert 300 - 1e-4 < whole.field("temperature").min() < 305
    assert whole.field("temperature").max() < 350 + 1e-4
    assert np.abs(whole.table("balance")["heat_imbalance"]).max() < 1e-6
    solve(data, {"time.end": 6e6}, output=tmp_path / "on_2")
    assert_same(whole, solve_on(2, tmp_path, data, None, "--restart"), 1e-5, FIELDS)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("10 m", "give two lengths"),
        ({"along": 10}, "dispersivity.across"),
        ({"along": -1, "across": 0}, "must be at least 0 m"),
        ({"along": "1 + T", "across": 0}, "dispersivity.along"),
    ],
)
def test_mistakes(given, cause):
    assert cause in refusal(channel(), {"materials.default.dispersivity": given})


def test_an_exact_solution_is_refused():
    data = channel(exact={"pressure": "x", "temperature": "y"})
    assert "dispersivity: an exact solution cannot" in refusal(data)
