"""What a held boundary adds to the resistance of a well beside it.

The share of a disc that the boundary would drain at once is put on the boundary itself. There it
should raise no pressure, but the boundary is held only weakly. That pressure is found with the real
matrix, and taken off the well's resistance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.space import Space
from thm3d.parallel import anywhere, reduce, total
from thm3d.physics.discs import LEAST_LOG
from thm3d.physics.inlets import Spots
from thm3d.physics.perforations import Perforations

_ITERATIONS, _TOLERANCE = 200, 1e-5


def without_slip(
    pieces: Perforations, space: Space, matrix: Callable[[], BlockMatrix]
) -> Perforations:
    comm = space.mesh.comm
    if not anywhere(comm, pieces.drained):
        return pieces
    spots, load = Spots(space, pieces.located.sites), space.zeros()
    spots.add(load, pieces.drained * pieces.weights * pieces.indices[pieces.piece])
    # By reciprocity, the rest of the disc raises as much on the boundary as it reads from there.
    read = spots.values(_solve(matrix(), load)) * pieces.weights * (2 - pieces.drained)
    slips = reduce(comm, sum_by(pieces.piece, read, len(pieces.logs)))
    return replace(pieces, logs=np.maximum(pieces.logs * (1 - slips), LEAST_LOG))


def _solve(matrix: BlockMatrix, load: Floats) -> Floats:
    """Conjugate gradients. The answer dies away within a cell or two, so needs no coarse space."""
    comm, inverses = matrix.mesh.comm, np.linalg.pinv(matrix.diagonal, hermitian=True)
    found, direction, rest = np.zeros_like(load), np.zeros_like(load), load.copy()
    energy, last = 0.0, 1.0
    for _ in range(_ITERATIONS):
        guess = np.einsum("cmn,cn->cm", inverses, rest)
        size = total(comm, guess * rest)
        if size <= _TOLERANCE**2 * energy:
            break
        direction, product = guess + size / last * direction, np.zeros_like(load)
        matrix.multiply(direction, product)
        step, last = size / total(comm, direction * product), size
        found, rest, energy = found + step * direction, rest - step * product, energy + step * size
    return found
