"""Which boxes of two sets overlap, at a cost in proportion to their number and the answer's size."""

import numpy as np

from thm3d.arrays import Floats, Ints, chunks

Boxes = tuple[Floats, Floats]  # the lowest and the highest corners: (box, axis)


def overlapping(first: Boxes, second: Boxes, spatial: int) -> Ints:
    """Pairs of numbers. The first `spatial` axes are those of space; others may follow."""
    (order_a, tree_a), (order_b, tree_b) = _tree(first, spatial), _tree(second, spatial)
    found, stack = [np.zeros((0, 2), np.int64)], [(0, 0, np.zeros((1, 2), np.int64))]
    while stack:
        a, b, pairs = stack.pop()
        for axis in range(first[0].shape[1]):
            (low_a, high_a), (low_b, high_b) = tree_a[a][:, axis], tree_b[b][:, axis]
            i, j = pairs.T
            pairs = pairs[(low_a[i] <= high_b[j]) & (low_b[j] <= high_a[i])]
        left = len(tree_a) - 1 - a, len(tree_b) - 1 - b
        if left == (0, 0):
            found.append(np.column_stack([order_a[pairs[:, 0]], order_b[pairs[:, 1]]]))
            continue
        step = np.array([1, 0] if left[0] >= left[1] else [0, 1])
        for part in chunks(len(pairs), 1 << 16):
            halves = pairs[part] * (1 + step)
            stack.append((a + step[0], b + step[1], np.concatenate([halves, halves + step])))
    return np.concatenate(found)


def _tree(boxes: Boxes, spatial: int) -> tuple[Ints, list[Floats]]:
    """An order along Morton's curve, and for each level from the root, (low or high, axis, box)."""
    centres = (boxes[0] + boxes[1])[:, :spatial]
    centres = centres - centres.min(axis=0)
    digits = (centres * ((2**20 - 1) / (centres.max() or 1))).astype(np.int64)
    codes = np.zeros(len(centres), np.int64)
    for bit in range(20):
        codes |= ((digits >> bit) & 1) @ (1 << (spatial * bit + np.arange(spatial)))
    order = np.argsort(codes, kind="stable")
    level, levels = np.stack([boxes[0][order].T, boxes[1][order].T]), []
    while level.shape[2] > 1:
        if level.shape[2] % 2:
            empty = np.broadcast_to([[[np.inf]], [[-np.inf]]], (*level.shape[:2], 1))
            level = np.concatenate([level, empty], axis=2)
        levels.append(level)
        low, high = level
        level = np.stack(
            [np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])]
        )
    return order, [level, *reversed(levels)]
