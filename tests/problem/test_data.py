"""Properties and initial values from mesh fields and grids."""

import numpy as np
import pytest
import pyvista
from mpi4py import MPI
from support import ROCK, box, case_file, command, refusal, solve, solve_on

import thm3d
from thm3d.case.load import unpack
from thm3d.mesh.build import build_mesh
from thm3d.notes import Notes
from thm3d.problem.sampler import Sampler

# Eight orders of magnitude, from one slab of cells to the next.
K = 10.0 ** np.array([-3, 2, -6, 0, -5, 1, -1, -4])
SLABS = {
    "mesh": box(8, 2, 2, size=[16, 2, 2]),
    "materials": {"default": ROCK | {"cf": 0}},
    "boundaries": {
        "xmin": {"displacement": "fixed", "pressure": 5, "temperature": 0},
        "xmax": {"pressure": 0},
    },
    "time": "steady",
    "solver": {"linear": "fieldsplit", "tolerance": 1e-8},
}
IN_SERIES = -5 * 4 / np.sum(2 / K)


def voxels():
    grid = pyvista.ImageData(dimensions=(9, 3, 3), spacing=(2, 1, 1))
    grid.cell_data["k"] = np.tile(K, 4)
    return grid


def write_csv(path):
    rows = [
        f"{1 + 2 * i};{y};0,5;{k:.1E}".replace(".", ",")
        for i, k in enumerate(K)
        for y in ("0,5", "1,5")
    ]
    path.write_text("\n".join(["Mobility of the slabs", "x [m];y [m];z [m];k", *rows[::-1]]))


def write_descending(path):
    grid = pyvista.RectilinearGrid(np.arange(16.0, -1, -2), [0.0, 2], [2.0, 1, 0])
    grid.cell_data["k"] = np.tile(K[::-1], 2)
    grid.save(path)


def write_ragged(path):
    """With rounding in its coordinates, and gaps beyond the mesh."""
    rows = [f"{1 + 2 * i + 4e-15 * y!r},{y},{k}" for i, k in enumerate(K) for y in (0, 2)]
    path.write_text("\n".join(["x,y,k", *rows, "1,9,NaN", "3,9,", "5,9,1"]))


WRITERS = {
    "descending.vtr": write_descending,
    "ragged.csv": write_ragged,
    "k.npy": lambda path: np.save(path, K[:, None, None]),
    "k.vti": lambda path: voxels().save(path),
    "k.vtr": lambda path: voxels().cast_to_rectilinear_grid().save(path),
    "k.csv": write_csv,
}


@pytest.mark.parametrize("name", WRITERS)
def test_grids(tmp_path, name):
    WRITERS[name](tmp_path / name)
    summary = solve(SLABS, {"materials.default.K": {"grid": name}}, folder=tmp_path).summary
    assert summary["boundaries"]["xmax"]["fluid_inflow"] == pytest.approx(IN_SERIES, rel=1e-5)


def test_a_section_takes_its_own_slice_of_a_grid(tmp_path):
    pyvista.ImageData(dimensions=(9, 1, 3), spacing=(2, 1, 1), origin=(0, 7, 0)).save(
        tmp_path / "section.vti"
    )
    grid = pyvista.ImageData(dimensions=(9, 3, 3), spacing=(2, 5, 1))
    grid.cell_data["k"] = np.tile(np.append(np.ones(8), K), 2)
    grid.save(tmp_path / "block.vti")
    np.save(tmp_path / "k.npy", K[:, None])
    (tmp_path / "xz.csv").write_text("x,z,k\n0,0,1\n16,0,1\n0,2,3\n16,2,3")
    (tmp_path / "xy.csv").write_text((tmp_path / "xz.csv").read_text().replace("z", "y"))

    def summary(mesh, **grid):
        case = SLABS | {"mesh": mesh | {"thickness": 2}}
        return solve(case, {"materials.default.K": grid}, folder=tmp_path).summary

    for grid, expected in (
        ({"grid": "block.vti"}, IN_SERIES),
        ({"grid": "k.npy", "origin": [0, 7, 0], "size": [16, 1, 2]}, IN_SERIES),
        ({"grid": "xz.csv"}, -2.5),
        ({"grid": "xy.csv"}, -2.5),
    ):
        found = summary({"file": "section.vti"}, **grid)["boundaries"]["xmax"]["fluid_inflow"]
        assert found == pytest.approx(expected, rel=1e-5), grid
    assert "lies in the x-z plane" in summary(box(8, 2, size=[16, 2]), grid="xz.csv")["warnings"][0]


def test_linear_interpolation_passes_over_gaps(tmp_path):
    (tmp_path / "k.csv").write_text("x,y,k\n0,0,4\n16,0,4\n0,2,4")
    changes = {"materials.default.K": {"grid": "k.csv", "interpolation": "linear"}}
    summary = solve(SLABS, changes, folder=tmp_path).summary
    assert summary["boundaries"]["xmax"]["fluid_inflow"] == pytest.approx(-5, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ("0,0,1 16,0,1 0,2,1", "the value is missing; see ("),
        ("0,0,1 16,0,1 0,0,2", "k.csv:4: line 2 already gives this point"),
        (" ".join(f"{i},{i / 10},1" for i in range(20)), "its points lie on one line"),
    ],
)
def test_faults_of_a_grid_are_named(tmp_path, rows, says):
    (tmp_path / "k.csv").write_text("\n".join(["x,y,k", *rows.split()]))
    assert says in refusal(SLABS, {"materials.default.K": {"grid": "k.csv"}}, folder=tmp_path)


def test_a_gap_in_a_tensor_field_stops_every_rank_with_its_place(tmp_path):
    grid = voxels().cast_to_unstructured_grid()
    grid.cell_data["diagonal"] = grid["k"][:, None] * [1, 2, 3]
    grid["diagonal"][7] = np.nan
    grid.save(tmp_path / "rock.vtu")
    materials = {"default": ROCK | {"K": {"field": "diagonal"}}}
    case = case_file(tmp_path, SLABS | {"mesh": {"file": "rock.vtu"}, "materials": materials})
    done = command("run", case, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("the value is missing; see (1")) == (2, 1)


def test_cell_and_point_fields_of_the_mesh(tmp_path):
    grid = voxels().cast_to_unstructured_grid()
    grid.cell_data["diagonal"] = grid["k"][:, None] * [1, 2, 3]
    grid.point_data["T0"] = 20 + grid.points[:, 0] - 3 * grid.points[:, 2]
    grid.save(tmp_path / "rock.vtu")
    case = SLABS | {"mesh": {"file": "rock.vtu"}}
    summary = solve_on(3, tmp_path, case, {"materials.default.K": {"field": "diagonal"}}).summary
    assert summary["boundaries"]["xmax"]["fluid_inflow"] == pytest.approx(IN_SERIES, rel=1e-5)
    warm = solve(
        case,
        {"initial.temperature": {"field": "T0", "unit": "degC"}, "time": {"end": 1, "step": 1}},
        folder=tmp_path,
    )
    assert warm.field("temperature", 0) == pytest.approx(293.15 + warm.points() @ [1, 0, -3])
    assert 'no field "kk"; did you mean "k"' in refusal(
        case, {"materials.default.K": {"field": "kk"}}, folder=tmp_path
    )


def test_a_rough_random_field_converges(tmp_path):
    np.save(tmp_path / "k.npy", 10 ** np.random.default_rng(0).uniform(-8, 0, (16, 8, 8)))
    summary = solve(
        SLABS,
        {"mesh.box.cells": [16, 8, 8], "materials.default.K": {"grid": "k.npy"}, "solver": {}},
        folder=tmp_path,
    ).summary
    assert abs(summary["balance"]["fluid"]) < 1e-5
    assert summary["iterations"]["linear"] < 150


def test_impossible_data_are_refused(tmp_path):
    np.save(tmp_path / "k.npy", -K[:, None, None])
    assert "materials.default.K: the value is -100" in refusal(
        SLABS, {"materials.default.K": {"grid": "k.npy"}}, folder=tmp_path
    )
    assert "not a finite number" in refusal(SLABS, {"boundaries.xmin.pressure": "sqrt(y - 1)"})
    assert "positive definite" in refusal(
        SLABS, {"materials.default.K": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}
    )
    assert "symmetric" in refusal(
        SLABS, {"materials.default.Theta": [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]}
    )


def test_each_cell_needs_one_material_and_each_condition_one_entry():
    assert "has no material" in refusal(SLABS, {"materials": {"left": ROCK | {"where": "x < 8"}}})
    assert 'also belongs to "a"' in refusal(
        SLABS, {"materials": {name: ROCK | {"where": "x > 0"} for name in "ab"}}
    )
    assert '"xmin" already sets this' in refusal(
        SLABS, {"boundaries.low": {"where": "z < 1", "fluid_inflow": 1}}
    )


def test_a_property_may_change_in_time():
    changes = {
        "time": {"end": 2e6, "step": 1e6},
        "materials.default.K": {"table": [[0, 2], [1e6, 6]]},
    }
    assert solve(SLABS, changes).table("boundaries")["xmax.fluid_inflow"] == pytest.approx(
        [-2.5, -7.5], rel=1e-4
    )


def test_an_undrained_column_that_stiffens_hands_its_load_back_to_the_rock():
    changes = {
        "materials.default.mu": {"table": [[0, 3], [1, 9]]},
        "boundaries.zmax": {"load": 1},
        "time": {"end": 2, "step": 1},
    }
    pressures = solve("terzaghi", changes).table("probes")["base.pressure"][1:]
    assert pressures == pytest.approx(
        [0.6 / (0.0625 * modulus + 0.36) for modulus in (8, 20)], rel=1e-5
    )


@pytest.mark.parametrize("method", ["backward_euler", "bdf2"])
def test_tables_of_inflow_add_up_exactly(method):
    ramp = {"table": [[0, 0], [2, 6]], "interpolation": "linear"}
    changes = {
        "boundaries.zmax": {"fluid_inflow": ramp},
        "sources.heat": ramp,
        "time": {"end": 2, "step": 0.7, "method": method},
    }
    balance = solve("terzaghi", changes).table("balance")
    assert [balance["fluid_boundaries"][-1], balance["heat_sources"][-1]] == pytest.approx(
        [6 * 0.25, 6 * 2.5]
    )


def test_a_steady_state_that_does_not_exist_is_no_result():
    heated = {
        "materials.default.cf": 3,
        "boundaries": {"xmin": {"displacement": "fixed", "pressure": 0}},
        "sources.heat": 2,
    }
    with pytest.raises(thm3d.ConvergenceError):
        solve(SLABS, heated)


def stressed(folder, components, shape=(3, 3, 1)):
    """The stress that a case takes from a uniform field."""
    grid = pyvista.ImageData(dimensions=shape)
    grid.cell_data["s"] = np.tile(np.array(components, float), (grid.n_cells, 1))
    grid.save(folder / "a.vti")
    case = {"mesh": {"file": "a.vti"}, "materials": {"default": ROCK}}
    return sampled(case | {"initial": {"stress": {"field": "s"}}}, folder)


def sampled(data, folder):
    case, source = unpack(thm3d.Case(data, folder=folder))
    mesh = build_mesh(case, source, MPI.COMM_SELF, Notes())
    sampler = Sampler(case, mesh, Notes())
    sites = sampler.middles(np.arange(mesh.simplex_count))
    return sampler.tensor(case.initial.stress, sites, 0.0)[0, 0].tolist()


@pytest.mark.parametrize("shape", [(3, 3, 1), (3, 1, 3)], ids=["xy", "xz"])
@pytest.mark.parametrize(
    ("components", "expected"),
    [
        ([-5, -7, -3, 1], [[-5, 1, 0], [1, -7, 0], [0, 0, -3]]),
        ([-5, -5, -5, 0], [[-5, 0, 0], [0, -5, 0], [0, 0, -5]]),
        ([-5, 1, 1, -7], [[-5, 1, 0], [1, -7, 0], [0, 0, -5]]),
    ],
    ids=["OpenGeoSys", "isotropic", "matrix"],
)
def test_a_stress_of_four_components(tmp_path, components, expected, shape):
    assert stressed(tmp_path, components, shape) == expected


def test_stresses_in_doubt_are_refused(tmp_path):
    for components, shape, says in (
        ([-5, -5, -5, 1], (3, 3, 1), "could be xx yy zz xy, or"),
        ([-5, -7, -3, 1], (3, 3, 3), "in 3D a tensor field has 1, 3, 6 or 9"),
        (range(9), (3, 3, 3), "initial.stress: a stress must be symmetric; see"),
    ):
        with pytest.raises(thm3d.InputError, match=says):
            stressed(tmp_path, components, shape)
    rows = {"stress": [[1, 2, 0], [0, 1, 0], [0, 0, 1]]}
    with pytest.raises(thm3d.InputError, match=r"initial.stress: a stress must be symmetric"):
        sampled(SLABS | {"initial": rows}, tmp_path)


@pytest.mark.parametrize(
    "value", [{"grid": "q.csv"}, {"grid": "q.npy"}, {"grid": "q.vti"}, {"field": "k"}], ids=str
)
def test_a_mark_for_no_data_is_a_missing_value(tmp_path, value):
    values = np.where(np.arange(8) == 0, -999.25, 65)
    (tmp_path / "q.csv").write_text(
        "x,q\n" + "\n".join(f"{2 * i + 1},{values[i]}" for i in range(8))
    )
    np.save(tmp_path / "q.npy", values[:, None, None])
    grid = voxels()
    grid["k"] = np.tile(values, 4)
    grid.save(tmp_path / "q.vti")
    case = SLABS | {"mesh": {"file": "q.vti"}, "initial": {"stress": value | {"unit": "MPa"}}}
    with pytest.raises(thm3d.InputError, match=r"the value is missing, as -999.25 is"):
        sampled(case, tmp_path)
