"""Cells that touch without meeting face to face."""

import numpy as np
import pytest
import pyvista
from mesh import reservoirs, samples
from mesh.samples import area_of, built
from scipy.spatial.transform import Rotation
from support import LINEAR, assert_exact, manufactured, solve

import thm3d
from thm3d.mesh.readers import xdmf_parallel
from thm3d.notes import Notes


def block(cells, origin, size=(1, 1, 1)):
    d = len(cells)
    spacing = [*np.divide(size[:d], cells), 1][:3]
    grid = pyvista.ImageData(dimensions=[*np.add(cells, 1), 1][:3], spacing=spacing, origin=origin)
    return grid.cast_to_unstructured_grid()


def save(folder, *grids, merge=False):
    grid = pyvista.merge(list(grids), merge_points=merge)
    grid.save(folder / "mesh.vtu")
    return grid


def exact(folder, d):
    results = solve(manufactured({"file": "mesh.vtu"}, LINEAR[d]), folder=folder)
    assert_exact(results)
    return results.summary


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("d", [2, 3])
def test_hanging_nodes(tmp_path, d, merge):
    save(tmp_path, block([1] * d, (0, 0, 0)), block([3] * d, (1, 0, 0)), merge=merge)
    assert exact(tmp_path, d)["cells"] == 1 + 3**d
    assert area_of(built(tmp_path, "mesh.vtu")) == pytest.approx({2: 6, 3: 10}[d])


@pytest.mark.parametrize("throw", [0.3, 1e-3, 2e-4, 1e-5, 1e-9])
def test_a_throw_however_small_leaves_no_crack(tmp_path, throw):
    save(tmp_path, block([2, 2, 2], (0, 0, 0)), block([2, 3, 2], (1, 0, throw)))
    notes = Notes()
    mesh = built(tmp_path, "mesh.vtu", notes)
    assert area_of(mesh, "joined") == pytest.approx(1 - throw, abs=1e-4)
    assert area_of(mesh) == pytest.approx(10 + 2 * throw, abs=1e-3)
    assert "were joined over" in notes.remarks[0]
    assert not notes.warnings
    exact(tmp_path, 3)


@pytest.mark.parametrize("seed", range(6))
def test_a_block_that_is_turned_on_another_in_map_coordinates(tmp_path, seed):
    """It may stand within one face, or across many."""
    random = np.random.default_rng(seed)
    size = random.uniform(0.05, 0.45)
    upper = block(random.integers(1, 4, 3), (-size / 2, -size / 2, 1), (size, size, 0.3))
    upper = upper.rotate_z(random.uniform(0, 90)).translate([*random.uniform(0.35, 0.65, 2), 0])
    lower = block(random.integers(1, 4, 3), (0, 0, 0))
    grid = pyvista.merge([lower, upper], merge_points=False)
    grid.point_data["T0"] = grid.points @ [1, 2, 3]
    turn, origin = Rotation.random(rng=random), np.array([5e5, 6e6, -2e3])
    grid.points = 100 * turn.apply(np.array(grid.points)) + origin
    grid.save(tmp_path / "mesh.vtu")
    mesh = built(tmp_path, "mesh.vtu", case={"initial": {"temperature": {"field": "T0"}}})
    assert area_of(mesh, "joined") == pytest.approx(1e4 * size**2, rel=1e-4)
    assert area_of(mesh) == pytest.approx(1e4 * (6 + 1.2 * size), rel=1e-4)
    assert mesh.volume == pytest.approx(1e6 * (1 + 0.3 * size**2))
    places = turn.inv().apply(mesh.corners(slice(None)).reshape(-1, 3) - origin) / 100
    assert mesh.fields["T0"].ravel() == pytest.approx(places @ [1, 2, 3], abs=1e-6)


def test_triangles_on_a_warped_face(tmp_path):
    points = np.array([*samples.CORNERS, (0.5, 0.5, 2)], float)
    points[6, 2] = 1.2
    cells = {"hexahedron": [range(8)], "tetrahedron": [(4, 5, 7, 8), (5, 6, 7, 8)]}
    save(tmp_path, samples.grid(points, cells))
    assert not exact(tmp_path, 3)["warnings"]


@pytest.mark.parametrize("seed", range(4))
def test_twisted_hexahedra_are_joined_as_if_their_pillars_were_known(tmp_path, seed):
    coord, zcorn, _ = reservoirs.faulted(seed=seed, pinch=-0.3)
    (tmp_path / "a.grdecl").write_text(reservoirs.grdecl(coord, zcorn))
    points = reservoirs.corners(coord, zcorn)[:, [0, 1, 3, 2, 4, 5, 7, 6]].reshape(-1, 3)
    samples.write_vtu(
        tmp_path / "mesh.vtu", points, {"hexahedron": np.arange(len(points)).reshape(-1, 8)}
    )
    known, found = built(tmp_path, "a.grdecl"), built(tmp_path, "mesh.vtu", merge_nodes=True)
    assert area_of(found, "joined") == pytest.approx(area_of(known, "joined"), rel=2e-3)


def test_a_thin_void_between_warped_layers_stays(tmp_path):
    x, y, z = np.meshgrid([0.0, 1, 2], [0.0, 1, 2], [0, 1, 1.01, 2], indexing="ij")
    grid = pyvista.StructuredGrid(x, y, z + 0.1 * x * y).cast_to_unstructured_grid()
    save(tmp_path, grid.extract_cells([0, 1, 2, 3, 8, 9, 10, 11]))
    assert built(tmp_path, "mesh.vtu").body_count == 2


def test_cells_with_no_thickness_are_dropped_in_2d(tmp_path):
    x, y, z = np.meshgrid([0.0, 1, 2, 3], [0, 1, 1.5, 2], [0.0], indexing="ij")
    y[:2, 2] = 1
    save(tmp_path, pyvista.StructuredGrid(x, y, z).cast_to_unstructured_grid())
    assert exact(tmp_path, 2)["cells"] == 8
    assert area_of(built(tmp_path, "mesh.vtu")) == pytest.approx(10)


@pytest.mark.parametrize("d", [2, 3])
def test_a_gap_is_named_and_closed_on_request(tmp_path, d):
    save(tmp_path, block([2] * d, (0, 0, 0)), block([3] * d, (1.0002, 0, 0)))
    notes = Notes()
    assert built(tmp_path, "mesh.vtu", notes).body_count == 2
    assert "faces lie within 0.0002 m of each other" in notes.warnings[0]
    assert area_of(built(tmp_path, "mesh.vtu", gap="1 mm"), "joined") == pytest.approx(1, rel=1e-3)


def test_duplicate_nodes_are_merged_or_kept_on_request(tmp_path):
    save(tmp_path, block([2, 2, 2], (0, 0, 0)), block([2, 2, 2], (1 + 1e-9, 0, 0)))
    with pytest.raises(thm3d.InputError, match=r"duplicate nodes .* mesh\.merge_nodes"):
        built(tmp_path, "mesh.vtu")
    assert area_of(built(tmp_path, "mesh.vtu", merge_nodes=True)) == pytest.approx(10)
    assert area_of(built(tmp_path, "mesh.vtu", join=False)) == pytest.approx(12)


def test_blocks_stay_apart_on_request(tmp_path):
    save(tmp_path, block([1, 1], (0, 0, 0)), block([2, 2], (1, 0, 0)), merge=True)
    assert built(tmp_path, "mesh.vtu", join=False).body_count == 2


def test_a_file_that_is_read_in_parts_is_mended_too(tmp_path, monkeypatch):
    points, cells = samples.blocks("tetrahedron", n=2)
    rows = cells["tetrahedron"]
    both = np.concatenate([points, points + np.array([1, 0.2, 0])])
    samples.write_xdmf(
        tmp_path / "a.xdmf", both, {"tetrahedron": np.concatenate([rows, rows + len(points)])}
    )
    monkeypatch.setattr(xdmf_parallel, "STREAM_FROM", 1)
    assert area_of(built(tmp_path, "a.xdmf"), "joined") == pytest.approx(0.8)
