"""Runs a case from Python."""

import atexit
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from thm3d.case.load import Case, named_folder
from thm3d.errors import InputError
from thm3d.failures import watched
from thm3d.parallel import on_root, together
from thm3d.progress import Progress
from thm3d.results.folder import lasting
from thm3d.results.stored import Results
from thm3d.simulation import Run


def run(
    case: Case | str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    comm: MPI.Intracomm | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
    restart: bool = False,
    overwrite: bool = False,
    verbose: bool = False,
) -> Results:
    """Solve a case. Every rank of `comm` (by default, all) must call this.

    Results go to `output`, or else to the case's `output.directory`, or else to a temporary folder
    that is removed with them. `callback` gets, after each step, the summary's entries for that
    step; if it returns True the run stops there, and its results have the status "interrupted".
    """
    if not isinstance(case, Case | str | os.PathLike):
        raise InputError("run takes a Case or a path; build one from a dictionary with Case(data)")
    comm = MPI.COMM_WORLD if comm is None else comm
    with watched(comm):
        with together(comm):  # one node may not see the file
            case = case if isinstance(case, Case) else Case.load(case)
        kept = Path(os.path.expanduser(output)) if output is not None else named_folder(case)
        progress = Progress(silent=comm.rank > 0 or not verbose)
        return _solve(
            case, kept, comm, progress, restart=restart, overwrite=overwrite, callback=callback
        )


def _solve(
    case: Case, kept: Path | None, comm: MPI.Intracomm, progress: Progress, **options: Any
) -> Results:
    path = kept or Path(on_root(comm, lambda: tempfile.mkdtemp(prefix="thm3d-")))
    ours = kept is None and comm.rank == 0
    try:
        with lasting(kept is not None):
            Run(case, path, comm, progress).execute(**options)
        with together(comm):
            results = Results(path)
    except BaseException:
        if ours:
            shutil.rmtree(path, ignore_errors=True)
        raise
    if ours and comm.size == 1:
        weakref.finalize(results, shutil.rmtree, path, ignore_errors=True)
    elif ours:  # another rank may read them for longer than this one does
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return results
