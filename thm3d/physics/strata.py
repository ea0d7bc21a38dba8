"""The pressure round a line in rock that is layered along each of its axes.

The steady response to a source is the integral over time of a pulse that diffuses. In such rock the
pulse is a product of one pulse for each axis, and those are cheap to find at every scale. To spread
a source over a disc is to give the pulse a head start. "Times" here are squares of lengths.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal

from thm3d.arrays import Bools, Floats
from thm3d.physics.walls import STRONG, Walls, contrasts

_GROWTH = 0.15  # from one finite volume to the next
_FACING = 0.7  # the cosine below which a wall is no layer of an axis
_CONTRASTS = 1e-12, 1e6  # more would change nothing, and cost the modes their accuracy
_erf = np.vectorize(math.erf, otypes=[float])


class Strata:
    """The rock along one axis through `start`, where the conductivity is the identity.

    Finite volumes grow from the width `fine` there, out to the distance `far`.
    """

    def __init__(self, walls: Walls, start: Floats, axis: int, fine: float, far: float) -> None:
        (below, lower, low), (above, upper, high) = (
            _side(walls, start, sign * np.eye(len(start))[axis], fine, far) for sign in (-1, 1)
        )
        self.edges = np.concatenate([-below[::-1], above])
        K, home = np.concatenate([lower[:0:-1], upper]), len(below) - 1
        self._K, self._widths, self._held = K, np.diff(self.edges), (low, high)
        along = K[:, axis, axis]
        across = (np.einsum("caa->c", K) - along) / (len(start) - 1)
        halves = self._widths / 2 / np.clip(along, *_CONTRASTS)
        # Each end is a cell of no width, which is either cut off or too large to fill.
        masses = np.pad(self._widths * np.clip(across, *_CONTRASTS), 1)
        masses[[0, -1]] = 1e4 * masses.sum()
        links = 1 / (np.append(0, halves) + np.append(halves, 0))
        links[[0, -1]] *= [low, high]
        roots = np.sqrt(masses)
        diagonal = (np.append(0, links) + np.append(links, 0)) / masses
        rates, modes = eigh_tridiagonal(diagonal, -links / roots[:-1] / roots[1:])
        self._rates = np.maximum(rates, 0)
        self._modes = (modes * modes[home + 1] * (roots / roots[home + 1])[:, None]).T

    def _shares(self, times: Floats) -> Floats:
        """Of the pulse, in each cell and at both ends."""
        return np.asarray(np.exp(-np.minimum(np.outer(times, self._rates), 60)) @ self._modes)

    def densities(self, times: Floats, places: Floats) -> Floats:
        """(time, place)."""
        inside = np.pad(self._shares(times)[:, 1:-1] / self._widths, ((0, 0), (1, 1)))
        return inside[:, np.searchsorted(self.edges, places)]

    def tensors(self, places: Floats) -> Floats:
        return self._K[np.searchsorted(self.edges[1:-1], places)]

    def at_home(self, places: Floats) -> Bools:
        """Which lie in the same layer as the start."""
        other = contrasts(np.stack(np.broadcast_arrays(self._K, np.eye(self._K.shape[1])), 1))
        layers = np.cumsum(np.diff(other > STRONG, prepend=False))
        cells = np.searchsorted(self.edges[1:-1], np.append(places, 0))
        return np.asarray(layers[cells[:-1]] == layers[cells[-1]]) & ~self.drains(places)

    def drains(self, places: Floats) -> Bools:
        """Which lie on a held boundary."""
        return np.asarray(np.any(self._held & (places[:, None] / self.edges[[0, -1]] > 0.999), 1))

    def moved(self, offsets: Floats) -> Floats:
        """Where diffusion takes points that it would have spread to `offsets` in uniform rock."""
        variance = float(np.mean(offsets**2))
        if variance < self._widths.min() ** 2:
            return np.clip(offsets, 0.99 * self.edges[0], 0.99 * self.edges[-1])
        if (mirrored := self._mirrored(offsets)) is not None:
            return mirrored
        ranks = (1 + _erf(offsets / math.sqrt(2 * variance))) / 2
        if any(self._held):  # the share that drains must be exact, so rank as a disc does
            angles = np.arcsin(np.clip(offsets / math.sqrt(4 * variance), -1, 1))
            ranks = 0.5 + (angles + np.sin(2 * angles) / 2) / np.pi
        before = np.cumsum(np.maximum(self._shares(np.array([variance / 2]))[0], 0))
        return np.asarray(0.9999 * np.interp(ranks, before[:-1], self.edges))

    def _mirrored(self, offsets: Floats) -> Floats | None:
        """Uniform rock with one sealed boundary in reach folds a disc over, and keeps its shape."""
        reach, ends = np.abs(offsets).max(), self.edges[[0, -1]]
        met, seen = np.abs(ends) < reach, np.abs(self.edges[1:] + self.edges[:-1]) < 4 * reach
        if met.sum() != 1 or any(self._held) or np.ptp(self._K[seen], axis=0).max() > 0:
            return None
        (end,) = ends[met]
        return np.asarray(0.9999 * np.where(offsets / end > 1, 2 * end - offsets, offsets))


def _side(
    walls: Walls, start: Floats, direction: Floats, fine: float, far: float
) -> tuple[Floats, Floats, bool]:
    """The cells' far edges and conductivities, and whether the last edge holds a pressure."""
    _, wall, shares, beyond = walls.cast(start, far * direction[None])
    met = walls[wall]
    facing = np.abs(met.normals @ direction) > _FACING
    # A ray that grazes out of its layer tells nothing of what lies further on.
    last = np.append(np.flatnonzero(met.ends | (~facing & (met.strengths > STRONG))), len(met))[0]
    stops = last < len(met) and facing[last]
    end, kept = far * (shares[last] if stops else 1), np.flatnonzero(facing[:last])
    faces = np.append(far * shares[kept], end)
    count = np.arcsinh(_GROWTH * end / fine) / _GROWTH
    edges = fine / _GROWTH * np.sinh(_GROWTH * np.arange(0.5, count))
    gaps = np.abs(edges[:, None] - faces).min(axis=1) / np.hypot(fine, _GROWTH * edges)
    edges = np.sort(np.append(edges[gaps > 0.3], faces))
    K = np.concatenate([np.eye(len(start))[None], beyond[kept]])
    return edges, K[np.searchsorted(faces, edges)], bool(stops and met.held[last])


def pulses(
    axes: Sequence[Strata], starts: Floats, pieces: Floats, lengths: Floats, ages: Floats
) -> Floats:
    """The density at the origin of a pulse from a whole line, at `ages` (age, axis).

    Each unit of its length gives one unit, times the conductivity that the strata have there.
    """
    cuts = [np.arange(len(pieces) + 1.0)]
    for strata, start, step in zip(axes, starts.T, pieces.T, strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (strata.edges[:, None] - start) / step
        cuts.append((shares + np.arange(len(pieces)))[(shares > 0) & (shares < 1)])
    marks = np.unique(np.concatenate(cuts))
    piece = marks[:-1].astype(int)
    places = starts[piece] + ((marks[1:] + marks[:-1]) / 2 - piece)[:, None] * pieces[piece]
    factors = [own.densities(ages[:, a], places[:, a]) for a, own in enumerate(axes)]
    return np.asarray(np.prod(factors, axis=0) @ (np.diff(marks) * lengths[piece]))
