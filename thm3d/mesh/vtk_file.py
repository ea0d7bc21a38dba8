"""VTK files, as OpenGeoSys and many other programs write them."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.mesh.raw import MeshError, RawMesh

_TYPES = {
    "point": (1,),
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "polygon": (7,),
    "quadrilateral": (8, 9, 23, 28, 30, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "prism": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 37),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_PIXEL, _VOXEL, _POLYHEDRON, _POLY_VERTEX, _POLY_LINE = 8, 11, 42, 2, 4
LABEL_NAMES = ("materialids", "materialid", "gmsh:physical", "cellentityids", "material", "region")


def read_dataset(path: Path) -> Any:
    """The file as a PyVista data set."""
    import pyvista

    try:
        with pyvista.vtk_verbosity("off"), warnings.catch_warnings(action="ignore"):
            dataset = pyvista.read(path)
    except Exception as error:  # each of VTK's readers fails in its own way
        raise MeshError(f"VTK could not read it: {error}") from None
    if not isinstance(dataset, pyvista.DataSet) or not dataset.n_points:
        raise MeshError("VTK found no points in it; it may be cut short, or of another format")
    return dataset


def numeric_arrays(data: Any) -> dict[str, Floats]:
    arrays = {name: np.asarray(data[name]) for name in data.keys()}
    return {
        n: a.reshape(len(a), -1).astype(float) for n, a in arrays.items() if a.dtype.kind in "iuf"
    }


def read_vtk(path: Path) -> RawMesh:
    grid = read_dataset(path).cast_to_unstructured_grid()
    mesh = RawMesh(np.array(grid.points, dtype=float))
    types = np.asarray(grid.celltypes)
    starts, nodes = _runs(grid.GetCells())
    for number in np.unique(types).tolist():
        ids = np.flatnonzero(types == number)
        if number == _POLYHEDRON:
            first_face, faces = _runs(grid.GetPolyhedronFaceLocations())
            face_starts, face_nodes = _runs(grid.GetPolyhedronFaces())
            owners = np.repeat(np.arange(len(first_face) - 1), np.diff(first_face))
            mesh.add_ragged(
                "polyhedron", owners, face_starts[faces], np.diff(face_starts)[faces], face_nodes
            )
        elif number in (_PIXEL, _VOXEL):
            order = np.array([0, 1, 3, 2, 4, 5, 7, 6][: 4 if number == _PIXEL else 8])
            mesh.add(_SHAPES[number], nodes[starts[ids, None] + order], ids)
        elif number in _SHAPES:
            mesh.add_ragged(_SHAPES[number], ids, starts[ids], np.diff(starts)[ids], nodes)
        elif number in (_POLY_VERTEX, _POLY_LINE):
            mesh.add("point", nodes[starts[ids, None]], ids)
        else:
            raise MeshError(f"it holds cells of VTK type {number}, which is not supported")
    mesh.cell_fields = numeric_arrays(grid.cell_data)
    mesh.point_fields = numeric_arrays(grid.point_data)
    labelled = {name.casefold(): values for name, values in mesh.cell_fields.items()}
    if name := next((name for name in LABEL_NAMES if name in labelled), None):
        mesh.group_by(labelled[name][:, 0].astype(int), np.arange(len(types)), {})
    return mesh


def _runs(cells: Any) -> tuple[Any, Any]:
    return np.array(cells.GetOffsetsArray()), np.array(cells.GetConnectivityArray())
