"""Cuts through simplices that have points of their own, their outlines, and their pixels."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Floats, Ints

# By the corners of a simplex, and how many of them lie below: the edges that each piece ends on.
_PIECES = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Grid:
    points: Floats
    simplices: Ints
    labels: Ints  # each simplex's material, or its fault
    cells: Ints  # and the cell that it is part of

    def only(self, rows: Any) -> "Grid":
        return Grid(self.points, self.simplices[rows], self.labels[rows], self.cells[rows])


@dataclass(frozen=True, eq=False)
class Cut:
    """Triangles or segments, whose corners lie between two of a grid's points."""

    grid: Grid
    parents: Ints
    ends: Ints  # (piece, corner, 2)
    shares: Floats  # (piece, corner), of the way to the second end

    @classmethod
    def of(cls, grid: Grid, parents: Ints, corners: Ints) -> "Cut":
        """Whole simplices or faces, by their points."""
        return cls(grid, parents, np.stack([corners] * 2, axis=2), np.zeros(corners.shape))

    def at(self, values: Floats) -> Floats:
        """(piece, corner, ...) from values at the grid's points."""
        first, second = values[self.ends[..., 0]], values[self.ends[..., 1]]
        return first + (second - first) * self.shares.reshape(
            *first.shape[:2], *[1] * (first.ndim - 2)
        )

    @property
    def points(self) -> Floats:
        return self.at(self.grid.points)

    @property
    def labels(self) -> Ints:
        return self.grid.labels[self.parents]


def whole(grid: Grid) -> Cut:
    return Cut.of(grid, np.arange(len(grid.simplices)), grid.simplices)


def cut(grid: Grid, level: Floats) -> Cut:
    """Where `level`, which is given at the points, is zero."""
    size, below = grid.simplices.shape[1], (level < 0)[grid.simplices].sum(axis=1)
    parents, ends = [], []
    for count in range(1, size):
        rows = np.flatnonzero(below == count)
        corners = grid.simplices[rows]
        corners = np.take_along_axis(corners, np.argsort(level[corners], axis=1), 1)
        for piece in _PIECES[size, count]:
            parents.append(rows)
            ends.append(corners[:, piece])
    low, high = np.moveaxis(level[np.concatenate(ends)], 2, 0)
    return Cut(grid, np.concatenate(parents), np.concatenate(ends), low / (low - high))


def _mixed(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(keys ^ (keys >> np.uint64(29)))


def _keys(points: Floats) -> NDArray[np.uint64]:
    """Equal for equal points. Neighbours compute a shared point separately, so it is rounded."""
    flat = points.reshape(-1, points.shape[-1])
    low, keys = flat.min(axis=0), np.ones(len(flat), np.uint64)
    step = 1e-7 * (flat.max(axis=0) - low).max() or 1.0
    for axis, own in enumerate(flat.T):
        keys = _mixed(_mixed(keys) + ((own - low[axis]) / step + 0.381966).astype(np.uint64))
    return keys.reshape(points.shape[:-1])


def _unpaired(keys: NDArray[np.uint64], groups: Ints | int = 0) -> tuple[Ints, Ints]:
    """From keys (simplex, corner): the faces that end a group, by simplex and opposite corner."""
    group = _mixed(np.asarray(groups).astype(np.uint64).reshape(-1, 1))
    faces = keys.sum(axis=1, keepdims=True) - keys + group
    _, first, counts = np.unique(faces, return_index=True, return_counts=True)
    return np.divmod(first[counts % 2 == 1], keys.shape[1])


def _others(size: int) -> Ints:
    return np.array(list(itertools.combinations(range(size), size - 1))[::-1])


def outlines(triangles: Floats, groups: Ints) -> Floats:
    """(segment, end, axis): the edges round each group of triangles."""
    if not len(triangles):
        return np.zeros((0, 2, 2))
    rows, opposite = _unpaired(_keys(triangles), groups)
    return triangles[rows[:, None], _others(3)[opposite]]


def skin(grid: Grid, up: Floats) -> tuple[Cut, Cut]:
    """The outer faces that look up, the highest last, and those that look down."""
    rows, opposite = _unpaired(_keys(grid.points)[grid.simplices])
    faces = grid.simplices[rows[:, None], _others(grid.simplices.shape[1])[opposite]]
    corners = grid.points[faces]
    edges, outward = (
        corners[:, 1:] - corners[:, :1],
        corners[:, 0] - grid.points[grid.simplices[rows, opposite]],
    )
    along = np.linalg.qr(edges.transpose(0, 2, 1))[0]
    outward -= np.einsum("fab,fcb,fc->fa", along, along, outward)
    rising = outward @ up / np.maximum(np.linalg.norm(outward, axis=1), 1e-300)
    order = np.argsort(corners.mean(axis=1) @ up)
    top, base = order[rising[order] > 0.05], order[rising[order] < -0.05][::-1]
    return Cut.of(grid, rows[top], faces[top]), Cut.of(grid, rows[base], faces[base])


def _runs(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Each run's number and its members, for runs of consecutive integers."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, starts[run] + np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


class Raster:
    """The triangle under each pixel of a window (low or high, axis). A later one hides an earlier."""

    def __init__(self, triangles: Floats, window: Floats, size: tuple[int, int]) -> None:
        self.shape, (width, height) = size[::-1], size
        corners = (triangles - window[0]) / (window[1] - window[0]) * size - 0.5
        low = np.clip(np.ceil(corners[..., 1].min(axis=1) - 1e-6), 0, height).astype(int)
        high = np.clip(np.floor(corners[..., 1].max(axis=1) + 1e-6) + 1, 0, height).astype(int)
        edges = corners[:, 1:] - corners[:, :1]
        area = edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
        triangle, row = _runs(low, np.where(np.abs(area) > 1e-9, high - low, 0))
        # Along a row, each corner's weight is start + slope × column.
        one, other = (np.roll(corners, shift, axis=1)[triangle] for shift in (-1, -2))
        slope = (one[..., 1] - other[..., 1]) / area[triangle, None]
        start = (other[..., 0] - one[..., 0]) * (row[:, None] - one[..., 1]) / area[triangle, None]
        start -= slope * one[..., 0]
        zero = -(start + 1e-7) / np.where(slope == 0, 1, slope)
        first = np.clip(np.ceil(np.where(slope > 0, zero, 0).max(axis=1)), 0, width).astype(int)
        last = np.clip(np.floor(np.where(slope < 0, zero, width).min(axis=1)) + 1, 0, width)
        run, column = _runs(first, np.maximum(last.astype(int) - first, 0))
        self._triangle, self._start, self._slope = triangle, start, slope
        self._run = np.full(self.shape, -1, np.int32)
        self._run[row[run], column] = run

    def image(self, values: Floats) -> Floats:
        """From values (triangle, corner). Rows go up; it is NaN where there is no triangle."""
        own = values[self._triangle]
        start, slope = (
            np.append((own * w).sum(axis=1), np.nan) for w in (self._start, self._slope)
        )
        return np.asarray(start[self._run] + slope[self._run] * np.arange(self.shape[1]))

    def labels(self, labels: Ints) -> Ints:
        """From one for each triangle; -1 where there is none."""
        return np.asarray(np.append(labels[self._triangle], -1)[self._run])
