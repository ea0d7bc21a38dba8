"""A second step for the preconditioner, in the zone that yields or creeps.

Jumps stay elastic, so only continuous displacements become soft. Their tangent problem has a tenth of
the unknowns, and is factorised within the zone.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from thm3d import resources
from thm3d.arrays import Bools, Floats, Ints, chunks
from thm3d.fem.assembler import OnFacets
from thm3d.fem.lagrange import Nodes, lagrange_nodes
from thm3d.fem.space import Rule, Sites
from thm3d.laws import mandel
from thm3d.laws.rock import Rock
from thm3d.linalg import presets
from thm3d.linalg.coarse import Continuous, Piece
from thm3d.linalg.petsc import Inverse, PETSc
from thm3d.linalg.twolevel import Levels
from thm3d.model.state import Vector
from thm3d.parallel import reduce
from thm3d.physics.rock.strain import LiftedStrain
from thm3d.physics.stiffness import Elastic
from thm3d.problem.domain import Domain
from thm3d.timing import phase

# Of the stiffness, in rock that yields and in rock that creeps. Modes that only these factors find
# soft would otherwise be blown up.
_KEPT, _KEPT_IN_CREEP = 1e-2, 1e-6
_CHANGED, _STALE = (
    0.2,
    0.1,
)  # a cell's tangent has changed by the first share, in the second of the zone
_LOOSE = 1e-9  # of the slowest mode's stiffness: holds a body that has no supports


class SoftZone:
    def __init__(
        self, domain: Domain, levels: Levels, strain: LiftedStrain, *, creeps: bool
    ) -> None:
        self._domain, self._levels, self._strain = domain, levels, strain
        self._workspace, self._rule = levels.workspace, Rule(strain.space)
        self._kept = _KEPT_IN_CREEP if creeps else _KEPT
        self._inverse: Inverse | None = None
        self._means = np.zeros((domain.mesh.cell_count, strain.width, strain.width))
        self._elastic: Elastic | None = None
        self._fits = True

    @functools.cached_property
    def _nodes(self) -> Nodes:
        return lagrange_nodes(self._domain.mesh, self._domain.space.degree)

    @functools.cached_property
    def _coarse(self) -> Continuous:
        return self._levels.on(self._nodes)

    def update(self, rock: Rock, elastic: Elastic, cells: Ints, softness: Floats) -> None:
        """`softness` is the derivative of the relief in these cells."""
        k, means = self._strain.width, np.zeros_like(self._means)
        means[cells] = softness[:, :k, :k]
        left = np.linalg.norm((np.eye(k) + self._means) @ mandel.DEVIATORIC[:k, :k], axis=(1, 2))
        changed = np.linalg.norm(means - self._means, axis=(1, 2)) > _CHANGED * left / 2
        changed, soft = reduce(self._domain.comm, [changed.sum(), len(cells)])
        if self._fits and (elastic is not self._elastic or changed > _STALE * soft):
            self._means, self._elastic, self._rock = means, elastic, rock
            with phase("preconditioner"):
                self._factorise(rock, elastic, cells, softness)

    def _factorise(self, rock: Rock, elastic: Elastic, cells: Ints, softness: Floats) -> None:
        workspace, coarse, d = self._workspace, self._coarse, self._domain.mesh.dimension
        if self._inverse:
            self._inverse.close()
        corners = self._nodes.of_simplices
        free = self._touched(corners[cells])
        self._free = np.flatnonzero(free[: coarse.owned])
        simplices = np.flatnonzero(free[corners].any(axis=1))
        rows = np.full(len(corners), -1)
        rows[cells] = np.arange(len(cells))
        pieces = (
            (own, self._tensors(rock, own, softness, rows[own]))
            for own in (simplices[part] for part in chunks(len(simplices), 1 << 11))
        )
        local = coarse.summed(itertools.chain(pieces, self._supports(elastic)), d)
        local.eliminate_zeros()
        whole = coarse.distributed(local, d)
        chosen = PETSc.IS().createBlock(
            d, coarse.numbers[self._free].astype(PETSc.IntType), workspace.comm
        )
        matrix = workspace.keep(whole.createSubMatrix(chosen, chosen))
        workspace.release(whole, workspace.keep(chosen))
        megabytes = resources.spare_megabytes(workspace.comm, solving=True)
        options = {**presets.DIRECT, "mat_mumps_icntl_23": megabytes}
        self._inverse = Inverse(workspace, matrix, options, only=())
        if self._inverse.failed:
            self._inverse.close()
            self._inverse, self._fits = None, False
            workspace.notes.warn(
                "there is too little memory to factorise the zone that yields or creeps; the iterations "
                "will be slow, and errors may be far above solver.tolerance, so lower that"
            )

    def _touched(self, nodes: Ints) -> Bools:
        """On any rank."""
        halo, marks = self._coarse.halo, np.zeros(self._nodes.count)
        marks[nodes] = 1
        return halo.extend(halo.fold(marks)) > 0

    def _strains(self, simplices: Ints) -> Floats:
        """Of the modes of the displacement: (simplex, mode of the strain, component, unknown)."""
        space, d, k = self._domain.space, self._domain.mesh.dimension, self._strain.width
        sites = Sites(space.mesh, simplices, self._rule.points)
        slopes, strains = space.slopes(sites), np.zeros((*sites.shape, k, space.modes, d))
        for component, (i, j) in enumerate(zip(mandel.ROWS[:k], mandel.COLUMNS[:k], strict=True)):
            if j < d:
                strains[:, :, component, :, i] += slopes[:, :, j] * mandel.SCALES[component] / 2
                strains[:, :, component, :, j] += slopes[:, :, i] * mandel.SCALES[component] / 2
        if space.mesh.axisymmetric:
            strains[:, :, 2, :, 0] = space.basis(sites) / sites.points[..., :1]
        tests = self._strain.space.basis(sites) * sites.shares(self._rule.weights)[..., None]
        moments = tests.swapaxes(1, 2) @ strains.reshape(*sites.shape, -1) / space.constant**2
        return np.reshape(moments, (len(simplices), -1, k, space.modes * d))

    def _tensors(self, rock: Rock, simplices: Ints, softness: Floats, rows: Ints) -> Floats:
        """In each simplex's own basis, with φ eliminated."""
        space, k, strains = self._domain.space, self._strain.width, self._strains(simplices)
        if space.inclusion is not None:
            unit = np.eye(space.mesh.dimension)
            strains = strains @ np.kron(np.linalg.inv(space.inclusion[simplices]), unit)[:, None]
        mu, lam = rock.mu[simplices], rock.lam[simplices]
        stiffness = (
            rock.fabric.stiffness[simplices]
            if rock.fabric
            else mandel.isotropic(mu, lam + 2 * mu / 3)
        )
        shape = len(simplices), -1, strains.shape[-1]
        stresses = np.reshape(stiffness[:, None, :k, :k] @ strains, shape)
        soft = rows >= 0
        stresses[soft] += (1 - self._kept) * softness[rows[soft]] @ stresses[soft]
        tensors = strains.reshape(shape).swapaxes(1, 2) @ stresses
        tensors += np.multiply.outer(_LOOSE * mu / space.mesh.diameter**2, np.eye(shape[2]))
        return np.asarray(space.mass[simplices, None, None] * tensors)

    def _supports(self, elastic: Elastic) -> Iterator[Piece]:
        """Their penalty alone: the other terms of a weak support would outweigh soft cells."""
        facets, space = self._domain.boundary, self._domain.space
        held, trace = elastic.data["held"], elastic.data["trace"]
        assert isinstance(held, OnFacets) and isinstance(trace, OnFacets)
        rows = np.flatnonzero(held.boundary.any(axis=(1, 2)))
        sites, weights = space.facet_sites(facets.facets[rows])
        table = space.tabulate(sites.barycentric)[0]
        factors = self._rock.mu[sites.cells] * trace.boundary[rows, 0] * facets.areas[rows]
        masses = table.swapaxes(1, 2) @ (
            table * (sites.shares(weights) * factors[:, None])[..., None]
        )
        size = space.modes * space.mesh.dimension
        yield (
            sites.simplices,
            np.einsum("fmn,fab->fmanb", masses, held.boundary[rows]).reshape(-1, size, size),
        )
        for spring in elastic.springs.values():
            yield (
                spring.sites.simplices,
                spring.tensors(space.tabulate(spring.sites.barycentric)[0][:, 0]),
            )

    def __call__(self, forces: Floats) -> Vector:
        if not self._inverse:
            return {}
        coarse, domain = self._coarse, self._domain
        right = coarse.halo.fold(coarse.restrict(forces))
        nodal = np.zeros_like(right)
        nodal[self._free] = self._inverse(right[self._free])
        u, phi = coarse.prolong(coarse.halo.extend(nodal), forces.shape), domain.phi_space.zeros()
        assert self._elastic
        self._elastic.divergence.matrix.multiply(u, phi, -1.0)
        return {"u": u, "phi": phi * (self._rock.carried_lam / domain.space.mass)[:, None]}
