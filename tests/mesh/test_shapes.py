"""Awkward cells that must work, and cells that do not fit together."""

import numpy as np
import pytest
import pyvista
from mesh import samples
from support import LINEAR, assert_exact, case_file, command, manufactured, refusal, solve

from thm3d.mesh import clusters

CASE = {d: manufactured({"file": "mesh.vtu"}, LINEAR[d]) for d in (2, 3)}
# A thin L and a U, each with the rectangle that fills it up to a square.
L = [(3, 0.5), (3, 0), (0, 0), (0, 3), (0.5, 3), (0.5, 0.5), (3, 3)], [range(6), (5, 0, 6, 4)]
U = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)], [range(8), (5, 4, 3, 6)]


def polygons(points, rings):
    cells = [n for ring in rings for n in (len(ring), *ring)]
    points = np.pad(np.array(points, float), ((0, 0), (0, 1)))
    return pyvista.UnstructuredGrid(cells, [7] * len(rings), points)


def columns(points, rings):
    """Two layers of polyhedra, whose faces turn either way."""
    count, cells = len(points), []
    for layer in (0, 1):
        for ring in rings:
            low = np.array(ring) + layer * count
            high = low + count
            faces = [
                low,
                high,
                *([low[i - 1], low[i], high[i], high[i - 1]] for i in range(len(low))),
            ]
            stream = [len(faces), *(n for face in faces for n in (len(face), *face))]
            cells += [len(stream), *stream]
    points = np.array([(*point, z) for z in (0, 0.5, 1) for point in points])
    return pyvista.UnstructuredGrid(cells, [42] * 2 * len(rings), points)


@pytest.mark.parametrize(("grid", "d"), [(polygons(*U), 2), (polygons(*L), 2), (columns(*L), 3)])
def test_cells_that_are_far_from_convex(tmp_path, grid, d):
    grid.point_data["T0"] = grid.points @ [1, 2, 3]
    grid.save(tmp_path / "mesh.vtu")
    results = solve(CASE[d], folder=tmp_path)
    assert_exact(results)
    assert results.summary["volume"] == pytest.approx(9)
    start = {"exact": None, "initial.temperature": {"field": "T0"}, "time": {"end": 1, "step": 1}}
    results = solve(CASE[d], start, folder=tmp_path)
    assert results.field("temperature", 0) == pytest.approx(results.points() @ [1, 2, 3], abs=1e-9)


def test_a_polyhedron_that_is_not_star_shaped_is_named(tmp_path):
    columns(*U).save(tmp_path / "mesh.vtu")
    assert "0.25) has zero volume, is tangled or is not star-shaped" in refusal(
        CASE[3], folder=tmp_path
    )


@pytest.mark.parametrize("thickness", [0, 1e-4])
def test_a_layer_that_thins_out_between_nodes_of_its_own(tmp_path, thickness):
    x, y, z = np.meshgrid([0.0, 1, 2], [0.0, 1, 2], [0, 1, 1.5, 2], indexing="ij")
    z[0, :, 2] = z[1, 0, 2] = 1 + thickness
    pyvista.StructuredGrid(x, y, z).cast_to_unstructured_grid().save(tmp_path / "mesh.vtu")
    results = solve(CASE[3], folder=tmp_path)
    assert_exact(results)
    assert results.summary["volume"] == pytest.approx(8)


def test_a_knife_edge_is_no_crack(tmp_path):
    polygons([(0, 0), (1, 0), (1, 1e-6), (2, 0), (2, 1)], [(0, 1, 2), (1, 3, 4, 2)]).save(
        tmp_path / "mesh.vtu"
    )
    assert solve(CASE[2], folder=tmp_path).summary["cells"] == 2


def folded():
    points, cells = samples.blocks("triangle")
    points[cells["triangle"][8, 0]] += [0.45, 0.4, 0]
    return samples.grid(points, cells)


def repeated_node():
    points, cells = samples.blocks("tetrahedron")
    cells["tetrahedron"][40, 0] = cells["tetrahedron"][40, 1]
    return samples.grid(points, cells)


@pytest.mark.parametrize(
    ("grid", "d", "says"),
    [
        (folded(), 2, "cells overlap at (0."),
        (repeated_node(), 3, "has zero volume, as it repeats a node"),
    ],
)
def test_cells_that_do_not_fit_together_are_named(tmp_path, grid, d, says):
    grid.save(tmp_path / "mesh.vtu")
    assert says in refusal(CASE[d], folder=tmp_path)


def test_a_fold_inside_an_agglomerate_stops_every_rank(tmp_path):
    folded().save(tmp_path / "mesh.vtu")
    case = case_file(tmp_path, CASE[2])
    done = command("run", case, "--set=mesh.agglomerate=9", ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("cells overlap at")) == (2, 1)


def test_thin_warped_layers_with_their_nodes_in_any_order(tmp_path):
    random = np.random.default_rng(0)
    x, y, z = np.indices((4, 4, 3)) * np.reshape([1, 1, 0.02], (3, 1, 1, 1))
    grid = pyvista.StructuredGrid(x, y, z + 0.1 * random.normal(size=(4, 4, 1)))
    order = random.permutation(grid.n_points)
    cells = np.argsort(order)[grid.cast_to_unstructured_grid().cells_dict[12]]
    grid = samples.grid(grid.points[order], {"hexahedron": cells})
    grid.point_data["T0"] = grid.points[:, 0]
    grid.save(tmp_path / "mesh.vtu")
    results = solve(CASE[3], folder=tmp_path)
    assert_exact(results)
    assert results.summary["volume"] == pytest.approx(9 * 0.04)
    start = {"exact": None, "initial.temperature": {"field": "T0"}, "time": {"end": 1, "step": 1}}
    results = solve(CASE[3], start, folder=tmp_path)
    assert results.field("temperature", 0) == pytest.approx(results.points()[:, 0], abs=1e-9)


@pytest.mark.parametrize("count", [2, 3])
def test_ranks_get_equal_shares_and_whole_stacks_of_flat_cells(count):
    """Twelve leaning stacks, each of five cells that are twenty times as wide as thick."""
    stack, layer = np.divmod(cells := np.arange(60), 5)
    centres = np.column_stack([100 * stack + 70 * layer, 5.0 * layer])
    wide, narrow = cells[layer < 4], cells[stack < 11]
    pairs = np.concatenate(
        [np.column_stack([wide + 1, wide]), np.column_stack([narrow, narrow + 5])]
    )
    areas = np.repeat([100.0, 5.0], [len(wide), len(narrow)])
    ranks = clusters.ranks(centres, pairs, areas, count)
    assert ranks.tolist() == (stack * count // 12).tolist()
