"""Names for the array types used throughout."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[Any]  # 32 bits on a rank, 64 across ranks
Bools = NDArray[np.bool_]


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices that cover range(count), to bound the memory of temporary arrays."""
    size = max(1, size)
    for start in range(0, count, size):
        yield slice(start, min(count, start + size))


def offsets_of(counts: Ints) -> Ints:
    """Where each run starts when runs of these lengths are laid end to end, and the total."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths, laid end to end: each entry's run, and its place in that."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - offsets_of(counts)[run]


def dot(first: Floats, second: Floats) -> Floats:
    """Along the last axis."""
    return np.asarray(np.einsum("...a,...a->...", first, second))


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """Sum the rows of `values` that share a group."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float, copy=False).reshape(count)
    columns = values.reshape(len(values), math.prod(values.shape[1:])).T
    sums = [np.bincount(groups, column, count) for column in columns]
    return np.stack(sums, axis=-1, dtype=float).reshape(count, *values.shape[1:])


def point_text(point: Floats) -> str:
    """A point as it appears in a message."""
    return "(" + ", ".join(f"{value:.8g}" for value in point) + ")"


def row_labels(rows: Ints) -> Ints:
    """A label from 0 up for each row, the same for equal rows."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    labels = np.zeros(len(rows), np.int64)
    labels[order[1:]] = np.cumsum(np.any(ordered[1:] != ordered[:-1], axis=1))
    return labels


def find_rows(rows: Ints, among: Ints) -> Ints:
    """The position of each row in `among`, or -1."""
    labels = row_labels(np.concatenate([among, rows]))
    position = np.full(len(labels), -1)
    position[labels[: len(among)]] = np.arange(len(among))
    return position[labels[len(among) :]]


def take(source: Any, rows: Ints) -> NDArray[Any]:
    """source[rows], read a piece at a time, so that a source on disk is never held whole."""
    result = np.empty((len(rows), *source.shape[1:]), source.dtype)
    for piece in chunks(len(source), 1 << 18):
        wanted = np.flatnonzero((rows >= piece.start) & (rows < piece.stop))
        if len(wanted):
            result[wanted] = source[piece][rows[wanted] - piece.start]
    return result
