"""The last resort for an error that reaches only some ranks: one message, and all of them stop.

A rank that waits in MPI cannot be told anything. So the ranks that fail meet on a communicator of
their own, before any cleaning up that communicates. If the others do not come, the job is aborted.
"""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from thm3d.errors import ConvergenceError, InputError, Interrupted, Thm3dError

if TYPE_CHECKING:
    from thm3d.parallel import Comm

_SECONDS = 3.0
# These are meant to be raised on every rank, so one that is missing is more likely slow.
_SHARED, _SHARED_SECONDS = (InputError, ConvergenceError, Interrupted), 120.0
_MET = "_thm3d_met"
_places: list["Comm"] = []


def describe(error: BaseException) -> tuple[str, int]:
    """The message and the exit status."""
    if isinstance(error, Thm3dError):
        return str(error), error.exit_status
    if isinstance(error, MemoryError):
        return "out of memory; use fewer cells or more machines, and see `thm3d check`", 1
    if isinstance(error, KeyboardInterrupt):
        return "stopped on request", Interrupted.exit_status
    return "".join(traceback.format_exception(error)).rstrip(), 1


@contextmanager
def watched(comm: "Comm") -> Iterator[None]:
    """An error leaves this block on every rank or on none. All ranks enter it."""
    _places.append(comm.Dup())
    try:
        with meeting():
            yield
    finally:
        _places.pop().Free()


@contextmanager
def meeting() -> Iterator[None]:
    """The same within a watched block, ahead of handlers that communicate. One rank may enter alone."""
    try:
        yield
    except BaseException as error:
        if _places and _places[-1].size > 1 and not hasattr(error, _MET):
            _meet(_places[-1], error)
            setattr(error, _MET, True)
        raise


def _meet(comm: "Comm", error: BaseException) -> None:
    everyone = comm.Ibarrier()
    deadline = time.monotonic() + (_SHARED_SECONDS if isinstance(error, _SHARED) else _SECONDS)
    while not everyone.Test():
        if time.monotonic() > deadline:
            _abort(comm, error)
        time.sleep(0.001)


def _abort(comm: "Comm", error: BaseException) -> None:
    from mpi4py import MPI

    # Of the ranks that failed, the lowest speaks.
    notices = [comm.Isend(b"", rank) for rank in range(comm.rank + 1, comm.size)]
    heard = False
    for _ in range(50):
        MPI.Request.Testall(notices)
        heard |= comm.Iprobe()
        time.sleep(0.01)
    if heard:
        time.sleep(30)
    message, status = describe(error)
    place = f"rank {MPI.COMM_WORLD.rank}, on {MPI.Get_processor_name()}"
    print(f"{place}: {message}", file=sys.stderr, flush=True)
    time.sleep(0.2)  # a launcher drops what it has not yet passed on
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message that says less
    MPI.COMM_WORLD.Abort(status)
