"""Cuts, pixels and views, against geometry that is known."""

import itertools

import numpy as np
import pytest

from thm3d.report.panels import Panel, arranged
from thm3d.report.plots import sharing
from thm3d.report.slices import Grid, Raster, cut, outlines, skin
from thm3d.report.style import change_scale, styled
from thm3d.report.views import Scene
from thm3d.results.wording import number

ORIGIN = np.array([600000.0, 5760000, -2000])


def layers(dip=0.0):
    """900 × 600 m, with a middle layer of 20 m; each tetrahedron has points of its own."""
    walks = [
        np.cumsum([[0] * 3, *order], axis=0)
        for order in itertools.permutations(np.eye(3, dtype=int))
    ]
    nodes = (np.array(list(np.ndindex(3, 3, 3)))[:, None, None] + walks).reshape(-1, 4, 3)
    x, y = 300.0 * nodes[..., 0], 200.0 * nodes[..., 1]
    points = np.stack([x, y, np.array([0, 100, 120, 250])[nodes[..., 2]] + dip * x], axis=2)
    numbers = np.arange(len(nodes))
    return Grid(
        ORIGIN + points.reshape(-1, 3),
        np.arange(4 * len(nodes)).reshape(-1, 4),
        nodes[:, 0, 2],
        numbers,
    )


def scene(grid, *screens):
    paths = [(ORIGIN + own + [[0, 0, 5], [0, 0, -5]]).tolist() for own in screens]
    wells = {f"well {i}": {"path": path, "open": [path]} for i, path in enumerate(paths)}
    layout = {"wells": wells, "boreholes": {}, "sources": {}, "probes": {}, "up": [0, 0, 1]}
    return Scene(
        grid, None, {"layout": layout, "materials": ["base", "sand", "seal"]}, physical=True
    )


@pytest.mark.parametrize("seed", range(3))
def test_each_pixel_of_an_oblique_cut_has_the_value_of_a_linear_field(seed):
    grid, (a, b) = layers(), np.random.default_rng(seed).uniform(-0.1, 0.1, 2)
    x, y, z = (grid.points - ORIGIN).T
    plane = cut(grid, z - 125 - a * (x - 450) - b * (y - 300))
    window = ORIGIN[:2] + np.array([[-100, 50], [800, 450]])
    image = Raster(plane.points[..., :2], window, (90, 20)).image(plane.at(3 * x - 2 * y + 7 * z))
    x, y = np.meshgrid(np.arange(-95, 800, 10), np.arange(60, 450, 20))
    expected = 3 * x - 2 * y + 7 * (125 + a * (x - 450) + b * (y - 300))
    assert image == pytest.approx(np.where(x < 0, np.nan, expected), abs=1e-5, nan_ok=True)


def test_outlines_and_the_top_leave_out_inner_faces():
    grid = layers()
    section = cut(grid, grid.points[:, 1] - ORIGIN[1] - 271)
    edges = outlines(section.points[..., [0, 2]], section.labels)
    assert np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() == pytest.approx(
        6 * 900 + 2 * 250
    )
    top = skin(grid, np.eye(3)[2])[0].points
    assert len(top) == 18 and (top[..., 2] == -1750).all()


def test_the_map_follows_a_dipping_layer_and_the_section_bends_through_the_wells():
    grid, screens = layers(dip=0.2), [[100, 100, 130], [400, 450, 190], [800, 300, 270]]
    within, section = scene(grid, *screens).views()
    on_map = within.slice(grid)
    assert within.title == "Map within sand" and (on_map.labels == 1).all()
    assert np.ptp(on_map.points, axis=(0, 1)) == pytest.approx([900, 600, 180], abs=1)
    assert section.away(ORIGIN + screens) == pytest.approx([0, 0, 0], abs=1e-6)
    along = section.project(ORIGIN + screens)[:, 0]
    assert np.diff(along) == pytest.approx([np.hypot(300, 350), np.hypot(400, 150)])


def test_a_metre_is_as_long_across_as_up():
    own = scene(layers(), [100, 100, 110])
    windows = [[0.0, 0], [900, 600]], [[0.0, 0], [900, 250]]
    panels = [
        Panel(own, view, np.array(window), "")
        for view, window in zip(own.views(), windows, strict=True)
    ]
    with styled():
        arranged([panels])
    for panel in panels:
        across, up = np.diff(panel.axes.transData.transform([[0, 0], [1, 1]]), axis=0)[0]
        assert across == pytest.approx(up, rel=0.01)


def test_a_scale_of_changes_has_round_levels_and_leaves_no_change_uncoloured():
    scale = change_scale("", np.linspace(-47, 1.5, 99), "RdBu_r")
    assert scale.levels.tolist() == [-50, -40, -30, -20, -10, -5, -2, -1, 1, 2]
    cold, still, warm = scale.colours[scale.bands(np.array([-45, 0.3, 1.2]))]
    assert cold[2] > cold[0] and still[3] == 0 and warm[0] > warm[2]


def test_curves_share_an_axis_unless_it_flattens_one():
    producer, injector, neighbour = np.array([[85, 84.0], [35, 35], [84.5, 82]])
    assert sharing([producer, injector, neighbour]) == [[0, 2], [1]]
    assert sharing([np.array([85, 50.0]), injector]) == [[0, 1]]


def test_numbers_as_a_reader_writes_them():
    found = [number(own) for own in (0.0, 0.99996, -12.345, 3822.4, 2.5e-7, 1.234e9)]
    assert found == ["0", "1.00", "-12.3", "3,822", "2.50e-07", "1.23e+09"]
