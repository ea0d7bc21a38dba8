import numpy as np
import pytest
from stages.sites import HOLE, SHEAR, SOLID, block
from support import SANDSTONE, box, by_place, solve
from vtkmodules.vtkIOXdmf3 import vtkXdmf3Reader

QUARTER = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 60, 60};
Disk(2) = {0, 0, 0, 1.5};
BooleanIntersection(3) = { Surface{2}; Delete; }{ Surface{1}; };
BooleanFragments { Surface{1, 3}; Delete; } {}
Physical Surface("ground") = {Surface{:}};
wall[] = Curve In BoundingBox {-0.01, -0.01, -1, 1.51, 1.51, 1};
wall[] -= Curve In BoundingBox {-0.01, -0.01, -1, 1.51, 0.01, 1};
wall[] -= Curve In BoundingBox {-0.01, -0.01, -1, 0.01, 1.51, 1};
Physical Curve("wall") = {wall[]};
Field[1] = MathEval;
Field[1].F = "0.15 + 0.35 * Abs(Sqrt(x^2 + y^2) - 1.5)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
"""


def assert_close(first, second, share):
    assert np.abs(first - second).max() <= share * np.abs(second).max()


def test_kirsch(tmp_path):
    (tmp_path / "quarter.geo").write_text(QUARTER)
    case = block({"tunnel": SOLID | {"where": "x^2 + y^2 < 1.5^2", "until": 0}}, end=1)
    case |= {
        "mesh": {"file": "quarter.geo"},
        "boundaries": {"default": {"displacement": "roller"}, "wall": {"total_load": 1e6}},
        "discretization": {"degree": 2},
        "output": {"probes": {"side": [1.5, 0], "crown": [0, 1.5], "axis": [0, 0]}},
    }
    probes = solve(case, folder=tmp_path).summary["probes"]
    for name, axis, along, across in (("side", 0, 4e6, 9e6), ("crown", 1, 9e6, 4e6)):
        closure = 1.5 / (4 * SHEAR) * (along + across - 2e6 + (along - across) * (3 - 4 * 0.3))
        assert probes[name]["displacement"][axis] == pytest.approx(-closure, abs=4e-5)
        assert probes[name]["stress"][1 - axis] == pytest.approx(along - 3 * across + 1e6, abs=6e5)
    assert probes["axis"] == {"displacement": None, "stress": None}


@pytest.mark.parametrize("mesh", ["triangles", "polytopes", "rings"])
def test_an_elastic_result_does_not_depend_on_the_order_of_digging(mesh):
    at_once = solve(block({"hole": SOLID | {"where": HOLE, "until": 0}}, mesh, end=1))
    parts = {
        "left": SOLID | {"where": f"{HOLE} * (x < 0.6)", "until": 2, "release": 1.5},
        "right": SOLID | {"where": f"{HOLE} * (x >= 0.6)", "until": 1, "release": 2.5},
    }
    in_turn = solve(block(parts, mesh, end=4))
    assert_close(by_place(in_turn, "displacement"), by_place(at_once, "displacement"), 1e-7)


def test_release_is_linear_even_towards_a_loaded_wall():
    case = block({"hole": SOLID | {"where": HOLE, "until": 1, "release": 4}}, end=6)
    case["boundaries"]["wall"] = {"where": "(abs(x - 1.2) < 0.01) * (y < 0.9)", "total_load": 1e6}
    results = solve(case)
    moved = results.table("probes")["rock.displacement_x"]
    assert (moved[1:] - moved[1]) / (moved[-1] - moved[1]) == pytest.approx(
        [0, 0.25, 0.5, 0.75, 1, 1], abs=1e-7
    )
    assert results.summary["boundaries"]["wall"]["force"] == pytest.approx([0.9e6, 0], abs=1)


def test_digging_takes_away_the_weight_of_the_layers_above():
    """The initial stress is that of the ground before it was dug."""
    heavy = SOLID | {"porosity": 0, "grain_density": 2500}
    materials = {
        "default": heavy,
        "top": heavy | {"where": "y > 1.8", "grain_density": 1700, "until": 1},
    }
    case = block(materials, end=2, gravity=[0, -9.81], initial={"stress": "lithostatic"})
    del case["boundaries"]["ymax"]
    probe = solve(case).summary["probes"]["rock"]
    assert probe["stress"][1] == pytest.approx(-2500 * 9.81 * 0.5, rel=1e-6)
    confined = 6e9 * 0.7 / (1.3 * 0.4)
    assert probe["displacement"][1] == pytest.approx(1700 * 9.81 * 0.9 * 1.3 / confined, rel=1e-6)


@pytest.mark.parametrize("mesh", ["triangles", "agglomerated"])
def test_a_tunnel_advances_in_rounds_and_results_show_what_is_there(mesh, tmp_path):
    tunnel = SOLID | {"where": "y < 0.9", "until": "x / 0.7"}
    results = solve(block({"tunnel": tunnel}, mesh, end=4), output=tmp_path)
    assert results.summary["steps"] == 4
    cells = 6 if mesh == "triangles" else 12
    for index, t in enumerate(results.times):
        # Triangles have their centres at a third and two thirds of each square.
        centres = (np.arange(cells)[:, None] + [1 / 3, 2 / 3]) * 3.6 / cells
        dug = np.sum(centres / 0.7 < t * (1 - 1e-6)) * 0.9 * 3.6 / cells / 2
        assert results.grid(index).area == pytest.approx(3.6 * 2.7 - dug)
    reader = vtkXdmf3Reader()  # as in ParaView
    reader.SetFileName(str(tmp_path / "solution.xdmf"))
    for index in (0, 3, 1):
        reader.UpdateTimeStep(results.times[index])
        assert reader.GetOutputDataObject(0).GetNumberOfCells() == results.grid(index).n_cells
    there = ~np.isnan(results.table("probes")["hole.stress_xx"])
    assert there.tolist() == [True, False, False, False, False]


def test_under_error_control_a_face_advances_in_few_rounds(monkeypatch):
    monkeypatch.setattr("thm3d.problem.timetable.ROUNDS", 3)
    tunnel = SOLID | {"where": "(y < 0.9) * (x < 2.4)", "until": "2 + x / 0.7", "release": 0.5}
    case = block({"tunnel": tunnel}, time={"end": 7, "tolerance": 1e-2, "max_step": 3})
    results = solve(case)
    sizes = np.array([len(results.points(i)) for i in range(len(results.times))])
    assert results.times[:-1][np.diff(sizes) != 0] == pytest.approx(
        2 + np.array([2, 26 / 3, 46 / 3]) / 7
    )
    at_once = solve(block({"tunnel": tunnel | {"until": 0}}, end=1))
    assert_close(by_place(results, "displacement"), by_place(at_once, "displacement"), 1e-7)


def test_a_new_wall_drains_only_if_an_entry_names_it():
    rock = SANDSTONE | {"pore_compressibility": 1e-9}
    case = {
        "physics": ["flow"],
        "mesh": box(8, 1, size=[4, 0.5]) | {"thickness": 3},
        "fluid": {"viscosity": 2e-3, "compressibility": 4e-10},
        "materials": {"default": rock, "dug": rock | {"where": "x > 3", "until": 1e9}},
        "initial": {"pressure": 5e6},
        "boundaries": {
            "xmin": {"pressure": 5e6},
            "sides": {"region": ["ymin", "ymax"]},
            "default": {"pressure": 1e6},
        },
        "time": {"end": 2e9, "step": 1e9},
        "solver": {"tolerance": 1e-10},
    }
    rate = 100 * 9.869233e-16 / 2e-3 * 1.5
    sealed = solve(case).table("boundaries")["xmin.fluid_inflow"]
    assert sealed == pytest.approx([rate * 4e6 / 4, 0], abs=1e-5 * rate * 1e6)
    drained = solve(case, {"boundaries.wall": {"where": "abs(x - 3) < 0.01", "pressure": 3e6}})
    assert drained.summary["boundaries"]["wall"]["fluid_inflow"] == pytest.approx(
        -rate * 2e6 / 3, rel=1e-5
    )


def test_pieces_that_digging_parts_are_bodies_of_their_own():
    slot = SOLID | {"where": "(x > 1.2) * (x < 1.8)", "until": 0}
    case = block({"slot": slot}, end=1, mesh="triangles")
    case["boundaries"] = {"sides": {"region": ["xmin", "ymin", "ymax"], "displacement": "roller"}}
    case["boundaries"]["xmax"] = {"total_load": 0}
    case["output"] = {"probes": {"left": [0.6, 1], "right": [3.3, 1]}}
    probes, strain = solve(case).summary["probes"], 4e6 * 1.3 * 0.4 / (6e9 * 0.7)
    assert probes["left"]["displacement"][0] == pytest.approx(0.6 * strain, rel=1e-6)
    assert probes["right"]["displacement"][0] == pytest.approx((3.3 - 2.7) * strain, rel=1e-6)
