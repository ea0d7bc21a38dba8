"""The order in which incomplete LU best eliminates cells when heat is carried."""

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.fem.matrix import BlockMatrix, Ordering
from thm3d.mesh.clusters import connected
from thm3d.parallel import total


def downstream(conduction: BlockMatrix, whole: BlockMatrix, pressures: Floats) -> Ordering:
    """From high pressure to low, which solves pure advection almost exactly.

    Cells that conduction ties far more tightly, such as a stack of flat ones, stay together.
    """
    mesh = whole.mesh
    inner = mesh.links[:, 1] < mesh.cell_count
    links, conducted = mesh.links[inner], np.abs(conduction.upper[inner, 0, 0])
    carried = np.abs(whole.carried()[inner])
    # What a link must pass to count as tight, for each cell.
    bar = np.zeros(mesh.cell_count)
    np.maximum.at(bar, links.ravel(), np.repeat(np.maximum(10 * carried, 0.1 * conducted), 2))
    stack = connected(links[conducted > bar[links].max(axis=1)], mesh.cell_count)
    level = sum_by(stack, pressures, stack.max() + 1) / np.bincount(stack)
    return Ordering.of(mesh, np.lexsort((stack, -level[stack])))


def smoothings(conduction: BlockMatrix) -> int:
    """A sweep carries heat only part of the way from one stack of flat cells to the next, so they get more."""
    mesh, conducted = conduction.mesh, np.repeat(np.abs(conduction.upper[:, 0, 0]), 2)
    strongest, weakest = np.zeros(len(mesh.cell_of)), np.full(len(mesh.cell_of), np.inf)
    np.maximum.at(strongest, mesh.links.ravel(), conducted)
    np.minimum.at(weakest, mesh.links.ravel(), conducted)
    flat = total(mesh.comm, (strongest > 30 * weakest)[: mesh.cell_count])
    return 3 if flat > 0.3 * mesh.global_cell_count and not mesh.polytopal else 1
