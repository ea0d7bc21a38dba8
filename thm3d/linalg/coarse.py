"""Coarse spaces: functions with little or no jump, which the smoother cannot reach."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints, chunks
from thm3d.compiler import routines
from thm3d.fem.assembler import Assembler
from thm3d.fem.kernels import INTERIOR
from thm3d.fem.lagrange import Nodes
from thm3d.fem.operator import Operator
from thm3d.fem.space import Space
from thm3d.fem.vectors import add_rows
from thm3d.linalg.petsc import Inverse, PETSc, Workspace, rows_of
from thm3d.parallel import Halo

Piece = tuple[Ints | slice, Floats]  # some simplices, and their tensors


class CoarseSpace(ABC):
    """Values at nodes give each cell its first modes."""

    def __init__(self, space: Space, workspace: Workspace, halo: Halo, owned: int) -> None:
        self.space, self.workspace, self.halo = space, workspace, halo
        self.owned = owned
        self.numbers = halo.numbers(owned)
        self.size = space.mesh.comm.allreduce(owned)

    @abstractmethod
    def restrict(self, fine: Floats) -> Floats:
        """To this rank's nodes, ghosts included: (node, component)."""

    @abstractmethod
    def prolong(self, coarse: Floats, shape: tuple[int, ...]) -> Floats:
        """The transpose of that, as a field of this shape."""

    def solve(self, inverse: Inverse, restricted: Floats) -> Floats:
        return self.halo.extend(inverse(self.halo.fold(restricted)))

    @abstractmethod
    def matrix(self, operator: Operator, shifts: Floats, components: int) -> Any:
        """The operator in this space, as a PETSc matrix."""


class Continuous(CoarseSpace):
    """Continuous functions on simplices. They have no jumps, so no interior facet counts."""

    def __init__(
        self, assembler: Assembler, space: Space, workspace: Workspace, given: Nodes
    ) -> None:
        mesh, self._assembler = space.mesh, assembler
        self._nodes = nodes = np.ascontiguousarray(
            given.of_simplices[: mesh.simplex_count], np.int32
        )
        corners, count = len(given.places), given.count
        self._hats = np.linalg.inv(space.tabulate(given.places)[0][:, :corners])
        super().__init__(space, workspace, given.halo, given.owned)
        touches = sparse.csr_array(
            (np.ones(nodes.size, bool), nodes.ravel(), np.arange(0, nodes.size + 1, corners)),
            (len(nodes), count),
        )
        self._pattern = (touches.T @ touches).tocsr().sorted_indices()
        keys = (
            np.repeat(np.arange(count) * count, np.diff(self._pattern.indptr))
            + self._pattern.indices
        )
        self._slots = np.empty((len(nodes), corners, corners), np.int32)
        for part in chunks(len(nodes), 1 << 16):
            self._slots[part] = np.searchsorted(
                keys, nodes[part, :, None] * np.int64(count) + nodes[part, None]
            )
        self._owners = self.halo.ghosts(np.full(self.owned, mesh.comm.rank))

    def _transfer(self, name: str, fine: Floats, source: Floats, into: Floats) -> Floats:
        sizes = f"-DN={len(self._hats)}", f"-DWIDTH={fine[0, 0].size}"
        routines("linalg/transfer.c", *sizes).call(
            name, len(fine), self._nodes, self._hats, fine.shape[1], source, into
        )
        return into

    def restrict(self, fine: Floats) -> Floats:
        nodal = np.zeros((len(self.numbers), fine[0, 0].size))
        return self._transfer("add_to_nodes", fine, fine, nodal)

    def prolong(self, coarse: Floats, shape: tuple[int, ...]) -> Floats:
        fine = np.empty(shape)
        return self._transfer("to_modes", fine, coarse, fine)

    def matrix(self, operator: Operator, shifts: Floats, components: int) -> Any:
        return self.distributed(self.local_matrix(operator, shifts, components), components)

    def local_matrix(self, operator: Operator, shifts: Floats, components: int) -> Any:
        """The part from this rank's simplices, by its own numbers of the nodes."""
        return self._summed(self._tensors(operator, shifts, components), components)

    def _tensors(self, operator: Operator, shifts: Floats, components: int) -> Iterator[Piece]:
        mesh, corners = self.space.mesh, len(self._hats)
        for form, data in operator.terms:
            for kind in (kind for kind in form.kinds if kind != INTERIOR):
                for _, simplices, tensors in self._assembler.tensors(form, kind, data):
                    yield simplices[:, 0], self._nodal(tensors, components)
        for term in operator.points:
            table = self.space.tabulate(term.sites.barycentric)[0][:, 0, :corners]
            yield term.sites.simplices, term.tensors(table @ self._hats)
        masses = self._hats.T @ self.space.simplex_masses()[:, :corners, :corners] @ self._hats
        shifts = (shifts / mesh.volumes)[mesh.cell_of[: mesh.simplex_count]] * mesh.simplex_volumes
        for part in chunks(len(shifts) if shifts.any() else 0, 1 << 13):
            own = masses[part] if len(masses) > 1 else masses
            yield part, shifts[part, None, None] * np.kron(own, np.eye(components))

    def _nodal(self, tensors: Floats, components: int) -> Floats:
        hats = np.kron(self._hats, np.eye(components))
        return np.asarray(hats.T @ tensors[:, : len(hats), : len(hats)] @ hats)

    def summed(self, pieces: Iterable[Piece], components: int) -> Any:
        """Like `local_matrix`, from tensors in the simplices' own bases."""
        nodal = ((simplices, self._nodal(own, components)) for simplices, own in pieces)
        return self._summed(nodal, components)

    def _summed(self, pieces: Iterable[Piece], components: int) -> Any:
        pattern, corners = self._pattern, len(self._hats)
        values = np.zeros((pattern.nnz, components, components))
        for simplices, tensors in pieces:
            blocks = tensors.reshape(-1, corners, components, corners, components).swapaxes(2, 3)
            add_rows(values, self._slots[simplices], np.ascontiguousarray(blocks))
        shape = (pattern.shape[0] * components,) * 2
        return sparse.bsr_array((values, pattern.indices, pattern.indptr), shape).tocsr()

    def distributed(self, local: Any, components: int) -> Any:
        numbers = np.ravel(self.numbers[:, None] * components + np.arange(components))
        numbers = numbers.astype(PETSc.IntType)
        shape = local.shape[0], self.size * components
        local = sparse.csr_array((local.data, numbers[local.indices], local.indptr), shape)
        return self.workspace.matrix(self._to_owners(local, components), block=components)

    def _to_owners(self, local: Any, components: int) -> Any:
        comm, owned = self.workspace.comm, self.owned * components
        if comm.size == 1:
            return local
        ghosts = local[owned:].tocoo()
        node, component = np.divmod(ghosts.row, components)
        rows = self.numbers[self.owned + node] * components + component
        sent = [
            tuple(part[self._owners[node] == rank] for part in (ghosts.data, rows, ghosts.col))
            for rank in range(comm.size)
        ]
        data, rows, columns = map(np.concatenate, zip(*comm.alltoall(sent), strict=True))
        first = comm.exscan(owned) or 0
        return local[:owned] + sparse.csr_array(
            (data, (rows - first, columns)), (owned, local.shape[1])
        )


class Projected(Continuous):
    """Those on the simplices, projected on each polytope or ring.

    The matrix stays that of the continuous functions, which is far sparser than PᵀAP (an auxiliary
    space, after Xu).
    """

    def __init__(
        self, assembler: Assembler, space: Space, workspace: Workspace, given: Nodes
    ) -> None:
        super().__init__(assembler, space, workspace, given)
        mesh, corners = space.mesh, len(self._hats)
        assert space.inclusion is not None
        cells = mesh.cell_of[: mesh.simplex_count]
        weights = space.inclusion[: len(cells), :corners, :corners].swapaxes(1, 2)
        weights = weights @ space.simplex_masses()[:, :corners, :corners] @ self._hats
        weights *= (mesh.simplex_volumes / mesh.volumes[cells])[:, None, None]
        modes = cells[:, None] * space.modes + np.arange(corners)
        places = np.broadcast_arrays(modes[:, :, None], self._nodes[:, None])
        self._up = sparse.csr_array(
            (weights.ravel(), tuple(each.ravel() for each in places)),
            (mesh.cell_count * space.modes, len(self.numbers)),
        )
        self._down = self._up.T

    def restrict(self, fine: Floats) -> Floats:
        return np.asarray(self._down @ fine.reshape(self._up.shape[0], -1))

    def prolong(self, coarse: Floats, shape: tuple[int, ...]) -> Floats:
        return np.reshape(self._up @ coarse, shape)


class Constants(CoarseSpace):
    """One value for each cell. Where stiffness jumps from cell to cell, it moves the stiff clusters
    that touch only at a corner, which continuous functions would tie together."""

    def __init__(self, space: Space, workspace: Workspace) -> None:
        super().__init__(space, workspace, space.mesh.halo, space.mesh.cell_count)

    def restrict(self, fine: Floats) -> Floats:
        return np.pad(fine[:, 0].reshape(len(fine), -1), ((0, self.halo.count), (0, 0)))

    def prolong(self, coarse: Floats, shape: tuple[int, ...]) -> Floats:
        fine = np.zeros(shape)
        fine[:, 0] = coarse[: self.owned].reshape(fine[:, 0].shape)
        return fine

    def matrix(self, operator: Operator, shifts: Floats, components: int) -> Any:
        return self.workspace.of_blocks(operator.matrix, shifts, 1)


def upwinded(matrix: Any, workspace: Workspace) -> Any:
    """Add the least diffusion that makes advection fit for multigrid (Kuzmin's discrete upwinding)."""
    transposed = workspace.keep(matrix.transpose(out=type(matrix)()))
    rows, columns = rows_of(matrix), rows_of(transposed)
    added = (abs(rows - columns) - abs(rows + columns)).maximum(0) / 2
    diagonal = sparse.diags_array(
        added.sum(axis=1), offsets=matrix.getOwnershipRange()[0], shape=rows.shape
    )
    workspace.release(matrix, transposed)
    return workspace.matrix(rows - added + diagonal)
