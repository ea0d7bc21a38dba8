"""What the mesh misses: the response of the true lines, less that of their clouds.

Both are those of uniform ground with the local properties. The mesh adds all that is not uniform.
"""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, chunks
from thm3d.laws import line_source
from thm3d.laws.line_source import RATES, TIMES, Medium
from thm3d.physics.boreholes.layout import Layout

_PAIRS = 2000  # at a time, to bound the memory


@dataclass(frozen=True, eq=False)
class Ground:
    """At each segment, with three axes."""

    capacity: Floats
    conductivity: Floats
    carried: Floats  # Darcy's velocity times the fluid's heat capacity per volume

    def medium(self, segments: Ints, frames: Floats) -> Medium:
        capacity = self.capacity[segments]
        local = (
            frames @ self.conductivity[segments] @ frames.swapaxes(1, 2) / capacity[:, None, None]
        )
        drift = np.einsum("sab,sb->sa", frames[:, :2], self.carried[segments]) / capacity[:, None]
        return Medium(capacity, local[:, :2, :2], local[:, 2, 2], drift)

    def packed(self) -> Floats:
        return np.column_stack([self.capacity, self.conductivity.reshape(-1, 9), self.carried])

    @classmethod
    def unpacked(cls, rows: Floats) -> "Ground":
        return cls(rows[:, 0], rows[:, 1:10].reshape(-1, 3, 3), rows[:, 10:])

    def resembles(self, other: "Ground", share: float, length: float) -> bool:
        """A flow that carries less than conduction does over this length counts as that much."""
        k = np.abs(self.conductivity).max(axis=(1, 2))
        flow = np.maximum(np.abs(self.carried).max(axis=1), k / length)
        scales = np.repeat(np.column_stack([self.capacity, k, flow]), [1, 9, 3], axis=1)
        return bool(np.all(np.abs(self.packed() - other.packed()) <= share * scales))


@dataclass(frozen=True, eq=False)
class Response:
    """Weights, with the modes last."""

    true: Floats
    blurred: Floats


def _across(frames: Floats, tensors: Floats) -> Floats:
    return np.asarray(frames[:, :2] @ tensors @ frames[:, :2].swapaxes(1, 2))


class Subgrid:
    def __init__(self, layout: Layout, spreads: Floats, radii: Floats, hollow: Bools) -> None:
        """A `hollow` segment is a hole whose filling is counted elsewhere; the others are like the rock."""
        self._layout, self._spreads, self._radii, self._hollow = layout, spreads, radii, hollow
        self.by_line = layout.averaging(layout.line)

    def _wall(self, medium: Medium, segments: Ints) -> Floats:
        radii = self._radii[segments]
        sources = line_source.cylinder(medium, radii), line_source.line(medium, radii)
        return np.where(self._hollow[segments, None], *sources)

    def own(self, ground: Ground) -> Response:
        """(segment, mode): at each one's wall, as if it were endless and alone."""
        frames, segments = self._layout.frames, np.arange(len(self._radii))
        medium, spreads = ground.medium(segments, frames), 2 * _across(frames, self._spreads)
        blurred = line_source.gaussian(medium, np.zeros((len(segments), 2)), spreads)
        return Response(*map(line_source.weights, (self._wall(medium, segments), blurred)))

    def mutual(self, ground: Ground) -> Response:
        """(segment, line, mode): to each line's mean load. For a segment's own line, what `own` omits."""
        layout, lines = self._layout, self._layout.lines
        shape, middles, frames = (
            (len(layout.line), len(lines.lengths)),
            layout.middles,
            layout.frames,
        )
        sources = (self.by_line @ self._spreads.reshape(-1, 9)).reshape(-1, 3, 3)
        found = np.empty((2, shape[0] * shape[1], len(RATES)))
        for part in chunks(found.shape[1], _PAIRS):
            i, j = np.divmod(np.arange(part.start, part.stop), shape[1])
            medium = ground.medium(i, lines.frames[j])
            local = np.einsum("pab,pb->pa", lines.frames[j], middles[i] - lines.starts[j])
            slant = np.abs(np.sum(frames[i, 2] * lines.frames[j, 2], axis=1))
            seen = local[:, 2], np.maximum(slant, 0.01) * layout.lengths[i] / 2
            shares = self._overlap(medium, j, (0 * lines.lengths[j], lines.lengths[j]), *seen)
            shares -= (layout.line[i] == j)[:, None]
            spreads = _across(lines.frames[j], self._spreads[i] + sources[j])
            found[:, part] = self._pair(medium, i, local[:, :2], spreads, shares)
        return Response(*found.reshape(2, *shape, len(RATES)))

    def at_points(self, ground: Ground, points: Floats) -> Response:
        """(point, segment, mode). A point inside a hole reads its wall."""
        layout, count = self._layout, len(self._radii)
        found = np.empty((2, len(points) * count, len(RATES)))
        for part in chunks(found.shape[1], _PAIRS):
            point, i = np.divmod(np.arange(part.start, part.stop), count)
            j, frames = layout.line[i], layout.frames[i]
            medium = ground.medium(i, frames)
            local = np.einsum("pab,pb->pa", frames, points[point] - layout.lines.starts[j])
            source = layout.low[i], layout.high[i]
            shares = self._overlap(medium, j, source, local[:, 2], self._radii[i])
            spreads = _across(frames, self._spreads[i])
            found[:, part] = self._pair(medium, i, local[:, :2], spreads, shares)
        return Response(*found.reshape(2, len(points), count, len(RATES)))

    def _pair(
        self, medium: Medium, segments: Ints, offsets: Floats, spreads: Floats, shares: Floats
    ) -> Floats:
        true = line_source.gaussian(medium, offsets, 0 * spreads)
        within = np.linalg.norm(offsets, axis=1) < 1.0001 * self._radii[segments]
        true = np.where(within[:, None], self._wall(medium, segments), true)
        blurred = line_source.gaussian(medium, offsets, spreads)
        return line_source.weights(shares * np.array([true, blurred]))

    def _overlap(
        self,
        medium: Medium,
        line: Ints,
        source: tuple[Floats, Floats],
        middle: Floats,
        half: Floats,
    ) -> Floats:
        """With the images beyond both ends of the line."""
        lines, seen = self._layout.lines, (middle - half, middle + half)
        if not lines.signs.any():  # in a plane, a part of a line counts by its length
            return np.outer((source[1] - source[0]) / lines.lengths[line], np.ones(len(TIMES)))
        shares = line_source.overlap(medium, source, seen)
        for mirror, sign in zip(lines.mirrors[line].T, lines.signs[line].T, strict=True):
            image = 2 * mirror - source[1], 2 * mirror - source[0]
            shares += sign[:, None] * line_source.overlap(medium, image, seen)
        if (closed := lines.signs[line].sum(axis=1) > 1).any():
            # Between two insulated ends, what further images would bring back is nearly even.
            room = np.diff(lines.mirrors[line])[:, 0]
            kept = 3 * line_source.overlap(medium, (0 * room, room), (-room, 2 * room))
            shares += (closed * (source[1] - source[0]) / room)[:, None] * (1 - kept)
        return shares
