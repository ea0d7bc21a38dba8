"""Invariants of stresses in Mandel's form, and the tangent of a law that needs only two of them."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.laws.mandel import DEVIATORIC, UNIT

TINY = 1e-300


def size(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("pa,pa->p", vectors, vectors)))


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("pab,pb->pa", matrices, vectors))


def split(stress: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean stress, the deviator and Mises's stress."""
    mean = (stress[:, 0] + stress[:, 1] + stress[:, 2]) / 3
    deviator = stress.copy()
    deviator[:, :3] -= mean[:, None]
    return mean, deviator, np.sqrt(1.5) * size(deviator)


def scaled(vectors: Floats, deviatoric: Floats, volumetric: Floats) -> Floats:
    """Hooke's law, with 2 mu and 3 bulk; or its inverse."""
    mean = (vectors[:, 0] + vectors[:, 1] + vectors[:, 2]) / 3
    result = deviatoric[:, None] * vectors
    result[:, :3] += ((volumetric - deviatoric) * mean)[:, None]
    return result


def principal(stress: Floats) -> Floats:
    """Ascending. Two that nearly coincide are exact only to 1e-8 of the deviator."""
    mean, deviator, mises = split(stress)
    radius = mises * (2 / 3)
    xx, yy, zz, xy, yz, xz = deviator.T / np.maximum(radius, TINY)
    determinant = xx * yy * zz + xy * yz * xz / 2**0.5 - (xx * yz**2 + yy * xz**2 + zz * xy**2) / 2
    cosine = np.cos(np.arccos(np.clip(4 * determinant, -1, 1)) / 3)
    across = np.minimum(np.sqrt(0.75 * (1 - cosine**2)), 1.5 * cosine)
    values = np.stack([-cosine / 2 - across, across - cosine / 2, cosine], axis=1)
    return np.asarray(mean[:, None] + radius[:, None] * values)


def radial_tangent(
    deviator: Floats,
    mises: Floats,
    kept: Floats,
    mean_slopes: tuple[Floats, Floats],
    mises_slopes: tuple[Floats, Floats],
) -> Floats:
    """For a law that keeps a share of the trial's deviator.

    The slopes are those of the new mean and Mises stresses, with the trial's mean and Mises stresses.
    """
    way = deviator / np.maximum(mises, TINY)[:, None]
    of_mean = np.outer(mean_slopes[0] / 3, UNIT) + 1.5 * mean_slopes[1][:, None] * way
    of_mises = np.outer(mises_slopes[0] / 3, UNIT) + 1.5 * (mises_slopes[1] - kept)[:, None] * way
    tangent = np.einsum("pa,pb->pab", way, of_mises)
    tangent += np.multiply.outer(kept, DEVIATORIC)
    tangent[:, :3] += of_mean[:, None]
    return np.asarray(tangent)
