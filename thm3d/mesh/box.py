"""A block of simplices, of which any rank can make any part."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints


@dataclass(frozen=True)
class BoxGrid:
    """Each cube is cut round its main diagonal, as DOLFINx does by default."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    divisions: tuple[int, ...]

    @property
    def simplex_count(self) -> int:
        return math.prod(self.divisions) * math.factorial(len(self.size))

    @property
    def point_count(self) -> int:
        return math.prod(n + 1 for n in self.divisions)

    def points(self, part: slice) -> Floats:
        index = np.unravel_index(np.arange(part.start, part.stop), np.add(self.divisions, 1))
        points: Floats = np.column_stack(index) / self.divisions * self.size + self.origin
        return points

    def simplices(self, part: slice) -> Ints:
        d = len(self.size)
        ids = np.arange(part.start, part.stop)
        strides = np.array([math.prod(n + 1 for n in self.divisions[a + 1 :]) for a in range(d)])
        walks = np.array(
            [np.cumsum([0, *strides[list(axes)]]) for axes in itertools.permutations(range(d))]
        )
        nodes: Ints = (self._cubes(ids) @ strides)[:, None] + walks[ids % len(walks)]
        return nodes

    def owners(self, ids: Ints, ranks: int) -> Ints:
        """Halve the longest side again and again, so that flat cells keep their columns whole."""
        result = np.zeros(len(ids), np.int32)
        cubes = self._cubes(ids)
        spacing = np.divide(self.size, self.divisions)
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
            np.unravel_index(ids // math.factorial(len(self.size)), self.divisions)
        )
