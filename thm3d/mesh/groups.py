"""Groups of facets. Every rank holds every group, though perhaps with no members."""

import numpy as np

from thm3d.arrays import Ints
from thm3d.case.schema import Settings
from thm3d.errors import shown
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.selection import has_group
from thm3d.mesh.simplicial import JOINED, Group
from thm3d.parallel import anywhere, reduce


def add_facet_group(mesh: Mesh, name: str, number: int | None, outer: Ints, inner: Ints) -> None:
    """Add the boundary and the interior part of a surface. Negative entries are left out."""
    on_mesh = False
    for groups, facets in ((mesh.boundary_groups, outer), (mesh.interior_groups, inner)):
        if anywhere(mesh.comm, facets >= 0):
            groups.append(Group(name, number, np.unique(facets[facets >= 0])))
            on_mesh = True
    if not on_mesh:
        mesh.other_groups.append(name)


def add_surface(mesh: Mesh, name: str, number: int | None, nodes: Ints) -> None:
    """Add facets, given as rows of input node numbers."""
    outer, inner = mesh.find_facets(nodes)
    # A surface meshed on its own may join the same nodes by other diagonals.
    unmatched = reduce(mesh.comm, (outer >= 0) | (inner >= 0)) == 0
    add_facet_group(
        mesh, name, number, np.concatenate([outer, _spanned(mesh, nodes[unmatched])]), inner
    )


def _spanned(mesh: Mesh, nodes: Ints) -> Ints:
    return np.flatnonzero(
        np.isin(mesh.node_ids, nodes)[mesh.facet_nodes(mesh.boundary)].all(axis=1)
    )


def add_node_set(mesh: Mesh, name: str, nodes: Ints) -> None:
    """Add the boundary facets whose nodes are all in the set, unless the name is taken."""
    if not has_group(mesh.boundary_groups + mesh.interior_groups, name):
        add_facet_group(mesh, name, None, _spanned(mesh, nodes), np.zeros(0, int))


def unused_groups(case: Settings, mesh: Mesh) -> str | None:
    """What to say of the mesh's lines and inner surfaces, which users may take for wells and faults."""
    sections = case.faults, case.boundaries, case.output.surfaces or {}
    entries = (item for section in sections for item in section.items())
    names = [region for name, entry in entries for region in entry.region or (name,)]
    idle = [
        group.name
        for group in mesh.interior_groups
        if group.name != JOINED and not any(has_group([group], name) for name in names)
    ]
    found = [
        f"{what} {', '.join(map(shown, own[:10]))}{' and others' * (len(own) > 10)}: {remedy}"
        for own, what, remedy in (
            (
                idle,
                "no entry names the inner surfaces",
                "they do nothing until they are listed under faults",
            ),
            (
                mesh.other_groups,
                "nothing uses the points, lines or loose surfaces",
                "a well needs a path under wells",
            ),
        )
        if own
    ]
    return "; ".join(found) or None


def add_sides(mesh: Mesh) -> None:
    """Add `xmin` to `zmax` where the mesh has flat sides, unless it uses these names itself."""
    corners = mesh.facet_corners(mesh.boundary)
    named = list(enumerate(mesh.plane.axes)) + ([(1, 1)] if mesh.plane.axes == (0, 2) else [])
    for axis, letter in named:
        slack = 1e-9 * (mesh.high - mesh.low)[axis] + 1e-15 * abs(mesh.high[axis])
        for end, level in (("min", mesh.low[axis]), ("max", mesh.high[axis])):
            name = "xyz"[letter] + end
            on_side = np.all(np.abs(corners[:, :, axis] - level) <= slack, axis=1)
            if anywhere(mesh.comm, on_side) and not has_group(
                mesh.boundary_groups + mesh.interior_groups, name
            ):
                mesh.boundary_groups.append(Group(name, None, np.flatnonzero(on_side)))
