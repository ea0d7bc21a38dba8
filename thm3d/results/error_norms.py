"""Errors against an exact solution, in L² and in the energy norms."""

import numpy as np

from thm3d.fem.kernels import BOUNDARY, INTERIOR
from thm3d.fem.space import quadrature
from thm3d.parallel import reduce
from thm3d.problem.step import Fields
from thm3d.problem.system import NAMES, System


def error_norms(system: System, shown: Fields) -> dict[str, dict[str, float]]:
    domain, exact, t, solid = system.domain, system.exact, system.step.end, system.materials.solid
    assert exact
    space, names = domain.space, ("u", "p", "T")
    points, weights = quadrature(domain.mesh.dimension, 2 * space.degree + 4)
    squares = np.zeros((2, len(names)))
    for sites in space.everywhere(points):
        values, gradients = exact.values(sites, t), exact.gradients(sites, t)
        measure = np.outer(domain.mesh.simplex_volumes[sites.simplices], weights)
        for column, name in enumerate(names):
            error = (values[name] - space.values(shown[name], sites)).reshape(*sites.shape, -1)
            slope = gradients[name] - space.gradients(shown[name], sites)
            if name == "u":
                energy = (
                    solid.mu[sites.cells, None]
                    * np.sum((slope + slope.swapaxes(2, 3)) ** 2, axis=(2, 3))
                    / 2
                )
            else:
                energy = np.sum(
                    slope @ (system.pores.K if name == "p" else solid.Theta)[sites.cells] * slope,
                    axis=2,
                )
            squares[:, column] += (
                np.sum(measure * np.sum(error**2, axis=2)),
                np.sum(measure * energy),
            )
    rim = exact.values(system.boundaries.sites, t)
    coefficients = system.mechanics.data(None), system.flow.data(None), system.heat.data(None)
    for column, name in enumerate(names):
        form, unknown = (
            (domain.forms.vector_jumps, "u") if name == "u" else (domain.forms.scalar_jumps, "p")
        )
        data = {
            **coefficients[column],
            unknown: domain.assembler.field(shown[name]),
            "given": system.boundaries.fit(rim[name]),
        }
        # Two ranks hold a facet that lies between them.
        shares = np.where(domain.mesh.interior.simplices[:, 1] < domain.mesh.simplex_count, 1, 0.5)
        squares[1, column] += (
            domain.assembler.by_facet(form, data, BOUNDARY).sum()
            + shares @ domain.assembler.by_facet(form, data, INTERIOR)[:, 0]
        )
    l2, dg = np.sqrt(np.maximum(reduce(domain.comm, squares), 0) * domain.mesh.thickness).tolist()
    return {
        norm: dict(zip(map(NAMES.__getitem__, names), found, strict=True))
        for norm, found in (("l2", l2), ("dg", dg))
    }
