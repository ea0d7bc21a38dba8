"""Which boxes overlap, or hold a point, at a cost in proportion to their number and the answer's size."""

import numpy as np

from thm3d.arrays import Floats, Ints, chunks

_AT_ONCE = 3  # the levels that a search for points descends in one pass


class Boxes:
    """A binary tree of boxes, which are given by their lowest and highest corners: (box, axis)."""

    def __init__(self, low: Floats, high: Floats, spatial: int | None = None) -> None:
        """The first `spatial` axes are those of space; others may follow."""
        self._order = _along_morton_curve((low + high)[:, :spatial])
        level, levels = np.stack([low.T, high.T]).take(self._order, axis=2), []
        while level.shape[2] > 1:
            if level.shape[2] % 2:
                empty = np.broadcast_to([[[np.inf]], [[-np.inf]]], (*level.shape[:2], 1))
                level = np.concatenate([level, empty], axis=2)
            levels.append(level)
            low, high = level
            level = np.stack(
                [np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])]
            )
        self._levels = [level, *reversed(levels)]  # from the root: (low or high, axis, box)

    def overlapping(self, other: "Boxes") -> Ints:
        """Pairs of one of these and one of the others."""
        tree_a, tree_b = self._levels, other._levels
        found, stack = [np.zeros((0, 2), np.int64)], [(0, 0, np.zeros((1, 2), np.int64))]
        while stack:
            a, b, pairs = stack.pop()
            for axis in range(tree_a[0].shape[1]):
                (low_a, high_a), (low_b, high_b) = tree_a[a][:, axis], tree_b[b][:, axis]
                i, j = pairs.T
                pairs = pairs[(low_a[i] <= high_b[j]) & (low_b[j] <= high_a[i])]
            left = len(tree_a) - 1 - a, len(tree_b) - 1 - b
            if left == (0, 0):
                found.append(np.column_stack([self._order[pairs[:, 0]], other._order[pairs[:, 1]]]))
                continue
            step = np.array([1, 0] if left[0] >= left[1] else [0, 1])
            for part in chunks(len(pairs), 1 << 16):
                halves = pairs[part] * (1 + step)
                stack.append((a + step[0], b + step[1], np.concatenate([halves, halves + step])))
        return np.concatenate(found)

    def holding(self, points: Floats) -> tuple[Ints, Ints]:
        """Pairs of a box and a point in it, in the order of the points."""
        found, branches = [np.zeros((2, 0), np.int64)], np.arange(2**_AT_ONCE)
        for part in chunks(len(points), 1 << 13):
            point = np.arange(part.start, part.stop)
            box = np.zeros_like(point)
            for level in self._levels[::-_AT_ONCE][::-1]:
                box = (box[:, None] * len(branches) + branches).ravel()
                kept = np.flatnonzero(box < level.shape[2])
                box, point = box[kept], point[kept >> _AT_ONCE]
                for low, high, along in zip(*level, points.T, strict=True):
                    x = along[point]
                    kept = np.flatnonzero((low[box] <= x) & (x <= high[box]))
                    box, point = box[kept], point[kept]
            found.append(np.array([self._order[box], point]))
        box, point = np.concatenate(found, axis=1)
        return box, point


def close_pairs(first: Floats, second: Floats, reach: float) -> tuple[Ints, Ints]:
    """The pairs of a first and a second point within `reach` of each other.

    They come in the order of the second points, with the nearest first point of each ahead.
    """
    i, j = Boxes(first - reach, first + reach).holding(second)
    distances = np.linalg.norm(first[i] - second[j], axis=1)
    order = np.lexsort((distances, j))
    order = order[distances[order] <= reach]
    return i[order], j[order]


def _along_morton_curve(points: Floats) -> Ints:
    d = points.shape[1]
    points = points - points.min(axis=0, initial=np.inf)
    digits = (points * ((2**20 - 1) / (points.max(initial=0) or 1))).astype(np.int64)
    bits = np.arange(10)
    spread = (np.arange(1024)[:, None] >> bits & 1) @ (1 << d * bits)
    codes = (spread[digits & 1023] | spread[digits >> 10] << 10 * d) @ (1 << np.arange(d))
    return np.argsort(codes, kind="stable")
