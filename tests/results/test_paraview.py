import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import pyvista
from support import ROCK, box, manufactured, solve, solve_on
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXdmf3 import vtkXdmf3Reader

QUADRATIC = {
    "displacement": ["x*y*t", "z^2*t", "0.5*x*t"],
    "pressure": "(x^2 + y*z)*t",
    "temperature": "(1 + y^2)*t",
}
CASE = manufactured(
    box(2, 2, 2),
    QUADRATIC,
    discretization={"degree": 2, "limiter": False},
    time={"end": 2, "step": 1},
)
NAMES = {
    "displacement",
    "pressure",
    "temperature",
    "total_pressure",
    "darcy_velocity",
    "stress",
    "effective_stress",
}


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """Written on two ranks, and then moved."""
    folder = tmp_path_factory.mktemp("paraview")
    return solve_on(2, folder, CASE).path.rename(folder / "déplacé ici")


def read(reader_type, path, t, index="solution.xdmf"):
    reader = reader_type()
    reader.SetFileName(str(path / index))
    reader.UpdateInformation()
    reader.UpdateTimeStep(t)
    return pyvista.wrap(reader.GetOutputDataObject(0)).copy()  # the reader owns its arrays


@pytest.mark.parametrize("reader", [vtkXdmfReader, vtkXdmf3Reader])
def test_vtk_finds_one_grid_with_the_right_values(moved, reader):
    grid = read(reader, moved, 2.0)
    assert set(grid.point_data.keys()) == NAMES
    assert grid.n_cells == 48 * 8
    assert grid.compute_cell_sizes()["Volume"] == pytest.approx(1 / (48 * 8))
    x, y, z = grid.points.T
    p, T, o = 2 * (x**2 + y * z), 2 * (1 + y**2), 0 * x
    assert grid["pressure"] == pytest.approx(p, abs=1e-6)
    assert grid["displacement"] == pytest.approx(
        2 * np.column_stack([x * y, z**2, 0.5 * x]), abs=1e-6
    )
    assert grid["darcy_velocity"] == pytest.approx(-1.6 * np.column_stack([2 * x, z, y]), abs=1e-5)
    phi = 12 * y - 0.7 * p - 0.4 * T
    assert grid["total_pressure"] == pytest.approx(phi, abs=1e-5)
    stress = 3 * np.column_stack([2 * y, x, o + 0.5, x, o, 2 * z, o + 0.5, 2 * z, o]) + np.outer(
        phi, np.eye(3)
    )
    assert grid["stress"] == pytest.approx(stress, abs=1e-4)
    assert grid["effective_stress"] == pytest.approx(
        stress + 0.7 * np.outer(p, np.eye(3)), abs=1e-4
    )


@pytest.mark.parametrize("reader_type", [vtkXdmfReader, vtkXdmf3Reader])
@pytest.mark.parametrize("cells", [(2, 2), (2, 2, 2)])
def test_vtk_reads_the_maps_of_faults(tmp_path, reader_type, cells):
    case = {
        "physics": ["flow"],
        "mesh": box(*cells),
        "materials": {"default": {"K": 0.8}},
        "faults": {"f": {"where": "abs(y - 0.5) < 1e-9", "aperture": 0.1, "K": 30}},
        "boundaries": {"xmin": {"pressure": 2}, "xmax": {"pressure": 0}},
        "time": "steady",
    }
    grid = read(reader_type, solve(case, output=tmp_path).path, 0.0, "faults.xdmf")
    assert grid.n_cells == (2 if len(cells) == 2 else 8)
    assert grid["pressure"] == pytest.approx(2 - 2 * grid.cell_centers().points[:, 0])
    assert grid["flow"] == pytest.approx(np.tile([6, 0, 0], (grid.n_cells, 1)), abs=1e-6)


def test_jumps_between_materials_are_kept():
    rock = ROCK | {"alpha": 0, "beta": 0, "b0": 0}
    materials = {"default": rock, "stiff": rock | {"where": "y > 0.5", "lambda": 27}}
    results = solve(
        {
            "mesh": box(2, 2),
            "materials": materials,
            "boundaries": {"ymax": {"load": 9}, "default": {"displacement": "roller"}},
        }
    )
    on_interface = results.field("stress")[np.isclose(results.points()[:, 1], 0.5), 0, 0]
    assert set(np.round(on_interface.astype(float), 3)) == {-6, -8.1}


def test_results_open_while_the_run_is_going(tmp_path):
    seen = []
    solve(
        CASE,
        output=tmp_path,
        callback=lambda now: seen.append(
            read(vtkXdmf3Reader, tmp_path, now["time"])["pressure"].max()
        ),
    )
    assert seen == pytest.approx([2, 4])


SCRIPT = """
import json, sys
from paraview import simple
from paraview.servermanager import Fetch
found = {}
for name, key in (("Xdmf3ReaderS", "FileName"), ("XDMFReader", "FileNames")):
    source = getattr(simple, name)(**{key: [sys.argv[1]]})
    warp = simple.WarpByVector(Input=source, Vectors=["POINTS", "displacement"])
    warp.UpdatePipeline(2.0)
    found[name] = {"times": list(source.TimestepValues), "fields": list(source.PointData.keys()), "cells": list(source.CellData.keys()),
                   "pressure": source.PointData["pressure"].GetRange(), "bounds": warp.GetDataInformation().GetBounds()}
print("FOUND", json.dumps(found))
"""


def test_paraview_itself(moved, tmp_path):
    pvpython = shutil.which("pvpython")
    if not pvpython:
        assert "CI" not in os.environ
        pytest.skip("ParaView is not installed")
    (tmp_path / "open.py").write_text(SCRIPT)
    done = subprocess.run(
        [pvpython, tmp_path / "open.py", moved / "solution.xdmf"],
        capture_output=True,
        text=True,
        env={"PATH": os.defpath, "HOME": str(tmp_path), "LANG": "C.UTF-8"},
        check=False,
    )
    assert done.returncode == 0, done.stderr
    for found in json.loads(done.stdout.partition("FOUND")[2]).values():
        assert found["times"] == [0, 1, 2]
        assert set(found["fields"]) == NAMES
        assert "material" in found["cells"]
        assert found["pressure"] == pytest.approx([0, 4], abs=1e-6)
        assert found["bounds"] == pytest.approx([0, 3, 0, 3, 0, 2], abs=1e-6)
