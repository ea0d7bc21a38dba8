"""The nodes of continuous polynomials on a mesh's simplices."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, row_labels
from thm3d.fem.space import lattice
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import Comm, Halo


@dataclass(frozen=True)
class Nodes:
    """A rank numbers those that it owns first, and then the ghosts."""

    places: Floats  # barycentric
    of_simplices: Ints
    owned: int
    halo: Halo

    @property
    def count(self) -> int:
        return self.owned + self.halo.count


def lagrange_nodes(mesh: Mesh, degree: int) -> Nodes:
    simplices, corners = mesh.simplices[: mesh.simplex_count], np.arange(mesh.dimension + 1)
    if degree == 1:
        owned = len(mesh.points) - mesh.node_halo.count
        return Nodes(np.eye(len(corners)), simplices, owned, mesh.node_halo)
    places = lattice(mesh.dimension, degree)
    places = places[np.argsort(np.count_nonzero(places, axis=1), kind="stable")]  # corners first
    # A node is the mean of `degree` vertices, which every simplex lists in the same order.
    steps = np.rint(degree * places).astype(int)
    names = mesh.node_ids[simplices][:, [np.repeat(corners, own) for own in steps]]
    labels = row_labels(names := names.reshape(-1, degree))
    first = np.sort(np.unique(labels, return_index=True)[1])
    numbers = np.empty(len(first), np.int32)
    numbers[labels[first]], owned, halo = _numbered(mesh.comm, names[first])
    return Nodes(places, numbers[labels].reshape(len(simplices), -1), owned, halo)


def _numbered(comm: Comm, names: Ints) -> tuple[Ints, int, Halo]:
    """This rank's number for each of its names, how many of them it owns, and the halo of the rest.

    The ranks that hold a name all ask the same rank about it, and the lowest of them owns it.
    """
    sent = [np.flatnonzero(names[:, 0] % comm.size == rank) for rank in range(comm.size)]
    asked = comm.alltoall([names[rows] for rows in sent])
    labels = row_labels(np.concatenate(asked))
    first = np.unique(labels, return_index=True)[1][labels]

    def as_the_owners_have(values: Ints) -> Ints:
        told = np.concatenate(comm.alltoall([values[rows] for rows in sent]))
        answers = np.split(told[first], np.cumsum([len(each) for each in asked])[:-1])
        result = np.empty_like(values)
        result[np.concatenate(sent)] = np.concatenate(comm.alltoall(answers))
        return result

    owners = as_the_owners_have(np.full(len(names), comm.rank))
    ghosts = owners != comm.rank
    numbers = np.argsort(np.argsort(ghosts, kind="stable"))
    halo = Halo(comm, owners[ghosts], as_the_owners_have(numbers)[ghosts])
    return numbers, len(names) - halo.count, halo
