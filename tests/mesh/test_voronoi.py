import numpy as np
import pytest

from thm3d.mesh.geometry import signed_volumes
from thm3d.mesh.simplicial import simplicial
from thm3d.mesh.voronoi import voronoi

HEXAGON = 5 / (18 * 3**0.5)  # the least second moment that cells of unit area can have


def cells(size, count, seed=0):
    mesh = simplicial(voronoi((0, 0), size, count, seed), 1.0)
    corners = mesh.points[mesh.simplices] - mesh.cell_centres()[mesh.cell_of, None]
    areas = np.abs(signed_volumes(corners))
    moments = areas * ((corners**2).sum(axis=(1, 2)) + (corners.sum(axis=1) ** 2).sum(axis=1)) / 12
    return np.bincount(mesh.cell_of, areas), moments.sum()


def test_relaxed_cells_are_almost_hexagons():
    areas, moment = cells((3, 2), 2000)
    assert HEXAGON < moment / areas.mean() ** 2 / 2000 < 1.03 * HEXAGON


@pytest.mark.parametrize(
    ("size", "count"), [((3, 2), 1), ((3, 2), 7), ((900, 1), 20), ((1, 40), 300)]
)
def test_even_cells_fill_any_rectangle(size, count):
    areas, _ = cells(size, count)
    assert len(areas) == count
    assert areas.sum() == pytest.approx(np.prod(size), rel=1e-10)
    assert areas.max() < 2.5 * areas.min()


def test_the_seed_fixes_the_mesh():
    first, again, other = (cells((3, 2), 30, seed)[0] for seed in (5, 5, 6))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
