"""PETSc objects, each with options of its own, and their release."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc as _PETSc
from scipy import sparse

from thm3d.arrays import Floats
from thm3d.errors import InputError
from thm3d.fem.matrix import BlockMatrix
from thm3d.mesh.mesh import Mesh
from thm3d.notes import Notes
from thm3d.parallel import Comm, anywhere

PETSc: Any = _PETSc
Options = Mapping[str, str | bool | int | float | None]


class Workspace:
    """Holds the user's options, and destroys at the end of a run what PETSc made for it."""

    def __init__(
        self, comm: Comm, options: Options, place: str, notes: Notes, *, large: bool = False
    ) -> None:
        """A `large` run gives up some time to save memory."""
        self.comm, self.place, self.notes, self.large = comm, place, notes, large
        self.options = {name.lstrip("-"): value for name, value in options.items()}
        # Told of a long solve's iterations and the share of its error that is left. It may raise.
        self.watch: Callable[[int, float], None] = lambda *_: None
        self._read: set[str] = set()
        self._objects: dict[int, Any] = {}
        self._scratch = np.empty(0)

    def scratch(self, rows: int, length: int) -> Floats:
        """Room for one solve's vectors. Rows take memory only once they are used."""
        if self._scratch.size < rows * length:
            self._scratch = np.empty(rows * length)
        return self._scratch[: rows * length].reshape(rows, length)

    def keep(self, thing: Any) -> Any:
        self._objects[id(thing)] = thing
        return thing

    def release(self, *things: Any) -> None:
        for thing in things:
            if thing is not None:
                self._objects.pop(id(thing)).destroy()

    def close(self) -> None:
        self.release(*self._objects.values())
        self._scratch = np.empty(0)

    @property
    def unread(self) -> list[str]:
        return [name for name in self.options if name not in self._read]

    def set_up(
        self, solver: Any, defaults: Options, prefix: str = "", only: tuple[str, ...] = ("",)
    ) -> Any:
        """Configure a KSP or PC with our defaults, then the user's options that start with `prefix`."""
        own = "thm3d_"  # set only for the moment, so that no option outlives its solver
        given = {
            n.removeprefix(prefix): v
            for n, v in self.options.items()
            if n.startswith(tuple(prefix + o for o in only))
        }
        chosen, database = {**defaults, **given}, PETSc.Options()
        for name, value in chosen.items():
            database[own + name] = value
        try:
            solver.setOptionsPrefix(own)
            solver.setFromOptions()
            solver.setUp()
            solver.setUpOnBlocks()
        except PETSc.Error as error:
            if not given:
                raise
            cause = str(error).strip().splitlines()[-1].partition("] ")[2]
            raise InputError(
                f"{self.place}: PETSc cannot use {', '.join(prefix + n for n in given)}: {cause}"
            ) from None
        finally:
            self._read |= {prefix + name for name in given if database.used(own + name)}
            for name in chosen:
                del database[own + name]
        return self.keep(solver)

    def matrix(self, rows: Any, block: int = 1) -> Any:
        """From this rank's rows, as a SciPy matrix with global columns."""
        rows = rows.tocsr()
        rows.sum_duplicates()
        sizes = ((rows.shape[0], None),) * 2
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return self.keep(PETSc.Mat().createAIJ(sizes, bsize=block, csr=csr, comm=self.comm))

    def of_blocks(self, blocks: BlockMatrix, shifts: Floats, size: int | None = None) -> Any:
        """blocks + shifts × I. `size` truncates the blocks."""
        rows = blocks.to_sparse(size=size)
        shift = sparse.diags_array(np.repeat(shifts, rows.blocksize[0]), shape=rows.shape)
        return self.by_cells(rows + shift, blocks.mesh)

    def by_cells(self, rows: Any, mesh: Mesh) -> Any:
        """From this rank's rows, with as many columns for each owned and ghost cell."""
        rows, width = rows.tocsr(), rows.shape[0] // mesh.cell_count
        numbers = (mesh.halo.numbers(mesh.cell_count)[:, None] * width + np.arange(width)).ravel()
        shape = rows.shape[0], mesh.global_cell_count * width
        rows = sparse.csr_array((rows.data, numbers[rows.indices], rows.indptr), shape)
        return self.matrix(rows, block=width)  # MUMPS then orders cells, not unknowns


def rows_of(matrix: Any) -> Any:
    """This rank's rows of a PETSc matrix, as a SciPy matrix with global columns."""
    return sparse.csr_array(
        matrix.getValuesCSR()[::-1], shape=(matrix.getLocalSize()[0], matrix.getSize()[1])
    )


class Inverse:
    """A PETSc preconditioner of an assembled matrix, applied to arrays."""

    def __init__(
        self,
        workspace: Workspace,
        matrix: Any,
        defaults: Options,
        prefix: str = "",
        only: tuple[str, ...] = ("",),
    ) -> None:
        self._workspace, self._matrix = workspace, matrix
        solver = PETSc.PC().create(workspace.comm)
        solver.setOperators(matrix)
        self._solver = workspace.set_up(solver, defaults, prefix, only)
        self._input, self._output = map(workspace.keep, matrix.createVecs())

    def __call__(self, right: Floats) -> Floats:
        self._input.array[:] = right.ravel()
        self._solver.apply(self._input, self._output)
        return np.array(self._output.array_r).reshape(right.shape)

    @property
    def failed(self) -> bool:
        return anywhere(self._workspace.comm, self._solver.getFailedReason())

    def gains(self, reduction: float, iterations: int) -> bool:
        """Whether conjugate gradients get so far with it, on a uniform load, in so few iterations."""
        solver = PETSc.KSP().create(self._workspace.comm)
        solver.setPC(self._solver)
        solver.setType("cg")
        solver.setNormType(PETSc.KSP.NormType.NATURAL)
        solver.setTolerances(rtol=reduction, atol=0.0, max_it=iterations)
        self._input.set(1.0)
        solver.solve(self._input, self._output)
        converged = bool(solver.is_converged)
        solver.destroy()
        return converged

    def close(self) -> None:
        self._workspace.release(self._solver, self._matrix, self._input, self._output)
