"""Cuts cells of any shape into simplices that meet face to face."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, offsets_of, point_text, row_labels, sum_by
from thm3d.mesh.geometry import area_vectors, share_of_view, signed_volumes
from thm3d.mesh.nonconvex import clip_ears, viewpoint
from thm3d.mesh.raw import Block, MeshError

Pieces = tuple[Ints, Ints]  # the entity that each piece belongs to, and the piece's nodes
_SLIVER = 1e-9


def joined(parts: list[Pieces], width: int) -> Pieces:
    owners = np.concatenate([np.zeros(0, np.int64), *(ids for ids, _ in parts)])
    return owners, np.concatenate([np.zeros((0, width), np.int64), *(nodes for _, nodes in parts)])


def _flattened(owners: Ints, facets: Ints, faces: list[Pieces]) -> Bools:
    """The facets that a cell has twice, where it has no thickness. A cell may have no others."""
    pinched = [ids[(nodes == np.roll(nodes, 1, axis=1)).any(axis=1)] for ids, nodes in faces]
    found = np.isin(owners, np.concatenate([np.zeros(0, int), *pinched]))
    labels = row_labels(np.column_stack([owners[found], np.sort(facets[found])]))
    found[found] = np.bincount(labels)[labels] == 2
    return found


@dataclass
class Splitter:
    """`nodes` holds coordinates and then point fields, so that added nodes get both."""

    nodes: Floats
    dimension: int

    def split(self, cells: list[Block], marked: list[Block]) -> tuple[Pieces, Pieces]:
        """The simplices of the cells, and the facets of the marked faces."""
        d = self.dimension
        whole = [
            (b.ids, b.nodes) for b in cells if b.nodes.shape[1] == d + 1 and b.shape != "polyhedron"
        ]
        others = [b for b in cells if b.nodes.shape[1] != d + 1 or b.shape == "polyhedron"]
        faces = [face for block in others for face in block.faces()]
        first_added = len(self.nodes)
        owners, facets = self._triangulate(faces + [(b.ids, b.nodes) for b in marked])
        is_marked = np.isin(owners, np.concatenate([np.zeros(0, int), *(b.ids for b in marked)]))
        is_cell = ~is_marked & ~_flattened(owners, facets, faces)
        if is_cell.any():
            unoriented = [block.ids for block in others if block.shape == "polyhedron"]
            no_corner = np.concatenate([owners[np.any(facets >= first_added, axis=1)], *unoriented])
            whole += self._cone(owners[is_cell], facets[is_cell], no_corner)
        return joined(whole, d + 1), (owners[is_marked], facets[is_marked])

    @property
    def _points(self) -> Floats:
        return self.nodes[:, : self.dimension]

    def _add_nodes(self, rows: Floats) -> Ints:
        self.nodes = np.concatenate([self.nodes, rows])
        return np.arange(len(self.nodes) - len(rows), len(self.nodes))

    def _triangulate(self, faces: list[Pieces]) -> Pieces:
        by_size: dict[int, list[Pieces]] = {}
        for ids, nodes in faces:
            # Pinched-out cells repeat nodes.
            distinct = nodes != np.roll(nodes, 1, axis=1)
            sizes = distinct.sum(axis=1)
            for size in np.unique(sizes[sizes >= self.dimension]).tolist():
                rows = sizes == size
                by_size.setdefault(size, []).append(
                    (ids[rows], nodes[rows][distinct[rows]].reshape(-1, size))
                )
        facets = by_size.pop(self.dimension, [])
        for size, parts in by_size.items():
            facets += self._fan(*joined(parts, size))
        return joined(facets, self.dimension)

    def _fan(self, ids: Ints, nodes: Ints) -> list[Pieces]:
        """Fan each face from its lowest node, so that both its cells cut it alike."""
        size = nodes.shape[1]
        nodes = np.take_along_axis(
            nodes, (nodes.argmin(axis=1)[:, None] + np.arange(size)) % size, 1
        )
        fan = [nodes[:, [0, i, i + 1]] for i in range(1, size - 1)]
        areas = np.stack([area_vectors(self._points[triangles]) for triangles in fan])
        whole = areas.sum(axis=0)
        good = np.all(
            np.einsum("tfa,fa->tf", areas, whole) > 1e-4 * np.sum(whole**2, axis=1), axis=0
        )
        pieces = [(ids[good], triangles[good]) for triangles in fan]
        ids, nodes = ids[~good], nodes[~good]
        clipped = np.zeros(len(ids), bool)
        for face in np.flatnonzero(self._hides_an_edge(nodes, whole[~good])):
            if (triangles := clip_ears(self._points, nodes[face])) is not None:
                pieces.append((np.full(len(triangles), ids[face]), triangles))
                clipped[face] = True
        ids, nodes = ids[~clipped], nodes[~clipped]
        _, first, same = np.unique(
            row_labels(np.sort(nodes)), return_index=True, return_inverse=True
        )
        centres = self._add_nodes(self.nodes[nodes[first]].mean(axis=1))[same]
        return pieces + [
            (ids, np.column_stack([centres, nodes[:, i - 1], nodes[:, i]])) for i in range(size)
        ]

    def _hides_an_edge(self, faces: Ints, areas: Floats) -> Bools:
        """Whether a fan from the middle of each face would fold."""
        rays = self._points[faces] - self._points[faces].mean(axis=1, keepdims=True)
        edges = np.roll(rays, -1, axis=1) - rays
        turns = np.einsum("fca,fa->fc", np.cross(rays, edges), areas)
        least = 1e-6 * np.linalg.norm(edges, axis=2) * np.sum(areas**2, axis=1)[:, None] ** 0.75
        hidden: Bools = (turns < least).any(axis=1)
        return hidden

    def _cone(self, owners: Ints, facets: Ints, no_corner: Ints) -> list[Pieces]:
        """Join each cell's facets to its lowest node if that works, and else to a point inside."""
        ids, cell = np.unique(owners, return_inverse=True)
        apex = np.full(len(ids), len(self.nodes))
        np.minimum.at(apex, cell, facets.min(axis=1))
        far = np.all(facets != apex[cell, None], axis=1)
        simplices = np.column_stack([apex[cell], facets])[far]
        volumes = signed_volumes(self._points[simplices])
        size = sum_by(cell[far], volumes, len(ids))
        failed = np.isin(ids, no_corner) | (size == 0)
        failed[cell[far][volumes * size[cell[far]] <= 1e-3 * size[cell[far]] ** 2]] = True
        kept, left = ~failed[cell[far]], failed[cell]
        return [
            (owners[far][kept], simplices[kept]),
            self._cone_from_inside(owners[left], facets[left]),
        ]

    def _cone_from_inside(self, owners: Ints, facets: Ints) -> Pieces:
        ids, cell = np.unique(owners, return_inverse=True)
        d = self.dimension
        middles = self.nodes[facets].mean(axis=1)
        weights = np.linalg.norm(area_vectors(self._points[facets]), axis=1) + 1e-300
        weights /= sum_by(cell, weights, len(ids))[cell]
        centres = sum_by(cell, weights[:, None] * middles, len(ids))
        coned = self._sees_all(cell, facets, centres[:, :d])
        order, starts = np.argsort(cell, kind="stable"), offsets_of(np.bincount(cell))
        pieces = []
        for hard in np.flatnonzero(~coned):
            own = facets[order[starts[hard] : starts[hard + 1]]]
            if d == 2 and (triangles := self._clip_polygon(own)) is not None:
                pieces.append((np.full(len(triangles), ids[hard]), triangles))
            elif d == 3 and (centre := self._viewpoint(own)) is not None:
                centres[hard], coned[hard] = centre, True
            else:
                raise MeshError(
                    f"the cell near {point_text(centres[hard, :d])} has zero volume"
                    f"{' or is tangled' if d == 2 else ', is tangled or is not star-shaped'}; "
                    "mend or split it"
                )
        apex, rows = np.zeros(len(ids), np.int64), coned[cell]
        apex[coned] = self._add_nodes(centres[coned])
        cones = owners[rows], np.column_stack([apex[cell[rows]], facets[rows]])
        return joined([cones, *pieces], d + 1)

    def _clip_polygon(self, edges: Ints) -> Ints | None:
        following = dict(edges.tolist())
        if not 2 < len(following) == len(edges):
            return None
        ring = [edges[0, 0]]
        while len(ring) < len(edges):
            ring.append(following[ring[-1]])
        return clip_ears(self._points, np.array(ring))

    def _viewpoint(self, facets: Ints) -> Floats | None:
        """A node, with its fields, that sees all of one polyhedron."""
        point = viewpoint(self._points, facets)
        if point is None or not self._sees_all(np.zeros(len(facets), int), facets, point[None])[0]:
            return None
        corners = self.nodes[np.unique(facets)]
        mean = corners.mean(axis=0)
        weights = np.linalg.lstsq((corners - mean)[:, :3].T, point - mean[:3])[0]
        return np.concatenate([point, (mean + weights @ (corners - mean))[3:]])

    def _sees_all(self, cell: Ints, facets: Ints, centres: Floats) -> Bools:
        """A centre sees each facet from inside if together they fill its view exactly once."""
        corners = self._points[facets]
        view = sum_by(cell, share_of_view(corners, centres[cell]), len(centres))
        volumes = np.abs(signed_volumes(np.concatenate([centres[cell, None], corners], axis=1)))
        areas = np.linalg.norm(area_vectors(corners), axis=1)
        width = sum_by(cell, areas, len(centres))[cell] ** (1 / (self.dimension - 1))
        flat = sum_by(cell, (volumes <= _SLIVER * areas * width).astype(float), len(centres))
        seen: Bools = (np.abs(view - 1) < 1e-7) & (flat == 0)
        return seen
