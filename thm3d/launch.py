"""Starts MPI and PETSc under whatever launched this process, and leaves its signals alone."""

import contextlib
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from thm3d.errors import InputError

if TYPE_CHECKING:
    from thm3d.parallel import Comm

# How many processes each launcher says that it started, and which of them this is.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


@dataclass(frozen=True)
class Launch:
    """What the launcher says, before MPI starts."""

    size: int = 1
    rank: int = 0
    speaker: int = 0  # the first rank that knows it is not alone

    @classmethod
    def read(cls) -> "Launch":
        for size_name, rank_name in _LAUNCHERS.items():
            if size := _number(size_name):
                rank = _number(rank_name)
                # A shell from `srun --pty` is task 0 of many, but runs its commands alone.
                if "SLURM_PTY_PORT" in os.environ and size_name.startswith("SLURM"):
                    return cls(size if rank else 1, rank, speaker=1)
                return cls(size, rank)
        rank = _number("PMIX_RANK")
        return cls(rank + 1, rank, speaker=1)

    def mismatch(self) -> InputError:
        from mpi4py import MPI

        vendor = MPI.get_vendor()[0]
        return InputError(
            f"the launcher started {self.size} processes, but each is rank 0 of its own world: it belongs to another "
            f"MPI than thm3d's {vendor}. Use the mpirun in {Path(sys.prefix, 'bin')}, "
            f"or srun --mpi={'pmix' if vendor == 'Open MPI' else 'pmi2'}"
        )


def _number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def set_defaults() -> None:
    """MPI's libraries read these as they load."""
    defaults = {"UCX_DEBUG_SIGNO": "0"}  # else UCX takes SIGHUP, even under nohup
    with contextlib.suppress(OSError):
        if Path("/proc/self/uid_map").read_text().split() != ["0", "0", str(2**32 - 1)]:
            # Ranks in user namespaces of their own may not reach into each other's memory.
            defaults |= {"MPIR_CVAR_CH4_CMA_ENABLE": "0", "UCX_POSIX_USE_PROC_LINK": "n"}
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


def start_mpi() -> "Comm":
    """An MPICH without PMIx aborts if it finds PMIx's variables and no launcher of its own kind."""
    offered = [name for name in os.environ if name.startswith("PMIX_")]
    doubtful = offered and not {"PMI_FD", "PMI_PORT"} & {*os.environ}
    if doubtful and "mpi4py.MPI" not in sys.modules:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if doubtful and not MPI.Is_initialized():
        build = MPI.Get_library_version()
        if "MPICH configure" in build and "pmix" not in build:
            if (launch := Launch.read()).size > 1:
                raise launch.mismatch()
            for name in (*offered, "OMPI_COMM_WORLD_SIZE"):  # mpi4py would warn of the last
                os.environ.pop(name, None)
        MPI.Init_thread()
    return MPI.COMM_WORLD


def start_petsc() -> None:
    """Before DOLFINx does, which would let PETSc turn SIGHUP, SIGPIPE and SIGTERM into crashes."""
    start_mpi()
    import petsc4py

    petsc4py.init(["thm3d", "-no_signal_handler"])
