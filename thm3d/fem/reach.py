"""Values that pass from cell to cell, for the limiter."""

import numpy as np

from thm3d.arrays import Floats, offsets_of
from thm3d.compiler import routines
from thm3d.fem.joint import Graph
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import anywhere


def reached(mesh: Mesh | Graph, markers: Floats, masks: Floats) -> Floats:
    """The greatest marker of any cell, lowered to the least mask on the best way from there.

    This is morphological reconstruction. A cell's own mask does not count. Arrays are (cell, column), and the ranks do not matter.
    """
    masks, reach = np.ascontiguousarray(mesh.halo.extend(masks)), markers
    while True:
        extended = np.array(mesh.halo.extend(reach), order="C")
        routines("fem/reach.c", f"-DWIDTH={masks.shape[1]}").call(
            "spread_maxima",
            len(mesh.links),
            mesh.links,
            masks,
            extended,
            np.zeros(len(masks), np.int32),
        )
        before, reach = reach, extended[: mesh.cell_count]
        if mesh.comm.size == 1 or not anywhere(mesh.comm, reach > before):
            return reach


def nearby(mesh: Mesh | Graph, values: Floats) -> Floats:
    """The greatest value of each cell and its neighbours, column by column."""
    values = np.ascontiguousarray(mesh.halo.extend(values))
    found, library = values.copy(), routines("fem/reach.c", f"-DWIDTH={values.shape[1]}")
    library.call("nearby_maxima", len(mesh.links), mesh.links, values, found)
    return found[: mesh.cell_count]


class Neighbours:
    def __init__(self, mesh: Mesh | Graph) -> None:
        self._halo, cells = mesh.halo, mesh.links.ravel()
        self._starts = offsets_of(np.bincount(cells, minlength=mesh.cell_count))
        self._neighbours = mesh.links[:, ::-1].ravel()[np.argsort(cells, kind="stable")]

    def passed_on(self, surplus: Floats, sizes: Floats) -> Floats:
        """After each cell has given its positive surplus to them. `sizes` include the ghosts."""
        givers, received = np.flatnonzero(surplus > 0), np.zeros(len(sizes))
        arrays = givers, self._starts, self._neighbours, self._halo.extend(surplus), sizes, received
        routines("fem/reach.c").call("pass_surplus", len(givers), *arrays)
        return surplus + self._halo.fold(received)
