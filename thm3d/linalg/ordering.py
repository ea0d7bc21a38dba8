"""The order in which incomplete LU eliminates cells.

The order that discards the least fill runs along stacks of flat cells, and downstream where heat is
carried. It solves both almost exactly.
"""

import numpy as np

from thm3d.arrays import Bools, Floats, offsets_of
from thm3d.compiler import routines
from thm3d.fem.matrix import BlockMatrix, Ordering

# Of the whole and the worst fill in the mesh's own order. Short of both, that order is kept, as it
# reads the memory in sequence.
_WORTH = np.array([0.9, 0.5])


def least_discarded(matrix: BlockMatrix, shifts: Floats) -> Ordering:
    """For matrix + shifts × I. Blocks are judged by their norms alone."""
    mesh, count = matrix.mesh, matrix.mesh.cell_count
    inner = mesh.links[:, 1] < count
    first, second = mesh.links[inner].T
    sizes = _norms(matrix.diagonal) + np.abs(shifts) * matrix.diagonal.shape[1] ** 0.5
    sizes = np.maximum(sizes, 1e-300)
    upper = _norms(matrix.upper)[inner]
    lower = upper if matrix.lower is None else _norms(matrix.lower)[inner]
    upper, lower = _coarsely(upper / sizes[first]), _coarsely(lower / sizes[second])
    cells = np.concatenate([first, second])
    edges = np.argsort(cells, kind="stable")
    order, heap, places = np.empty((3, count), np.int32)
    starts = offsets_of(np.bincount(cells, minlength=count)).astype(np.int32)
    graph = count, starts, np.concatenate([second, first])[edges]
    call = routines("linalg/discard.c").call
    call(
        "least_discarded",
        *graph,
        np.concatenate([upper, lower])[edges],
        np.concatenate([lower, upper])[edges],
        heap,
        places,
        np.empty(count),
        order,
    )

    def discarded(forward: Bools) -> Floats:
        """In all and in the worst cell, if these links lead from the cell that goes first."""
        cell = np.where(forward, first, second)
        out, into = np.where(forward, upper, lower) ** 2, np.where(forward, lower, upper) ** 2
        outs, intos, own = (np.bincount(cell, each, count) for each in (out, into, out * into))
        fill = outs * intos - own
        return np.array([fill.sum(), fill.max()])

    places[order] = np.arange(count)
    gains = np.any(discarded(places[first] < places[second]) < _WORTH * discarded(first < second))
    if not gains:
        return Ordering.of(mesh)
    call("keep_near", *graph, places, heap, order)
    return Ordering.of(mesh, order)


def _coarsely(values: Floats) -> Floats:
    """Alike cells must tie, or rounding and the choice of units would set the order."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(32 * fractions) / 32, exponents))


def _norms(blocks: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("lab,lab->l", blocks, blocks, dtype=float)))
