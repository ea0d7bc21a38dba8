"""The balance of fluid mass: what is stored, against what Darcy's law moves."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, sum_by
from thm3d.fem.vectors import add_scaled
from thm3d.forms import storage
from thm3d.laws.rock import Rock
from thm3d.linalg.fieldsplit import Approximate
from thm3d.linalg.jacobian import Mass, Stencil
from thm3d.linalg.nullspace import NullMode
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Budget, Output, Physics, Report, Sampler, Term
from thm3d.model.state import Field, Point, Scale, Step, Vector
from thm3d.parallel import largest, smallest, total
from thm3d.physics import drainage, nullmodes
from thm3d.physics.darcy import Darcy
from thm3d.physics.faults.flow import FaultFlow
from thm3d.physics.mechanics import Mechanics
from thm3d.physics.pores import START, Pores, Slopes
from thm3d.problem.domain import Domain
from thm3d.timing import phase


class Flow(Physics):
    name = "flow"

    def __init__(
        self,
        domain: Domain,
        pores: Pores,
        darcy: Darcy,
        mechanics: Mechanics | None,
        anchors: Sequence[Callable[[Step], Ints]],
        faults: FaultFlow | None,
    ) -> None:
        """`anchors` give the cells in which other physics set the pressure's level."""
        self._domain, self._pores, self._darcy = domain, pores, darcy
        self._mechanics, self._anchors, self._faults = mechanics, anchors, faults
        drives = largest(domain.comm, np.abs(pores.rock(Step()).alpha)) if mechanics else 1.0
        scale = Scale(drives=drives, rests=1, follows=1)
        self.fields = (Field("p", "pressure", domain.space, (), pores.initial.p, scale, order=1),)
        self.outputs = {
            "pressure": Output(0, "pressure"),
            "darcy_velocity": Output(1, "velocity", 4),
        }
        self._porous = pores.materials.all_give("porosity")
        derived = {"permeability": Output(2, "area", 4)}
        derived |= {"porosity": Output(0, "")} if self._porous else {}
        self.outputs |= {
            name: own for name, own in derived.items() if name in domain.case.output.fields
        }
        self._following = pores.following.get("flow")

    def terms(self) -> Sequence[Term]:
        darcy = self._darcy
        transport = Term(
            "p",
            darcy.add_residual,
            lambda at: {"p": Stencil(darcy.approximate(at))},
            lambda at: [("boundaries", darcy.inflows(at))],
        )
        if self._domain.steady:
            return (transport,)
        return transport, Term("p", self._add_storage, self._storage_blocks)

    def budgets(self) -> Sequence[Budget]:
        space, pores = self._domain.space, self._pores

        def stored(at: Point) -> Floats:
            return space.means(pores.fluid_gained(at)) * space.mesh.volumes

        return (Budget("fluid", "volume", "p", stored, lambda _, left: space.sums(left["p"])),)

    def _add_storage(self, at: Point, into: Floats) -> None:
        add_scaled(into, self._domain.space.mass, self._pores.fluid_gained(at), -at.step.rate)

    def _storage_blocks(self, at: Point) -> Blocks:
        return self._masses(self._pores.rock(at.step), self._pores.slopes(at), at.step.rate)

    @latest
    def _masses(self, rock: Rock, slopes: Slopes, rate: float) -> Blocks:
        factors = rate * self._domain.space.mass * slopes.density_ratio
        return {key: Mass(factors * own) for key, own in self._capacities(rock, slopes).items()}

    def _capacities(self, rock: Rock, slopes: Slopes) -> Vector:
        content = storage.fluid_content(c0=slopes.c0, b0=slopes.b0, alpha=rock.alpha)
        return self._pores.by_fields(rock, content)

    def _uniaxial(self, at: Point) -> tuple[Floats, Floats]:
        """The storage if the rock were held, and what it adds by straining along one axis."""
        rock, slopes = self._pores.rock(at.step), self._pores.slopes(at)
        if self._mechanics:
            return slopes.c0, rock.alpha**2 / (rock.lam + 2 * rock.mu)
        return self._capacities(rock, slopes)["p"], np.zeros(len(slopes.c0))

    # A level that nothing sets

    def null_modes(self, at: Point) -> Sequence[NullMode]:
        return self._levels(at.step)

    @latest
    def _levels(self, step: Step) -> list[NullMode]:
        domain, darcy, rock = self._domain, self._darcy, self._pores.rock(step)
        anchors = [darcy.diffusion.anchors(darcy.conditions(step))]
        anchors += [each(step) for each in self._anchors]
        free = ~nullmodes.in_bodies(domain, np.concatenate(anchors))
        if free.any() and step.rate:
            free &= ~self._stores(step)
        modes = nullmodes.levels(domain, "p", "pressure", free)
        if not (modes and step.rate and self._mechanics):
            return modes
        # In a confined body φ follows the pressure.
        alpha, width = largest(domain.comm, rock.alpha), domain.phi_space.modes
        phis = (np.pad(-alpha * mode.right["p"][:, :1], ((0, 0), (0, width - 1))) for mode in modes)
        return [
            NullMode("p", mode.right | {"phi": phi}, mode.left | {"phi": step.rate * phi})
            for mode, phi in zip(modes, phis, strict=True)
        ]

    def _stores(self, step: Step) -> Bools:
        """For each body, whether a uniform rise in pressure would store anything."""
        domain, pores = self._domain, self._pores
        rock, slopes = pores.rock(step), pores.reference_slopes(step)
        own = slopes.c0 if self._mechanics else self._capacities(rock, slopes)["p"]
        cells = np.flatnonzero((own != 0) | (pores.heating * slopes.b0 != 0))
        if self._mechanics:
            alpha = largest(domain.comm, rock.alpha)
            if alpha != smallest(domain.comm, rock.alpha):
                cells = np.arange(domain.mesh.cell_count)
            elif alpha:
                cells = np.append(cells, self._mechanics.unconfined(step))
        return nullmodes.in_bodies(domain, cells)

    def check(self, at: Point, external: Callable[[str], Floats]) -> None:
        domain, pores, facets, step = self._domain, self._pores, self._domain.boundary, at.step
        cause = "it is so far below the porosity that the storage is negative"
        if step.rate:
            pores.materials.refuse(pores.reference_slopes(step).c0 < 0, "biot_coefficient", cause)
        if self._following and domain.transient and not at.past.states[0].time:
            self._following.review(START)
        if not (modes := self.null_modes(at)):
            return
        mesh, cells = domain.mesh, facets.cells
        inflows = facets.means(self._darcy.conditions(step).inflow) * facets.areas
        inflows *= pores.slopes(at).density_ratio[cells]
        net, sizes = (sum_by(cells, each, mesh.cell_count) for each in (inflows, np.abs(inflows)))
        parts = [domain.space.sums(external("p"))]
        if step.rate and self._mechanics:
            rock = pores.rock(step)
            strains = [each.changes["strain"] for each in pores.past(at.past, rock)]
            before = domain.space.means(at.past.combine(strains)) * mesh.volumes
            parts += [step.rate * rock.alpha * v for v in (before, -self._mechanics.swelling(step))]
        net, sizes = net + sum(parts), sizes + sum(map(np.abs, parts))
        for mode in modes:
            remedy = "give pressure on a boundary, or balance what enters and leaves"
            nullmodes.refuse_if_driven(domain, mode, net, sizes, "the pressure level", remedy)

    # Hints for the solvers

    def cycle(self, key: str) -> Approximate:
        return self._darcy.diffusion.cycle(self._pores.permeability(START))

    def shifts(self, at: Point, key: str) -> Floats | float:
        k, conditions = self._pores.mobility(at), self._darcy.conditions(at.step)
        return self._darcy.diffusion.shifts(k, conditions, self.null_modes(at))

    def coupling_strength(self, at: Point) -> float:
        """The mean share of a change in fluid content that the rock takes up by straining."""
        mesh, (held, strained) = self._domain.mesh, self._uniaxial(at)
        drained = self._pores.mobility(at).mean * (np.pi / mesh.diameter) ** 2
        return mesh.mean(at.step.rate * strained / (at.step.rate * (strained + held) + drained))

    # Results

    def whole(self, at: Point) -> Vector:
        domain, initial, p = self._domain, self._pores.initial.p, at.fields["p"]
        if domain.transient and at.step.length and domain.case.discretization.limiter is not False:
            with phase("limiter"):
                conditions, facets = self._darcy.conditions(at.step), domain.boundary
                rows = np.flatnonzero(conditions.held)
                held = conditions.given[rows] - domain.space.values(initial, facets.sites[rows])
                mobility, capacity = self._pores.mobility(at).mean, np.add(*self._uniaxial(at))
                cells, held = facets.cells[rows], np.column_stack([held.min(1), held.max(1)])
                if self._faults:
                    pairs = zip((cells, held), self._faults.drains(at), strict=True)
                    cells, held = map(np.concatenate, pairs)
                p = drainage.calmed(domain, p, mobility, capacity, at.step.elapsed, cells, held)
        return {"pressure": initial + p}

    def samplers(self, at: Point, whole: Vector) -> Mapping[str, Sampler]:
        values, lacking = self._domain.space.values, 3 - self._domain.mesh.dimension
        samplers: dict[str, Sampler] = {
            "pressure": functools.partial(values, whole["pressure"]),
            "darcy_velocity": self._darcy.velocity(at, whole["pressure"]),
        }
        if "porosity" in self.outputs:
            samplers["porosity"] = functools.partial(values, self._pores.porosity(at))
        if "permeability" in self.outputs:
            tensors, padding = self._pores.permeability(at), [(0, 0)] * 2 + [(0, lacking)] * 2
            samplers["permeability"] = lambda sites: np.broadcast_to(
                np.pad(tensors[sites.cells, None], padding), (*sites.shape, 3, 3)
            )
        return samplers

    def means(self, at: Point) -> Vector:
        """Of each cell: the permeability, as its mean over the mesh's axes, and the porosity if that is given."""
        domain, pores = self._domain, self._pores
        found = {
            "permeability": np.einsum("caa->c", pores.permeability(at)) / domain.mesh.dimension
        }
        return found | (
            {"porosity": domain.space.means(pores.porosity(at))} if self._porous else {}
        )

    def report(self, at: Point, whole: Vector) -> Report:
        domain, facets = self._domain, self._domain.boundary
        volumes = self._darcy.inflows(at) / self._pores.slopes(at).density_ratio[facets.cells]
        return {
            "boundaries": {
                name: {"fluid_inflow": total(domain.comm, volumes[mask]) * domain.mesh.thickness}
                for name, mask in facets.masks.items()
            }
        }

    def guides(self, at: Point) -> Vector:
        return self._following.guides(at) if self._following else {}

    def unsettled(self, at: Point) -> float:
        return self._following.unsettled(at) if self._following else 0.0

    def local_errors(
        self, at: Point, estimate: Vector, allowed: Mapping[str, float], tolerance: float
    ) -> dict[str, float]:
        return self._following.errors(at, "p", estimate) if self._following else {}

    def suspicion(self, at: Point) -> str | None:
        return self._following.suspicion(at) if self._following else self._pores.suspicion(at)

    def review(self, at: Point, whole: Vector) -> None:
        if self._following:
            self._following.review(at)
        self._pores.warn_unless_liquid(at, whole)
