"""Some cells of a mesh as a mesh of their own, spread evenly over the ranks.

Nodes, simplices and cells keep their numbers, so each cell keeps its basis.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Bools, Ints
from thm3d.mesh import clusters
from thm3d.mesh.distribute import distribute
from thm3d.mesh.mesh import Facets, Mesh
from thm3d.mesh.readers.xdmf_parallel import STREAM_FROM
from thm3d.mesh.route import Route, positions
from thm3d.parallel import largest, on_root, share, total


def by_simplex(mesh: Mesh, values: NDArray[Any]) -> NDArray[Any]:
    """From a value for each owned cell."""
    return np.asarray(values[mesh.cell_of[: mesh.simplex_count]])


def by_cell(mesh: Mesh, values: NDArray[Any]) -> NDArray[Any]:
    """From a value for each owned simplex, alike within each cell."""
    result = np.empty(mesh.cell_count, values.dtype)
    result[mesh.cell_of[: mesh.simplex_count]] = values
    return result


def beyond(mesh: Mesh, values: NDArray[Any], outside: float) -> NDArray[Any]:
    """(simplex, facet): from a value for each owned cell, that of the other cell at each facet."""
    result = np.full((len(mesh.simplices), mesh.dimension + 1), outside, values.dtype)
    sides = mesh.halo.extend(values)[mesh.cell_of[mesh.interior.simplices]]
    result[mesh.interior.simplices, mesh.interior.local] = sides[:, ::-1]
    return result[: mesh.simplex_count]


def side_ids(mesh: Mesh, facets: Facets) -> Ints:
    """A number for each side of these facets, the same in every subset and on any ranks."""
    return np.asarray(mesh.simplex_ids[facets.simplices] * (mesh.dimension + 1) + facets.local)


def subset(whole: Mesh, cells: Bools) -> tuple[Mesh, Route]:
    """Also the route to its owned simplices from those of the whole."""
    comm, kept = whole.comm, np.flatnonzero(by_simplex(whole, cells))
    mesh = whole if total(comm, ~cells) == 0 else _distributed(whole, cells, kept)
    owned = mesh.simplex_ids[: mesh.simplex_count]
    route = Route(comm, whole.simplex_ids[: whole.simplex_count], owned)
    if mesh is whole:
        return mesh, route
    mesh.thickness, mesh.field_names = whole.thickness, whole.field_names
    if whole.axisymmetric:
        mesh.revolve()
    mesh.fields = {name: route.fetch(values) for name, values in whole.fields.items()}
    if whole.input_centres is not None:
        mesh.input_centres = route.fetch(whole.input_centres)
    _carry_groups(whole, mesh, route)
    _find_bodies(mesh)
    return mesh, route


def _distributed(whole: Mesh, cells: Bools, kept: Ints) -> Mesh:
    comm = whole.comm
    nodes = share(comm, int(largest(comm, whole.node_ids)) + 1)
    points = Route(comm, whole.node_ids, np.arange(nodes.start, nodes.stop)).fetch(
        whole.points[:, : whole.dimension]
    )
    owners = None
    if comm.size > 1 and (whole.polytopal or total(comm, cells) < STREAM_FROM):
        owners = _owners(whole, cells, kept).__getitem__
    grid = distribute(comm, points, whole.node_ids[whole.simplices[kept]], owners)
    given = (comm.exscan(len(kept)) or 0) + np.arange(len(kept))
    route = Route(comm, given, np.asarray(grid.topology.original_cell_index))
    cell_ids = route.fetch(whole.cell_ids[whole.cell_of[kept]]) if whole.polytopal else None
    return Mesh(comm, grid, whole.plane, numbers=(route.fetch(whole.simplex_ids[kept]), cell_ids))


def _owners(whole: Mesh, cells: Bools, kept: Ints) -> Ints:
    """The rank of each kept simplex of every rank. Polytopes stay whole, and no rank stays empty."""
    comm = whole.comm
    first = comm.exscan(int(cells.sum())) or 0
    parts = comm.gather((whole.centres[cells], first + np.cumsum(cells)[whole.cell_of[kept]] - 1))

    def cut() -> Ints:
        centres, cell_of = map(np.concatenate, zip(*parts or (), strict=True))
        ranks = clusters.bisect(centres, np.zeros(len(centres), int), np.array([comm.size]))
        return np.asarray(ranks.astype(np.int32)[cell_of])

    return on_root(comm, cut)


def _carry_groups(whole: Mesh, mesh: Mesh, route: Route) -> None:
    """Every group stays, even with no members. An interior one gains a part on the boundary."""
    mesh.other_groups = whole.other_groups
    for group in whole.cell_groups:
        marks = np.zeros(whole.simplex_count, bool)
        marks[group.members] = True
        mesh.cell_groups.append(replace(group, members=np.flatnonzero(route.fetch(marks))))
    for groups, facets in (
        (whole.boundary_groups, whole.boundary),
        (whole.interior_groups, whole.interior),
    ):
        for group in groups:
            marks = np.zeros((len(whole.simplices), whole.dimension + 1), bool)
            marks[facets.simplices[group.members], facets.local[group.members]] = True
            marks = route.fetch(marks[: whole.simplex_count])
            # The first side of a facet is always owned.
            outer, inner = (
                replace(group, members=np.flatnonzero(marks[own.simplices[:, 0], own.local[:, 0]]))
                for own in (mesh.boundary, mesh.interior)
            )
            mesh.boundary_groups.append(outer)
            if facets is whole.interior:
                mesh.interior_groups.append(inner)


def _find_bodies(mesh: Mesh) -> None:
    """Each rank's connected pieces are named by their first cell, and then joined across ranks."""
    inside = mesh.links[:, 1] < mesh.cell_count
    pieces = clusters.connected(mesh.links[inside], mesh.cell_count)
    names = np.full(pieces.max() + 1, np.iinfo(np.int64).max)
    np.minimum.at(names, pieces, mesh.cell_ids)
    joins = np.unique(mesh.halo.extend(names[pieces])[mesh.links[~inside]], axis=0)
    every, joins = map(np.concatenate, zip(*mesh.comm.allgather((names, joins)), strict=True))
    every.sort()
    bodies = clusters.connected(positions(joins.ravel(), every).reshape(-1, 2), len(every))
    if bodies.max():
        mesh.body_count, mesh.bodies = bodies.max() + 1, bodies[positions(names, every)][pieces]
