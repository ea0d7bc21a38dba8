"""Points anywhere in the mesh: to sample fields at, or to put sources on."""

import itertools
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from thm3d.arrays import Bools, Floats, Ints, sum_by
from thm3d.fem.space import Sites, Space
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import reduce

_SLACK = 1e-7  # in barycentric coordinates


@dataclass(frozen=True)
class Located:
    """This rank's hits. A point on a facet, edge or corner is shared equally by the cells there."""

    sites: Sites
    point: Ints
    shares: Floats
    found: Bools

    def gather(self, values: Floats) -> Floats:
        """From values at the hits to values at the points, on every rank."""
        return reduce(
            self.sites.mesh.comm, sum_by(self.point, (values.T * self.shares).T, len(self.found))
        )

    def sample(self, space: Space, field: Floats) -> Floats:
        return self.gather(space.values(field, self.sites)[:, 0])


class Locator:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._tree: Any = None

    def locate(self, points: Floats) -> Located:
        """Every rank passes the same points."""
        mesh, d = self.mesh, self.mesh.dimension
        simplices, point = self._candidates(points)
        barycentric = self._barycentric(simplices, points[point])
        inside = np.flatnonzero(barycentric.min(axis=1) > -_SLACK)
        # Once for each polytope.
        hits = inside[
            np.unique(
                point[inside] * len(mesh.cell_of) + mesh.cell_of[simplices[inside]],
                return_index=True,
            )[1]
        ]
        counts = reduce(mesh.comm, np.bincount(point[hits], minlength=len(points)))
        sites = Sites(mesh, simplices[hits], barycentric[hits].reshape(-1, 1, d + 1))
        return Located(sites, point[hits], 1 / counts[point[hits]], counts > 0)

    def cut(self, path: Floats) -> tuple[Floats, Floats]:
        """Cut a polyline where it passes from one simplex to the next: the middles, and the pieces as vectors."""
        middles, pieces = [], []
        for start, end in itertools.pairwise(path):
            cuts, probes = np.array([0.0, 1.0]), np.linspace(0, 1, 500)
            for _ in range(4):  # each pass finds the thin cells that the one before stepped over
                simplices = np.unique(
                    self.locate(start + np.outer(probes, end - start)).sites.simplices
                )
                first, last = (self._barycentric(simplices, point) for point in (start, end))
                slope = np.where(np.abs(last - first) > _SLACK, last - first, np.nan)
                enters = np.max(-first / slope, axis=1, where=slope > 0, initial=0)
                leaves = np.min(-first / slope, axis=1, where=slope < 0, initial=1)
                cuts = np.unique(
                    np.clip(
                        np.concatenate(
                            [cuts, *self.mesh.comm.allgather(np.append(enters, leaves))]
                        ),
                        0,
                        1,
                    )
                )
                cuts = np.append(cuts[:-1][np.diff(cuts) > 1e-6], 1)
                probes = (cuts[1:] + cuts[:-1]) / 2
            middles.append(start + np.outer(probes, end - start))
            pieces.append(np.outer(np.diff(cuts), end - start))
        return np.concatenate(middles), np.concatenate(pieces)

    def _barycentric(self, simplices: Ints, points: Floats) -> Floats:
        corners = self.mesh.corners(simplices)
        edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        local = np.linalg.solve(edges, (points - corners[:, 0])[..., None])[..., 0]
        return np.column_stack([1 - local.sum(axis=1), local])

    def _candidates(self, points: Floats) -> tuple[Ints, Ints]:
        mesh = self.mesh
        if not len(points):
            return np.zeros(0, int), np.zeros(0, int)
        if self._tree is None:
            owned = np.arange(mesh.simplex_count, dtype=np.int32)
            self._tree = dolfinx.geometry.bb_tree(
                mesh.grid, mesh.dimension, padding=_SLACK * mesh.diameter, entities=owned
            )
        padded = np.pad(points, ((0, 0), (0, 3 - mesh.dimension)))
        boxes = dolfinx.geometry.compute_collisions_points(
            self._tree, np.ascontiguousarray(padded, float)
        )
        return np.array(boxes.array), np.repeat(np.arange(len(points)), np.diff(boxes.offsets))
