"""What holds for every law and combination, at seeded random points."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from laws.points import (
    CLAY,
    CREEPS,
    FRICTIONAL,
    PLASTICITIES,
    YEAR,
    bedded_stiffness,
    solid,
    step,
    stiffness,
    stresses,
    tangent_errors,
    tangents,
    times,
    turns,
)
from scipy.optimize import nnls

from thm3d.laws import solid as solids
from thm3d.laws.mandel import DEVIATORIC, UNIT, isotropic, unpacked
from thm3d.laws.margins import margins

pytestmark = pytest.mark.filterwarnings("error")
N = 150
MIXED = ["mohr_coulomb-plain", "mohr_coulomb-all", "drucker_prager-all"]
ALONE = [(name, None, False) for name in PLASTICITIES] + [(None, name, False) for name in CREEPS]
COMBINED = [
    *((name, None, True) for name in MIXED),
    *((name, "power_law", False) for name in [*MIXED, "cam_clay"]),
    (None, "power_law", True),
    (None, "burgers", True),
    ("cam_clay", "burgers", False),
    ("mohr_coulomb-cut", "burgers", True),
    ("drucker_prager-sand", "power_law", True),
]
every = pytest.mark.parametrize("kind", ALONE + COMBINED, ids=str)
plastic = pytest.mark.parametrize("kind", [own for own in ALONE + COMBINED if own[0]], ids=str)


def made(kind, count=N):
    return solid(count, PLASTICITIES.get(kind[0]), CREEPS.get(kind[1]), bedded=kind[2])


def second_step(kind, count=N):
    """The rock, its elastic stress, and memories that are not zero."""
    rock = made(kind, count)
    first = step(rock, 0.4 * stresses(count, 1) + rock.rest)
    return rock, stresses(count, 2), first.plastic, first.creep


def mises(vectors):
    return 1.5**0.5 * np.linalg.norm(vectors @ DEVIATORIC, axis=1)


@every
def test_the_tangent_is_that_of_differences(kind):
    count = 1000 if kind == ("mohr_coulomb-cut", None, False) else N  # to reach every corner
    assert tangent_errors(*second_step(kind, count)).max() < 1e-5


@pytest.mark.parametrize("kind", ALONE, ids=str)
def test_the_tangent_is_right_where_principal_stresses_coincide(kind):
    levels = [-41.3e6, -17.1e6, -3.3e6, 0.37e6, 2.9e6, 13.7e6]
    trial = np.array([[a, a, b, 0, 0, 0] for a in levels for b in levels])
    trial = np.vstack([trial, times(turns(len(trial), 3), trial)])
    errors = tangent_errors(made(kind, len(trial)), trial)
    assert errors.max() < 1e-5


@plastic
def test_the_stress_is_admissible_and_flows_only_on_the_surface(kind):
    rock, elastic, *past = second_step(kind)
    own = step(rock, elastic, *past)
    given = rock.plasticity.parameters
    tensile, shear = margins(own.stress, rock.plasticity, own.plastic)
    if rock.plasticity.model == "mohr_coulomb":
        shear = np.minimum(shear, tensile)
    elif "tensile_strength" in given:
        shear = np.minimum(shear, given["tensile_strength"] - own.stress @ UNIT / 3)
    assert 0 < own.yields.sum() < N
    assert shear.min() > -2  # Pa
    assert np.abs(shear[own.yields]).max() < 2
    assert np.array_equal(own.plastic[~own.yields], past[0][~own.yields])
    flow = own.plastic - past[0]
    assert flow[:, 6] == pytest.approx(mises(flow[:, :6]) * 2 / 3, abs=1e-14)
    assert np.sum(own.stress * flow[:, :6], axis=1).min() > -1e-6


@every
def test_the_strains_add_up(kind):
    rock, elastic, *past = second_step(kind)
    own = step(rock, elastic, *past)
    linear = elastic - times(stiffness(rock), own.plastic[:, :6] + own.creep[:, :6])
    if kind[0] == "cam_clay":
        swollen = (linear - rock.rest) @ UNIT / (3 * rock.bulk)
        linear = (
            linear @ DEVIATORIC + rock.rest * np.exp(-swollen / CLAY["swelling_slope"])[:, None]
        )
    assert np.abs(own.stress - linear).max() < 0.1  # Pa
    assert np.abs(own.creep[:, :6] @ UNIT).max() < 1e-14


@every
def test_turning_the_input_turns_the_answer(kind):
    rock, elastic, *past = second_step(kind)
    turn = turns(N, 7)
    if rock.stiffness is not None:
        other = replace(rock, stiffness=turn @ rock.stiffness @ turn.swapaxes(1, 2))
    else:
        other = rock
    turned = [
        np.c_[times(turn, past[0][:, :6]), past[0][:, 6]],
        np.c_[times(turn, past[1][:, :6]), times(turn, past[1][:, 6:])],
    ]
    own, its = step(rock, elastic, *past), step(other, times(turn, elastic), *turned)
    assert np.abs(times(turn, own.stress) - its.stress).max() < 0.1
    assert np.abs(turn @ tangents(own) @ turn.swapaxes(1, 2) - tangents(its)).max() < 1e-6


@pytest.mark.parametrize("name", [name for name in PLASTICITIES if name != "cam_clay"])
def test_resting_and_unloading_are_elastic(name):
    rock, elastic = made((name, None, False)), stresses(N)
    own = step(rock, elastic)
    # Each yield surface is convex, and holds the initial stress.
    for change in (0 * elastic, 0.3 * (rock.rest - own.stress)):
        later = step(rock, elastic + change, own.plastic)
        assert np.abs(later.stress - own.stress - change).max() < 1e-4
        assert np.array_equal(later.plastic, own.plastic)
        assert not later.yields.any()
        assert len(later.soft) == 0


@pytest.mark.parametrize("bedded", [False, True])
@pytest.mark.parametrize("name", FRICTIONAL)
def test_mohr_coulomb_flows_along_its_active_planes(name, bedded):
    """Koiter's rule, from all six planes of shear and three of tension."""
    given, count = FRICTIONAL[name], 1000 if name == "cut" else N
    own = step(solid(count, ("mohr_coulomb", given), bedded=bedded), stresses(count))
    s, c = np.sin(given["friction_angle"]), np.cos(given["friction_angle"])
    d, e = np.sin(given.get("dilation_angle", 0)), np.eye(3)
    seen = set()
    for stress, memory in zip(own.stress[own.yields], own.plastic[own.yields], strict=True):
        stress, flow = unpacked(stress), unpacked(memory[:6])
        axes = np.linalg.eigh(stress / 1e10 + flow)[1]
        stress, flow = (axes.T @ each @ axes for each in (stress, flow))
        assert np.abs(flow - np.diag(np.diag(flow))).max() < 1e-10
        stress, flow = np.diag(stress), np.diag(flow)
        cohesion = given["cohesion"] + given.get("hardening", 0) * memory[6] * (3 - s) / (6 * c)
        top = min(given.get("tensile_strength", np.inf), cohesion * c / s if s else np.inf)
        shears = [
            (1 + d) * e[i] - (1 - d) * e[j]
            for i, j in permutations(range(3), 2)
            if (1 + s) * stress[i] - (1 - s) * stress[j] > 2 * cohesion * c - 0.1
        ]
        cracks = [e[i] for i in range(3) if stress[i] > top - 0.1]
        assert nnls(np.transpose(shears + cracks), flow)[1] < 1e-10
        seen.add((len(shears), len(cracks)))
    assert {(1, 0), (2, 0)} <= seen
    if name == "cut":
        assert {(0, 1), (0, 2), (0, 3), (1, 1), (2, 1), (2, 2)} <= seen


def test_cam_clay_flows_along_its_normal_at_any_increment():
    rock = made(("cam_clay", None, False), 2000)
    own = step(rock, stresses(2000, scale=np.geomspace(1e6, 2e8, 2000)[:, None]))
    stress, flow = own.stress[own.yields], own.plastic[own.yields, :6]
    p, q, slope = -stress @ UNIT / 3, mises(stress), CLAY["critical_state_slope"]
    lasting = CLAY["compression_slope"] - CLAY["swelling_slope"]
    pc = CLAY["preconsolidation_pressure"] * np.exp(-flow @ UNIT / lasting)
    normal = 3 / slope**2 * stress @ DEVIATORIC - np.outer(2 * p - pc, UNIT / 3)
    normal, flow = (each / np.linalg.norm(each, axis=1)[:, None] for each in (normal, flow))
    assert np.isfinite(own.stress).all()
    assert min(np.sum(2 * p > pc), np.sum(2 * p < pc)) > 200
    assert np.abs((q / slope) ** 2 + p * (p - pc)).max() <= 1e-10 * np.max(p * pc)
    assert np.abs(normal - flow).max() < 1e-7


@pytest.mark.parametrize("kind", [own for own in ALONE + COMBINED if own[1]], ids=str)
def test_creep_goes_at_the_rate_of_the_new_state(kind):
    rock, elastic, *past = second_step(kind)
    own, given = step(rock, elastic, *past), CREEPS[kind[1]][1]
    deviator, rate = own.stress @ DEVIATORIC, (own.creep - past[1]) / YEAR
    kelvin = 0 * deviator
    if "kelvin_modulus" in given:
        spring = 2 * given["kelvin_modulus"] * own.creep[:, 6:]
        kelvin = (deviator - spring) / (2 * given["kelvin_viscosity"])
    if "rate" in given:
        factor = given["rate"] * np.exp(-given["activation_energy"] / (8.314462618 * 310))
        power = (mises(own.stress)[:, None] / given["stress"]) ** (given["exponent"] - 1)
        steady = 1.5 * factor * power * deviator / given["stress"]
    else:
        steady = deviator / (2 * given["viscosity"])
    assert np.abs(rate - np.c_[steady + kelvin, kelvin]).max() < 1e-9 * np.abs(rate).max()
    still = step(replace(rock, plasticity=None), elastic, *past, length=0.0)
    assert np.array_equal(still.creep, past[1])
    assert len(still.soft) == 0


@pytest.mark.parametrize("name", MIXED)
def test_an_isotropic_stiffness_gives_the_same_whatever_the_reference(name):
    rock, elastic, *past = second_step((name, "burgers", False))
    other = replace(
        rock, stiffness=isotropic(rock.mu, rock.bulk), mu=1.7 * rock.mu, bulk=0.6 * rock.bulk
    )
    for length in (0.0, YEAR):
        own, its = (step(each, elastic, *past, length=length) for each in (rock, other))
        assert np.abs(own.stress - its.stress).max() < 0.1
        assert np.abs(tangents(own) - tangents(its)).max() < 1e-6


@pytest.mark.parametrize("model", ["mohr_coulomb", "drucker_prager"])
@pytest.mark.parametrize("creeps", [False, True])
def test_strong_bedding_and_large_steps_find_a_solution(model, creeps):
    count, rng = 500, np.random.default_rng(4)
    friction = rng.uniform(0, 1, count)
    given = {
        "cohesion": rng.uniform(0, 5e6, count),
        "friction_angle": friction,
        "dilation_angle": friction * rng.uniform(-0.5, 1, count).clip(0),
        "tensile_strength": 10 ** rng.uniform(4, 8, count),
    }
    creep = {"rate": 10 ** rng.uniform(-18, -9, count), "stress": 1e6}
    creep["exponent"] = rng.uniform(1, 10, count)
    rock = solid(count, (model, given), ("power_law", creep) if creeps else None)
    rock = replace(rock, stiffness=bedded_stiffness(count, 20e9, 3e9, 0.7e9))
    elastic = stresses(count, scale=10 ** rng.uniform(6, 8, (count, 1)))
    own = step(rock, elastic, length=1000 * YEAR)
    linear = elastic - times(rock.stiffness, own.plastic[:, :6] + own.creep[:, :6])
    assert np.all(np.abs(own.stress - linear).max(axis=1) < 1e-6 * np.abs(elastic).max(axis=1))


@every
def test_bad_points_get_nan_and_leave_the_others_alone(kind):
    rock, elastic, *past = second_step(kind, 12)
    good = step(rock, elastic, *past)
    elastic[0, 3], elastic[1, 0], elastic[2] = np.nan, np.inf, 1e300
    past[0][3, 6], past[1][4, 2] = np.nan, np.inf
    own = step(rock, elastic, *past)
    assert np.isnan(own.stress[:5]).all()
    assert np.isfinite(own.tangent).all()
    assert own.stress[5:] == pytest.approx(good.stress[5:], abs=1e-3)


@every
def test_no_points_and_no_stress(kind):
    own = step(made(kind, 1)[:0], np.zeros((0, 6)))
    assert (own.stress.shape, own.tangent.shape) == ((0, 6), (0, 6, 6))
    assert np.isfinite(step(made(kind, 1), np.zeros((1, 6))).stress).all()


@pytest.mark.parametrize("temperature", [np.nan, np.inf, 0.0, -20.0])
def test_an_impossible_temperature_matters_only_to_an_activated_law(temperature):
    for name, fails in (("power_law", True), ("burgers", False)):
        own = step(solid(3, None, CREEPS[name]), stresses(3), temperature=temperature)
        assert np.isnan(own.stress).all() == fails


def test_chunks_change_nothing_and_the_input_is_kept(monkeypatch):
    rock, *given = second_step(("mohr_coulomb-all", None, True))
    for each in given:
        each.flags.writeable = False
    whole = step(rock, *given)
    monkeypatch.setattr(solids, "CHUNK", 37)
    own = step(rock, *given)
    assert np.array_equal(own.soft, whole.soft)
    assert np.array_equal(own.soft, np.flatnonzero(own.yields))
    assert np.abs(own.stress - whole.stress).max() < 1e-3
    assert np.abs(own.tangent - whole.tangent).max() < 1e-9
