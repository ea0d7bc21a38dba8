import numpy as np
import pytest
from stages.sites import HOLE, SHEAR, SOLID, block
from support import box, solve

STIFF = {"young_modulus": 25e9, "poisson_ratio": 0.15}
YIELDING = SOLID | {
    "plasticity": {
        "model": "mohr_coulomb",
        "cohesion": 6e6,
        "friction_angle": "25 deg",
        "dilation_angle": "5 deg",
    }
}


def test_backfill_and_rock_are_springs_in_series():
    """The support has moved before the filling comes, and moves again after."""
    rock = {"young_modulus": 3e9, "poisson_ratio": 0}
    case = {
        "physics": ["mechanics"],
        "mesh": box(5, 1, size=[2.5, 0.5]),
        "materials": {
            "default": rock,
            "dug": rock | {"where": "x > 1.5", "until": 1},
            "fill": rock | {"where": "x > 1.5", "from": 2, "young_modulus": 7e9},
        },
        "initial": {"stress": [-12e6, 0, 0]},
        "boundaries": {
            "sides": {"region": ["xmin", "ymin", "ymax"], "displacement": "roller"},
            "xmax": {"displacement": [{"table": [[0, 1e-3], [3, -2e-3]]}, None]},
        },
        "time": {"end": 4, "step": 1},
        "solver": {"tolerance": 1e-10},
        "output": {"probes": {"rock": [0.6, 0.2], "fill": [2.1, 0.2]}},
    }
    table, stress = solve(case).table("probes"), -3e-3 / (1.5 / 3e9 + 1 / 7e9)
    assert table["rock.stress_xx"] == pytest.approx([-12e6, -10.8e6, 0, 0, stress], abs=1)
    assert table["fill.stress_xx"][3:] == pytest.approx([0, stress], abs=1)
    assert table["fill.displacement_x"][3:] == pytest.approx(
        [0, -3e-3 - 0.4 * stress / 7e9], abs=1e-10
    )


@pytest.mark.parametrize(
    ("mesh", "rock", "fill"),
    [("triangles", SOLID, SOLID), ("polytopes", YIELDING, STIFF), ("rings", SOLID, STIFF)],
)
def test_a_filling_moves_nothing_and_has_no_stress(mesh, rock, fill):
    materials = {
        "default": rock,
        "hole": SOLID | {"where": HOLE, "until": 1},
        "fill": fill | {"where": HOLE, "from": "2 + (x < 0.6)"},
    }
    results = solve(block(materials, mesh, end=4))
    moved = results.table("probes")["rock.displacement_x"]
    assert moved[3:] == pytest.approx(moved[2], rel=1e-7)
    grid = results.grid()
    filling = grid.extract_cells(grid["material"] == 2)
    assert np.abs(filling["stress"]).max() < 10
    assert np.abs(filling["displacement"]).max() < 1e-7 * abs(moved[2])


def test_a_filling_that_is_dug_out_again_leaves_no_trace():
    hole = {"hole": SOLID | {"where": HOLE, "until": 1}}
    fill = {"fill": STIFF | {"where": HOLE, "from": 2, "until": 3, "release": 0.5}}
    loads = {"boundaries.ymax.load": "1e6 * t * x"}
    plain, refilled = (
        solve(block(own, end=4), loads).table("probes")["rock.displacement_x"]
        for own in (hole, hole | fill)
    )
    assert refilled[3] != pytest.approx(plain[3], rel=0.01)
    assert refilled[-1] == pytest.approx(plain[-1], rel=1e-7)


def test_each_lift_bears_its_own_weight_and_that_of_those_above():
    """Nothing is there at first above y = 0.9. A lift's displacement counts from when it is laid."""
    ground = SOLID | {"porosity": 0, "grain_density": 2500}
    lifts = STIFF | {
        "porosity": 0.3,
        "grain_density": 2000,
        "where": "y > 0.9",
        "from": "1 + (y > 1.8)",
    }
    case = block({"default": ground, "lifts": lifts}, gravity=[0, -9.81], fluid={"density": 1100})
    case |= {"initial": {"stress": "lithostatic"}, "discretization": {"degree": 2}}
    case["output"] = {"probes": {"ground": [1, 0.5], "first": [1, 1.3], "second": [1, 2.2]}}
    del case["boundaries"]["ymax"]
    probes, weight = solve(case).summary["probes"], (0.7 * 2000 + 0.3 * 1100) * 9.81
    stresses = [-2500 * 9.81 * 0.4 - 1.8 * weight, -1.4 * weight, -0.5 * weight]
    assert [own["stress"][1] for own in probes.values()] == pytest.approx(stresses, rel=1e-6)
    soft, stiff = 6e9 * 0.7 / (1.3 * 0.4), 25e9 * 0.85 / (1.15 * 0.7)
    settled = 0.9 * weight * (0.9 / soft + 0.9 / stiff) + weight * (0.9 * 0.4 - 0.4**2 / 2) / stiff
    assert probes["second"]["displacement"][1] == pytest.approx(-settled, rel=1e-6)


@pytest.mark.parametrize("held", ["release", "support"])
def test_a_lining_takes_the_load_that_is_left(held):
    """Convergence and confinement, by Lamé: 40 % of the stress is left when the lining comes."""
    planes = [0, 0.85, 0.9, 0.95, 1, *np.geomspace(1, 6, 16)[1:].tolist()]
    shaft = SOLID | {"where": "x < 1", "until": 0}
    case = block(
        {"shaft": shaft, "lining": STIFF | {"where": "(x > 0.85) * (x < 1)", "from": 3}}, end=5
    )
    case |= {
        "mesh": {"box": {"x": planes, "y": [0, 0.1]}, "axisymmetric": True},
        "initial": {"stress": -8e6},
        "boundaries": {
            "ends": {"region": ["ymin", "ymax"], "displacement": "roller"},
            "xmax": {"load": 0},
        },
        "output": {"probes": {"wall": [1, 0.03], "lining": [0.925, 0.03]}},
    }
    if held == "release":
        shaft["release"] = 5
    else:
        case["boundaries"]["wall"] = {"where": "abs(x - 1) < 1e-3", "total_load": 3.2e6}
    case["materials"]["shaft"] = shaft
    table = solve(case).table("probes")
    rock = ((1 - 0.6) * 1 + 36) / (2 * SHEAR * 35)
    lining = ((1 - 0.3) + 0.85**2) / (25e9 / 1.15 * (1 - 0.85**2))
    pressure = 3.2e6 * rock / (rock + lining)
    moved = table["wall.displacement_x"]
    assert moved[3] == pytest.approx(-4.8e6 * rock, rel=0.01)
    assert moved[5] - moved[3] == pytest.approx(-pressure * lining, rel=0.01)
    hoop = -pressure * (1 + (0.85 / 0.925) ** 2) / (1 - 0.85**2)
    assert table["lining.stress_zz"][5] == pytest.approx(hoop, rel=0.02)


def test_a_prescribed_temperature_strains_a_filling_only_afterwards():
    rock = SOLID | {"linear_thermal_expansion": 1.2e-5}
    materials = {"default": rock, "fill": rock | {"where": HOLE, "from": 2}}
    warmth = {"table": [[0, 330], [3, 340]]}
    case = block(materials, end=4, initial={"temperature": 300}, prescribed={"temperature": warmth})
    case["boundaries"]["ymax"] = {"displacement": "roller"}
    stress = solve(case).table("probes")["hole.stress_zz"]
    assert stress[3:] == pytest.approx([0, -6e9 / 0.4 * 1.2e-5 * 10], abs=1)


def test_a_fault_keeps_its_slip_from_stage_to_stage():
    case = block({"fill": SOLID | {"where": "(x > 3) * (y > 2.25)", "from": 2}})
    case["faults"] = {"f": {"where": "(abs(x - 1.2) < 0.01) * (y > 0.9)", "friction": 0.1}}
    case["boundaries"]["ymax"] = {"load": "8e6 * (x < 1.2) * (t < 1)"}
    case["initial"] = {"stress": [-4e6, 0, 0]}
    case["boundaries"]["step"] = {"where": "(abs(x - 3) < 0.01) * (y > 2.25)", "total_load": 0}
    slip = solve(case).table("faults")["f.slip_max"]
    assert slip[3] == pytest.approx(slip[2], rel=1e-6)
    assert slip[2] > 0.1 * slip[1] > 0
