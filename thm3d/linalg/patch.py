"""An exact solve on a few of a rank's cells, with all others held."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from thm3d.arrays import Floats
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.sparse import Subset
from thm3d.linalg.jacobian import Sparse

_HOLD = 1e-6  # of the diagonal, for a cell that has come loose on all sides


class Patch:
    """The cells in which a sparse block changes a symmetric matrix."""

    def __init__(self, matrix: BlockMatrix, block: Sparse, shifts: Floats) -> None:
        mesh, width = matrix.mesh, matrix.diagonal.shape[1]
        added = block.expanded(width, width)
        self._halo, cells = mesh.halo, np.unique(added.row[added.data != 0] // width)
        self._cells = cells
        rows, columns = [cells], [cells]
        blocks = [matrix.diagonal[cells] + shifts[cells, None, None] * np.eye(width)]
        for side in range(2):
            links = np.flatnonzero(np.isin(mesh.links[:, side], cells))
            rows.append(mesh.links[links, side])
            columns.append(mesh.links[links, 1 - side])
            blocks.append(matrix.upper[links].swapaxes(1, 2) if side else matrix.upper[links])
        places = np.searchsorted(cells, np.concatenate(rows))
        order, starts = np.argsort(places), np.append(0, np.cumsum(np.bincount(places)))
        arrays = np.concatenate(blocks)[order], np.concatenate(columns)[order], starts
        own = Subset(cells, mesh.cell_count, mesh.halo).unknowns(width)
        if len(cells):
            bulk = sparse.bsr_array(arrays, (len(own), added.shape[1])).tocsr()
            self._rows = bulk + added.tocsr()[own]
            square = self._rows[:, own] + sparse.diags_array(_HOLD * bulk[:, own].diagonal())
            self._factors = splu(
                square.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}
            )

    def improve(self, right: Floats, solution: Floats) -> None:
        """Every rank must call this."""
        extended, cells = self._halo.extend(solution), self._cells
        if len(cells):
            residual = right[cells].ravel() - self._rows @ extended.ravel()
            solution[cells] += self._factors.solve(residual).reshape(-1, *solution.shape[1:])
