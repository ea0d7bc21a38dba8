"""Thermal dispersion: flow through uneven pores spreads heat as a greater conductivity would.

The tensor is constant in each cell and never negative, so the penalties of conduction stay safe.
"""

from dataclasses import replace

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.reference import quadrature
from thm3d.model.state import Point
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.pores import Pores
from thm3d.problem.domain import Domain


def dispersion(domain: Domain, pores: Pores, darcy: Darcy, at: Point) -> Floats:
    """Each cell's mean of ρc (αT |q| I + (αL - αT) q qᵀ/|q|), after Scheidegger (1961).

    It is the mean of the tensor and not of the flux, which cancels round a well.
    """
    mesh, d = domain.mesh, domain.mesh.dimension
    velocity = darcy.velocity(at, pores.whole("p", at.fields))
    points, weights = quadrature(d, 2 * domain.space.degree - 2)
    aligned = np.empty((mesh.simplex_count, d, d))
    for sites in domain.space.everywhere(points):
        q = velocity(sites)[..., :d]
        shares = sites.shares(weights) / np.maximum(np.linalg.norm(q, axis=2), 1e-150)
        aligned[sites.simplices] = (q * shares[..., None]).swapaxes(1, 2) @ q
    water, aligned = pores.water(at), mesh.mean_to_cells(aligned)
    fluid = water and water.properties
    capacity = fluid.density * fluid.specific_heat if fluid else pores.cf(pores.rock(at.step))
    along, across = (
        (capacity * own)[:, None, None] for own in pores.materials.dispersivities(at.step.time)
    )
    speeds = np.einsum("caa->c", aligned)[:, None, None]
    return np.asarray(along * aligned + across * (speeds * np.eye(d) - aligned))


def with_dispersion(k: Conductivity, tensors: Floats) -> Conductivity:
    level = 1 if k.level is None else k.level[:, None, None]
    return replace(k, base=k.base + tensors / level)
