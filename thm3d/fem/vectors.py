"""Operations on the rows of fields, which NumPy does slowly."""

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.compiler import routines


def add_scaled(y: Floats, factors: Floats, x: Floats, scale: float = 1.0) -> None:
    """y += scale × factors × x, with one factor a cell, in the modes that both fields have."""
    count, factors = len(factors), np.ascontiguousarray(factors)
    if not count:  # a rank may have no facet of a fault
        return
    routines("fem/vectors.c").call(
        "add_scaled", count, x.size // count, y.size // count, scale, factors, x, y
    )


def scale_rows(y: Floats, factors: Floats, x: Floats) -> None:
    """y = factors × x, with one factor a cell."""
    if count := len(factors):
        routines("fem/vectors.c").call("scale_rows", count, x.size // count, factors, x, y)


def weighted_square(x: Floats, weights: Floats) -> float:
    """Σ weights × x², with one weight a cell."""
    x, found = np.ascontiguousarray(x, float), np.zeros(1)
    if len(x) != len(weights):
        raise ValueError("each row needs a weight")
    routines("fem/vectors.c").call("weighted_square", len(x), x[:1].size, weights, x, found)
    return float(found[0])


def add_rows(y: Floats, rows: Ints, x: Floats) -> None:
    """y[rows] += x, where rows may repeat. Rows that y lacks, those of ghosts, are dropped."""
    rows = np.ascontiguousarray(rows, np.int32)
    routines("fem/vectors.c").call("add_rows", rows.size, y[0].size, rows, len(y), x, y)
