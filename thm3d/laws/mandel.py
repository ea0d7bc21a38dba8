"""Symmetric tensors as vectors of xx, yy, zz, √2 xy, √2 yz and √2 xz, which keeps inner products."""

import numpy as np

from thm3d.arrays import Floats

UNIT = np.array([1.0, 1, 1, 0, 0, 0])
VOLUMETRIC = np.outer(UNIT, UNIT) / 3
DEVIATORIC = np.eye(6) - VOLUMETRIC
ROWS, COLUMNS = np.array([0, 1, 2, 0, 1, 0]), np.array([0, 1, 2, 1, 2, 2])
SCALES = np.sqrt(2 - UNIT)
_PLACES = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])


def packed(tensors: Floats) -> Floats:
    return np.asarray(tensors[..., ROWS, COLUMNS] * SCALES)


def unpacked(vectors: Floats) -> Floats:
    """Those of a section may lack the last two components."""
    if vectors.shape[-1] < 6:
        vectors = np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 2))], axis=-1)
    return np.asarray((vectors / SCALES)[..., _PLACES])


def isotropic(mu: Floats, bulk: Floats) -> Floats:
    """The stiffness."""
    return np.multiply.outer(2 * mu, DEVIATORIC) + np.multiply.outer(3 * bulk, VOLUMETRIC)
