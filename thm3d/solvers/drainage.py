"""The pressure in cells that have not had time to drain."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import anywhere
from thm3d.problem.step import Fields
from thm3d.problem.system import System
from thm3d.solvers.limiter import flatten


def _mobility(system: System) -> Floats:
    return np.asarray(np.einsum("caa->c", system.pores.K) / system.domain.mesh.dimension)


def _storage(system: System) -> Floats:
    solid = system.materials.solid
    return system.pores.c0 + solid.alpha**2 / (solid.lam + 2 * solid.mu)


def _drainage_times(system: System) -> Floats:
    domain = system.domain
    sizes = domain.diameters[: domain.mesh.cell_count] / domain.space.degree
    return np.maximum(_storage(system) * sizes**2 / _mobility(system), 1e-200)


def pressurisation(system: System) -> Floats:
    """At most the pressure that one step leaves in each cell for each unit of its sudden warming."""
    solid, times = system.materials.solid, _drainage_times(system)
    expansion = np.abs(system.pores.b0) + np.abs(solid.alpha * solid.beta) / (
        solid.lam + 2 * solid.mu
    )
    kept = times / (times + system.step.length)
    return np.asarray(expansion * kept / np.maximum(_storage(system), 1e-200))


def calmed_pressure(system: System, state: Fields, elapsed: float) -> Floats:
    """The pressure without the overshoot in cells that are far thicker than a new drainage layer.

    Cell means, and so the fluid's budget, stay as they are.
    """
    domain, mesh, space = system.domain, system.domain.mesh, system.domain.space
    conditions = system.flow.conditions
    # Wholly at first, and less and less as the layer grows into the cell.
    unresolved = np.clip(1.5 - 15 * elapsed / _drainage_times(system), 0, 1)
    if not anywhere(domain.comm, unresolved):
        return state["p"]
    everyone = mesh.halo.extend(_mobility(system))
    drained = np.zeros(len(everyone), bool)
    drained[mesh.boundary_cells[conditions.held]] = True
    drained[mesh.links[everyone[mesh.links[:, ::-1]] > 100 * everyone[mesh.links]]] = True
    drained = drained[: mesh.cell_count]
    for _ in range(2):
        drained = _among_neighbours(mesh, drained.astype(float), np.maximum) > 0
    change = state["p"]
    means = space.means(change)
    low, high = means.copy(), means.copy()
    rim = (conditions.given - space.values(system.initial.p, system.boundaries.sites))[
        conditions.held
    ]
    np.minimum.at(low, mesh.boundary_cells[conditions.held], rim.min(axis=1))
    np.maximum.at(high, mesh.boundary_cells[conditions.held], rim.max(axis=1))
    for _ in range(2):
        low, high = (
            _among_neighbours(mesh, low, np.minimum),
            _among_neighbours(mesh, high, np.maximum),
        )
    shares: Floats = (drained * unresolved)[:, None]
    return change + shares * (flatten(space, change, low, high) - change)


def _among_neighbours(mesh: Mesh, values: Floats, extreme: np.ufunc) -> Floats:
    extended = mesh.halo.extend(values)
    result = extended.copy()
    extreme.at(result, mesh.links.ravel(), extended[mesh.links[:, ::-1]].ravel())
    return result[: mesh.cell_count]
