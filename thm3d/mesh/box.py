"""A block of simplices, of which any rank can make any part."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.case.meshes import Box


@dataclass(frozen=True)
class BoxGrid:
    """Each cube is cut round its main diagonal, as DOLFINx does by default."""

    planes: list[Floats]  # the coordinates along each axis

    @classmethod
    def of(cls, box: Box) -> "BoxGrid":
        planes = []
        for axis, (listed, count) in enumerate(zip(box.listed, box.divisions, strict=True)):
            if listed:
                planes.append(np.array(listed))
                continue
            assert box.size
            ends = np.cumsum([0, *(box.growth[axis] if box.growth else 1) ** np.arange(count)])
            planes.append(
                ends / ends[-1] * box.size[axis] + (box.origin[axis] if box.origin else 0)
            )
        return cls(planes)

    @property
    def divisions(self) -> tuple[int, ...]:
        return tuple(len(each) - 1 for each in self.planes)

    @property
    def simplex_count(self) -> int:
        return math.prod(self.divisions) * math.factorial(len(self.planes))

    @property
    def point_count(self) -> int:
        return math.prod(map(len, self.planes))

    @property
    def _strides(self) -> Ints:
        return np.array(
            [math.prod(map(len, self.planes[a + 1 :])) for a in range(len(self.planes))]
        )

    def points(self, part: slice) -> Floats:
        index = np.unravel_index(np.arange(part.start, part.stop), np.add(self.divisions, 1))
        return np.column_stack([each[i] for each, i in zip(self.planes, index, strict=True)])

    def cubes(self) -> Ints:
        """The corners of each quadrilateral or hexahedron, in VTK's order."""
        square = [[0, 0], [1, 0], [1, 1], [0, 1]]
        corners = square if len(self.planes) == 2 else [[*c, z] for z in (0, 1) for c in square]
        first = np.indices(self.divisions).reshape(len(self.planes), -1).T @ self._strides
        return np.asarray(first[:, None] + corners @ self._strides)

    def simplices(self, part: slice) -> Ints:
        d, strides = len(self.planes), self._strides
        ids = np.arange(part.start, part.stop)
        walks = np.array(
            [np.cumsum([0, *strides[list(axes)]]) for axes in itertools.permutations(range(d))]
        )
        nodes: Ints = (self._cubes(ids) @ strides)[:, None] + walks[ids % len(walks)]
        return nodes

    def owners(self, ids: Ints, ranks: int) -> Ints:
        """Halve the longest side again and again, so that flat cells keep their columns whole."""
        result = np.zeros(len(ids), np.int32)
        cubes = self._cubes(ids)
        spacing = np.array([np.diff(each).mean() for each in self.planes])
        pending = [
            (np.arange(len(ids)), np.zeros(len(spacing), int), np.array(self.divisions), 0, ranks)
        ]
        while pending:
            rows, low, high, first, count = pending.pop()
            if count == 1:
                result[rows] = first
                continue
            lengths = np.where(high - low >= (2 if count == 2 else 4), (high - low) * spacing, 0)
            if not lengths.any():
                return (ids * ranks // self.simplex_count).astype(np.int32)
            axis, half = int(np.argmax(lengths)), count // 2
            cut = low[axis] + round((high - low)[axis] * half / count)
            below, along = cubes[rows, axis] < cut, np.arange(len(low)) == axis
            pending.append((rows[below], low, np.where(along, cut, high), first, half))
            pending.append(
                (rows[~below], np.where(along, cut, low), high, first + half, count - half)
            )
        return result

    def _cubes(self, ids: Ints) -> Ints:
        return np.column_stack(
            np.unravel_index(ids // math.factorial(len(self.planes)), self.divisions)
        )
