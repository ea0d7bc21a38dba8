"""The facets near a well at which the rock changes or ends, and the rays that meet them."""

import functools
import itertools
from dataclasses import dataclass, fields, replace

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, sum_by
from thm3d.problem.domain import Domain

_JUMP = 0.05  # smaller contrasts move a well's index by less than 1 %
STRONG = 0.5  # of a contrast of 3, which ends a layer
_SEAL = 10  # a path that resists this many times as much as the well's own rock begins to shield
_SLACK, _BENDS = 1e-9, 8


@dataclass(frozen=True)
class Walls:
    """Alike on all ranks. `sides` are the conductivities behind and before each normal."""

    corners: Floats
    normals: Floats
    sides: Floats
    ends: Bools  # nothing lies before it
    held: Bools
    strengths: Floats  # from 0 to 1: how much of a well each one mirrors

    @classmethod
    def round(cls, domain: Domain, near: Bools, K: Floats, held: Bools) -> "Walls":
        """Those of the `near` cells. `held` is by facet of the domain's boundary."""
        mesh, boundary = domain.mesh, domain.boundary
        K = mesh.halo.extend(np.ascontiguousarray(K))
        inner = mesh.interior[np.flatnonzero(near[mesh.cell_of[mesh.interior.simplices[:, 0]]])]
        jumps = contrasts(K[mesh.cell_of[inner.simplices]]) > _JUMP
        outer = np.flatnonzero(near[boundary.cells] & (boundary.is_outer | held))
        parts = []
        for facets, ends, holds in (
            (boundary.facets[outer], True, held[outer]),
            (inner[np.flatnonzero(jumps)], False, False),
        ):
            flags = (np.broadcast_to(flag, len(facets)) for flag in (ends, holds))
            sides = K[mesh.cell_of[facets.simplices[:, [0, -1]]]]
            nodes = mesh.node_ids[mesh.facet_nodes(facets)]
            normals = mesh.facet_normals(facets)[0]
            strengths = np.maximum(contrasts(sides), ends)
            parts.append((nodes, mesh.facet_corners(facets), normals, sides, *flags, strengths))
        gathered = itertools.chain(*zip(*mesh.comm.allgather(parts), strict=True))
        nodes, *columns = map(np.concatenate, zip(*gathered, strict=True))
        # Once each, and in the order of the input, so that ties break alike on any ranks.
        return cls(*columns)[np.unique(nodes, axis=0, return_index=True)[1]]

    def __getitem__(self, rows: Ints | Bools) -> "Walls":
        return Walls(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.ends)

    def within(self, low: Floats, high: Floats) -> "Walls":
        """Those that may reach into a box."""
        least, most = self._box
        return self[np.all((least <= high) & (most >= low), axis=1)]

    @functools.cached_property
    def _box(self) -> tuple[Floats, Floats]:
        return self.corners.min(axis=1), self.corners.max(axis=1)

    def seen(self, origin: Floats, matrix: Floats) -> "Walls":
        """In the coordinates `matrix` @ (x - `origin`)."""
        normals = self.normals @ np.linalg.inv(matrix)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        corners, sides = (self.corners - origin) @ matrix.T, matrix @ self.sides @ matrix.T
        return replace(self, corners=corners, normals=normals, sides=sides)

    @functools.cached_property
    def _duals(self) -> Floats:
        """These give a point's barycentric coordinates in the facet, but for the first."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        frames = np.concatenate([edges, self.normals[:, None]], axis=1)
        return np.asarray(np.linalg.inv(frames)[..., :-1])

    def distances(self) -> Floats:
        """From the origin."""
        edges = np.roll(self.corners, 1, axis=1) - self.corners
        shares = np.clip(-np.sum(self.corners * edges, axis=2) / np.sum(edges**2, axis=2), 0, 1)
        rims = np.linalg.norm(self.corners + shares[..., None] * edges, axis=2).min(axis=1)
        feet = np.einsum("wa,wab->wb", -self.corners[:, 0], self._duals)
        heights = np.abs(np.sum(self.corners[:, 0] * self.normals, axis=1))
        return np.where(_inside(feet), heights, rims)

    def cast(self, start: Floats, rays: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Each crossing, in order along each ray: the ray, the wall, the share of the ray before it,
        and the conductivity beyond it."""
        start, slopes = np.broadcast_to(start, rays.shape), rays @ self.normals.T
        heights = np.sum(self.corners[:, 0] * self.normals, axis=1) - start @ self.normals.T
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = heights / slopes
        ray, wall = np.nonzero((shares > 0) & (shares <= 1))
        points = start[ray] - self.corners[wall, 0] + shares[ray, wall, None] * rays[ray]
        hits = np.flatnonzero(_inside(np.einsum("ha,hab->hb", points, self._duals[wall])))
        hits = hits[np.lexsort((shares[ray, wall][hits], ray[hits]))]
        # A ray through an edge meets two facets at once.
        again = np.diff(shares[ray, wall][hits] + 2 * ray[hits], prepend=-1) < 1e-11
        ray, wall = ray[hits[~again]], wall[hits[~again]]
        return ray, wall, shares[ray, wall], self.sides[wall, (slopes[ray, wall] > 0).astype(int)]

    def passing(self, start: Floats, rays: Floats) -> Floats:
        """From 1 to 0 along each ray: nothing passes a seal, however thin, or a gap in the mesh."""
        ray, wall, shares, beyond = self.cast(start, rays)
        lengths = np.where(np.diff(ray, append=-1) == 0, np.roll(shares, -1), 1) - shares
        resistances = sum_by(ray, lengths * len(start) / np.einsum("haa->h", beyond), len(rays))
        resistances[ray[self.ends[wall]]] = np.inf
        return np.asarray((_SEAL / np.maximum(resistances, _SEAL)) ** 2)

    def follow(self, start: Floats, rays: Floats) -> Floats:
        """Where rays end that slide along the strong walls, and so keep to a layer that bends."""
        barriers = self[(self.strengths > STRONG) & ~self.held]
        ends, rest, going = np.tile(start, (len(rays), 1)), rays.copy(), np.arange(len(rays))
        for _ in range(_BENDS):
            ray, wall, shares, _ = barriers.cast(ends[going], rest[going])
            ray, first = np.unique(ray, return_index=True)
            taken = np.ones(len(going))
            taken[ray] = 0.8 * shares[first]
            ends[going] += taken[:, None] * rest[going]
            going, normals = going[ray], barriers.normals[wall[first]]
            if not len(going):
                break
            rest[going] *= 1 - taken[ray, None]
            rest[going] -= normals * np.sum(rest[going] * normals, axis=1, keepdims=True)
        return ends


def _inside(local: Floats) -> Bools:
    return np.asarray((local.min(axis=1) > -_SLACK) & (local.sum(axis=1) < 1 + _SLACK))


def contrasts(pairs: Floats) -> Floats:
    """|k - k'| / (k + k'), in the direction in which it is largest."""
    ratios = np.linalg.solve(pairs.sum(axis=1), pairs[:, 0] - pairs[:, 1])
    found, differ = np.zeros(len(pairs)), ratios.any(axis=(1, 2))
    found[differ] = np.abs(np.linalg.eigvals(ratios[differ])).max(axis=1)
    return found
