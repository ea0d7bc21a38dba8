import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from support import BRINE, SANDSTONE, box, opened, trial

from thm3d.laws.fluids import Fluid, Properties
from thm3d.laws.wellbore import Hole, Passage, rock_modes, vapour_pressure

LENGTH, RADIUS, RESISTANCE, CONDUCTIVITY, CAPACITY, DAY = 800, 0.1, 0.05, 2.2, 2.4e6, 86400
HISTORY = [(1.0, 30), (0.0, 3), (-0.4, 10), (-2.0, 2)]  # kg/s, and days
INLETS = {1: 350.0, -1: 310.0}


def undisturbed(depths):
    return 286 + 0.03 * depths


def by_differences(cells=200, rings=40, steps=60):
    """The temperature at the outlet, or at the top, after each period. Ring 0 is the fluid."""
    walls = np.geomspace(RADIUS, 40, rings)
    centres, area = np.sqrt(walls[1:] * walls[:-1]), np.pi * RADIUS**2
    resistances = np.diff(np.log([RADIUS, *centres])) / (2 * np.pi * CONDUCTIVITY)
    resistances[0] += RESISTANCE
    jumps = sp.diags([-1.0, 1.0], [0, 1], (rings - 1, rings))
    conduction = sp.kron(sp.eye(cells), jumps.T @ sp.diags(1 / resistances) @ jumps)
    holds = np.tile([area * 4e6, *(CAPACITY * np.pi * np.diff(walls**2))], cells)
    T = np.repeat(undisturbed((np.arange(cells) + 0.5) * LENGTH / cells), rings)
    fluid = sp.diags(1.0 * (np.arange(rings) == 0))
    for rate, days in HISTORY:
        way, carried = -1 if rate < 0 else 1, abs(rate) * 4000 * cells / LENGTH
        storage, load = holds * steps / (days * DAY), np.zeros(len(T))
        load[0 if way > 0 else -rings] = carried * INLETS[way]
        upwind = sp.kron(carried * (sp.eye(cells) - sp.eye(cells, k=-way)), fluid)
        solver = splu((sp.diags(storage) + conduction + upwind).tocsc())
        for _ in range(steps):
            T = solver.solve(storage * T + load)
        yield T[-rings if rate > 0 else 0]


def test_the_rock_remembers_injection_through_a_pause_and_into_production():
    depths, ones = np.linspace(0, LENGTH, 51), np.ones(50)
    modes = rock_modes(*np.outer([RADIUS, RESISTANCE, CONDUCTIVITY, CAPACITY], ones))
    hole = Hole(depths, -9.81 * depths, undisturbed(depths), 2 * RADIUS * ones, 0 * ones, *modes)
    fluid = Fluid(Properties(*np.array([1000, 1e-3, 4000, 0, 0])), 1e7, 300)
    memory, found = hole.undisturbed(), []
    for rate, days in HISTORY:
        passage = Passage(hole, fluid, memory, days * DAY)
        profile = passage.estimate(rate, 1e7, INLETS[-1 if rate < 0 else 1], None, None)
        memory = passage.memory(profile)
        found.append(profile.temperatures[-1 if rate > 0 else 0])
    assert found == pytest.approx(list(by_differences()), abs=0.01 * (350 - 286))


def test_the_vapour_pressure_is_that_of_the_steam_tables():
    found = vapour_pressure(np.array([273.16, 373.1243, 500]))
    assert found == pytest.approx([611.657, 101325, 2.6392e6], rel=1e-4)


@pytest.mark.parametrize("swaps", [False, True], ids=["alone", "in a pair"])
@pytest.mark.parametrize(
    "control",
    [
        {"inject": 0.02},
        {"wellhead_pressure": 3e6},
        {"inject": 1, "wellhead_pressure_limit": 3e6},
        {"inject": 1, "pressure_limit": 1.1e7},
    ],
    ids=["storage", "wellhead", "its limit", "the screen's"],
)
def test_the_jacobian_has_the_storage_the_friction_and_the_partner(control, swaps):
    bore = {"depth": 1000, "diameter": 0.08, "storage": 1e-6}
    case = {
        "physics": ["flow"],
        "mesh": box(3, 3, size=[300, 200]) | {"thickness": 25},
        "fluid": BRINE | {"compressibility": 0},
        "materials": {"default": SANDSTONE | {"permeability": "1 D"}},
        "initial": {"pressure": "10 MPa"},
        "wells": {"w": {"path": [[140, 90]], "radius": 0.1, "wellbore": bore} | control},
        "time": {"end": 100, "step": 100},
    }
    if swaps:
        case["wells"]["other"] = {
            "path": [[230, 120]],
            "radius": 0.1,
            "swap": "w",
            "wellbore": bore,
        }
    with opened(case) as model:
        term = next(own for own in model.physics if own.name == "wells").terms()[0]
        change = 10 * np.random.default_rng(1).normal(size=model.fields["p"].shape)
        before, after, predicted = np.zeros((3, *change.shape))
        term.add_residual(trial(model, {}, 100.0), before)
        term.add_residual(trial(model, {"p": change}, 100.0), after)
        term.blocks(trial(model, {}, 100.0))["p"].add_product(change, predicted)
    assert np.abs(before - after - predicted).max() < 1e-3 * np.abs(predicted).max()
