"""Reads an XDMF mesh of simplices so that no rank holds the whole of it."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Ints, chunks, find_rows, take
from thm3d.mesh.distribute import SIMPLEX, distribute
from thm3d.mesh.groups import add_facet_group
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.raw import CORNERS, MeshError
from thm3d.mesh.readers.xdmf_file import Xdmf, XdmfGrid, open_xdmf, padded
from thm3d.mesh.simplicial import Group, Plane
from thm3d.parallel import Comm, anywhere, reduce, share

# Smaller meshes are read whole, which checks them more thoroughly and leaves no rank empty.
STREAM_FROM = 20_000


def can_stream(path: Path) -> bool:
    with open_xdmf(path) as file:
        first = file.grids[0]
        straight = all(
            g.nodes.ndim == 2 and g.nodes.shape[1] == CORNERS.get(g.shape) for g in file.grids
        )
        if any(grid.is_block for grid in file.grids[1:]):
            return False
        return straight and first.shape in SIMPLEX.values() and len(first.nodes) >= STREAM_FROM


def stream_xdmf(path: Path, unit: float, wanted_fields: set[str], comm: Comm) -> Mesh:
    with open_xdmf(path) as file:
        cells = file.grids[0]
        d = cells.nodes.shape[1] - 1
        points = padded(file.points[share(comm, len(file.points))]) * unit
        simplices = cells.nodes[share(comm, len(cells.nodes))]
        if anywhere(comm, (simplices < 0) | (simplices >= len(file.points))):
            raise MeshError("a cell refers to a node that the file does not hold")
        low, high = (
            reduce(comm, points.min(axis=0), MPI.MIN),
            reduce(comm, points.max(axis=0), MPI.MAX),
        )
        plane = Plane.of(low, high, d)
        try:
            grid = distribute(comm, points[:, plane.axes], simplices, None)
        except RuntimeError as error:
            if comm.size > 1:  # it may have failed on this rank alone
                raise
            raise MeshError(f"DOLFINx cannot use it; it may list a cell twice ({error})") from None
        mesh = Mesh(comm, grid, plane)
        ids = mesh.simplex_ids[: mesh.simplex_count]
        corners = mesh.node_ids[mesh.simplices[: mesh.simplex_count]]
        for fields, rows in ((cells.point_fields, corners), (cells.cell_fields, ids[:, None])):
            mesh.field_names += fields
            for name in (name for name in fields if name.casefold() in wanted_fields):
                values = cells.components(name, take(fields[name], rows.ravel()))
                mesh.fields[name] = values.reshape(*rows.shape, -1)
        for labelled in file.grids:
            if labelled.labels is not None and labelled.nodes.shape[1] >= d:
                _add_groups(mesh, file, labelled, corners)
        return mesh


def _add_groups(mesh: Mesh, file: Xdmf, grid: XdmfGrid, corners: Ints) -> None:
    dimension = grid.nodes.shape[1] - 1
    numbers: set[int] = set()
    found: list[Any] = []
    for piece in chunks(len(grid.nodes), 1 << 20):
        nodes, labels = grid.nodes[piece], grid.labels[piece].ravel().astype(int)
        numbers.update(np.unique(labels).tolist())
        near = np.isin(nodes, mesh.node_ids).all(axis=1)
        if dimension == mesh.dimension:
            found.append(np.stack([labels[near], find_rows(np.sort(nodes[near]), corners)]))
        else:
            found.append(np.stack([labels[near], *mesh.find_facets(nodes[near])]))
    labels, *positions = np.concatenate(found, axis=1)
    for number in sorted(numbers):
        name = file.names.get((dimension, number), str(number))
        own = [rows[(labels == number) & (rows >= 0)] for rows in positions]
        if dimension == mesh.dimension:
            mesh.cell_groups.append(Group(name, number, own[0]))
        else:
            add_facet_group(mesh, name, number, own[0], own[1])
