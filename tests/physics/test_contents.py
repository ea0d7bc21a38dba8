"""Real water keeps its mass and its energy, whatever the steps."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.integrate import solve_bvp
from scipy.optimize import fsolve
from support import BRINE, SANDSTONE, box, solve, solve_on

from thm3d.laws.water import water_table
from thm3d.physics.energy import Energy

P0, T0, N = 5e6, 300.0, 0.2
SEALED = {
    "physics": ["flow", "heat"],
    "mesh": box(2, 2, size=[3, 2]),
    "fluid": "water",
    "materials": {"default": SANDSTONE | {"pore_compressibility": 0}},
    "initial": {"pressure": P0, "temperature": T0},
    "sources": {"heat": 150},
}


@pytest.mark.parametrize(
    "time", [{"step": 1e6}, {"step": 1e5}, {"step": 3e5, "method": "bdf2"}], ids=str
)
def test_a_rigid_box_keeps_its_density_and_gains_internal_energy(time):
    density = PropsSI("D", "P", P0, "T", T0, "Water")

    def stored(T):
        gained = PropsSI("U", "D", density, "T", T, "Water") - PropsSI(
            "U", "D", density, "T", T0, "Water"
        )
        return N * density * gained + (1 - N) * 2650 * 800 * (T - T0)

    (T,) = fsolve(lambda T: stored(T[0]) / 1.5e8 - 1, [350])
    summary = solve(SEALED | {"time": time | {"end": 1e6}}).summary
    assert summary["means"]["temperature"] == pytest.approx(T, abs=0.01)
    assert summary["means"]["pressure"] == pytest.approx(
        PropsSI("P", "D", density, "T", T, "Water"), rel=1e-3
    )
    assert max(map(abs, summary["balance"].values())) < 1e-4


def test_the_budget_shows_a_wrong_storage_term(monkeypatch):
    right = Energy.storage
    monkeypatch.setattr(Energy, "storage", lambda self, at: 1.1 * right(self, at))
    summary = solve(SEALED | {"time": {"end": 1e6, "step": 5e5}}).summary
    assert summary["balance"]["heat"] < -0.05


def test_budgets_close_in_a_flood_of_water_under_gravity(tmp_path):
    case = {
        "mesh": {"box": {"origin": [4e5, 5e6, -2000], "size": [300, 200, 100], "cells": [5, 3, 3]}},
        "fluid": "water",
        "gravity": [0, 0, -9.81],
        "materials": {"default": SANDSTONE},
        "initial": {"pressure": {"hydrostatic": {"elevation": 0}}, "temperature": "300 - 0.03*z"},
        "boundaries": {
            "zmin": {"displacement": "fixed"},
            "xmax": {"leakage": {"coefficient": 1e-12, "ambient": "initial"}},
        },
        "wells": {
            "cold": {
                "path": [[400070, 5000090, -1910], [400100, 5000110, -1990]],
                "radius": 0.1,
                "inject": "10 kg/s",
                "temperature": 310,
            }
        },
        "time": {"end": "1 year", "step": "0.25 year", "method": "bdf2"},
    }
    results = solve_on(2, tmp_path, case)
    assert max(map(abs, results.summary["balance"].values())) < 1e-5
    assert results.summary["range"]["temperature"][0] > 309.9


def test_throttled_water_keeps_its_enthalpy():
    case = SEALED | {
        "mesh": box(20, 1, size=[10, 1]),
        "materials": {"default": {"permeability": "1 mD", "thermal_conductivity": 1e-3}},
        "initial": {"pressure": 3e7, "temperature": 320},
        "boundaries": {
            "xmin": {"pressure": 3e7, "inflow_temperature": 320},
            "xmax": {"pressure": 2e6},
        },
        "sources": {},
        "time": "steady",
        "output": {"probes": {"out": [10, 0.5]}},
    }
    expected = PropsSI("T", "P", 2e6, "H", PropsSI("H", "P", 3e7, "T", 320, "Water"), "Water")
    assert solve(case).summary["probes"]["out"]["temperature"] == pytest.approx(expected, abs=0.03)


HEIGHT, PERMEABILITY, CONDUCTIVITY, ENDS = 400, 2e-16, 2.5, [(1.4e7, 400.0), (8e6, 300.0)]


def rising_water():
    """p and T up a column, by collocation. The unknowns are scaled to be near 1."""

    def slopes(_, y, fluxes):
        mass, energy = fluxes[0] * 1e-6, fluxes[1]
        rho, mu, h = water_table().at(1e6 * y[0], 100 * y[1], "density", "viscosity", "enthalpy")
        dp = -mass * mu / (PERMEABILITY * rho) - rho * 9.81
        dT = (mass * (h + 9.81 * HEIGHT * _) - energy) / CONDUCTIVITY
        return HEIGHT * np.array([dp / 1e6, dT / 100])

    ends, heights = np.array(ENDS) / [1e6, 100], np.linspace(0, 1, 400)
    guess = np.outer(ends[0], 1 - heights) + np.outer(ends[1], heights)
    found = solve_bvp(
        slopes,
        lambda a, b, _: np.concatenate([a - ends[0], b - ends[1]]),
        heights,
        guess,
        [2, 1],
        tol=1e-5,
    )
    assert found.success
    return lambda z: found.sol(z / HEIGHT) * [[1e6], [100]]


@pytest.mark.parametrize(("degree", "cells"), [(1, 16), (2, 8)])
def test_full_orders_with_gravity_and_water(degree, cells):
    """The viscosity falls to a quarter along the column."""
    exact, errors = rising_water(), []
    for n in (cells, 2 * cells):
        case = {
            "physics": ["flow", "heat"],
            "mesh": box(n // 4, n, size=[HEIGHT / 4, HEIGHT]),
            "fluid": "water",
            "gravity": [0, -9.81],
            "materials": {
                "default": {"permeability": PERMEABILITY, "thermal_conductivity": CONDUCTIVITY}
            },
            "initial": {"pressure": 1e7, "temperature": 330},
            "boundaries": {
                name: {"pressure": p, "temperature": T}
                for name, (p, T) in zip(("ymin", "ymax"), ENDS, strict=True)
            },
            "time": "steady",
            "solver": {"tolerance": 1e-10},
            "discretization": {"degree": degree, "limiter": False},
            "output": {"lines": {"up": {"from": [3, 0], "to": [91, HEIGHT], "points": 997}}},
        }
        line = solve(case).table("lines")
        errors.append(
            np.linalg.norm([line["pressure"], line["temperature"]] - exact(line["y"]), axis=1)
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.3)


def test_an_overshoot_at_a_front_does_not_grow_with_what_the_gradient_adds():
    """Where the conductivity jumps, the initial gradient warms the rock by 0.4 K in these 40 years."""
    case = {
        "physics": ["flow", "heat"],
        "mesh": {
            "box": {"size": [2000, 460], "cells": [16, 1], "y": [0, 140, 200, 230, 260, 320, 460]}
        },
        "fluid": BRINE | {"volumetric_thermal_expansion": 0},
        "materials": {
            "aquifer": SANDSTONE | {"where": "abs(y - 230) < 30", "thermal_conductivity": 3.5},
            "default": SANDSTONE | {"permeability": 1e-19, "thermal_conductivity": 1.8},
        },
        "model": {"mechanical_heating": False},
        "initial": {"pressure": 2e7, "temperature": "360 - 0.031*y"},
        "boundaries": {
            "inlet": {
                "where": "x < 1 and abs(y - 230) < 30",
                "pressure": 2.6e7,
                "inflow_temperature": 310,
            },
            "xmax": {"pressure": "initial"},
            "outer": {"region": ["ymin", "ymax"], "temperature": "initial"},
        },
        "time": {"end": "40 year", "step": "2 year"},
        "output": {"fields": []},
    }
    low, high = solve(case).summary["regions"]["default"]["temperature_change"]
    assert low < -20
    assert high < 0.4 + 0.5 + 0.002 * 50


@pytest.mark.parametrize("gradient", [0, 0.031])
def test_throttling_gives_no_room_to_an_overshoot_in_the_rock_that_seals(gradient):
    """Cooling lowers the seal's pressure by many MPa, but no water flows there to be warmed by that."""
    case = {
        "physics": ["flow", "heat"],
        "mesh": {
            "box": {"size": [800, 500], "cells": [8, 1], "y": [0, 120, 220, 250, 280, 380, 500]}
        },
        "fluid": "water",
        "materials": {
            "aquifer": SANDSTONE | {"where": "abs(y - 250) < 30", "permeability": 1e-12},
            "default": SANDSTONE | {"permeability": 1e-21},
        },
        "initial": {"pressure": 4e7, "temperature": f"360 - {gradient}*y"},
        "boundaries": {
            "inlet": {
                "where": "x < 1 and abs(y - 250) < 30",
                "pressure": 4.05e7,
                "inflow_temperature": 300,
            },
            "outlet": {"where": "x > 799 and abs(y - 250) < 30", "pressure": "initial"},
            "outer": {"region": ["ymin", "ymax"], "temperature": "initial"},
        },
        "time": {"end": "10 year", "step": "1 year"},
        "output": {"fields": []},
    }
    low, high = solve(case).summary["regions"]["default"]["temperature_change"]
    assert low < -15
    assert high < 0.5
