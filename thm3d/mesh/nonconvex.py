"""Slow but sure ways to cut the few faces and cells that are far from convex."""

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.mesh.geometry import area_vectors, quality, signed_volumes


def clip_ears(points: Floats, ring: Ints) -> Ints | None:
    """Triangles that fill a polygon and turn as it does; None if it is flat or crosses itself."""
    ring = np.roll(ring, -ring.argmin())
    if ring[1] > ring[-1]:  # both cells of a face must cut it alike
        mirrored = clip_ears(points, ring[::-1])
        return None if mirrored is None else mirrored[:, ::-1]
    centred = points[ring] - points[ring].mean(axis=0)
    flat = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    left = np.arange(len(ring))
    area = signed_volumes(np.stack([0 * flat, np.roll(flat, 1, axis=0), flat], axis=1)).sum()
    triangles = []
    while len(left) > 2:
        ears = np.column_stack([np.roll(left, 1), left, np.roll(left, -1)])
        scores = quality(flat[ears]) * np.sign(area * signed_volumes(flat[ears]))
        for tip in np.argsort(-scores, kind="stable"):
            if scores[tip] < 1e-9:
                return None
            if not _holds_any(flat[ears[tip]], flat[np.setdiff1d(left, ears[tip])]):
                break
        else:
            return None
        triangles.append(ears[tip])
        left = np.delete(left, tip)
    return np.asarray(ring[np.array(triangles)])


def _holds_any(triangle: Floats, points: Floats) -> bool:
    local = np.linalg.solve((triangle[1:] - triangle[0]).T, (points - triangle[0]).T)
    return bool(np.any((local.min(axis=0) > -1e-7) & (local.sum(axis=0) < 1 + 1e-7)))


def viewpoint(points: Floats, facets: Ints) -> Floats | None:
    """The point that lies deepest behind all the triangles of a closed surface."""
    from scipy.optimize import linprog

    origin = points[facets].mean(axis=(0, 1))
    corners = points[_turned_alike(facets)] - origin
    normals, size = area_vectors(corners), np.abs(corners).max()
    areas = np.linalg.norm(normals, axis=1)
    if not areas.all():
        return None
    normals *= np.sign(np.sum(normals * corners[:, 0])) / areas[:, None]
    best = linprog(
        [0, 0, 0, -1],
        np.column_stack([normals, np.ones(len(normals))]),
        np.sum(normals * corners[:, 0], axis=1) / size,
        bounds=(-1, 1),
    )
    return np.asarray(origin + size * best.x[:3]) if best.success and best.x[3] > 0 else None


def _turned_alike(facets: Ints) -> Ints:
    """Files list the faces of a polyhedron in either direction."""
    left = facets.tolist()
    turned: list[list[int]] = []
    edges: set[tuple[int, int]] = set()

    def edges_of(row: list[int]) -> set[tuple[int, int]]:
        return {(row[i - 1], row[i]) for i in range(3)}

    while left:
        row = next((row for row in left if edges & (edges_of(row) | edges_of(row[::-1]))), left[0])
        left.remove(row)
        turned.append(row[::-1] if edges & edges_of(row) else row)
        edges |= edges_of(turned[-1])
    return np.array(turned)
