"""Matrices of dense blocks: one for each cell, and one or two for each pair of neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints, offsets_of
from thm3d.compiler import routines
from thm3d.mesh.mesh import Mesh


@dataclass(frozen=True)
class Ordering:
    """An order in which to eliminate the owned cells, in the layout that blocks.c describes."""

    order: Ints
    starts: Ints
    edges: Ints

    @classmethod
    def of(cls, mesh: Mesh, order: Ints | None = None) -> "Ordering":
        order = np.arange(mesh.cell_count) if order is None else order
        step = np.empty(mesh.cell_count, np.int32)
        step[order] = np.arange(mesh.cell_count)
        links = np.flatnonzero(mesh.links[:, 1] < mesh.cell_count).astype(np.int32)
        cells, neighbours = mesh.links[links].ravel(), mesh.links[links, ::-1].ravel()
        slot = 2 * step[cells] + (step[neighbours] > step[cells])
        edges = np.column_stack([neighbours, np.repeat(links, 2)])[np.argsort(slot, kind="stable")]
        starts = offsets_of(np.bincount(slot, minlength=2 * mesh.cell_count))
        return cls(order.astype(np.int32), starts.astype(np.int32), edges)


class BlockMatrix:
    def __init__(
        self, mesh: Mesh, rows: int, columns: int, *, symmetric: bool, single: bool = False
    ) -> None:
        self.mesh = mesh
        dtype, name = (np.float32, "float") if single else (np.float64, "double")
        self.diagonal: Floats = np.zeros((mesh.cell_count, rows, columns), dtype)
        self.upper: Floats = np.zeros((len(mesh.links), rows, columns), dtype)
        self.lower: Floats | None = None if symmetric else np.zeros(self.upper.shape, dtype)
        self.call = routines("fem/blocks.c", f"-DR={rows}", f"-DC={columns}", f"-DREAL={name}").call

    def reset(self, to: "BlockMatrix | None" = None) -> None:
        """Become zero, or a copy of a symmetric matrix."""
        self.diagonal[:], self.upper[:] = (to.diagonal, to.upper) if to else (0, 0)
        if self.lower is not None:
            self.lower[:] = self.upper.swapaxes(1, 2)

    def add_cell_tensors(self, cells: Ints, tensors: Floats) -> None:
        self.call("add_cell_tensors", len(cells), cells.astype(np.int32), tensors, self.diagonal)

    def multiply(
        self, x: Floats, y: Floats, scale: float = 1.0, *, transposed: bool = False
    ) -> None:
        """y += scale × A x."""
        mesh = self.mesh
        name = "multiply_transposed" if transposed else "multiply"
        blocks = (self.diagonal, self.upper, self.lower)
        self.call(
            name,
            mesh.cell_count,
            len(mesh.links),
            mesh.links,
            *blocks,
            float(scale),
            x,
            mesh.halo.ghosts(x),
            y,
        )

    def carried(self) -> Floats:
        """The skew part of each link's first entry: what advection carries across it."""
        return self.upper[:, 0, 0] - (self.upper if self.lower is None else self.lower)[:, 0, 0]

    def to_sparse(self, *, transposed: bool = False, size: int | None = None) -> Any:
        """The owned rows, with columns for owned and ghost cells. `size` truncates the blocks."""
        mesh = self.mesh
        diagonal, upper = self.diagonal[:, :size, :size], self.upper[:, :size, :size]
        lower = upper.swapaxes(1, 2) if self.lower is None else self.lower[:, :size, :size]
        if transposed:
            diagonal, upper, lower = (blocks.swapaxes(1, 2) for blocks in (diagonal, lower, upper))
        cells, (first, second) = np.arange(mesh.cell_count), mesh.links.T
        inner = second < mesh.cell_count
        rows, columns = (
            np.concatenate([cells, first, second[inner]]),
            np.concatenate([cells, second, first[inner]]),
        )
        order = np.lexsort((columns, rows))
        blocks = np.concatenate([diagonal, upper, lower[inner]], dtype=float)[order]
        shape = np.multiply((mesh.cell_count, mesh.cell_count + mesh.halo.count), blocks.shape[1:])
        return sparse.bsr_array(
            (blocks, columns[order], offsets_of(np.bincount(rows))), shape=tuple(shape)
        )
