"""A log on the mesh. It is far finer than the cells, so they take its means and not its samples."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import kinds
from thm3d.case.values import Log
from thm3d.fem.space import Sites
from thm3d.mesh.mesh import Mesh

_CONDUCTORS = {
    kind.unit for kind in (kinds.PERMEABILITY, kinds.CONDUCTIVITY, kinds.MOBILITY, kinds.DIFFUSION)
}
_REACH = 0.01  # of its length: logs start a little below the ground, and end above the bottom
_WINDOW = 0.25  # of a cell's height: about the spacing of its quadrature points
_TREND = 0.2  # of its length, over which the gradient at either end is taken


class Profile:
    """A function of height, with exact means over any interval."""

    def __init__(self, heights: Floats, values: Floats) -> None:
        """Linear between rising heights, of which a repeated one is a jump."""
        self._heights, self._values = heights, values
        # Permeabilities span many decades, and a mean is a difference of two sums.
        areas = np.diff(heights) * (values[1:] + values[:-1]) / 2
        self._sums = np.append(0, np.cumsum(areas, dtype=np.longdouble))

    def _integral(self, z: Floats) -> np.ndarray:
        row = np.clip(np.searchsorted(self._heights, z) - 1, 0, len(self._heights) - 2)
        below = self._values[row]
        width, rise = self._heights[row + 1] - self._heights[row], z - self._heights[row]
        slope = (self._values[row + 1] - below) / np.where(width > 0, width, np.inf)
        return np.asarray(self._sums[row] + rise * (below + slope * rise / 2))

    def mean(self, low: Floats, high: Floats) -> Floats:
        return np.asarray((self._integral(high) - self._integral(low)) / (high - low), float)

    def trend(self, middle: Floats, half: Floats | float, z: Floats) -> Floats:
        """At z, the line through the means of the two halves of an interval."""
        lower, upper = self.mean(middle - half, middle), self.mean(middle, middle + half)
        return np.asarray((lower + upper) / 2 + (upper - lower) / half * (z - middle))


class LogOnMesh:
    """The log holds at every place of the same height. Up is against gravity, or the last axis."""

    def __init__(self, log: Log, mesh: Mesh, gravity: Sequence[float] | None) -> None:
        self._log, self._mesh = log, mesh
        self._profiles: dict[str, Profile] = {}
        down = np.array(mesh.plane.in_plane(gravity or (0, 0, 0)), float)
        self.up = -down / np.linalg.norm(down) if down.any() else np.eye(mesh.dimension)[-1]
        self._low, self._high = np.sort([mesh.low * self.up, mesh.high * self.up], axis=0).sum(1)
        heights, values = log.samples.heights[::-1], log.samples.values[::-1]
        self._bottom, self._top = heights[[0, -1]]
        reach = _REACH * (self._top - self._bottom)
        self._known = (-np.inf, np.inf)
        if not log.outside:  # the last of a list of layers has no bottom
            self._known = (self._bottom - reach if log.linear else -np.inf, self._top + reach)
        if not log.linear:  # each value holds down to the next row
            heights, values = np.repeat(heights, 2)[:-1], np.repeat(values, 2)[1:]
        self._heights, self._values = self._extended(heights, values)

    def _extended(self, heights: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Well beyond the mesh at both ends."""
        room = self._high - self._low
        ends = np.array([min(self._low, self._bottom) - room, max(self._high, self._top) + room])
        edges = outer = values[[0, -1]]
        if self._log.outside == "extrapolate":
            half, profile = _TREND * (self._top - self._bottom) / 2, Profile(heights, values)
            middles = np.array([self._bottom + half, self._top - half])
            edges, outer = (profile.trend(middles, half, z) for z in (heights[[0, -1]], ends))
        return (
            np.r_[ends[0], heights[0], heights, heights[-1], ends[1]],
            np.r_[outer[0], edges[0], values, edges[1], outer[1]],
        )

    @functools.cached_property
    def _extents(self) -> tuple[Floats, Floats]:
        """Of each cell. All that fill one layer then get one value, whatever their shapes."""
        mesh = self._mesh
        corners = mesh.corners(slice(mesh.simplex_count)) @ self.up
        low, high = np.full(mesh.cell_count, np.inf), np.full(mesh.cell_count, -np.inf)
        np.minimum.at(low, mesh.cell_of[: mesh.simplex_count], corners.min(axis=1))
        np.maximum.at(high, mesh.cell_of[: mesh.simplex_count], corners.max(axis=1))
        return low, high

    def _profile(self, average: str) -> Profile:
        if average not in self._profiles:
            positive = np.where(self._values > 0, self._values, 1.0)
            forms = {"harmonic": 1 / positive, "geometric": np.log(positive)}
            forms |= {"arithmetic": self._values, "zeros": np.where(self._values > 0, 0.0, 1.0)}
            self._profiles[average] = Profile(self._heights, forms[average])
        return self._profiles[average]

    def at(self, sites: Sites, average: str | None = None) -> Floats:
        """The middle of a simplex stands for its whole cell. NaN where the log says nothing."""
        low, high = (ends[sites.cells, None] for ends in self._extents)
        if np.all(sites.barycentric == 1 / (self._mesh.dimension + 1)):
            slack = 1e-9 * (high - low)  # a layer that ends on the cell's face stays outside
            low, high = low + slack, high - slack
            found = self._mean(low, high, average or self._log.average or "arithmetic")
        else:
            heights = sites.points @ self.up
            found, low, high = self._smoothed(heights, high - low), heights, heights
        known = (self._known[0] <= low) & (high <= self._known[1])
        return np.broadcast_to(np.where(known, found, np.nan), sites.shape)

    def _mean(self, low: Floats, high: Floats, average: str) -> Floats:
        found = self._profile(average).mean(low, high)
        if average == "arithmetic":
            return found
        found = 1 / found if average == "harmonic" else np.exp(found)
        return np.where(self._profile("zeros").mean(low, high) > 0, 0, found)

    def _smoothed(self, z: Floats, cell: Floats) -> Floats:
        """Without what is too fine for the cell. A straight log stays straight, up to its ends."""
        profile, tiny = self._profile("arithmetic"), 1e-6 * cell
        plain = profile.mean(z - tiny, z + tiny)
        if not self._log.linear:
            return plain
        half = np.minimum(_WINDOW * cell, self._top - self._bottom) / 2
        smooth = profile.trend(np.clip(z, self._bottom + half, self._top - half), half, z)
        smooth = np.clip(smooth, self._values.min(), self._values.max())
        return np.where((self._bottom - tiny <= z) & (z <= self._top + tiny), smooth, plain)

    @property
    def layered(self) -> bool:
        """Thin beds conduct side by side along their planes, and in series across them."""
        return self._log.kind.unit in _CONDUCTORS and not self._log.average

    def shortfall(self) -> str:
        return (
            f"is missing, as {self._log.path.name} runs only from a height of {self._top:.6g} m "
            f"to {self._bottom:.6g} m; check datum, or give outside: hold or extrapolate"
        )

    def doubts(self) -> Iterator[str]:
        name, gaps = self._log.path.name, self._log.samples.gaps
        if self._top <= self._low or self._high <= self._bottom:
            yield (
                f"{name} runs from a height of {self._top:.6g} m to {self._bottom:.6g} m, "
                "wholly outside the mesh; check datum"
            )
        short = max(self._bottom - self._low, 0) * self._log.linear, self._high - self._top
        reach = _REACH * (self._top - self._bottom)
        for length in (
            own for own in short if 0.1 * reach < own <= reach and not self._log.outside
        ):
            yield f"the mesh reaches {length:.3g} m beyond {name}, whose last value holds there; see outside:"
        gaps = gaps[(gaps[:, 0] > self._low) & (gaps[:, 1] < self._high)]
        used = min(self._top, self._high) - max(self._bottom, self._low)
        for top, bottom in gaps[np.argsort(gaps[:, 0] - gaps[:, 1])[-1:]]:
            if top - bottom > _REACH * used:
                yield f"{name} has no values between heights of {top:.6g} m and {bottom:.6g} m; the gap is bridged"
