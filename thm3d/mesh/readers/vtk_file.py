"""VTK files, as OpenGeoSys and many other programs write them."""

import logging
import os
import re
import warnings
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.mesh.raw import MeshError, RawMesh

_TYPES = {
    "point": (1,),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "polygon": (7,),
    "quadrilateral": (8, 9, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_PIXEL, _VOXEL, _POLYHEDRON, _POLY_VERTEX, _POLY_LINE = 8, 11, 42, 2, 4
_QUADRATIC_POLYGON = 36
_PRISM_SIDES = {15: 5, 16: 6}
_GHOSTS, _COPY, _HIDDEN = "vtkGhostType", 1, 32
_CUT_SHORT = re.compile("error reading|premature|end of file", re.IGNORECASE)
_WRITTEN_AS_TEXT = re.compile(
    rb".*\n.*(vtk output|written|created|generated).*\nASCII", re.IGNORECASE
)
Arrays = dict[str, Any]
LABEL_NAMES = ("materialids", "materialid", "gmsh:physical", "cellentityids", "material", "region")


def read_dataset(path: Path) -> Any:
    """The file as a PyVista data set."""
    import pyvista

    level = logging.root.manager.disable
    logging.disable()  # PyVista would print VTK's errors too
    try:
        with (
            pyvista.vtk_verbosity("off"),
            warnings.catch_warnings(action="ignore"),
            pyvista.VtkErrorCatcher(send_to_logging=False) as caught,
        ):
            dataset = pyvista.read(path)
    except Exception as error:  # each of VTK's readers fails in its own way
        raise MeshError(f"VTK could not read it: {error}") from None
    finally:
        logging.disable(level)
    if not isinstance(dataset, pyvista.DataSet) or not dataset.n_points or not dataset.n_cells:
        raise MeshError("VTK found no cells in it; it may be cut short, or of another format")
    # VTK goes on after these, with whatever its memory held. Of some it only warns.
    cut = [event for event in caught.warning_events if _CUT_SHORT.search(event.alert)]
    for event in [*caught.error_events, *cut]:
        cause = " ".join(event.alert.split())[:200]
        raise MeshError(f"it is cut short or damaged; VTK says: {cause}")
    if path.suffix.lower() == ".vtk" and _ends_within_a_line(path):
        raise MeshError("it seems cut short, within its last line; if it is whole, end that line")
    return dataset


def _ends_within_a_line(path: Path) -> bool:
    """Programs end the last line, but people may not. Cut, 1.5e-15 would be read as 1.5e-1."""
    with path.open("rb") as file:
        head = file.read(400)
        file.seek(-1, os.SEEK_END)
        return bool(_WRITTEN_AS_TEXT.match(head)) and not file.read(1).isspace()


def numeric_arrays(data: Any) -> dict[str, Floats]:
    arrays = {name: np.asarray(data[name]) for name in data.keys() if name != _GHOSTS}
    return {
        n: a.reshape(len(a), -1).astype(float) for n, a in arrays.items() if a.dtype.kind in "iuf"
    }


def hidden_cells(dataset: Any) -> Bools:
    """The cells that are blanked, as the inactive cells of a reservoir grid are."""
    return _flagged(dataset.cell_data, dataset.n_cells, _HIDDEN)


def _flagged(data: Any, count: int, flags: int) -> Bools:
    return np.asarray(np.asarray(data.get(_GHOSTS, np.zeros(count)), np.uint8) & flags, bool)


def _sound_vtu(path: Path) -> tuple[Any, Arrays, Arrays] | None:
    """The grid, and its arrays on cells and points, without PyVista, which takes 0.15 s to load.

    None if VTK has anything to say, or an array is of an unusual kind.
    """
    from vtkmodules import vtkCommonCore, vtkIOXML

    core: Any = vtkCommonCore
    window, verbosity = (
        core.vtkOutputWindow.GetInstance(),
        core.vtkLogger.GetCurrentVerbosityCutoff(),
    )
    core.vtkOutputWindow.SetInstance(said := core.vtkStringOutputWindow())
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        reader: Any = vtkIOXML.vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(path))
        reader.Update()
    finally:
        core.vtkOutputWindow.SetInstance(window)
        core.vtkLogger.SetStderrVerbosity(verbosity)
    grid = reader.GetOutput()
    if said.GetOutput() or not grid.GetNumberOfPoints() or not grid.GetNumberOfCells():
        return None
    *fields, notes = (
        [data.GetAbstractArray(i) for i in range(data.GetNumberOfArrays())]
        for data in (grid.GetCellData(), grid.GetPointData(), grid.GetFieldData())
    )
    plain = all(a.GetName() and a.IsNumeric() and not a.IsA("vtkBitArray") for a in chain(*fields))
    if not plain or any("PYVISTA" in str(array.GetName()).upper() for array in notes):
        return None
    cells, points = ({array.GetName(): np.array(array) for array in own} for own in fields)
    return grid, cells, points


def _unstructured(path: Path) -> tuple[Any, Arrays, Arrays]:
    if path.suffix.lower() == ".vtu" and (found := _sound_vtu(path)):
        return found
    dataset = read_dataset(path)
    flags = {_GHOSTS: np.array(dataset.cell_data.pop(_GHOSTS, np.zeros(dataset.n_cells)))}
    grid = dataset.cast_to_unstructured_grid()  # it would drop the cells that are flagged
    return grid, dict(grid.cell_data.items()) | flags, dict(grid.point_data.items())


def read_vtk(path: Path) -> RawMesh:
    grid, cell_data, point_data = _unstructured(path)
    # A ghost is a copy of another piece's cell, and its values may be stale.
    hidden = _flagged(cell_data, grid.GetNumberOfCells(), _HIDDEN | _COPY)
    mesh = RawMesh(np.array(grid.GetPoints().GetData(), dtype=float))
    types = np.where(hidden, 0, _cell_types(grid))
    starts, nodes = _runs(grid.GetCells())
    for number in np.unique(types[types > 0]).tolist():
        ids = np.flatnonzero(types == number)
        if number == _POLYHEDRON:
            first_face, faces = _runs(grid.GetPolyhedronFaceLocations())
            face_starts, face_nodes = _runs(grid.GetPolyhedronFaces())
            owners = np.repeat(np.arange(len(first_face) - 1), np.diff(first_face))
            owners, faces = owners[~hidden[owners]], faces[~hidden[owners]]
            mesh.add_ragged(
                "polyhedron", owners, face_starts[faces], np.diff(face_starts)[faces], face_nodes
            )
        elif number in (_PIXEL, _VOXEL):
            order = np.array([0, 1, 3, 2, 4, 5, 7, 6][: 4 if number == _PIXEL else 8])
            mesh.add(_SHAPES[number], nodes[starts[ids, None] + order], ids)
        elif number in _SHAPES:
            mesh.add_ragged(_SHAPES[number], ids, starts[ids], np.diff(starts)[ids], nodes)
        elif number == _QUADRATIC_POLYGON:
            mesh.add_ragged("polygon", ids, starts[ids], np.diff(starts)[ids] // 2, nodes)
            mesh.curved = True
        elif sides := _PRISM_SIDES.get(number):
            _add_prisms(mesh, ids, nodes[starts[ids, None] + np.arange(2 * sides)])
        elif number in (_POLY_VERTEX, _POLY_LINE):
            mesh.add("point", nodes[starts[ids, None]], ids)
        else:
            raise MeshError(f"it holds cells of VTK type {number}, which is not supported")
    mesh.cell_fields = numeric_arrays(cell_data)
    mesh.point_fields = numeric_arrays(point_data)
    labelled = {name.casefold(): values for name, values in mesh.cell_fields.items()}
    if name := next((name for name in LABEL_NAMES if name in labelled), None):
        mesh.group_by(labelled[name][types > 0, 0].astype(int), np.flatnonzero(types), {})
    if path.suffix.lower() == ".pvtu":
        stale = np.ones(grid.n_points, int)
        for block in mesh.blocks:
            stale[block.nodes] = 0
        stale += 2 * _flagged(point_data, grid.n_points, _COPY)
        mesh.reorder_nodes(np.argsort(stale, kind="stable"))  # the first copy of a node counts
        mesh.merge_coincident_nodes()
    return mesh


def _add_prisms(mesh: RawMesh, ids: Ints, nodes: Ints) -> None:
    base, top = np.split(nodes, 2, axis=1)
    walls = np.stack([base, np.roll(base, -1, axis=1), np.roll(top, -1, axis=1), top], axis=2)
    for faces in (base, top, *walls.swapaxes(0, 1)):
        mesh.add("polyhedron", faces, ids)


def _cell_types(grid: Any) -> Ints:
    try:
        return np.array(grid.GetCellTypes())
    except TypeError:  # before VTK 9.6, that name had another use
        return np.array(grid.GetCellTypesArray())


def _runs(cells: Any) -> tuple[Any, Any]:
    return np.array(cells.GetOffsetsArray()), np.array(cells.GetConnectivityArray())
