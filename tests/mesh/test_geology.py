import numpy as np
import pytest
from mesh.terrains import BOX, Built, X, Y, case, geology, random_geology, wild_geology
from support import LINEAR, ROCK, assert_exact, manufactured, solve, solve_on

import thm3d
from thm3d.case.load import unpack
from thm3d.mesh.geology.build import mesh_geology

PLAN = 8000 * 6000
FAULT = {"centre": [X + 500, Y, -2000], "dip": "60 deg", "strike": 0, "throw": 150}
BRANCH = {"centre": [X - 2000, Y + 1000, 0], "dip": "90 deg", "strike": "90 deg", "ends_at": "a"}
HEAVE = 1 / np.tan(np.radians(60))  # per depth
DIPPING = {"depth": 2000, "at": [X, Y], "dip": "5 deg", "dip_direction": "60 deg"}


def test_a_normal_fault_has_its_plane_and_its_throw():
    built = Built(geology(faults={"main": FAULT}))
    x, _, z = built.corners("main").reshape(-1, 3).T
    assert np.abs(x - X - 500 + HEAVE * (z + 2000)).max() < 1e-6
    assert built.area("main") == pytest.approx(6000 * 3000 / np.sin(np.radians(60)), rel=1e-10)
    # The hanging wall's sand lies 150 m deeper, and so starts further east.
    assert built.volume("sand") == pytest.approx(100 * 6000 * (8000 - 150 * HEAVE), rel=1e-10)
    assert built.volume("cap") == pytest.approx(2000 * PLAN + 150 * 6000 * (3500 - 75 * HEAVE))
    x, _, z = built.between("cap", "sand").T
    assert z[x < X + 499] == pytest.approx(-2000)
    assert z[x > X + 501 + 150 * HEAVE] == pytest.approx(-2150)
    assert built.doubts == []


def test_a_doublet_in_a_thin_dipping_layer_needs_few_cells():
    spots = np.array([[X - 600, Y - 300], [X + 100, Y + 700]])
    wells = {
        f"well{i}": {"path": [[X, Y, 0], [*spot, -1500], [*spot, -2500]], "open": "sand"}
        | {"radius": 0.1, "produce": 1}
        for i, spot in enumerate(spots)
    }
    given = geology(
        {"cap": {"base": DIPPING}, "sand": {"thickness": 20}},
        faults={"main": FAULT | {"strike": "20 deg", "throw": 0}},
    )
    rest = {"wells": wells, "materials": {"sand": ROCK, "default": ROCK}}
    built, finer = Built(given, **rest), Built(given, 0.7, **rest)
    assert 10_000 < len(built.cells) < 20_000
    assert 2 < len(finer.cells) / len(built.cells) < 4
    assert built.volume("sand") == pytest.approx(20 * PLAN, rel=1e-9)
    assert built.volume("cap") == pytest.approx(2000 * PLAN, rel=1e-9)
    sand = built.corners("sand")[..., :2]
    widths = np.linalg.norm(sand - sand.mean(axis=1, keepdims=True), axis=2).max(axis=1)
    for spot in (*spots, spots.mean(axis=0)):
        assert widths[np.linalg.norm(sand.mean(axis=1) - spot, axis=1).argmin()] < 150
    assert widths.max() > 600


def test_a_fault_ends_inside_the_model():
    layers = {"soil": {"thickness": 700}} | geology()["layers"]
    fault = FAULT | {"length": 3000, "throw": -150, "layers": ["cap", "sand", "floor"]}
    built = Built(geology() | {"layers": layers, "faults": {"main": fault}})
    assert built.area("main") == pytest.approx(3000 * 2300 / np.sin(np.radians(60)), rel=1e-9)
    assert built.volume("soil") == pytest.approx(700 * PLAN)
    _, y, z = built.between("sand", "floor").T
    assert z[np.abs(y - Y) > 1499] == pytest.approx(-2100)
    assert z.max() == pytest.approx(-1950, abs=5)


def test_a_layer_that_takes_up_a_throw_gets_a_warning():
    built = Built(geology(faults={"main": FAULT | {"throw": 60, "layers": ["cap", "sand"]}}), 3)
    assert built.volume("sand") == pytest.approx(100 * PLAN - 60 * 6000 * (3500 - 30 * HEAVE))
    assert "it dies out in sand" in built.doubts[0]


def test_a_surface_must_dip_as_the_case_says(tmp_path):
    np.savetxt(
        tmp_path / "a.xyz", [[X + z / 2, Y + y, z] for y in (-4000, 4000) for z in (0, 3000)]
    )
    fault = {"surface": {"depth": "a.xyz"}, "throw": 50, "dip_direction": "270 deg"}
    with pytest.raises(thm3d.InputError, match="it dips towards 90°"):
        Built(geology(faults={"a": fault}), folder=tmp_path)


def test_one_fault_ends_at_another():
    branch = {"centre": [X - 2000, Y, 0], "dip": "90 deg", "strike": "90 deg", "throw": 40}
    main = FAULT | {"dip": "90 deg"}
    built = Built(geology(faults={"main": main, "branch": branch | {"ends_at": "main"}}))
    assert built.area("branch") == pytest.approx(4500 * 3000)
    assert built.volume("cap") == pytest.approx(2000 * PLAN + 150 * 3500 * 6000 + 40 * 4500 * 3000)


def test_faults_that_meet_at_depth_are_bent_with_a_warning():
    east = FAULT | {"centre": [X + 1300, Y, -2000], "strike": "180 deg"}
    built = Built(geology(faults={"west": FAULT, "east": east}))
    assert "the mesh bends it by up to" in built.doubts[0]
    x, _, z = built.corners("west").reshape(-1, 3).T
    assert np.abs(x - X - 500 + HEAVE * (z + 2000))[z > -2300].max() < 1e-6


@pytest.mark.parametrize(("way", "cap"), [("eroded", 2000), ("onlap", 2000 - 50)])
def test_a_layer_pinches_out(way, cap):
    """A wedge that is 200 m thick at the east side, and none from the middle on."""
    wedge = {"depth": 2000, "at": [X, Y], "dip": np.arctan(0.05), "dip_direction": "90 deg"}
    built = Built(geology({"sand": {"base": wedge, "pinch_out": way}}, sizes={"far": 400}))
    # Cells that straddle the edge add at most slope × width² / 8 to the section.
    assert built.volume("sand") == pytest.approx(50 * PLAN, abs=0.05 * 500**2 / 8 * 6000)
    assert built.volume("cap") == pytest.approx(cap * PLAN, abs=0.05 * 500**2 / 8 * 6000)


def test_a_lens_that_the_cells_miss_gets_a_warning(tmp_path):
    x, y = np.meshgrid(np.arange(-4000, 4001, 100), np.arange(-3000, 3001, 100))
    lens = np.clip(60 * (1 - (x**2 + y**2) / 900**2), 0, None)
    header = f"ncols 81\nnrows 61\nxllcenter {X - 4000}\nyllcenter {Y - 3000}\ncellsize 100"
    np.savetxt(tmp_path / "lens.asc", lens, header=header, comments="")
    built = Built(geology({"sand": {"thickness": "lens.asc"}}), folder=tmp_path)
    assert abs(built.volume("sand") / (30 * np.pi * 900**2) - 1) > 0.1
    assert "layers.sand: the mesh gives it about" in built.doubts[0]


def test_a_curved_fault_and_horizons_that_hold_its_throw(tmp_path):
    def fault_x(y, z):
        return X + 300 * ((y - Y) / 3000) ** 2 + 0.5 * (-2000 - z) + 4e-5 * (z + 2000) ** 2

    y, z = (
        own.ravel()
        for own in np.meshgrid(Y + np.linspace(-3100, 3100, 40), np.linspace(-3000, 0, 30))
    )
    vertices = (
        f"VRTX {i} {fault_x(b, c)} {b} {-c}" for i, (b, c) in enumerate(zip(y, z, strict=True))
    )
    (tmp_path / "fault.ts").write_text("\n".join(["GOCAD TSurf 1", "ZPOSITIVE Depth", *vertices]))
    x, y = (
        own.ravel()
        for own in np.meshgrid(X + np.arange(-4000, 4001, 50), Y + np.arange(-3000, 3001, 200))
    )
    depth = 2000 + np.clip(2 * (x - fault_x(y, -2000)), 0, 80)
    np.savetxt(tmp_path / "top.xyz", np.c_[x, y, depth])
    faults = {"main": {"surface": {"depth": "fault.ts"}, "gap": 150}}
    built = Built(geology({"cap": {"base": {"depth": "top.xyz"}}}, faults=faults), folder=tmp_path)
    x, y, z = built.corners("main").reshape(-1, 3).T
    assert np.abs(x - fault_x(y, z)).max() < 5
    x, y, z = built.between("cap", "sand").T
    off = x - fault_x(y, z)
    assert z[off < -5] == pytest.approx(-2000)
    assert z[off > 5] == pytest.approx(-2080)
    assert [z[np.abs(off) < 5].min(), z[np.abs(off) < 5].max()] == pytest.approx([-2080, -2000])
    assert built.doubts == []


@pytest.mark.parametrize("seed", [5, 16])
def test_random_geologies_are_filled_face_to_face(seed):
    given, wells = random_geology(seed)
    built = Built(given, wells=wells)
    total = sum(built.volume(name) for name in given["layers"])
    assert total == pytest.approx(3500 * np.abs(built.areas("top")[:, 2]).sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_any_geology_gives_a_mesh_or_a_refusal(seed):
    given = wild_geology(seed)
    try:
        built = Built(given, 2)
    except thm3d.InputError as error:
        assert "mesh.geology" in str(error)
    else:
        total = sum(built.volume(name) for name in given["layers"])
        assert total == pytest.approx(3500 * np.abs(built.areas("top")[:, 2]).sum(), rel=1e-9)


def test_linear_fields_are_exact_on_one_rank_and_three(tmp_path):
    wedge = {"elevation": -0.5, "at": [0.4, 0], "dip": "15 deg", "dip_direction": "80 deg"}
    given = {
        "outline": [[0, 0], [1.5, -0.1], [1.7, 1], [0.8, 0.9], [0.1, 1.3]],
        "top": 0,
        "layers": {
            "cap": {"base": -0.5},
            "sand": {"base": wedge, "pinch_out": "eroded"},
            "floor": {"base": -1.2},
        },
        "faults": {
            "main": {"centre": [1, 0.5, -0.5], "dip": "70 deg", "strike": 0.3, "throw": 0.1}
        },
    }
    data = manufactured({"geology": given, "scale": 3}, LINEAR[3])
    data["materials"] = dict.fromkeys(given["layers"], ROCK)
    data["boundaries"] = dict.fromkeys(("top", "base", "sides"), LINEAR[3])
    assert_exact(solve(data))
    assert_exact(solve_on(3, tmp_path, data))


@pytest.mark.parametrize(
    ("given", "says"),
    [
        (geology({"sand": {"base": DIPPING}}), "layers.sand: at .* give it pinch_out"),
        (geology({"cap": {"base": 2000}}), "layers.cap: .* z points up"),
        (geology({"cap": {"base": "top.zmap"}}), "say what it holds"),
        (geology({"cap": {"base": {"depth": 1, "elevation": 1}}}), "either elevation"),
        (geology({"cap": {"base": {"depth": 6000, "unit": "ft"}}}), "give a number its own unit"),
        (geology(outline=[[0, 0], [1, 1], [1, 0], [0, 2]]), "outline: it crosses itself"),
        (geology(outline=[[0, 0], [1, 0]]), "outline: it encloses no area"),
        (geology(faults={"a": FAULT | {"centre": [0, 0, 0]}}), "faults.a: .* outside the outline"),
        (geology(faults={"a": FAULT | {"centre": [X, 0, 0], "length": 9}}), "outside the outline"),
        (geology(faults={"a": FAULT, "b": FAULT}), "runs along the fault"),
        (geology(faults={"a": FAULT | {"dip": 60}}), "faults.a.dip"),
        (geology(faults={"a": FAULT | {"layers": "sand"}}), "there is one layer"),
        (geology(faults={"a": FAULT | {"layers": ["cap", "floor"]}}), "skips a layer"),
        (geology(faults={"a": FAULT | {"ends_at": "b"}}), 'ends_at names "b"'),
        (geology(faults={"a": FAULT | {"layers": ["cap", "sand"]}}), "the fault a dies out in it"),
        (geology(faults={"a": FAULT, "b": BRANCH | {"centre": FAULT["centre"]}}), "lies on a"),
        (geology(faults={"a": FAULT | {"length": 900}, "b": BRANCH}), "beyond the end of a"),
        (geology(sizes={"far": 0.5}), "too small"),
    ],
)
def test_mistakes_are_named(given, says):
    with pytest.raises(thm3d.InputError, match=says):
        mesh_geology(*unpack(case(given)))


def test_the_resolved_case_reads_back(tmp_path):
    given = geology(
        {"cap": {"base": DIPPING}}, faults={"main": FAULT | {"layers": ["cap", "sand"]}}
    )
    first = case(given, materials={"low": ROCK | {"below": DIPPING}, "default": ROCK})
    (tmp_path / "case.yaml").write_text(first.to_yaml())
    again = thm3d.Case.load(tmp_path / "case.yaml")
    assert again.to_yaml() == first.to_yaml()
    assert unpack(again)[0].mesh.geology.outline == BOX
