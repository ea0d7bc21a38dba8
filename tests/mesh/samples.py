"""Small meshes of the unit square and cube, in every cell type and format."""

import contextlib
import itertools

import gmsh
import h5py
import netCDF4
import numpy as np
import pyvista
from mpi4py import MPI
from support import ROCK

import thm3d
from thm3d.case.load import unpack
from thm3d.mesh.build import build_mesh
from thm3d.mesh.raw import FACES
from thm3d.mesh.selection import has_group, members
from thm3d.notes import Notes

VTK = {
    "triangle": 5,
    "quadrilateral": 9,
    "tetrahedron": 10,
    "hexahedron": 12,
    "prism": 13,
    "pyramid": 14,
}
GMSH = {
    "triangle": 2,
    "quadrilateral": 3,
    "tetrahedron": 4,
    "hexahedron": 5,
    "prism": 6,
    "pyramid": 7,
}
EXODUS = {
    "triangle": "TRI3",
    "quadrilateral": "QUAD4",
    "tetrahedron": "TETRA4",
    "hexahedron": "HEX8",
    "prism": "WEDGE6",
    "pyramid": "PYRAMID5",
}
XDMF = {
    "triangle": 4,
    "quadrilateral": 5,
    "tetrahedron": 6,
    "pyramid": 7,
    "prism": 8,
    "hexahedron": 9,
}
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
CUTS = {
    "triangle": [(0, 1, 2), (0, 2, 3)],
    "quadrilateral": [(0, 1, 2, 3)],
    "tetrahedron": [
        (0, 1, 2, 6),
        (0, 2, 3, 6),
        (0, 3, 7, 6),
        (0, 7, 4, 6),
        (0, 4, 5, 6),
        (0, 5, 1, 6),
    ],
    "hexahedron": [tuple(range(8))],
    "prism": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
    "pyramid": [(*face, 8) for face in FACES["hexahedron"]],
}


def blocks(*shapes, n=3):
    """Points, and the cells of each shape. Columns of cubes take the shapes in turn.

    Inner nodes are moved, which warps the faces; nodes are shuffled; some are unused; and every
    third cell is inside out.
    """
    d = 2 if shapes[0] in ("triangle", "quadrilateral") else 3
    random = np.random.default_rng(0)
    points = np.indices((n + 1,) * d).reshape(d, -1).T / n
    points += (
        np.all((points > 0) & (points < 1), axis=1)[:, None]
        * random.uniform(-0.2, 0.2, points.shape)
        / n
    )
    points, cells = list(np.pad(points, ((0, 0), (0, 3 - d)))), {shape: [] for shape in shapes}
    for cube in itertools.product(range(n), repeat=d):
        nodes = [
            np.ravel_multi_index(np.add(cube, corner[:d]), (n + 1,) * d)
            for corner in CORNERS[: 2**d]
        ]
        points.append(np.mean([points[node] for node in nodes], axis=0))
        shape = shapes[(cube[0] + cube[1]) % len(shapes)]
        cells[shape] += [[[*nodes, len(points) - 1][i] for i in cut] for cut in CUTS[shape]]
    order = random.permutation(len(points))
    cells = {shape: np.argsort(order)[np.array(rows)] for shape, rows in cells.items()}
    for shape, rows in cells.items():
        mirror = {
            "hexahedron": [4, 5, 6, 7, 0, 1, 2, 3],
            "prism": [3, 4, 5, 0, 1, 2],
            "pyramid": [3, 2, 1, 0, 4],
            "tetrahedron": [1, 0, 2, 3],
        }
        rows[::3] = rows[::3][:, mirror.get(shape, slice(None, None, -1))]
    return np.array(points)[order], cells


def grid(points, cells):
    rows = [[len(row), *row] for rows in cells.values() for row in rows]
    return pyvista.UnstructuredGrid(
        np.concatenate(rows), [VTK[shape] for shape, rows in cells.items() for _ in rows], points
    )


def write_vtu(path, points, cells):
    grid(points, cells).save(path)


@contextlib.contextmanager
def gmsh_model():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh.model
    finally:
        gmsh.finalize()


def write_msh(path, points, cells):
    d = 2 if "triangle" in cells or "quadrilateral" in cells else 3
    with gmsh_model() as model:
        entity = model.addDiscreteEntity(d)
        model.mesh.addNodes(d, entity, 2 * np.arange(len(points)) + 5, points.ravel())
        for shape, rows in cells.items():
            model.mesh.addElementsByType(entity, GMSH[shape], [], 2 * rows.ravel() + 5)
        gmsh.write(str(path))


def write_exodus(path, points, cells):
    """With one named block for each shape, and the side set "west" at x = 0."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, values):
            values = np.asarray(values)
            for axis, size in enumerate(values.shape):
                file.createDimension(f"{name}_{axis}", size)
            kind = {"f": "f8", "i": "i4", "S": "S1"}[values.dtype.kind]
            file.createVariable(name, kind, [f"{name}_{axis}" for axis in range(values.ndim)])[
                :
            ] = values
            return file[name]

        def put_names(name, names):
            put(name, np.array(names, "S33").view("S1").reshape(-1, 33))

        for axis, name in enumerate("xyz" if points[:, 2].any() else "xy"):
            put(f"coord{name}", points[:, axis])
        put("eb_prop1", 10 * np.arange(1, len(cells) + 1))
        put_names("eb_names", list(cells))
        west, element = [], 0
        for number, (shape, rows) in enumerate(cells.items(), 1):
            put(f"connect{number}", rows + 1).elem_type = EXODUS[shape]
            for row in rows:
                element += 1
                sides = EXODUS_SIDES.get(shape) or [
                    (i + 1, (i + 1) % len(row) + 1) for i in range(len(row))
                ]
                west += [
                    (element, side)
                    for side, nodes in enumerate(sides, 1)
                    if not points[row[np.subtract(nodes, 1)], 0].any()
                ]
        put("ss_prop1", [4])
        put_names("ss_names", ["west"])
        put("elem_ss1", [element for element, _ in west])
        put("side_ss1", [side for _, side in west])


# From the Exodus II manual, with nodes counted from 1.
EXODUS_SIDES = {
    "tetrahedron": [(1, 2, 4), (2, 3, 4), (1, 4, 3), (1, 3, 2)],
    "pyramid": [(1, 2, 5), (2, 3, 5), (3, 4, 5), (4, 1, 5), (1, 4, 3, 2)],
    "prism": [(1, 2, 5, 4), (2, 3, 6, 5), (1, 4, 6, 3), (1, 3, 2), (4, 5, 6)],
    "hexahedron": [
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 4, 8, 7),
        (1, 5, 8, 4),
        (1, 4, 3, 2),
        (5, 6, 7, 8),
    ],
}


def write_xdmf(path, points, cells):
    stream = np.concatenate([[XDMF[shape], *row] for shape, rows in cells.items() for row in rows])
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file["points"], file["cells"] = points, stream
    path.write_text(
        f'<Xdmf><Domain><Grid><Geometry><DataItem Format="HDF">{path.stem}.h5:/points</DataItem></Geometry>'
        f'<Topology TopologyType="Mixed"><DataItem Format="HDF">{path.stem}.h5:/cells</DataItem></Topology></Grid></Domain></Xdmf>'
    )


WRITERS = {"vtu": write_vtu, "msh": write_msh, "exo": write_exodus, "xdmf": write_xdmf}


def built(folder, name, notes=None, case=None, **keys):
    """The mesh of a file, on one rank."""
    data = {"mesh": {"file": name, **keys}, "materials": {"default": ROCK}} | (case or {})
    return build_mesh(*unpack(thm3d.Case(data, folder=folder)), MPI.COMM_SELF, notes or Notes())


def area_of(mesh, name=None):
    """Of a group of facets, inner ones first; or of the whole boundary."""
    if name is None:
        return mesh.facet_normals(mesh.boundary)[1].sum()
    inner = has_group(mesh.interior_groups, name)
    groups, facets = (
        (mesh.interior_groups, mesh.interior) if inner else (mesh.boundary_groups, mesh.boundary)
    )
    return mesh.facet_normals(facets[members(groups, name)])[1].sum()
