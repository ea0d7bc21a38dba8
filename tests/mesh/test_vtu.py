"""VTU files are read with VTK alone where that is safe. PyVista is the reference."""

import numpy as np
import pytest
from mesh import samples
from pyvista.examples import cells
from vtkmodules import vtkCommonCore, vtkIOXML

from thm3d.mesh.raw import MeshError
from thm3d.mesh.readers import vtk_file


def sample(*shapes):
    random = np.random.default_rng(0)
    if shapes == ("polyhedron",):
        grid = cells.Polyhedron().merge(cells.Polyhedron().translate([3, 0, 0]))
    else:
        grid = samples.grid(*samples.blocks(*shapes))
    grid.cell_data["MaterialIDs"] = np.arange(grid.n_cells, dtype=np.int32) % 3
    grid.cell_data["k"] = random.random((grid.n_cells, 6)).astype(np.float32)
    grid.cell_data["vtkGhostType"] = np.uint8(32) * (np.arange(grid.n_cells) == 1)
    grid.point_data["p"] = random.random(grid.n_points)
    return grid


def write(path, grid, *settings):
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write()
    return path


def described(path):
    mesh = vtk_file.read_vtk(path)
    blocks, groups = [vars(block) for block in mesh.blocks], [vars(group) for group in mesh.groups]
    return vars(mesh) | {"blocks": blocks, "groups": groups}


def assert_as_with_pyvista(path, monkeypatch):
    found = described(path)
    monkeypatch.setattr(vtk_file, "_sound_vtu", lambda _: None)
    np.testing.assert_equal(found, described(path))


@pytest.mark.parametrize("shapes", [["triangle"], ["hexahedron", "prism"], ["polyhedron"]], ids=str)
@pytest.mark.parametrize(
    "settings",
    [
        "SetDataModeToAscii",
        "SetDataModeToBinary SetCompressorTypeToNone SetIdTypeToInt32",
        "SetDataModeToAppended EncodeAppendedDataOff SetHeaderTypeToUInt64",
        "SetDataModeToAppended SetCompressorTypeToLZMA SetByteOrderToBigEndian",
    ],
)
def test_every_encoding(tmp_path, monkeypatch, shapes, settings):
    path = write(tmp_path / "a.vtu", sample(*shapes), *settings.split())
    assert vtk_file._sound_vtu(path)
    assert_as_with_pyvista(path, monkeypatch)


@pytest.mark.parametrize("kind", [str, bool, complex, "bits"])
def test_unusual_arrays(tmp_path, monkeypatch, kind):
    grid = sample("triangle")
    if kind == "bits":
        bits = vtkCommonCore.vtkBitArray()
        bits.SetName("odd")
        for cell in range(grid.n_cells):
            bits.InsertNextValue(cell % 2)
        grid.GetCellData().AddArray(bits)
    else:
        grid.cell_data["odd"] = np.arange(grid.n_cells).astype(kind)
    grid.save(tmp_path / "a.vtu")
    assert_as_with_pyvista(tmp_path / "a.vtu", monkeypatch)


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
def test_a_file_that_is_cut_short_is_refused_quietly(tmp_path, capfd, mode):
    path = write(tmp_path / "a.vtu", sample("hexahedron"), f"SetDataModeTo{mode}")
    whole = path.read_bytes()
    for share in (0, 0.2, 0.5, 0.8, 0.95):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(MeshError):
            vtk_file.read_vtk(path)
    assert capfd.readouterr() == ("", "")
