"""Rows that go by their numbers from one distribution over the ranks to another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Bools, Ints
from thm3d.parallel import Comm, Halo


def positions(wanted: Ints, among: Ints) -> Ints:
    """Of each wanted number, or -1."""
    if not len(among):
        return np.full(len(wanted), -1)
    order = np.argsort(among, kind="stable")
    found = order[np.minimum(np.searchsorted(among, wanted, sorter=order), len(among) - 1)]
    return np.where(among[found] == wanted, found, -1)


class Route:
    """No rank sees all numbers: each keeps the addresses of those with its own remainder."""

    def __init__(self, comm: Comm, held: Ints, wanted: Ints) -> None:
        offers, asks = (
            [np.flatnonzero(ids % comm.size == rank) for rank in range(comm.size)]
            for ids in (held, wanted)
        )
        listed = comm.alltoall(
            [np.column_stack([held[own], np.full(len(own), comm.rank), own]) for own in offers]
        )
        book = np.concatenate([*listed, [[-1, -1, -1]]])
        asked = comm.alltoall([wanted[own] for own in asks])
        found = book[positions(np.concatenate(asked), book[:-1, 0]), 1:]
        answers = comm.alltoall(np.split(found, np.cumsum([len(own) for own in asked])[:-1]))
        addresses = np.empty((len(wanted), 2), np.int64)
        addresses[np.concatenate(asks)] = np.concatenate(answers)
        self.found: Bools = addresses[:, 0] >= 0
        self._halo = Halo(comm, *addresses[self.found].T)

    def fetch(self, values: NDArray[Any]) -> NDArray[Any]:
        """From a row for each held number, one for each wanted one: zero where nobody holds it."""
        result = np.zeros((len(self.found), *values.shape[1:]), values.dtype)
        result[self.found] = self._halo.ghosts(values)
        return result
