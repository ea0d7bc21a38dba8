"""The files of horizons, and their use on any mesh."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from support import ROCK, box, refusal, solve

from thm3d import Case
from thm3d.case.horizons import Horizon
from thm3d.case.load import unpack
from thm3d.case.rasters import parse_raster
from thm3d.case.values import Context
from thm3d.mesh.build import build_mesh
from thm3d.mesh.geology.surfaces import horizon_surface
from thm3d.notes import Notes
from thm3d.problem.cells import at_centres, select_simplices
from thm3d.problem.sampler import Sampler

# The depth 1000 + (x - 500000) / 100 + (y - 6000000) / 10, at x = 500000 to 500200 and y = 6000000 to 6000100.
ESRI = """ncols 3
nrows 2
xllcorner 499950
yllcorner 5999950
cellsize 100
NODATA_value -1
1010 1011 1012
1000 1001 1002
"""
ZMAP = """! a remark
@top HEADER, GRID, 4
9, -1.0, , 4, 1
2, 3, 500000, 500200, 6000000, 6000100
0.0, 0.0, 0.0
@
1010.00001000.0000
1011.00001001.0000
1012.00001002.0000
"""
POINTS = "500000 6000000 1000\n500200 6000000 1002\n500200 6000100 1012\n500000 6000100 1010\n"
PLACES = np.array([[500030.0, 6000020], [500170, 6000090]])


def read(folder, text, places=PLACES, key="depth", **rest):
    (folder / "top.dat").write_text(text)
    horizon = Horizon.model_validate({key: "top.dat"} | rest, context=Context(folder))
    return horizon_surface(horizon).at(np.array(places, float), strict=True)


@pytest.mark.parametrize(
    "text",
    [
        ESRI,
        ESRI.replace("corner 499950", "center 500000")
        .replace("corner 5999950", "center 6e6")
        .upper(),
        ZMAP,
        ZMAP.replace(".0000", " "),
        POINTS + "500100 6000050 -999.25\n",
        "Easting;Northing;Depth\n" + POINTS.replace(" ", ",0;"),
    ],
)
def test_all_forms_give_the_same_surface(tmp_path, text):
    depths = np.array([1002.3, 1010.7])
    assert read(tmp_path, text) == pytest.approx(-depths)
    assert read(tmp_path, text, unit="ft", datum=30) == pytest.approx(30 - 0.3048 * depths)
    assert read(tmp_path, text, 0.3048 * PLACES, xy_unit="ft") == pytest.approx(-depths)
    assert read(tmp_path, text, [[501000, 6000050]], fill=True) == pytest.approx([-1007])


@pytest.mark.parametrize(
    ("text", "rest", "says"),
    [
        (ESRI.replace("1012", "-1"), {}, r"no value at \(500170, 6000090\), in a hole"),
        (ZMAP.replace("1012.0000", "  -1.0000"), {}, "in a hole"),
        (POINTS, {"places": [[0, 0]]}, r"top.dat spans \(500000, 6000000\)"),
        (ESRI.replace("1012", ""), {}, "5 values, but its header says 3 × 2"),
        (ESRI.replace("ncols 3", "ncols 2e7"), {}, "the limit is"),
        (POINTS.replace(" 10", " -10"), {}, "a depth is positive downwards"),
        ("x y depth\n" + POINTS, {"key": "elevation"}, "but the case says elevation"),
        ("x,y,TWT\n" + POINTS.replace(" ", ","), {}, 'has a column "TWT"'),
        ("x,y,z [ft]\n" + POINTS.replace(" ", ","), {"unit": "m"}, "it is in ft"),
        (POINTS + "500000 6000000 1100\n", {}, "gives both"),
        ("0 0 1\n1 1 2\n2 2 3\n", {}, "on one line"),
    ],
)
def test_mistakes_are_named(tmp_path, text, rest, says):
    with pytest.raises(ValueError, match=says):
        read(tmp_path, text, **rest)


@given(st.integers(2, 6), st.integers(2, 6), st.integers(1, 7), st.integers(0, 1000))
@settings(max_examples=30)
def test_grids_read_back(columns, rows, per_line, seed):
    draw = np.random.default_rng(seed)
    values = np.where(draw.random((columns, rows)) < 0.2, np.nan, draw.normal(size=(columns, rows)))
    values[0, 0] = 1

    def body(table):
        words = [str(each) for each in np.nan_to_num(table, nan=1e30).ravel()]
        return "\n".join(" ".join(words[i : i + per_line]) for i in range(0, len(words), per_line))

    esri = f"ncols {columns}\nnrows {rows}\nxllcenter 7\nyllcenter 9\ndx 2\ndy 3\n"
    zmap = f"@a, GRID, 5\n15, 1e30, , 7, 1\n{rows}, {columns}, 7, {5 + 2 * columns}, 9, {6 + 3 * rows}\n@\n"
    for text in (esri + body(values.T[::-1]), zmap + body(values[:, ::-1])):
        raster = parse_raster(text)
        assert np.array_equal(raster.values, values, equal_nan=True)
        assert [*raster.first, *raster.spacing] == [7, 9, 2, 3]


GOCAD = "GOCAD TSurf 1\nAXIS_UNIT m m m\n" + "".join(
    f"VRTX 1 {row}\n" for row in POINTS.splitlines()
)
DAMAGE = st.sampled_from(["", "nan", "inf", "-", "@", ",", "\n", "0", "1e400", "9" * 30, "x", "²"])


@given(st.sampled_from([ESRI, ZMAP, POINTS, GOCAD]), st.integers(0, 170), st.integers(0, 9), DAMAGE)
def test_damaged_files_give_a_surface_or_a_refusal(tmp_path_factory, text, at, length, damage):
    said = "a refusal"
    try:
        found = read(tmp_path_factory.getbasetemp(), text[:at] + damage + text[at + length :])
        assert np.isfinite(found).all()
    except ValueError as error:
        said = str(error)
    assert said == "a refusal" or "top.dat" in said


def sampled(folder, materials, **mesh):
    data = {"mesh": box(4, 2, 10, size=[4, 2, 10]) | mesh, "materials": materials}
    case, source = unpack(Case(data, folder=folder))
    notes = Notes()
    return case, source, Sampler(case, build_mesh(case, source, MPI.COMM_SELF, notes), notes), notes


@pytest.mark.parametrize("mesh", [{}, {"agglomerate": 5}])
def test_horizons_select_cells_of_any_mesh(tmp_path, mesh):
    (tmp_path / "top.csv").write_text("x,y,z\n0,0,3\n4,0,7\n4,2,7\n0,2,3\n")
    sand = ROCK | {"below": {"elevation": "top.csv"}, "above": "2 m"}
    case, source, sampler, _ = sampled(tmp_path, {"sand": sand, "default": ROCK}, **mesh)
    masks = select_simplices(sampler, source, case.materials, "materials")
    assert sampler.mesh.simplex_volumes[masks["sand"]].sum() == pytest.approx(4 * 2 * 3)


def test_a_horizon_selects_facets_and_must_cover_them(tmp_path):
    (tmp_path / "top.csv").write_text("x,y,z\n0,0,0.5\n0.4,0,0.5\n0.4,1,0.5\n0,1,0.5\n")
    inlet = {"region": "xmax", "below": {"elevation": "top.csv"}, "fluid_inflow": 3}
    data = {"mesh": box(2, 2, 2), "physics": ["flow"], "materials": {"default": ROCK}}
    data["boundaries"] = {"inlet": inlet, "xmin": {"pressure": 0}}
    assert "below: the value is missing; to use" in refusal(data, folder=tmp_path)
    results = solve(data, {"boundaries.inlet.below.fill": True}, folder=tmp_path)
    assert results.summary["boundaries"]["inlet"]["fluid_inflow"] == pytest.approx(1.5)
    assert "lies in x and y" in refusal(data | {"mesh": box(2, 2)}, folder=tmp_path)


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_scattered_values_are_interpolated(tmp_path, axes):
    d, size, slope = len(axes), np.array([4, 2, 10]), np.array([0.3, 0.7, 0.2])
    points = (np.random.default_rng(1).uniform(-1, 2, (300, 3)) * size)[:, :d]
    materials = {"default": ROCK | {"K": {"grid": "k.csv"}}}
    for own, warns in ((points, False), (points[points[:, 0] < 2], True)):
        table = np.c_[own, 9 + own @ slope[:d]]
        np.savetxt(
            tmp_path / "k.csv", table, delimiter=",", header=",".join(axes + "k"), comments=""
        )
        case, _, sampler, notes = sampled(tmp_path, materials)
        values = at_centres(sampler, case.materials["default"].K)
        exact = 9 + sampler.mesh.centres[: len(values), :d] @ slope[:d]
        assert np.allclose(values, exact) != warns
        assert ("outside the hull" in str(notes.warnings)) == warns
        assert table[:, -1].min() <= values.min() <= values.max() <= table[:, -1].max()


def test_a_map_is_a_grid_of_values(tmp_path):
    (tmp_path / "k.asc").write_text(
        "ncols 2\nnrows 2\nxllcorner 0\nyllcorner -1\ncellsize 2\n1 2\n3 4"
    )
    case, _, sampler, _ = sampled(tmp_path, {"default": ROCK | {"K": {"grid": "k.asc"}}})
    x, y, _ = sampler.mesh.centres.T
    assert at_centres(sampler, case.materials["default"].K) == pytest.approx(
        1 + (x > 2) + 2 * (y < 1)
    )
