"""Preconditioners that need a group's whole matrix: LU, and the published ILU."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats
from thm3d.linalg.jacobian import Fields, Jacobian, Masses
from thm3d.linalg.petsc import Inverse, Options, Workspace
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import anywhere
from thm3d.timing import phase


class Assembled:
    """Each cell's unknowns are numbered together, and rows and columns are scaled by the diagonal."""

    def __init__(
        self,
        workspace: Workspace,
        mesh: Mesh,
        shapes: Mapping[str, tuple[int, ...]],
        preset: Options,
    ) -> None:
        self._workspace, self._mesh, self._preset = workspace, mesh, preset
        self._widths = {key: math.prod(shape[1:]) for key, shape in shapes.items()}
        self._inverse: Inverse | None = None
        self._versions: list[int] = []
        self._masses: Masses = {}

    def update(self, jacobian: Jacobian, shifts: Mapping[str, Floats]) -> None:
        pairs = list(itertools.product(self._widths, repeat=2))
        self._stencils = {key: jacobian.stencils[key] for key in pairs if key in jacobian.stencils}
        versions = [block.operator.version for block in self._stencils.values()]
        masses = {key: jacobian.masses[key] for key in pairs if key in jacobian.masses}
        masses |= {(key, key): shifts[key] + jacobian.diagonal_mass(key) for key in self._widths}
        same = (versions, masses.keys()) == (self._versions, self._masses.keys()) and all(
            np.array_equal(masses[key], self._masses[key]) for key in masses
        )
        if anywhere(self._mesh.comm, not same):
            self._versions, self._masses = versions, masses
            with phase("preconditioner"):
                self._factorise()

    def _block(self, row: str, column: str) -> Any:
        mesh, height, width = self._mesh, self._widths[row], self._widths[column]
        block = sparse.coo_array(
            (mesh.cell_count * height, (mesh.cell_count + mesh.halo.count) * width)
        )
        if own := self._stencils.get((row, column)):
            block = own.operator.matrix.to_sparse(transposed=own.transposed).tocoo() * own.sign
        if (row, column) not in self._masses:
            return block
        # Whole blocks, zeros too, give ILU the room that it would have in a nodal basis.
        mass = self._masses[row, column][:, None, None] * np.eye(height, width)
        added = sparse.bsr_array(
            (mass, np.arange(len(mass)), np.arange(len(mass) + 1)), block.shape
        ).tocoo()
        return _stacked([block, added], block.shape)

    def _factorise(self) -> None:
        mesh, workspace = self._mesh, self._workspace
        width = sum(self._widths.values())
        starts = dict(zip(self._widths, np.cumsum([0, *self._widths.values()]), strict=False))
        shape = mesh.cell_count * width, (mesh.cell_count + mesh.halo.count) * width

        def placed(indices: Any, name: str) -> Any:
            return (
                indices // self._widths[name] * width + starts[name] + indices % self._widths[name]
            ).astype(np.int32)

        blocks = []
        for row, column in itertools.product(self._widths, repeat=2):
            block = self._block(row, column)
            blocks.append(
                sparse.coo_array(
                    (block.data, (placed(block.row, row), placed(block.col, column))), shape
                )
            )
        rows = _stacked(blocks, shape).tocsr()
        del blocks
        self._scale = np.abs(rows.diagonal()).reshape(mesh.cell_count, width) ** -0.5
        rows.data *= (
            np.repeat(self._scale.ravel(), np.diff(rows.indptr))
            * mesh.halo.extend(self._scale).ravel()[rows.indices]
        )
        if self._inverse:
            self._inverse.close()
        matrix = workspace.by_cells(rows, mesh)
        self._inverse = Inverse(
            workspace, matrix, self._preset, only=("pc_", "sub_", "mat_", "mg_")
        )

    def __call__(self, residual: Fields) -> Fields:
        assert self._inverse
        right = np.concatenate(
            [residual[name].reshape(-1, width) for name, width in self._widths.items()], axis=1
        )
        parts = np.split(
            self._inverse(right * self._scale) * self._scale,
            np.cumsum([*self._widths.values()])[:-1],
            axis=1,
        )
        return {
            name: part.reshape(residual[name].shape).copy()
            for name, part in zip(self._widths, parts, strict=True)
        }


def _stacked(blocks: list[Any], shape: tuple[int, int]) -> Any:
    """The sum of matrices, keeping their stored zeros."""
    data, rows, columns = (
        np.concatenate([getattr(b, part) for b in blocks]) for part in ("data", "row", "col")
    )
    return sparse.coo_array((data, (rows, columns)), shape)
