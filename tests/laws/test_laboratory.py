"""Tests on one element, against closed forms."""

import numpy as np
import pytest
from laws.points import BULK, BURGERS, MU, SALT, YEAR, drive, solid, step
from verification import rock_forms as forms

from thm3d.laws.mandel import UNIT

pytestmark = pytest.mark.filterwarnings("error")
YOUNG, POISSON = 9 * BULK * MU / (3 * BULK + MU), (3 * BULK - 2 * MU) / (6 * BULK + 2 * MU)
AXIAL, SHEAR, SIDES = np.eye(6)[2], np.eye(6)[3] / 2**0.5, (0, 1)  # unit engineering strains
CELL, COHESION = 7e6, 2.3e6
MODELS = ("mohr_coulomb", "drucker_prager")


def rock(model, friction, dilation=0, pressure=CELL, **more):
    angles = {"friction_angle": np.radians(friction), "dilation_angle": np.radians(dilation)}
    return solid(1, (model, {"cohesion": COHESION} | angles | more), pressure=pressure)


def clay(p0, pc):
    given = {"critical_state_slope": 1.2, "compression_slope": 0.05, "swelling_slope": 0.012}
    given["preconsolidation_pressure"] = pc
    return solid(1, ("cam_clay", given), mu=2e7, bulk=3.3e7, pressure=p0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("friction", "dilation", "hardening"), [(32, 0, 0), (32, 11, 0), (27, 9, 8e8), (0, 0, 3e8)]
)
def test_drained_triaxial_compression(model, friction, dilation, hardening):
    axial = np.linspace(0, 0.012, 9)[1:]
    own = rock(model, friction, dilation, hardening=hardening)
    strain, stress = drive(own, -np.outer(axial, AXIAL), SIDES)
    q, volume = forms.drained_triaxial(
        axial, CELL, YOUNG, POISSON, COHESION, friction, dilation, hardening
    )
    assert q[-1] < 0.8 * YOUNG * axial[-1]
    assert -stress[:, 2] - CELL == pytest.approx(q, rel=1e-9)
    assert strain @ UNIT == pytest.approx(volume, abs=1e-11)


@pytest.mark.parametrize("model", MODELS)
def test_extension_tells_the_pyramid_from_the_cone(model):
    _, stress = drive(rock(model, 32, 11), np.outer(np.linspace(0, 0.004, 9), AXIAL), SIDES)
    q = forms.triaxial_strength(CELL, COHESION, 32)[1 + MODELS.index(model)]
    assert stress[-1, 2] + CELL == pytest.approx(q, rel=1e-9)


@pytest.mark.parametrize(("model", "borne"), [("mohr_coulomb", 4e5), ("drucker_prager", 12e5)])
def test_the_tensile_strength_bounds_the_greatest_or_the_mean_stress(model, borne):
    own = rock(model, 32, pressure=0, tensile_strength=4e5)
    _, stress = drive(own, np.outer(np.linspace(0, 5e-4, 9), AXIAL), SIDES)
    assert stress[-1, 2] == pytest.approx(borne, rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_tension_ends_at_the_apex_without_dilation(model):
    own = step(rock(model, 32), np.array([[3e7, 2e7, 2.6e7, 1e6, 0, 2e6]]))
    assert own.stress[0] == pytest.approx(COHESION / np.tan(np.radians(32)) * UNIT, abs=1e-6)


@pytest.mark.parametrize(("model", "factor"), [("mohr_coulomb", 1), ("drucker_prager", 2 / 3**0.5)])
def test_simple_shear_of_tresca_and_von_mises(model, factor):
    _, stress = drive(rock(model, 0), [0.01 * SHEAR])
    assert stress[0] @ SHEAR == pytest.approx(factor * COHESION, rel=1e-12)


@pytest.mark.parametrize(("pc", "last"), [(2e5, 1.15), (3e5, 1.17), (8e5, 1.3)])
def test_undrained_cam_clay(pc, last):
    first = 1.2 * np.sqrt(pc / 2e5 - 1)
    ratios = np.linspace(first, last, 121)
    p, _, axial = forms.undrained_cam_clay(ratios, 2e5, pc, 1.2, 0.012, 0.05, 2e7)
    _, stress = drive(clay(2e5, pc), np.outer(axial, [0.5, 0.5, -1, 0, 0, 0]))
    found, q = -stress @ UNIT / 3, stress[:, 0] - stress[:, 2]
    # The path is exact, and the progress along it is of first order.
    on_path = forms.undrained_cam_clay(q / found, 2e5, pc, 1.2, 0.012, 0.05, 2e7)[0]
    assert found == pytest.approx(on_path, rel=1e-9)
    assert found == pytest.approx(p, rel=0.01)
    assert q == pytest.approx(ratios * p, rel=0.01, abs=1e-6)


def test_cam_clay_follows_its_two_slopes_in_single_steps():
    virgin = 0.012 * np.log(1.5) + 0.05 * np.log(20)
    volumes = np.array([0.012 * np.log(1.2), virgin, virgin - 0.012 * np.log(4)])
    _, stress = drive(clay(2e5, 3e5), -np.outer(volumes / 3, UNIT))
    assert -stress[:, 0] == pytest.approx([2.4e5, 6e6, 1.5e6], rel=1e-10)


def extrapolated(run, steps=40):
    """Backward Euler's last value, without its error of first order."""
    return 2 * run(2 * steps) - run(steps)


def test_burgers_creeps_and_relaxes():
    own, end = solid(1, None, ("burgers", BURGERS), pressure=0), 0.8 * YEAR
    compliance, modulus = forms.burgers(end, MU, *BURGERS.values())

    def crept(steps):
        strain, _ = drive(own, np.zeros((steps, 6)), [3], 2e6 * SHEAR, end / steps)
        return 2 * strain[-1] @ SHEAR / 1e6

    def relaxed(steps):
        return drive(own, [1e-3 * SHEAR] * steps, length=end / steps)[1][-1] @ SHEAR / 1e-3

    assert extrapolated(crept) == pytest.approx(compliance, rel=1e-3, abs=0)
    assert extrapolated(relaxed) == pytest.approx(modulus, rel=1e-3)


def test_maxwell_in_an_oedometer():
    own, end = solid(1, None, ("burgers", {"viscosity": 3e17}), pressure=0), 6 * YEAR

    def run(steps):
        strain, stress = drive(own, np.zeros((steps, 6)), [2], -CELL * AXIAL, end / steps)
        return -np.array([stress[-1, 0], strain[-1, 2]])

    assert extrapolated(run) == pytest.approx(
        forms.maxwell_oedometer(end, CELL, BULK, MU, 3e17), rel=1e-4
    )


def test_a_power_law_relaxes():
    own, start, n = solid(1, None, ("power_law", SALT), pressure=0), 9e6, SALT["exponent"]
    rate = SALT["rate"] * np.exp(-54e3 / (8.314462618 * 333)) * (start / SALT["stress"]) ** n
    end = start / (YOUNG * rate)

    def run(steps):
        strains = [start / YOUNG * AXIAL] * steps
        return drive(own, strains, SIDES, length=end / steps, temperature=333.0)[1][-1, 2]

    assert extrapolated(run) == pytest.approx(start * n ** (1 / (1 - n)), rel=1e-3)


@pytest.mark.parametrize("length", [1e-6, YEAR, 1000 * YEAR, 1e6 * YEAR])
def test_a_power_law_takes_any_step(length):
    n = np.linspace(1, 10, 19)
    own = solid(19, None, ("power_law", {"rate": 3e-13, "stress": 1e6, "exponent": n}))
    q = (
        step(own, np.tile(30e6 * 2 / 3**0.5 * SHEAR, (19, 1)), length=length).stress
        @ SHEAR
        * 3**0.5
    )
    assert q + 3 * MU * length * 3e-13 * (q / 1e6) ** n == pytest.approx(30e6, rel=1e-11)
