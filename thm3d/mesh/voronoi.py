"""Lloyd-relaxed Voronoi meshes of a rectangle or a block."""

from dataclasses import dataclass

import numpy as np
import scipy

from thm3d.arrays import Floats, Ints, offsets_of, sum_by
from thm3d.mesh.clusters import connected
from thm3d.mesh.geometry import signed_volumes
from thm3d.mesh.raw import RawMesh

_RELAXATIONS = {2: 25, 3: 10}
_RETRIANGULATIONS = (0, 1, 2, 4, 7, 11, 15, 20)  # neighbours change less as the seeds settle
_REACH = 2.5  # of the mirrors, in spacings
_OVERSHOOT = 1.7  # Lloyd's method is a gradient descent, and converges faster with longer steps


@dataclass
class _Images:
    """Mirror images of the seeds near each side make the sides of the box into walls."""

    box: Floats
    mirrors: list[tuple[int, float, Ints]]  # axis, place and seeds

    @classmethod
    def of(cls, seeds: Floats, box: Floats, reach: float) -> "_Images":
        sides = [(axis, side) for axis, length in enumerate(box) for side in (0, length)]
        return cls(box, [(a, s, np.flatnonzero(abs(seeds[:, a] - s) < reach)) for a, s in sides])

    def placed(self, seeds: Floats) -> Floats:
        """The seeds, far points that close every cell, and the images."""
        d = len(self.box)
        points = [seeds, (np.indices([2] * d).reshape(d, -1).T * 7 - 3) * np.max(self.box)]
        for axis, side, near in self.mirrors:
            points.append(np.where(np.arange(d) == axis, 2 * side - seeds[near], seeds[near]))
        return np.concatenate(points)


@dataclass
class _Walls:
    """The walls between seeds. Each has a run of `nodes`, in order round it."""

    vertices: Floats
    seeds: Ints
    sizes: Ints
    nodes: Ints

    @property
    def wall_of(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def middles(self) -> Floats:
        return (
            sum_by(self.wall_of, self.vertices[self.nodes], len(self.sizes)) / self.sizes[:, None]
        )


class _Triangles:
    """The Delaunay triangles of seeds in a rectangle. They still serve when the seeds have moved a little."""

    def __init__(self, seeds: Floats, box: Floats) -> None:
        self._width = max(1.0, np.max(box) / len(seeds))  # of a cell; longer in a narrow strip
        self._images = _Images.of(seeds, box, _REACH * self._width)
        nodes = scipy.spatial.Delaunay(self._images.placed(seeds)).simplices  # anticlockwise
        self._nodes = nodes[nodes.min(axis=1) < len(seeds)].T

    def centroids(self, seeds: Floats) -> Floats:
        """Of the Voronoi cells. Each has a kite in each of its triangles, out to the circumcentre."""
        points, count = self._images.placed(seeds) @ [1, 1j], len(seeds)
        corners = points[self._nodes]
        a, b = np.roll(corners, -1, axis=0) - corners, np.roll(corners, 1, axis=0) - corners
        centres = (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * (a.conj() * b).imag)
        first, second = (a.conj() * centres).imag, (centres.conj() * b).imag
        moments = (first * (a / 2 + centres) + second * (b / 2 + centres)) / 3
        x, y, area = (
            np.bincount(self._nodes.ravel(), part.ravel())[:count]
            for part in (moments.real, moments.imag, first + second)
        )
        found = seeds + np.column_stack([x, y]) / area[:, None]
        # A triangle that has gone flat misleads; its seeds wait for the next triangulation.
        sound = (abs(found - seeds) < self._width) & (found > 0) & (found < self._images.box)
        return np.where(sound.all(axis=1, keepdims=True), found, seeds)


def voronoi(origin: tuple[float, ...], size: tuple[float, ...], count: int, seed: int) -> RawMesh:
    d = len(size)
    spacing = (np.prod(size) / count) ** (1 / d)
    box = np.array(size) / spacing
    seeds = _spread(count, box, seed)
    seeds = seeds[np.lexsort((seeds // 8).T)]  # neighbours near each other in memory
    for number in range(_RELAXATIONS[d]):
        if d == 2 and number in _RETRIANGULATIONS:
            triangles = _Triangles(seeds, box)
        centroids = triangles.centroids(seeds) if d == 2 else _centroids(seeds, _walls(seeds, box))
        ahead = seeds + _OVERSHOOT * (centroids - seeds)
        seeds = np.where(
            (ahead > centroids / 2) & (ahead < (centroids + box) / 2), ahead, centroids
        )
    walls = _walls(seeds, box)
    vertices = np.where(
        walls.vertices < 1e-9, 0, np.where(walls.vertices > box - 1e-9, 1, walls.vertices / box)
    )
    mesh = RawMesh(np.pad(vertices * size + origin, ((0, 0), (0, 3 - d))))
    nodes = _merged(walls.vertices)[walls.nodes]
    wall, side = np.nonzero(walls.seeds < count)
    cells = walls.seeds[wall, side]
    if d == 3:
        mesh.add_ragged(
            "polyhedron", cells, offsets_of(walls.sizes)[wall], walls.sizes[wall], nodes
        )
        return mesh
    cells, nodes = np.unique(
        np.column_stack([np.repeat(cells, 2), nodes.reshape(-1, 2)[wall].ravel()]), axis=0
    ).T
    rays = walls.vertices[nodes] - seeds[cells]
    sizes = np.bincount(cells)
    ordered = nodes[np.lexsort((np.arctan2(rays[:, 1], rays[:, 0]), cells))]
    mesh.add_ragged("polygon", np.arange(count), offsets_of(sizes)[:-1], sizes, ordered)
    return mesh


def _spread(count: int, box: Floats, seed: int) -> Floats:
    """Random seeds without the large clumps that Lloyd's method is slow to dissolve."""
    from scipy.stats import qmc

    longest = np.max(box)
    engine = qmc.Halton(len(box), rng=np.random.default_rng(seed))
    # Even in a cube, and so in a part of it, but not once stretched.
    if longest ** len(box) > 50 * count:
        return np.asarray(engine.random(count) * box)
    points = np.zeros((0, len(box)))
    while len(points) < count:
        drawn = engine.random(count) * longest
        points = np.concatenate([points, drawn[np.all(drawn < box, axis=1)]])
    return points[:count]


def _walls(seeds: Floats, box: Floats) -> _Walls:
    reach = _REACH
    while True:
        diagram = scipy.spatial.Voronoi(_Images.of(seeds, box, reach).placed(seeds))
        real = np.flatnonzero(diagram.ridge_points.min(axis=1) < len(seeds))
        runs = [diagram.ridge_vertices[wall] for wall in real]
        nodes = np.fromiter((node for run in runs for node in run), np.int64)
        corners = diagram.vertices[nodes]
        if np.all((corners > -1e-9) & (corners < box + 1e-9)) or reach > np.max(box):
            break
        reach *= 2
    walls = _Walls(
        diagram.vertices, diagram.ridge_points[real], np.fromiter(map(len, runs), np.int64), nodes
    )
    if len(box) == 3:
        wall = walls.wall_of
        rays = corners - walls.middles[wall]
        normals = np.subtract(*diagram.points[walls.seeds.T])[wall]
        first = rays[offsets_of(walls.sizes)[wall]]
        angles = np.arctan2(
            np.sum(np.cross(first, rays) * normals, axis=1), np.sum(first * rays, axis=1)
        )
        walls.nodes = nodes[np.lexsort((angles, wall))]
    return walls


def _centroids(seeds: Floats, walls: _Walls) -> Floats:
    starts, wall = offsets_of(walls.sizes), walls.wall_of
    following = np.arange(1, len(wall) + 1)
    following[starts[1:] - 1] = starts[:-1]
    ends = walls.vertices[walls.nodes]
    facets = np.stack([walls.middles[wall], ends, ends[following]], axis=1)
    pairs = walls.seeds[wall]
    facet, side = np.nonzero(pairs < len(seeds))
    cells = pairs[facet, side]
    corners = np.concatenate([seeds[cells, None], facets[facet]], axis=1)
    volumes = np.abs(signed_volumes(corners))[:, None]
    return sum_by(cells, volumes * corners.mean(axis=1), len(seeds)) / sum_by(
        cells, volumes, len(seeds)
    )


def _merged(vertices: Floats) -> Ints:
    """For each vertex, the first of those that rounding alone keeps apart from it."""
    pairs = scipy.spatial.KDTree(vertices).query_pairs(1e-7, output_type="ndarray")
    labels = connected(pairs, len(vertices))
    return np.asarray(np.unique(labels, return_index=True)[1][labels])
