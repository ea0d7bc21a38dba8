"""Cuts the simplices beside an overlay to match it, and carries the groups and fields over."""

from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Floats, Ints, find_rows, offsets_of, point_text, row_labels, runs
from thm3d.mesh.geometry import area_vectors, facet_corners, signed_volumes
from thm3d.mesh.mending.contacts import Skin
from thm3d.mesh.mending.edges import Rings
from thm3d.mesh.mending.overlay import Overlay, cannot_join
from thm3d.mesh.mending.untangle import untangle
from thm3d.mesh.simplicial import JOINED, Group, Simplicial


@dataclass
class _Parts:
    """Facets, and the parts that they are cut into, which turn as they do."""

    facets: Ints
    owners: Ints
    nodes: Ints

    def __post_init__(self) -> None:
        order = np.argsort(self.owners, kind="stable")
        self.owners, self.nodes = self.owners[order], self.nodes[order]

    def find(self, facets: Ints) -> Ints:
        return find_rows(np.sort(facets), np.sort(self.facets))

    def of(self, found: Ints) -> tuple[Ints, Ints]:
        """The place in `found` of each part, and its nodes."""
        counts = np.bincount(self.owners, minlength=len(self.facets))
        which, place = runs(counts[found])
        return which, self.nodes[offsets_of(counts)[found[which]] + place]

    def cut(self, facets: Ints) -> Ints:
        found = self.find(facets)
        return np.concatenate([facets[found < 0], self.of(found[found >= 0])[1]])


def join(mesh: Simplicial, skin: Skin, pairs: Ints) -> tuple[Simplicial, str]:
    """The mesh in which these pairs of facets are joined, and what to tell the user."""
    d = mesh.points.shape[1]
    overlay = Overlay(skin, pairs, np.column_stack([mesh.points, *mesh.point_fields.values()]))
    owners, pieces = overlay.parts()
    simplices = overlay.merged[mesh.simplices]
    near = np.zeros(len(mesh.points), bool)
    near[overlay.facets] = True
    touched = np.flatnonzero(near[simplices].sum(axis=1) > 1)
    sides = simplices[touched][:, facet_corners(d)].reshape(-1, d)
    parts, nodes = _all_parts(overlay, _Parts(overlay.facets, owners, pieces), sides)
    parents, cones, nodes = _cones(simplices[touched], parts, nodes, len(mesh.points))
    whole = np.delete(np.arange(len(simplices)), touched)
    parents = np.concatenate([whole, touched[parents]])
    order = np.argsort(parents, kind="stable")
    parents, simplices = parents[order], np.concatenate([simplices[whole], cones])[order]
    joined = Simplicial(nodes[:, :d].copy(), simplices, mesh.cell_of[parents], mesh.plane)
    _carry_over(mesh, joined, parents, parts, np.append(overlay.merged, -1))
    columns = offsets_of(np.array([d, *(v.shape[1] for v in mesh.point_fields.values())]))
    joined.point_fields = dict(
        zip(mesh.point_fields, np.hsplit(nodes, columns[1:-1])[1:], strict=True)
    )
    _, first, counts = np.unique(row_labels(np.sort(pieces)), return_index=True, return_counts=True)
    shared = pieces[first[counts == 2]]
    if not len(shared):
        return joined, ""
    if all(group.name.casefold() != JOINED for group in joined.facet_groups):
        joined.facet_groups.append(Group(JOINED, None, shared))
    corners = joined.points[shared]
    size = np.linalg.norm(area_vectors(corners), axis=1).sum()
    return joined, (
        f"cells that did not meet face to face were joined over {size:.6g} {'m²' if d == 3 else 'm'}, between "
        f"{point_text(corners.min(axis=(0, 1)))} and {point_text(corners.max(axis=(0, 1)))}; "
        f"these faces are the group {JOINED}, and mesh.join: false keeps them apart"
    )


def _all_parts(overlay: Overlay, known: _Parts, facets: Ints) -> tuple[_Parts, Floats]:
    """With the parts of these other facets too, whose edges may have new nodes; and all nodes."""
    others = np.sort(facets[known.find(facets) < 0])
    others = others[np.unique(row_labels(others), return_index=True)[1]]
    rings, nodes = Rings.of(others, *overlay.cuts), overlay.nodes
    if facets.shape[1] == 2:
        owners, pieces = rings.owners, np.column_stack([rings.starts, rings.ends])
    else:
        owners, pieces, added = rings.fan(nodes)
        nodes = np.concatenate([nodes, added])
    parts = _Parts(
        np.concatenate([known.facets, others]),
        np.concatenate([known.owners, len(known.facets) + owners]),
        np.concatenate([known.nodes, pieces]),
    )
    return parts, nodes


def _cones(simplices: Ints, parts: _Parts, nodes: Floats, given: int) -> tuple[Ints, Ints, Floats]:
    """Join the parts of each simplex's facets to a corner from which its own facets fan out, or
    else to its centre. Returns the simplex of each cone, the cones, and all nodes.
    The first nodes were `given`, and stay where they are."""
    d, corners = simplices.shape[1] - 1, simplices.ravel()
    found = parts.find(simplices[:, facet_corners(d)].reshape(-1, d))
    side, pieces = parts.of(found)
    parent, opposite = np.divmod(side, d + 1)
    apex = np.full(len(simplices), -1)
    for corner in range(d + 1):
        own = simplices[parent, corner]
        astray = (pieces == own[:, None]).any(axis=1) == (opposite == corner)
        fits = np.bincount(parent[astray], minlength=len(simplices)) == 0
        apex[fits] = simplices[fits, corner]
    centred = apex < 0
    apex[centred] = len(nodes) + np.arange(centred.sum())
    nodes = np.concatenate([nodes, nodes[simplices[centred]].mean(axis=1)])
    cones, points = np.column_stack([apex[parent], pieces]), nodes[:, :d]
    kept = (pieces != cones[:, :1]).all(axis=1)
    before = signed_volumes(points[np.column_stack([corners, parts.facets[found]])])
    for cone in cones[kept][untangle(points, cones[kept], np.sign(before[side[kept]]), given)]:
        raise cannot_join(points[cone[1:]].mean(axis=0))
    return parent[kept], cones[kept], nodes


def _carry_over(
    old: Simplicial, new: Simplicial, parents: Ints, parts: _Parts, number: Ints
) -> None:
    new.other_groups = old.other_groups
    new.cell_fields = {name: values[parents] for name, values in old.cell_fields.items()}
    new.cell_groups = [
        replace(g, members=np.flatnonzero(np.isin(parents, g.members))) for g in old.cell_groups
    ]
    new.facet_groups = [replace(g, members=parts.cut(number[g.members])) for g in old.facet_groups]
    for name, members in old.node_sets.items():
        spanned = np.flatnonzero(np.isin(parts.facets, number[members]).all(axis=1))
        new.node_sets[name] = np.union1d(number[members], parts.of(spanned)[1])
