"""Values that pass from cell to cell, for the limiter."""

import numpy as np

from thm3d.arrays import Floats, offsets_of
from thm3d.compiler import routines
from thm3d.fem.joint import Graph
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import anywhere


class Neighbours:
    """Arrays of values are (cell, column), and the ranks do not matter."""

    def __init__(self, mesh: Mesh | Graph) -> None:
        self._comm, self._halo, cells = mesh.comm, mesh.halo, mesh.links.ravel()
        count = mesh.cell_count + mesh.halo.count
        self._starts = offsets_of(np.bincount(cells, minlength=count))
        self._neighbours = mesh.links[:, ::-1].ravel()[np.argsort(cells, kind="stable")]

    def _call(self, name: str, count: int, values: Floats, *others: object) -> None:
        library = routines("fem/reach.c", f"-DWIDTH={values.shape[1]}")
        library.call(name, count, self._starts, self._neighbours, values, *others)

    def reached(self, markers: Floats, masks: Floats, settled: Floats | None = None) -> Floats:
        """The greatest marker of any cell, lowered to the least mask on the best way from there.

        This is morphological reconstruction. A cell's own mask does not count. `settled` is an
        earlier result with the same masks, which is raised.
        """
        halo, count = self._halo, len(markers)
        masks = np.ascontiguousarray(halo.extend(masks))
        reach = np.array(halo.extend(markers), order="C")
        before = None if settled is None else np.ascontiguousarray(halo.extend(settled))
        while True:
            waiting = np.empty((2, len(masks)), np.int32)
            self._call("spread_maxima", len(masks), masks, before, reach, waiting)
            if self._comm.size == 1:
                return reach
            before, reach = reach, np.array(halo.extend(reach[:count]), order="C")
            if not anywhere(self._comm, reach > before):
                return reach[:count]

    def greatest(self, values: Floats) -> Floats:
        """Of each cell and its neighbours."""
        found = values.copy()
        self._call(
            "nearby_maxima", len(found), np.ascontiguousarray(self._halo.extend(values)), found
        )
        return found

    def passed_on(self, surplus: Floats, sizes: Floats) -> Floats:
        """After each cell has given its positive surplus to them. `sizes` include the ghosts."""
        givers, received = np.flatnonzero(surplus > 0), np.zeros(len(sizes))
        arrays = givers, self._starts, self._neighbours, self._halo.extend(surplus), sizes, received
        routines("fem/reach.c").call("pass_surplus", len(givers), *arrays)
        return surplus + self._halo.fold(received)
