"""Bedded rock: its tensors, flow and heat through it, and what is refused."""

import numpy as np
import pytest
import pyvista
from mpi4py import MPI
from scipy.spatial.transform import Rotation
from support import BRINE, SANDSTONE, box, refusal, solve

import thm3d
from thm3d.case.load import unpack
from thm3d.laws import mandel
from thm3d.mesh.build import build_mesh
from thm3d.notes import Notes
from thm3d.problem.domain import Domain
from thm3d.problem.materials import Materials

CLAY = SANDSTONE | {
    "bedding": {"normal": [0, 0, 1]},
    "young_modulus": {"along": 8e9, "across": 3e9},
    "poisson_ratio": {"along": 0.55, "across": 0.2},
    "shear_modulus_across": 1.2e9,
    "biot_coefficient": {"along": 0.6, "across": 0.85},
    "linear_thermal_expansion": {"along": 1.1e-5, "across": 2.3e-5},
    "permeability": {"along": 5e-15, "across": 8e-16},
    "thermal_conductivity": {"along": 2.4, "across": 1.3},
}
SCALARS = ("mu", "lam", "alpha", "beta", "a0", "b0", "c0", "uniaxial_compliance")


def case_of(material, cells=(1, 1, 1), **rest):
    return {
        "mesh": box(*cells),
        "materials": {"default": material},
        "fluid": BRINE,
        "initial": {"pressure": 1e6, "temperature": 300},
        "time": {"end": 10, "step": 5},
    } | rest


def materials_of(data):
    settings, source = unpack(thm3d.Case(data))
    mesh = build_mesh(settings, source, MPI.COMM_SELF, Notes())
    return Materials(Domain(settings, source, mesh, Notes()))


def rock_of(material, **rest):
    return materials_of(case_of(material, **rest)).at(0.0)


def test_the_stiffness_has_the_engineering_constants():
    rock = rock_of(CLAY)
    C, S = rock.fabric.stiffness[0], np.linalg.inv(rock.fabric.stiffness[0])
    assert 1 / np.diag(S) == pytest.approx([8e9, 8e9, 3e9, 8e9 / 1.55, 2.4e9, 2.4e9], rel=1e-12)
    assert [-S[1, 0] / S[0, 0], -S[0, 2] / S[2, 2]] == pytest.approx([0.55, 0.2], rel=1e-12)
    assert rock.fabric.biot[0] == pytest.approx([0.6, 0.6, 0.85, 0, 0, 0])
    assert S @ rock.fabric.thermal[0] * 1e5 == pytest.approx([1.1, 1.1, 2.3, 0, 0, 0])
    alpha = 2.05 / 3
    expected = {
        "mu": np.trace(mandel.DEVIATORIC @ C) / 10,
        "lam": 1 / S[:3, :3].sum() - 2 * rock.mu[0] / 3,
        "alpha": alpha,
        "beta": rock.fabric.thermal[0, :3].mean(),
        "c0": (alpha - 0.2) * (1 - alpha) * 9 / C[:3, :3].sum(),
        "b0": 2 * 0.4 * 1.1e-5 + 0.65 * 2.3e-5,
    }
    for name, value in expected.items():
        assert getattr(rock, name)[0] == pytest.approx(value, rel=1e-12, abs=0), name


def test_turning_the_bedding_turns_the_tensors():
    level, dipping = (
        rock_of(CLAY),
        rock_of(CLAY | {"bedding": {"dip": "35 deg", "dip_direction": "110 deg"}}),
    )
    # The beds tilt down to the north, and then turn clockwise.
    R = Rotation.from_euler("xz", [-35, -110], degrees=True).as_matrix()
    Q = mandel.packed(R @ mandel.unpacked(np.eye(6)) @ R.T).T
    assert np.abs(dipping.fabric.stiffness[0] - Q @ level.fabric.stiffness[0] @ Q.T).max() < 1e-3
    assert dipping.fabric.biot[0] == pytest.approx(Q @ level.fabric.biot[0])
    assert dipping.fabric.thermal[0] == pytest.approx(Q @ level.fabric.thermal[0])
    assert dipping.Theta[0] == pytest.approx(R @ level.Theta[0] @ R.T)
    for name in SCALARS:
        assert getattr(dipping, name) == pytest.approx(getattr(level, name), rel=1e-12, abs=0)


@pytest.mark.parametrize("physics", [["flow", "heat", "mechanics"], ["flow", "heat"]])
def test_equal_values_along_and_across_are_isotropic_rock(physics):
    same = {
        key: {"along": SANDSTONE[key], "across": SANDSTONE[key]}
        for key in CLAY
        if "along" in str(CLAY[key])
    }
    same |= {"bedding": {"normal": [1, -2, 0.7]}, "shear_modulus_across": "6 GPa"}
    bedded, plain = (rock_of(each, physics=physics) for each in (SANDSTONE | same, SANDSTONE))
    assert plain.fabric is None and (bedded.fabric is None) == ("mechanics" not in physics)
    for name in (*SCALARS, "K", "Theta"):
        assert getattr(bedded, name) == pytest.approx(getattr(plain, name), rel=1e-12, abs=0), name


def test_other_cells_stay_isotropic_and_an_unchanged_fabric_is_kept():
    sand = SANDSTONE | {"where": "x > 0.5", "permeability": "1e-14 * (1 + t)"}
    materials = materials_of(case_of(CLAY, (2, 1, 1), materials={"default": CLAY, "sand": sand}))
    first, later = materials.at(0.0), materials.at(5.0)
    assert later.fabric is first.fabric and later.K is not first.K
    cell = np.flatnonzero(materials.of_cell == 1)[0]
    assert first.fabric.stiffness[cell] == pytest.approx(mandel.isotropic(6e9, 1e10))
    assert first.fabric.thermal[cell] == pytest.approx(3e5 * mandel.UNIT)


def test_without_mechanics_the_beds_compact_across_themselves():
    C = rock_of(CLAY).fabric.stiffness[0]
    oblique = CLAY | {"bedding": {"normal": [1, 2, 3]}, "shear_modulus_across": None}
    rock = rock_of(oblique, physics=["flow"])
    assert rock.alpha**2 * rock.uniaxial_compliance * C[2, 2] == pytest.approx(0.85**2)


@pytest.mark.parametrize(
    ("bedding", "normal"),
    [
        ({"dip": "30 deg"}, [0.5, 0.75**0.5]),
        ({"dip": "30 deg", "dip_direction": "270 deg"}, [-0.5, 0.75**0.5]),
        ({"normal": ["3 * (2 * (x > 0.4) - 1)", "4 * (2 * (x > 0.4) - 1)"]}, [0.6, 0.8]),
    ],
)
def test_normals_in_a_section_of_polytopes(bedding, normal):
    mesh = {"voronoi": {"size": [1, 1], "cells": 5}}
    normals = materials_of(case_of(CLAY | {"bedding": bedding}, mesh=mesh)).normals(0.0)
    assert np.abs(normals @ [*normal, 0]) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "bedding",
    [
        {"dip": "30 deg"},
        {"dip": "30 deg", "dip_direction": "90 deg"},
        {"normal": [1, 0, 3**0.5]},
        {"normal": {"field": "pole"}},
    ],
)
def test_a_section_in_the_x_z_plane_and_normals_at_its_nodes(bedding, tmp_path):
    grid = pyvista.ImageData(dimensions=(3, 1, 3)).cast_to_unstructured_grid()
    grid["pole"] = np.outer((-1.0) ** np.arange(9), [1, 0, 3**0.5])
    grid.save(tmp_path / "section.vtu")
    data = case_of(CLAY | {"bedding": bedding}, mesh={"file": tmp_path / "section.vtu"})
    assert np.abs(materials_of(data).normals(0.0) @ [0.5, 0.75**0.5, 0]) == pytest.approx(
        1, abs=1e-12
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"poisson_ratio": {"along": 0.3, "across": 0.4}}, "poisson_ratio: these moduli admit no"),
        ({"poisson_ratio": {"along": 0.3, "across": "x"}}, "1 - poisson_ratio.along; see the cell"),
        ({"poisson_ratio": {"along": 1, "across": 0}}, "poisson_ratio.along: the value is 1"),
        ({"young_modulus": {"along": 8e9}}, "young_modulus.across: missing"),
        ({"permeability": {"along": 1e-15, "across": 0}}, "permeability.across: the value is 0"),
        ({"bedding": None}, "young_modulus: this needs bedding"),
        ({"bedding": {}}, "bedding: give either normal, or dip"),
        ({"bedding": {"dip": 30}}, "bedding.dip: the value is 30 rad"),
        ({"bedding": {"normal": [0, 0]}}, "normal: this is zero"),
        ({"bedding": {"normal": [0, "x > 0.5"]}}, "no direction; see ("),
        ({"bedding": {"normal": [0, 1, 1]}}, "would shear out of the plane"),
        ({"bedding": {"dip": 1, "dip_direction": 1}}, "counts as a vertical section"),
        ({"shear_modulus_across": None}, "shear_modulus_across: missing"),
    ],
)
def test_impossible_bedding_is_refused(changes, words):
    with pytest.raises(thm3d.InputError) as caught:
        rock_of(CLAY | changes, cells=(2, 1))
    assert words in str(caught.value)


def test_a_dip_in_3d_needs_its_direction_and_an_exact_solution_an_isotropic_solid():
    assert "in 3D a dip needs" in refusal(case_of(CLAY | {"bedding": {"dip": 0.3}}))
    exact = {"displacement": [0, 0, 0], "pressure": 1, "temperature": 300}
    assert "young_modulus: an exact solution needs" in refusal(case_of(CLAY, exact=exact))


@pytest.mark.parametrize(
    ("physics", "key", "inflow", "along", "across"),
    [
        ("flow", "pressure", "fluid_inflow", 5e-15 / 8e-4, 8e-16 / 8e-4),
        ("heat", "temperature", "heat_inflow", 2.4, 1.3),
    ],
)
def test_a_slab_with_oblique_beds_conducts_as_in_series(physics, key, inflow, along, across):
    """With sealed sides the flux is along x, and the contours lean."""
    c, s = np.cos(0.6), np.sin(0.6)
    lean = (across - along) * s * c / (along * s * s + across * c * c)
    held = {key: f"400 - 20 * (x - {lean} * y)"}
    data = case_of(CLAY | {"bedding": {"dip": 0.6}}, (3, 2), physics=[physics], time="steady")
    found = solve(data | {"boundaries": {"xmin": held, "xmax": held}}).summary["boundaries"]
    expected = 20 / (c * c / along + s * s / across)
    assert found["xmin"][inflow] == pytest.approx(expected, rel=1e-6, abs=0)
