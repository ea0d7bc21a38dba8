"""Values at scattered points, interpolated linearly between them."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from thm3d.arrays import Bools, Floats, chunks, point_text
from thm3d.case import limits


class Scattered:
    """In two or three dimensions. Raises ValueError with the cause."""

    def __init__(self, points: Floats, values: Floats, *, rescale: bool = False) -> None:
        """With `rescale`, distances count as shares of the data's extent along each axis."""
        d = points.shape[1]
        if len(points) > (most := limits.SCATTERED_POINTS[d]):
            raise ValueError(f"it has {len(points):,} scattered points; the limit is {most:,}")
        if len(points) <= d:
            raise ValueError(f"it needs {d + 1} or more points with a value")
        if not np.all(np.abs(points) < 1e9):
            raise ValueError("its coordinates must be below 1e9 m")
        points, first, twin = np.unique(points, axis=0, return_index=True, return_inverse=True)
        self.values = values[first]
        for row in np.flatnonzero(np.abs(values - self.values[twin]) > 1e-3 * np.ptp(values))[:1]:
            both = f"{self.values[twin[row]]:.8g} and {values[row]:.8g}"
            raise ValueError(f"it gives both {both} at {point_text(points[twin[row]])}")
        extent = np.ptp(points, axis=0)
        self._low = points.min(axis=0)  # Qhull loses digits in map coordinates
        self._scale = np.maximum(extent if rescale else extent.max(), 1e-300)
        self._points = (points - self._low) / self._scale
        try:
            self._cells = Delaunay(self._points)
        except QhullError:
            flat = "on one line" if d == 2 else "in one plane"
            raise ValueError(f"its points lie {flat}, so nothing lies between them") from None
        self._linear = LinearNDInterpolator(self._cells, self.values)
        self._tree = KDTree(self._points)
        self._spacing = min(0.05, len(points) ** (-1 / d))

    def nearest(self, points: Floats) -> Floats:
        return np.asarray(self.values[self._tree.query((points - self._low) / self._scale)[1]])

    def at(self, points: Floats) -> tuple[Floats, Bools]:
        """The values, and which points lie well outside the data's hull.

        Outside, the value is that at the nearest place on the hull; in 3D, of the nearest datum.
        """
        local = (points - self._low) / self._scale
        values, distances = self._linear(local), np.zeros(len(local))
        outside = np.flatnonzero(np.isnan(values))
        if local.shape[1] == 3:
            distances[outside], nearest = self._tree.query(local[outside])
            values[outside] = self.values[nearest]
        else:
            for part in chunks(len(outside), 1_000_000 // len(self._cells.convex_hull)):
                rows = outside[part]
                values[rows], distances[rows] = self._on_hull(local[rows])
        return values, distances > self._spacing

    def _on_hull(self, points: Floats) -> tuple[Floats, Floats]:
        hull = self._cells.convex_hull
        start, edge = self._points[hull[:, 0]], np.diff(self._points[hull], axis=1)[:, 0]
        rays = points[:, None] - start
        shares = np.clip(np.einsum("pea,ea->pe", rays, edge) / (edge**2).sum(axis=1), 0, 1)
        distances = np.linalg.norm(rays - shares[..., None] * edge, axis=2)
        best = distances.argmin(axis=1)
        share, ends = shares[np.arange(len(best)), best], self.values[hull[best]]
        return ends[:, 0] + share * (ends[:, 1] - ends[:, 0]), distances.min(axis=1)
