"""Reductions, and errors that reach every rank so that none is left waiting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from thm3d.arrays import Floats, Ints
from thm3d.errors import Thm3dError

Comm = MPI.Intracomm
_Routes = list[tuple[int, Ints]]


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    error = None
    try:
        yield
    except Thm3dError as caught:
        error = caught
    for raised in comm.allgather(error) if comm.size > 1 else [error]:
        if raised is not None:
            raise raised


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give every rank its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return cast(T, comm.bcast(result))


def reduce(comm: Comm, values: Any, operation: MPI.Op = MPI.SUM) -> Floats:
    """Combine an array, entry by entry, over the ranks."""
    result = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def total(comm: Comm, values: Any) -> float:
    own = values if isinstance(values, float) else np.asarray(values).sum()
    return float(reduce(comm, own) if comm.size > 1 else own)


def largest(comm: Comm, values: Any) -> float:
    return float(reduce(comm, np.asarray(values, float).max(initial=-np.inf), MPI.MAX))


def smallest(comm: Comm, values: Any) -> float:
    return float(reduce(comm, np.asarray(values, float).min(initial=np.inf), MPI.MIN))


def anywhere(comm: Comm, values: Any) -> bool:
    return total(comm, bool(np.any(values))) > 0


def share(comm: Comm, count: int) -> slice:
    """This rank's part of range(count)."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


class Halo:
    """Fetches the rows of ghost entities from the ranks that own them."""

    def __init__(self, comm: Comm, owners: Ints, remote_rows: Ints) -> None:
        self._comm, self.count = comm, len(owners)
        slots = [np.flatnonzero(owners == rank) for rank in range(comm.size)]
        asked = comm.alltoall([remote_rows[slot] for slot in slots])
        self._receive = [(rank, slot) for rank, slot in enumerate(slots) if len(slot)]
        self._send = [(rank, rows) for rank, rows in enumerate(asked) if len(rows)]

    @classmethod
    def of(cls, comm: Comm, index_map: Any) -> "Halo":
        """From one of DOLFINx's index maps."""
        first = np.array(comm.allgather(index_map.local_range[0]))
        return cls(comm, index_map.owners, index_map.ghosts - first[index_map.owners])

    def numbers(self, owned: int) -> Ints:
        """A numbering over all ranks, for the owned entities and the ghosts."""
        return self.extend(np.arange(owned) + (self._comm.exscan(owned) or 0))

    def ghosts(self, owned: NDArray[Any]) -> NDArray[Any]:
        result = np.empty((self.count, *owned.shape[1:]), owned.dtype)
        for slots, values in self._exchange(owned, self._send, self._receive):
            result[slots] = values
        return result

    def fold(self, extended: Floats) -> Floats:
        """The owned rows, with what other ranks hold in their ghosts of them added."""
        owned, ghosts = np.split(extended, [len(extended) - self.count])
        for rows, values in self._exchange(ghosts, self._receive, self._send):
            owned[rows] += values
        return owned

    def _exchange(
        self, source: NDArray[Any], send: _Routes, receive: _Routes
    ) -> list[tuple[Ints, NDArray[Any]]]:
        if not send and not receive:
            return []
        outgoing = [(np.take(source, rows, axis=0), rank) for rank, rows in send]
        incoming = [
            (np.empty((len(rows), *source.shape[1:]), source.dtype), rank) for rank, rows in receive
        ]
        pending = [self._comm.Irecv(*message) for message in incoming]
        MPI.Request.Waitall(pending + [self._comm.Isend(*message) for message in outgoing])
        return [(rows, values) for (_, rows), (values, _) in zip(receive, incoming, strict=True)]

    def extend(self, owned: NDArray[Any]) -> NDArray[Any]:
        """The owned rows, followed by the ghosts'."""
        ghosts = self.ghosts(owned)
        return np.concatenate([owned, ghosts]) if self.count else owned
