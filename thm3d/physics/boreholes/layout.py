"""Where boreholes lie: their straight lines, and the segments of those. All ranks know all of them.

Points have three coordinates. A plane model's lines run along the third, and a section of a body of
revolution is the plane of the first two.
"""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.yamlfile import Keys
from thm3d.fem.space import Sites, covariances
from thm3d.parallel import reduce
from thm3d.problem.domain import Domain

_SEGMENTS = 10  # along a borehole, if the cells allow; a change of rock makes more
_CONTRAST = 1.25  # of conductivity or permeability, within a segment
SHORTEST = 1.5  # of a segment, in standard deviations of its cell: about a third of its length


@dataclass(frozen=True)
class Lines:
    starts: Floats
    frames: Floats  # two unit vectors across each, and one along it
    lengths: Floats
    holes: Ints  # the number of its borehole
    entries: Ints
    mirrors: Floats  # (line, 2): where its axis leaves the mesh, as distances from its start
    signs: Floats  # of the images in those mirrors; 0 in a plane model


@dataclass(frozen=True)
class Layout:
    lines: Lines
    line: Ints  # of each segment
    low: Floats  # its ends, as distances along that line
    high: Floats
    sites: Sites  # this rank's points on the paths
    means: sparse.csr_array  # from values at those, their part of each segment's mean

    @property
    def lengths(self) -> Floats:
        return self.high - self.low

    @functools.cached_property
    def frames(self) -> Floats:
        return self.lines.frames[self.line]

    @functools.cached_property
    def middles(self) -> Floats:
        return (
            self.lines.starts[self.line] + ((self.low + self.high) / 2)[:, None] * self.frames[:, 2]
        )

    @functools.cached_property
    def entries(self) -> Ints:
        return self.lines.entries[self.line]

    def mean(self, values: Floats) -> Floats:
        """Along each segment, of values at the sites."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        return reduce(self.sites.mesh.comm, self.means @ flat).reshape(-1, *values.shape[1:])

    def averaging(self, groups: Ints) -> sparse.csr_array:
        """From values by segment, the means over the length of groups of them."""
        shares = self.lengths / np.bincount(groups, self.lengths)[groups]
        return sparse.csr_array((shares, (groups, np.arange(len(groups)))))


def in_space(tensors: Floats, *, revolved: bool) -> Floats:
    """With three axes. Round an axis, the third is like the radius."""
    if tensors.shape[-1] == 3:
        return tensors
    whole = np.pad(tensors, ((0, 0), (0, 1), (0, 1)))
    whole[:, 2, 2] = tensors[:, 0, 0]
    return whole * np.eye(3) if revolved else whole


def _frame(along: Floats) -> Floats:
    first = np.cross(np.eye(3)[np.abs(along).argmin()], along)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(along, first), along])


class _Builder:
    def __init__(self, domain: Domain, levels: Floats, held: Bools) -> None:
        self._domain, self._mesh, self._levels, self._held = domain, domain.mesh, levels, held
        self._spreads = covariances(domain.mesh)
        self.lines: list[tuple[Floats, Floats, float, int, int, Floats, Floats]] = []
        self.segments: list[tuple[int, float, float]] = []
        self.points: list[Floats] = []
        self.owners: list[
            tuple[int, float]
        ] = []  # of each point: its segment, and its share of that

    def add(self, keys: Keys, path: Floats, hole: int, entry: int) -> None:
        domain, mesh = self._domain, self._mesh
        if mesh.axisymmetric and np.abs(path[:, 0]).max() > mesh.rounding:
            domain.source.refuse([(keys, "in an axisymmetric model, this must lie on the axis")])
        if len(path) == 1:  # the fluid still changes along it
            self._refuse_outside(keys, path, domain.locator.locate(path).found)
            for ends in itertools.pairwise(np.linspace(0, mesh.thickness, _SEGMENTS + 1)):
                self._segment(*ends, path, np.ones(1))
            none = np.zeros(2)
            self.lines.append(
                (domain.padded(path[0]), np.eye(3), mesh.thickness, hole, entry, none, none)
            )
        whole = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        for start, end in itertools.pairwise(path):
            length = float(np.linalg.norm(end - start))
            along = (end - start) / length
            self._divide(keys, start, end, whole / _SEGMENTS)
            (before, first), (beyond, last) = self._exit(start, -along), self._exit(end, along)
            mirrors = np.array([-before, length + beyond]), np.array([first, last])
            frame = _frame(domain.padded(along))
            self.lines.append((domain.padded(start), frame, length, hole, entry, *mirrors))

    def _refuse_outside(self, keys: Keys, points: Floats, found: Bools) -> None:
        for point in map(point_text, points[~found][:1]):
            cause = f"at {point} it lies outside the mesh, which spans {self._mesh.extent}"
            self._domain.source.refuse([(keys, cause)])

    def _segment(self, low: float, high: float, points: Floats, lengths: Floats) -> None:
        self.points.append(points)
        self.owners += [(len(self.segments), own) for own in lengths / lengths.sum()]
        self.segments.append((len(self.lines), low, high))

    def _divide(self, keys: Keys, start: Floats, end: Floats, wanted: float) -> None:
        """Segments end where the line leaves a cell."""
        middles, pieces = self._domain.locator.cut(np.array([start, end]))
        located, lengths = self._domain.locator.locate(middles), np.linalg.norm(pieces, axis=1)
        self._refuse_outside(keys, middles, located.found)
        cells, along = located.sites.cells, (end - start) / lengths.sum()
        levels = located.gather(self._levels[cells])
        shortest = SHORTEST * np.sqrt(located.gather(self._spreads[cells] @ along @ along))
        cuts, breaks = np.append(0, np.cumsum(lengths)), [0]
        for i in range(1, len(lengths)):
            first = breaks[-1]
            so_far, left = cuts[i] - cuts[first], cuts[-1] - cuts[i]
            changes = np.abs(levels[i] - levels[first]).max() > np.log(_CONTRAST)
            long = so_far + lengths[i] / 2 > 1.001 * wanted and left > 0.3 * wanted
            if (changes or long) and so_far > shortest[i - 1] and left > shortest[-1]:
                breaks.append(i)
        for a, b in itertools.pairwise([*breaks, len(lengths)]):
            self._segment(cuts[a], cuts[b], middles[a:b], lengths[a:b])

    def _exit(self, end: Floats, outward: Floats) -> tuple[float, float]:
        """How far the mesh goes on beyond an end, and the sign of the image in its boundary there."""
        domain = self._domain
        distances = self._mesh.diameter * np.geomspace(1e-5, 1.01, 200)
        distance = distances[
            domain.locator.locate(end + np.outer(distances, outward)).found.argmin()
        ]
        misses = np.linalg.norm(domain.boundary.sites.points - end - distance * outward, axis=2)
        nearest = min(zip(misses.min(axis=1), self._held, strict=True), default=(np.inf, False))
        return float(distance), -1.0 if min(domain.comm.allgather(nearest))[1] else 1.0


def lay_out(
    domain: Domain,
    paths: Mapping[tuple[str, str], list[list[tuple[float, ...]]]],
    levels: Floats,
    held: Bools,
) -> Layout:
    """`levels` are the logarithms of each cell's properties, and `held` the facets that fix a temperature."""
    builder, holes = _Builder(domain, levels, held), itertools.count()
    for entry, (keys, copies) in enumerate(paths.items()):
        for path in copies:
            builder.add(keys, np.array([domain.point(own) for own in path]), next(holes), entry)
    located = domain.locator.locate(np.concatenate(builder.points))
    segments, shares = (np.array(own)[located.point] for own in zip(*builder.owners, strict=True))
    means = sparse.csr_array(
        (shares * located.shares, (segments, np.arange(len(shares)))),
        (len(builder.segments), len(shares)),
    )
    lines = Lines(*map(np.array, zip(*builder.lines, strict=True)))
    line, low, high = map(np.array, zip(*builder.segments, strict=True))
    return Layout(lines, line, low, high, located.sites, means)
