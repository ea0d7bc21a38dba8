"""The initial total stress. It is at rest until a total load releases it."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.schema import Lithostatic, Overburden
from thm3d.errors import ConvergenceError
from thm3d.fem.matrix import BlockMatrix, Ordering
from thm3d.fem.operator import Operator
from thm3d.fem.space import Sites
from thm3d.linalg.krylov import solve_field
from thm3d.linalg.twolevel import Cycle, Levels
from thm3d.parallel import largest
from thm3d.physics.carried import Carried
from thm3d.physics.pores import Pores
from thm3d.physics.voids import Voids
from thm3d.problem.domain import Domain

_VOIDS = 500  # each solve gets through one more void of a column


class Prestress:
    def __init__(self, domain: Domain, levels: Levels, pores: Pores) -> None:
        initial, rock, means = pores.initial, pores.materials.at(0.0), domain.space.means
        self._domain, self._given, self._up = domain, domain.case.initial.stress, initial.column.up
        self.vertical: Floats | None = None  # of a lithostatic stress, compression positive
        if self._given is None:
            return
        if isinstance(self._given, Lithostatic):
            self._shares = self._ratios(self._given.lithostatic)
        if isinstance(initial, Carried):
            self.vertical = initial.overburden
            return
        fluid = pores.fluid.properties(means(initial.p), means(initial.T))
        weight = (rock.porosity * fluid.density + rock.solid_density) * initial.column.gravity
        if isinstance(self._given, Lithostatic):
            self.vertical = self._weigh(weight, levels) + domain.space.uniform(
                self._given.lithostatic.overburden
            )
        else:
            domain.sampler.tensor(
                self._given, domain.sampler.middles(np.arange(domain.mesh.simplex_count)), 0.0
            )
            if not initial.column.gravity or pores.materials.all_give("grain_density"):
                self._report_imbalance(weight)

    def at(self, sites: Sites) -> Floats:
        """(simplex, point, 3, 3), with the mesh's own axes first. A filling has none."""
        stress, stage = self._original(sites), self._domain.stage
        if stage and stage.fill_times:
            stress[stage.filled[sites.cells]] = 0
        return stress

    def _original(self, sites: Sites) -> Floats:
        if self._given is None:
            return np.zeros((*sites.shape, 3, 3))
        if isinstance(self._given, Lithostatic):
            assert self.vertical is not None
            return -self._domain.space.values(self.vertical, sites)[..., None, None] * self._shares
        return self._domain.sampler.tensor(self._given, sites, 0.0, check=False)

    def _weigh(self, weight: Floats, levels: Levels) -> Floats:
        """The weight of the ground straight above each point, whatever the layers and the surface."""
        domain, space, mesh = self._domain, self._domain.space, self._domain.mesh
        data = {"down": np.broadcast_to(-self._up, (len(mesh.cell_of), mesh.dimension))}
        matrix = domain.assembler.matrix(
            domain.forms.descent, data, BlockMatrix(mesh, space.modes, space.modes, symmetric=False)
        )
        operator = Operator(matrix, [], Ordering.of(mesh, np.argsort(-mesh.centres @ self._up)))
        cycle, shifts = Cycle(levels), np.zeros(mesh.cell_count)
        cycle.update(operator, shifts)
        voids, own = Voids(domain, self._up), space.uniform(weight * space.mass)
        name, load = "the lithostatic stress", own
        for _ in range(_VOIDS):
            vertical = solve_field(levels.workspace, operator, shifts, cycle, load, 1e-10, name)
            before, load = load, own + voids.load(vertical, weight) if voids.count else own
            if largest(mesh.comm, np.abs(load - before)) <= 1e-8 * largest(mesh.comm, np.abs(load)):
                return vertical
        raise ConvergenceError(f"{name} does not settle: over {_VOIDS} voids lie above one another")

    def _ratios(self, given: Overburden) -> Floats:
        if self._domain.mesh.axisymmetric and given.ratios[0] != given.ratios[-1]:
            cause = "a body of revolution is at rest only if both ratios are the same"
            self._domain.source.refuse([(("initial", "stress", "lithostatic", "ratios"), cause)])
        up = np.pad(self._up, (0, 3 - len(self._up)))
        first = np.cross(up, [0, 0, 1])  # in 2D, the horizontal of the section
        if len(self._up) == 3:
            north = np.eye(3)[1] if abs(up[1]) < 0.9 else -np.eye(3)[2]
            east = np.cross(north, up) / np.linalg.norm(np.cross(north, up))
            first = np.cos(given.azimuth) * np.cross(up, east) + np.sin(given.azimuth) * east
        second = np.cross(up, first)
        return np.asarray(
            np.outer(up, up)
            + given.ratios[0] * np.outer(first, first)
            + given.ratios[-1] * np.outer(second, second)
        )

    def _report_imbalance(self, weight: Floats) -> None:
        domain, d = self._domain, self._domain.mesh.dimension
        stress = domain.space.project(lambda sites: self.at(sites)[..., :d, :d], d, d, extra=0)
        middles = domain.sampler.middles(np.arange(domain.mesh.simplex_count))
        force = np.einsum("sabb->sa", domain.space.gradients(stress, middles)[:, 0])
        if domain.mesh.axisymmetric:
            own = self.at(middles)[:, 0]
            force += (own[:, :2, 0] - own[:, 2, 2, None] * [1, 0]) / middles.points[:, 0, :1]
        force = domain.mesh.mean_to_cells(force)
        excess = domain.mesh.mean(np.linalg.norm(force - np.outer(weight, self._up), axis=1))
        noise = 1e-6 * domain.space.norm(stress) / domain.mesh.volume**0.5 / domain.mesh.diameter
        if excess > max(0.01 * domain.mesh.mean(weight), noise):
            place = domain.source.place(("initial", "stress"))
            domain.notes.warn(
                f"{place}: out of balance with the ground's weight by {excess:.3g} N/m^3 on average; this moves nothing, but it shows in the stresses"
            )
