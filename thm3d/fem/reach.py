"""Values that pass from cell to cell, for the limiter."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.compiler import routines
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import anywhere


def reached(mesh: Mesh, markers: Floats, masks: Floats) -> Floats:
    """The greatest marker of any cell, lowered to the least mask on the best way from there.

    This is morphological reconstruction. A cell's own mask does not count. Arrays are (cell, column), and the ranks do not matter.
    """
    masks, reach = np.ascontiguousarray(mesh.halo.extend(masks)), markers
    while True:
        extended = np.array(mesh.halo.extend(reach), order="C")
        routines("reach.c").call(
            "spread_maxima", len(mesh.links), mesh.links, masks.shape[1], masks, extended
        )
        before, reach = reach, extended[: mesh.cell_count]
        if mesh.comm.size == 1 or not anywhere(mesh.comm, reach > before):
            return reach


def passed_on(mesh: Mesh, surplus: Floats, sizes: Floats) -> Floats:
    """After each cell has given its positive surplus to its neighbours. `sizes` include the ghosts."""
    appetites, received = np.zeros(mesh.cell_count), np.zeros(len(sizes))
    arrays = mesh.links, mesh.halo.extend(surplus), sizes, appetites, received
    routines("reach.c").call("pass_surplus", mesh.cell_count, len(mesh.links), *arrays)
    return np.where(appetites > 0, 0, surplus) + mesh.halo.fold(received)
