"""Preconditioners that need a group's whole matrix: LU, and the published ILU."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from thm3d.linalg.petsc import Inverse, Options
from thm3d.parallel import anywhere
from thm3d.problem.step import Fields
from thm3d.problem.system import System
from thm3d.solvers.fieldsplit import Masses, anchors
from thm3d.solvers.schemes import Group
from thm3d.timing import phase


class Assembled:
    """Each cell's unknowns are numbered together, and rows and columns are scaled by the diagonal."""

    def __init__(self, system: System, group: Group, preset: Options) -> None:
        self._system, self._group, self._preset = system, group, preset
        self._widths = {name: values[0].size for name, values in system.zeros(group).items()}
        self._inverse: Inverse | None = None
        self._versions: list[int] = []
        self._masses: Masses = {}

    def update(self, masses: Masses) -> None:
        system = self._system
        versions = [system.operators[name].version for name in self._group]
        masses = masses | {
            (name, name): masses.get((name, name), 0) + anchors(system, name)
            for name in self._group
        }
        same = versions == self._versions and all(
            np.array_equal(masses[key], self._masses[key]) for key in masses
        )
        if anywhere(system.domain.comm, not same):
            self._versions, self._masses = versions, masses
            with phase("preconditioner"):
                self._factorise()

    def _block(self, row: str, column: str) -> Any:
        system, mesh = self._system, self._system.domain.mesh
        height, width = self._widths[row], self._widths[column]
        block = sparse.coo_array(
            (mesh.cell_count * height, (mesh.cell_count + mesh.halo.count) * width)
        )
        if row == column:
            block = system.operators[row].matrix.to_sparse().tocoo()
        elif {row, column} == {"u", "phi"}:
            block = system.mechanics.divergence.matrix.to_sparse(transposed=row == "u").tocoo() * (
                -1 if row == "u" else 1
            )
        if (row, column) not in self._masses:
            return block
        # Whole blocks, zeros too, give ILU the room that it would have in a nodal basis.
        mass = self._masses[row, column][:, None, None] * np.eye(height, width)
        added = sparse.bsr_array(
            (mass, np.arange(len(mass)), np.arange(len(mass) + 1)), block.shape
        ).tocoo()
        return _stacked([block, added], block.shape)

    def _factorise(self) -> None:
        mesh, workspace = self._system.domain.mesh, self._system.levels.workspace
        width = sum(self._widths.values())
        starts = dict(zip(self._widths, np.cumsum([0, *self._widths.values()]), strict=False))
        shape = mesh.cell_count * width, (mesh.cell_count + mesh.halo.count) * width

        def placed(indices: Any, name: str) -> Any:
            return (
                indices // self._widths[name] * width + starts[name] + indices % self._widths[name]
            ).astype(np.int32)

        blocks = []
        for row, column in itertools.product(self._group, repeat=2):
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
            for name, part in zip(self._group, parts, strict=True)
        }


def _stacked(blocks: list[Any], shape: tuple[int, int]) -> Any:
    """The sum of matrices, keeping their stored zeros."""
    data, rows, columns = (
        np.concatenate([getattr(b, part) for b in blocks]) for part in ("data", "row", "col")
    )
    return sparse.coo_array((data, (rows, columns)), shape)
