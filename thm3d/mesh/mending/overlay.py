"""Cuts facets that lie against each other into the parts that they share.

Only three questions are put to the coordinates: which nodes are one, which lie on an edge, and which
edges cross. Each is answered once, so both sides always agree, and all else follows from the answers.
"""

import itertools

import numpy as np

from thm3d.arrays import Floats, Ints, chunks, dot, offsets_of, point_text, sum_by
from thm3d.mesh.clusters import connected
from thm3d.mesh.mending.boxes import overlapping
from thm3d.mesh.mending.contacts import OPPOSED, Skin, shadows, sheets
from thm3d.mesh.mending.edges import Cuts, Rings, edge_keys, means
from thm3d.mesh.mending.remainder import fill
from thm3d.mesh.raw import MeshError


def cannot_join(place: Floats) -> MeshError:
    return MeshError(
        f"the cells that touch at {point_text(place)} cannot be joined, as they overlap or are too "
        "thin for the gap between them; mend the mesh there, or keep blocks apart with mesh.join: false"
    )


class Overlay:
    """`nodes` holds coordinates and then point fields, and grows. `merged` renumbers the old ones."""

    def __init__(self, skin: Skin, pairs: Ints, nodes: Floats) -> None:
        self.nodes, self._d, self._slack = nodes, skin.points.shape[1], skin.slack
        self._along = _directions(skin, pairs)
        used, inverse = np.unique(pairs, return_inverse=True)
        self._pairs, self._normals = inverse.reshape(-1, 2), skin.normals[used]
        self.facets: Ints = skin.nodes[used]
        labels = connected(self._incidences()[0], len(nodes))
        self.merged: Ints = np.unique(labels, return_index=True)[1][labels]
        self.facets = self.merged[self.facets]
        for facet in self.facets[(self.facets == np.roll(self.facets, 1, axis=1)).any(axis=1)]:
            raise cannot_join(self._points[facet[0]])
        self._old = len(nodes)
        self.cuts = [self._incidences()[1]]
        if self._d == 3:
            self.cuts.append(self._crossings())

    @property
    def _points(self) -> Floats:
        return self.nodes[:, : self._d]

    def _incidences(self) -> tuple[Ints, Cuts]:
        """The pairs of nodes that are one, and the nodes that lie on edges."""
        local = list(itertools.combinations(range(self._d), 2))
        edges = np.unique(np.sort(self.facets[:, local].reshape(-1, 2)), axis=0)
        nodes, points = np.unique(edges), self._points
        reach = 3 * self._slack[nodes, None]
        boxes = points[edges].min(axis=1), points[edges].max(axis=1)
        node, edge = overlapping((points[nodes] - reach, points[nodes] + reach), boxes, self._d).T
        none = np.zeros((len(node), self._d))
        found = [self._near(nodes[node], edges[edge], none, none)]
        # Across a contact, the gap does not count.
        for own, other in (self._pairs.T, self._pairs.T[::-1]):
            for node, ends in itertools.product(self.facets[other].T, local):
                edges = self.facets[own][:, ends]
                found.append(self._near(node, edges, self._along, self._normals[own]))
        twins, edges, shares, hanging = map(np.concatenate, zip(*found, strict=True))
        return twins, Cuts(edges[:, 0], edges[:, 1], shares, hanging)

    def _near(
        self, nodes: Ints, edges: Ints, along: Floats, normals: Floats
    ) -> tuple[Ints, Ints, Floats, Ints]:
        """As seen `along` a direction: twins; and edges, shares of them, and the nodes there."""
        rays = self._points[nodes, None] - self._points[edges]
        gaps = np.abs(dot(rays[:, 0], normals)) / 2
        rays -= dot(rays, along[:, None])[..., None] * along[:, None]
        slack = np.minimum(self._slack[nodes], self._slack[edges].min(axis=1))
        meets = np.linalg.norm(rays, axis=2) <= (3 * slack + gaps)[:, None]
        line = rays[:, 0] - rays[:, 1]
        shares = dot(rays[:, 0], line) / dot(line, line)
        off = np.linalg.norm(rays[:, 0] - shares[:, None] * line, axis=1)
        on = (off <= slack + gaps) & (shares > 0) & (shares < 1) & ~meets.any(axis=1)
        row, end = np.nonzero(meets & (edges != nodes[:, None]))
        return np.column_stack([nodes[row], edges[row, end]]), edges[on], shares[on], nodes[on]

    def _crossings(self) -> Cuts:
        """Add a node wherever two edges cross, half way between them."""
        rings = Rings.of(self.facets, *self.cuts)
        found = [self._crossing(rings, part) for part in chunks(len(self._pairs), 1 << 13)]
        edges, shares = map(np.concatenate, zip(*found, strict=True))
        keys = np.sort(edge_keys(edges[..., 0], edges[..., 1]))
        once = np.unique(keys, axis=0, return_index=True)[1]
        edges, shares = edges[once].reshape(-1, 2), shares[once].ravel()
        starts, ends = self.nodes[edges.T]
        places = starts + shares[:, None] * (ends - starts)
        added = len(self.nodes) + np.arange(len(edges)) // 2
        self.nodes = np.concatenate([self.nodes, (places[::2] + places[1::2]) / 2])
        return Cuts(edges[:, 0], edges[:, 1], shares, added)

    def _crossing(self, rings: Rings, part: slice) -> tuple[Ints, Floats]:
        """(crossing, edge, end), and the share of each edge."""
        pair, first = rings.rows_of(self._pairs[part, 0])
        which, second = rings.rows_of(self._pairs[part, 1][pair])
        rows = np.column_stack([first[which], second])
        edges = np.stack([rings.starts[rows], rings.ends[rows]], axis=2)
        apart = (edges[:, 0, :, None] != edges[:, 1, None]).all(axis=(1, 2))
        edges, along = edges[apart], self._along[part][pair[which[apart]]]
        ends = self._points[edges]
        across = np.cross(ends[:, :, 1] - ends[:, :, 0], along[:, None])
        # How far the ends of each edge lie to the side of the other.
        sides = dot(ends - ends[:, ::-1, :1], across[:, ::-1, None])
        rounding = (
            np.linalg.norm(across, axis=2)[:, ::-1] * self._slack[edges].min(axis=(1, 2))[:, None]
        )
        crossed = (sides[..., 0] * sides[..., 1] < 0) & (np.abs(sides).max(axis=2) > rounding)
        sides = sides[crossed.all(axis=1)]
        return edges[crossed.all(axis=1)], sides[..., 0] / (sides[..., 0] - sides[..., 1])

    def parts(self) -> tuple[Ints, Ints]:
        """The facet of each part, and its nodes, which turn as the facet's do."""
        rings = Rings.of(self.facets, *self.cuts)
        if self._d == 2:
            return rings.owners, np.column_stack([rings.starts, rings.ends])
        shared = self._shared(rings)
        pair, triangles, added = shared.fan(self.nodes)
        self.nodes = np.concatenate([self.nodes, added])
        owners, rest = self._remainders(rings, shared)
        return (
            np.concatenate([*self._pairs[pair].T, owners]),
            np.concatenate([triangles, triangles[:, ::-1], rest]),
        )

    def _shares(self, facets: Ints, along: Floats, nodes: Ints) -> Floats:
        return shadows(self._points[self.facets[facets]], along, self._points[nodes, None])[0][:, 0]

    def _shared(self, rings: Rings) -> Rings:
        """The convex polygon that each pair shares. Its nodes are those that belong to both."""
        keys, bits = [], []
        for side in (0, 1):
            pair, rows = rings.rows_of(self._pairs[:, side])
            keys.append((pair << 32) | rings.starts[rows])
            bits.append(rings.sides[rows] << 3 * side)
        unique, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        sides = np.bincount(inverse, np.concatenate(bits)).astype(int)
        pair, nodes = unique >> 32, unique & 0xFFFFFFFF
        kept = (sides & 7 > 0) & (sides > 7)
        lone = np.flatnonzero(~kept & (nodes < self._old))
        others = self._pairs[pair[lone], (sides[lone] < 8).astype(int)]
        kept[lone] = self._shares(others, self._along[pair[lone]], nodes[lone]).min(axis=1) > 0
        common = np.full(len(self._pairs), 63)
        np.bitwise_and.at(common, pair[kept], sides[kept])
        kept &= ((np.bincount(pair[kept], minlength=len(common)) > 2) & (common == 0))[pair]
        pair, nodes, sides = pair[kept], nodes[kept], sides[kept]
        places = self._shares(self._pairs[pair, 0], self._along[pair], nodes)[:, 1:]
        polygon = np.unique(pair, return_inverse=True)[1]
        x, y = (places - means(polygon, places)[polygon]).T
        order = np.lexsort((np.arctan2(y, x), pair))
        shared = Rings(pair[order], nodes[order], nodes[order], sides[order])
        shared.ends = shared.starts[shared.following()]
        return shared

    def _remainders(self, rings: Rings, shared: Rings) -> tuple[Ints, Ints]:
        """The triangles that stay free. Their outline is the edges that do not cancel."""
        owners = np.concatenate([rings.owners, *self._pairs[shared.owners].T])
        starts = np.concatenate([rings.starts, shared.ends, shared.starts])
        ends = np.concatenate([rings.ends, shared.starts, shared.ends])
        keys = edge_keys(starts, ends)
        order = np.lexsort((keys, owners))
        new = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(owners[order], prepend=-1) != 0)
        net = np.add.reduceat(np.sign(ends - starts)[order], np.flatnonzero(new))
        rows, net = order[new][net != 0], net[net != 0]
        owners, edges = owners[rows], np.sort(np.column_stack([starts[rows], ends[rows]]))
        edges = np.where(net[:, None] > 0, edges, edges[:, ::-1])
        along = np.empty((len(self.facets), 3))
        along[self._pairs] = self._along[:, None]
        places = self._shares(owners, along[owners], edges[:, 0])[:, 1:]
        facets, counts = np.unique(owners, return_counts=True)
        found = [(0, 0, 0, 0)]
        for facet, (first, last) in zip(
            facets, itertools.pairwise(offsets_of(counts)), strict=True
        ):
            outline = [(a, b) for a, b in edges[first:last].tolist()]
            at = {
                a: (x, y)
                for (a, _), (x, y) in zip(outline, places[first:last].tolist(), strict=True)
            }
            own = slice(*np.searchsorted(rings.owners, [facet, facet + 1]))
            sides = dict.fromkeys(at, 0)
            sides.update(zip(rings.starts[own].tolist(), rings.sides[own].tolist(), strict=True))
            closed = np.abs(net[first:last]).max() == 1 and all(b in at for _, b in outline)
            if not closed or (triangles := fill(outline, at, sides)) is None:
                raise cannot_join(self._points[outline[0][0]])
            found += [(facet, *triangle) for triangle in triangles]
        table = np.array(found, np.int64)[1:]
        return table[:, 0], table[:, 1:]


def _directions(skin: Skin, pairs: Ints) -> Floats:
    """For each pair, the direction in which its gap is closed.

    A sheet that is nearly flat has a single one, so that its overlay is that of two plane drawings. It is the
    one that strains the simplices least, which in thin layers is along them.
    """
    normals = skin.normals[pairs[:, 0]] - skin.normals[pairs[:, 1]]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if normals.shape[1] == 2:
        return np.asarray(normals)
    sheet = sheets(pairs)
    count, first = int(sheet.max()) + 1, np.unique(sheet, return_index=True)[1]
    signs = np.where(dot(normals, normals[first][sheet]) < 0, -1, 1)
    mean = sum_by(sheet, signs[:, None] * normals, count)
    mean /= np.linalg.norm(mean, axis=1, keepdims=True)
    slopes = np.linalg.inv(skin.points[skin.nodes[pairs]] - skin.apexes[pairs][:, :, None])
    strain = sum_by(sheet, np.einsum("psac,psbc->pab", slopes, slopes), count)
    strain += 1e-10 * np.trace(strain, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    gentle = np.linalg.solve(strain, mean[..., None])[..., 0]
    gentle /= np.linalg.norm(gentle, axis=1, keepdims=True)
    chosen = normals
    for direction, least in ((mean, OPPOSED), (gentle, 0.5)):
        askew = np.abs(dot(skin.normals[pairs], direction[sheet, None])).min(axis=1) < least
        chosen = np.where(np.isin(sheet, sheet[askew])[:, None], chosen, direction[sheet])
    return np.asarray(chosen)
