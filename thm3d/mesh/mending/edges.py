"""Nodes that are put into edges, and the rings of nodes that facets then have."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, offsets_of, runs, sum_by


def edge_keys(starts: Ints, ends: Ints) -> Ints:
    """The same number for an edge in either direction."""
    return (np.minimum(starts, ends).astype(np.int64) << 32) | np.maximum(starts, ends)


class Cuts:
    """Each node lies at a share of the way along its edge."""

    def __init__(self, starts: Ints, ends: Ints, shares: Floats, nodes: Ints) -> None:
        keys, shares = edge_keys(starts, ends), np.where(starts < ends, shares, 1 - shares)
        once = np.unique(np.column_stack([keys, nodes]), axis=0, return_index=True)[1]
        order = once[np.lexsort((shares[once], keys[once]))]
        self.keys, self.nodes = keys[order], nodes[order]

    def split(self, starts: Ints, ends: Ints) -> tuple[Ints, Ints, Ints]:
        """The parts of these edges, in order: the edge of each, its start and its end."""
        keys = edge_keys(starts, ends)
        first, last = np.searchsorted(self.keys, [keys, keys + 1])
        edge, place = runs(last - first + 1)
        rows = np.where((starts < ends)[edge], first[edge] + place - 1, last[edge] - place)
        new = np.where(place == 0, starts[edge], np.append(self.nodes, -1)[rows])
        return edge, new, np.where(place == (last - first)[edge], ends[edge], np.roll(new, -1))


@dataclass
class Rings:
    """The edges round some polygons, in order. In 2D, the parts of some edges."""

    owners: Ints
    starts: Ints
    ends: Ints
    sides: Ints  # a bit for each straight side that the start lies on

    @classmethod
    def of(cls, facets: Ints, *cuts: Cuts) -> "Rings":
        count, d = facets.shape
        edges = 3 if d == 3 else 1
        starts, ends = facets[:, :edges].ravel(), np.roll(facets, -1, axis=1)[:, :edges].ravel()
        origin = np.arange(count * edges)
        for each in cuts:
            edge, starts, ends = each.split(starts, ends)
            origin = origin[edge]
        owners, side = np.divmod(origin, edges)
        corner = np.diff(origin, prepend=-1) != 0
        return cls(owners, starts, ends, (1 << side) | (corner << (side - 1) % 3))

    def rows_of(self, owners: Ints) -> tuple[Ints, Ints]:
        """For all edges of these polygons: the place in `owners`, and the row."""
        first, last = np.searchsorted(self.owners, [owners, owners + 1])
        which, place = runs(last - first)
        return which, first[which] + place

    def following(self) -> Ints:
        """The row of the next edge."""
        rows = np.arange(len(self.owners)) + 1
        last = np.diff(self.owners, append=-1) != 0
        rows[last] = np.searchsorted(self.owners, self.owners[last])
        return rows

    def fan(self, nodes: Floats) -> tuple[Ints, Ints, Floats]:
        """Triangles that fill the convex polygons: their owners, their nodes, and the nodes to add.

        A fan starts at a corner whose neighbours are corners too, or else in the middle.
        """
        owners, polygon = np.unique(self.owners, return_inverse=True)
        after = self.following()
        before = np.argsort(after)
        straight: Bools = (self.sides[before] & self.sides & self.sides[after]) != 0
        suitable = np.flatnonzero(~straight[before] & ~straight & ~straight[after])
        apex = np.full(len(owners), -1)
        found, first = np.unique(polygon[suitable], return_index=True)
        apex[found] = self.starts[suitable[first]]
        centred = np.flatnonzero(apex < 0)
        apex[centred] = len(nodes) + np.arange(len(centred))
        rows = np.flatnonzero((apex[polygon] >= len(nodes)) & ~straight)
        middles = means(np.searchsorted(centred, polygon[rows]), nodes[self.starts[rows]])
        triangles = np.column_stack([apex[polygon], self.starts, self.ends])
        kept = (triangles[:, 1:] != triangles[:, :1]).all(axis=1)
        return self.owners[kept], triangles[kept], middles


def means(groups: Ints, values: Floats) -> Floats:
    """Of each run of rows. Differences are summed, as map coordinates have few digits to spare."""
    counts = np.bincount(groups)
    first = values[offsets_of(counts)[:-1]]
    return np.asarray(first + sum_by(groups, values - first[groups], len(counts)) / counts[:, None])
