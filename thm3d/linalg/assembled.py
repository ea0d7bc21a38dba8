"""Preconditioners that need a group's whole matrix: LU, and the published ILU."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints
from thm3d.linalg import presets
from thm3d.linalg.jacobian import Fields, Jacobian, Masses
from thm3d.linalg.petsc import Inverse, Options, PETSc, Workspace
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.surface import Surface
from thm3d.parallel import anywhere
from thm3d.timing import phase


class Assembled:
    """Each cell's unknowns are numbered together, and rows and columns are scaled by the diagonal."""

    def __init__(
        self,
        workspace: Workspace,
        meshes: Mapping[str, Mesh | Surface],
        shapes: Mapping[str, tuple[int, ...]],
        preset: Options,
    ) -> None:
        self._workspace, self._meshes, self._preset = workspace, meshes, preset
        self._widths = {key: math.prod(shape[1:]) for key, shape in shapes.items()}
        self.keys = tuple(shapes)
        self._inverse: Inverse | None = None
        self._versions: list[object] = []
        self._masses: Masses = {}
        self._places: dict[str, Ints] = {}  # (cell, unknown), in this rank's part of the vector
        self._size, together = 0, dict.fromkeys(meshes.values())
        for mesh in together:
            own = {key: width for key, width in self._widths.items() if meshes[key] is mesh}
            width = sum(own.values())
            places = np.arange(mesh.cell_count * width, dtype=np.int32).reshape(-1, width)
            parts = np.split(self._size + places, np.cumsum([*own.values()])[:-1], axis=1)
            self._places |= dict(zip(own, parts, strict=True))
            self._size += places.size
        # MUMPS then orders cells, not unknowns.
        self._block_size = width if len(together) == 1 else 1

    def update(self, jacobian: Jacobian, shifts: Mapping[str, Floats]) -> None:
        pairs = list(itertools.product(self._widths, repeat=2))
        self._stencils = {key: jacobian.stencils[key] for key in pairs if key in jacobian.stencils}
        self._sparse = {key: jacobian.sparse[key] for key in pairs if key in jacobian.sparse}
        exact = self._preset is presets.DIRECT
        self._wide = [(row, own) for row, own in jacobian.wide if exact and row in self._widths]
        versions: list[object] = [block.operator.version for block in self._stencils.values()]
        versions += self._sparse, self._wide
        masses = {key: jacobian.masses[key] for key in pairs if key in jacobian.masses}
        masses |= {(key, key): shifts[key] + jacobian.diagonal_mass(key) for key in self._widths}
        same = (versions, masses.keys()) == (self._versions, self._masses.keys()) and all(
            np.array_equal(masses[key], self._masses[key]) for key in masses
        )
        if anywhere(self._workspace.comm, not same):
            self._versions, self._masses = versions, masses
            with phase("preconditioner"):
                self._factorise()

    def _parts(self, row: str, column: str) -> Iterator[Any]:
        """With columns for the owned cells and the ghosts."""
        height, width = self._widths[row], self._widths[column]
        if own := self._stencils.get((row, column)):
            yield own.operator.matrix.to_sparse(transposed=own.transposed).tocoo() * own.sign
        for each in self._sparse.get((row, column), ()):
            yield each.expanded(height, width)
        if len(factors := self._masses.get((row, column), ())):
            # Whole blocks, zeros too, give ILU the room that it would have in a nodal basis.
            mass = np.multiply.outer(factors, np.eye(height, width))
            yield sparse.bsr_array((mass, np.arange(len(mass)), np.arange(len(mass) + 1))).tocoo()

    def _extended(self, flat: Any) -> dict[str, Any]:
        """Each field's part of a vector, with its ghosts."""
        return {
            k: self._meshes[k].halo.extend(flat[own]).ravel() for k, own in self._places.items()
        }

    def _factorise(self) -> None:
        workspace, comm = self._workspace, self._workspace.comm
        diagonal = np.zeros(self._size)
        parts = [
            (row, column, part)
            for row, column in itertools.product(self._widths, repeat=2)
            for part in self._parts(row, column)
        ]
        for row, column, part in parts:
            if row == column:
                diagonal[self._places[row].ravel()] += part.diagonal()
        self._scale = np.abs(diagonal) ** -0.5
        for (row, block), column in itertools.product(self._wide, self._widths):
            if (own := block.matrix(column)) is not None:
                parts.append((row, column, own.tocoo()))
        first, size = comm.exscan(self._size) or 0, comm.allreduce(self._size)
        numbers = self._extended(np.arange(first, first + self._size, dtype=PETSc.IntType))
        scales = self._extended(self._scale)
        data = np.concatenate([p.data * scales[r][p.row] * scales[c][p.col] for r, c, p in parts])
        rows = np.concatenate([numbers[r][p.row] for r, _, p in parts])
        columns = np.concatenate([numbers[c][p.col] for _, c, p in parts])
        del parts
        if self._wide and comm.size > 1:
            owners = np.searchsorted(comm.allgather(first), rows, "right") - 1
            sent = [
                [own[owners == rank] for own in (data, rows, columns)] for rank in range(comm.size)
            ]
            data, rows, columns = map(np.concatenate, zip(*comm.alltoall(sent), strict=True))
        rows -= first
        local = sparse.csr_array((data, (rows, columns)), (self._size, size))  # zeros stay stored
        del data, rows, columns
        if self._inverse:
            self._inverse.close()
        matrix = workspace.matrix(local, block=self._block_size)
        self._inverse = Inverse(
            workspace, matrix, self._preset, only=("pc_", "sub_", "mat_", "mg_")
        )

    def __call__(self, residual: Fields) -> Fields:
        assert self._inverse
        right = np.empty(self._size)
        for key, places in self._places.items():
            right[places] = residual[key].reshape(places.shape)
        solution = self._inverse(right * self._scale) * self._scale
        return {k: solution[own].reshape(residual[k].shape) for k, own in self._places.items()}
