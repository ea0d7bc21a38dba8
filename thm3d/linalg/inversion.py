"""Chooses how a coarse problem is solved: by multigrid, or by factorisation."""

from collections.abc import Callable
from typing import Any

from thm3d import resources
from thm3d.linalg import presets
from thm3d.linalg.petsc import Inverse, Options, Workspace

# Multigrid is good enough if conjugate gradients gain this much with it, in this many iterations.
_GAIN, _ITERATIONS = 1e-3, 8


def invert(workspace: Workspace, matrix: Any, preset: Options) -> Inverse:
    if preset is presets.MULTIGRID and "coarse_pc_type" not in workspace.options:
        components = matrix.getBlockSize()
        matrix.convert("hypre")  # in place, or the matrix would be held twice
        matrix.setBlockSize(components)
    return Inverse(workspace, matrix, preset, "coarse_")


def invert_elasticity(workspace: Workspace, assemble: Callable[[], Any]) -> Inverse:
    """Multigrid knows no rotations, so it fails where a body bends or stiff layers lie in soft rock.

    It would then hide those modes from the estimate of the error as well. Such bodies are mostly
    thin, and cheap to factorise.
    """
    multigrid = invert(workspace, assemble(), presets.MULTIGRID)
    if "coarse_pc_type" in workspace.options or multigrid.gains(_GAIN, _ITERATIONS):
        return multigrid
    megabytes = resources.spare_megabytes(workspace.comm)
    factors = Inverse(workspace, assemble(), {**presets.CHOLESKY, "mat_mumps_icntl_23": megabytes})
    if not factors.failed:
        multigrid.close()
        return factors
    factors.close()
    workspace.notes.warn(
        "the mechanics converges slowly, as where a body bends freely, and there is too little memory "
        "for the remedy; the displacement may be far less accurate than solver.tolerance, so lower that"
    )
    return multigrid
