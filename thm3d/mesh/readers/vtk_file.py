"""VTK files, as OpenGeoSys and many other programs write them."""

import logging
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.mesh.raw import MeshError, RawMesh
from thm3d.mesh.readers.vtu_file import GHOSTS, POLYHEDRON, Runs, Unstructured, read_plain_vtu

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
_PIXEL, _VOXEL, _POLY_VERTEX, _POLY_LINE = 8, 11, 2, 4
_QUADRATIC_POLYGON = 36
_PRISM_SIDES = {15: 5, 16: 6}
_COPY, _HIDDEN = 1, 32
_CUT_SHORT = re.compile("error reading|premature|end of file", re.IGNORECASE)
_WRITTEN_AS_TEXT = re.compile(
    rb".*\n.*(vtk output|written|created|generated).*\nASCII", re.IGNORECASE
)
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
    arrays = {name: np.asarray(data[name]) for name in data.keys() if name != GHOSTS}
    return {
        n: a.reshape(len(a), -1).astype(float) for n, a in arrays.items() if a.dtype.kind in "iuf"
    }


def hidden_cells(dataset: Any) -> Bools:
    """The cells that are blanked, as the inactive cells of a reservoir grid are."""
    return _flagged(dataset.cell_data, dataset.n_cells, _HIDDEN)


def _flagged(data: Any, count: int, flags: int) -> Bools:
    return np.asarray(np.asarray(data.get(GHOSTS, np.zeros(count)), np.uint8) & flags, bool)


def read_vtk(path: Path) -> RawMesh:
    if path.suffix.lower() == ".vtu" and (plain := read_plain_vtu(path)):
        return _raw(plain)
    dataset = read_dataset(path)
    # A ghost is a copy of another piece's cell, and its values may be stale.
    hidden = _flagged(dataset.cell_data, dataset.n_cells, _HIDDEN | _COPY)
    dataset.cell_data.pop(GHOSTS, None)
    grid = dataset.cast_to_unstructured_grid()
    types, polyhedra = np.where(hidden, 0, grid.celltypes), None
    if POLYHEDRON in types:
        polyhedra = _runs(grid.GetPolyhedronFaceLocations()), _runs(grid.GetPolyhedronFaces())
    points, nodes = np.array(grid.points, dtype=float), _runs(grid.GetCells())
    fields = numeric_arrays(grid.cell_data), numeric_arrays(grid.point_data)
    mesh = _raw(Unstructured(points, types, nodes, *fields, polyhedra))
    if path.suffix.lower() == ".pvtu":
        stale = np.ones(grid.n_points, int)
        for block in mesh.blocks:
            stale[block.nodes] = 0
        stale += 2 * _flagged(grid.point_data, grid.n_points, _COPY)
        mesh.reorder_nodes(np.argsort(stale, kind="stable"))  # the first copy of a node counts
        mesh.merge_coincident_nodes()
    return mesh


def _raw(grid: Unstructured) -> RawMesh:
    mesh, types, (starts, nodes) = RawMesh(grid.points), grid.types, grid.nodes
    for number in np.unique(types[types > 0]).tolist():
        ids = np.flatnonzero(types == number)
        if number == POLYHEDRON and grid.polyhedra:
            (first_face, faces), (face_starts, face_nodes) = grid.polyhedra
            owners = np.repeat(np.arange(len(first_face) - 1), np.diff(first_face))
            owners, faces = owners[types[owners] > 0], faces[types[owners] > 0]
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
    mesh.cell_fields, mesh.point_fields = grid.cell_fields, grid.point_fields
    labelled = {name.casefold(): values for name, values in mesh.cell_fields.items()}
    if name := next((name for name in LABEL_NAMES if name in labelled), None):
        mesh.group_by(labelled[name][types > 0, 0].astype(int), np.flatnonzero(types), {})
    return mesh


def _add_prisms(mesh: RawMesh, ids: Ints, nodes: Ints) -> None:
    base, top = np.split(nodes, 2, axis=1)
    walls = np.stack([base, np.roll(base, -1, axis=1), np.roll(top, -1, axis=1), top], axis=2)
    for faces in (base, top, *walls.swapaxes(0, 1)):
        mesh.add("polyhedron", faces, ids)


def _runs(cells: Any) -> Runs:
    return np.array(cells.GetOffsetsArray()), np.array(cells.GetConnectivityArray())
