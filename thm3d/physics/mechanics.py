"""Equilibrium, in the displacement u and the total pressure φ.

The stress is σ0 + 2μ ε + (φ + λₑ div u) I. The initial stress σ0 is taken to balance the weight and
the initial tractions, so the equations hold only what changes. A total load releases σ0·n.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text, sum_by
from thm3d.fem.assembler import Data
from thm3d.fem.kernels import BOUNDARY, Integrals
from thm3d.fem.vectors import add_rows, add_scaled
from thm3d.laws.rock import Rock
from thm3d.linalg.faulted import Faulted
from thm3d.linalg.fieldsplit import Approximate, Schur
from thm3d.linalg.jacobian import Mass, Stencil
from thm3d.linalg.nullspace import NullMode
from thm3d.linalg.twolevel import Cycle, Factorised, Levels
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Output, Physics, Report, Sampler, Term
from thm3d.model.state import Field, Point, Scale, State, Step, Vector
from thm3d.parallel import largest, reduce
from thm3d.physics import confinement, nullmodes
from thm3d.physics.pores import Pores, combined
from thm3d.physics.prestress import Prestress
from thm3d.physics.rock.extra import ExtraStress
from thm3d.physics.stiffness import Elastic, Stiffness
from thm3d.physics.stress import Stresses
from thm3d.problem.boundaries import Boundaries, Loading, Pin
from thm3d.problem.domain import Domain

# A load across a free motion may have this share along it, from rounding in the normals alone.
_ACROSS = 1e-4
_LOADED = 0.1  # of the greatest initial traction: more than a ground surface gets from its cells


class Mechanics(Physics):
    name = "mechanics"

    def __init__(
        self, domain: Domain, levels: Levels, boundaries: Boundaries, pores: Pores
    ) -> None:
        self._domain, self._levels, self._boundaries, self._pores = (
            domain,
            levels,
            boundaries,
            pores,
        )
        mesh, facets, d = domain.mesh, domain.boundary, domain.mesh.dimension
        self.prestress = Prestress(domain, levels, pores)
        self._stiffness = Stiffness(domain, pores.materials)
        self._initial_traction = np.einsum(
            "fqab,fb->fqa", self.prestress.at(facets.sites)[..., :d, :d], facets.normals
        )
        stiffness = 1 / mesh.mean(1 / pores.rock(Step()).mu) / mesh.diameter
        phi_scale = Scale(drives=1, follows=1, auxiliary=True)
        u_scale = Scale(drives=stiffness, follows=1 / stiffness)
        self.fields = (
            Field("phi", "total pressure", domain.phi_space, scale=phi_scale, order=2),
            Field("u", "displacement", domain.space, (d,), scale=u_scale, order=3, leads=False),
        )
        pores.solid = self.means
        self.extra = None
        if domain.case.inelastic or pores.rock(Step()).fabric:
            self.extra = ExtraStress(
                domain, levels, pores, self.prestress, self.elastic, self._at_zero
            )
        self.outputs = {
            "displacement": Output(1, "displacement"),
            "total_pressure": Output(0, "pressure"),
            "stress": Output(2, "pressure", 4),
        }
        knows_alpha = any(map(pores.materials.all_give, ("alpha", "biot_coefficient")))
        if knows_alpha or not domain.case.initial.pressure:
            self.outputs["effective_stress"] = Output(2, "pressure", 4)

    def terms(self) -> Sequence[Term]:
        return (
            Term("u", self._add_momentum, self._momentum_blocks),
            Term("phi", self._add_divergence, self._divergence_blocks),
            Term("phi", self._add_strain, self._strain_blocks),
        )

    def loading(self, step: Step) -> Loading:
        return self._boundaries.mechanics(step, self._initial_traction)

    def elastic(self, step: Step) -> Elastic:
        return self._stiffness.elastic(self._pores.rock(step), self.loading(step))

    # A_e(u, v) - B(φ, v) = loads

    def _add_momentum(self, at: Point, into: Floats) -> None:
        elastic = self.elastic(at.step)
        self._add_loads(at, self._domain.forms.momentum_residual, into)
        if not elastic.rounded:
            elastic.elasticity.matrix.multiply(at.fields["u"], into, -1.0)
            elastic.divergence.matrix.multiply(at.fields["phi"], into, transposed=True)
        for pin, given in self.loading(at.step).pins.items():
            spring = elastic.springs[pin]
            basis = self._domain.space.basis(spring.sites)[:, 0, :, None]
            add_rows(into, spring.sites.cells, basis * (spring.weights @ given)[:, None])

    def _momentum_blocks(self, at: Point) -> Blocks:
        elastic = self.elastic(at.step)
        return {
            "u": Stencil(elastic.elasticity),
            "phi": Stencil(elastic.divergence, -1.0, transposed=True),
        }

    # B(ψ, u) + D(φ, ψ) + (strain, ψ) = 0

    def _add_divergence(self, at: Point, into: Floats) -> None:
        elastic = self.elastic(at.step)
        self._add_loads(at, self._domain.forms.divergence_residual, into)
        if not elastic.rounded:
            elastic.divergence.matrix.multiply(at.fields["u"], into, -1.0)
        stabilisation = self._stiffness.stabilisation(self._pores.rock(at.step))
        stabilisation.matrix.multiply(at.fields["phi"], into, -1.0)

    def _divergence_blocks(self, at: Point) -> Blocks:
        return {
            "u": Stencil(self.elastic(at.step).divergence),
            "phi": Stencil(self._stiffness.stabilisation(self._pores.rock(at.step))),
        }

    def _add_strain(self, at: Point, into: Floats) -> None:
        changes = self._pores.changes(at.fields)
        for key, mass in self._strain_masses(self._pores.rock(at.step)).items():
            if key in changes:
                add_scaled(into, mass, changes[key], -1.0)

    def _strain_blocks(self, at: Point) -> Blocks:
        return {key: Mass(m) for key, m in self._strain_masses(self._pores.rock(at.step)).items()}

    @latest
    def _strain_masses(self, rock: Rock) -> Vector:
        slopes = self._pores.strain_slopes(rock)
        return {key: self._domain.space.mass * slope for key, slope in slopes.items()}

    def _add_loads(self, at: Point, form: Integrals, into: Floats) -> None:
        """Rounded matrices only steer the solver; the whole residual then comes from the form."""
        rounded = self.elastic(at.step).rounded
        data, kinds = self.data(at, solved=rounded), [] if rounded else [BOUNDARY]
        into -= self._domain.assembler.vector(form, data, np.zeros_like(into), kinds)

    def data(self, at: Point, *, solved: bool = False) -> Data:
        """For the residual forms: at the point's fields if `solved`, or else at zero."""
        field = self._domain.assembler.field
        fields = {key: field(at.fields[key]) for key in ("u", "phi") if solved}
        return {**self._at_zero(at.step), **fields}

    def _at_zero(self, step: Step) -> Data:
        return self._fitted(self.elastic(step), self.loading(step))

    @latest
    def _fitted(self, elastic: Elastic, loading: Loading) -> Data:
        fit = self._domain.boundary.fit
        given = {"given": fit(loading.given), "traction": fit(loading.traction)}
        return {**elastic.data, **given, "u": None, "phi": None}

    def remember(self, at: Point) -> Vector:
        return {"strain": self._pores.local(at).changes["strain"]} if self._domain.transient else {}

    def means(self, at: Point) -> Vector:
        """Of each cell, for properties that follow the state."""
        domain, stresses = self._domain, self.stresses(at, self._pores.whole("p", at.fields))
        middles = domain.sampler.middles(np.arange(domain.mesh.simplex_count))
        mean = domain.mesh.mean_to_cells(np.einsum("sqaa->s", stresses.effective(middles)) / 3)
        plastic = 0 * mean
        if self.extra and self.extra.points:
            field = self.extra.points.field(stresses.known, "plastic")
            plastic = self.extra.strain.space.means(field[..., -1])
        return {"mean_effective_stress": mean, "plastic_strain": plastic}

    def stresses(self, at: Point, p: Floats) -> Stresses:
        return Stresses(self._domain, self.prestress, self._pores.rock(at.step), at, p, self.extra)

    def migrate(self, state: State) -> State:
        slopes = self._pores.strain_slopes(self._pores.rock(Step(state.time)))
        strain = combined(self._domain.space, slopes, state.fields)
        return replace(state, memory=state.memory | {"strain": strain})

    # What the supports leave free

    def null_modes(self, at: Point) -> Sequence[NullMode]:
        loading = self.loading(at.step)
        return self._rigid_motions(loading.held, tuple(loading.pins))

    @latest
    def _rigid_motions(self, held: Floats, pins: tuple[Pin, ...]) -> list[NullMode]:
        facets, d = self._domain.boundary, self._domain.mesh.dimension
        corners = self._domain.mesh.facet_corners(facets.facets).reshape(-1, d)
        supports = [(np.repeat(facets.cells, d), corners, np.repeat(held, d, axis=0))]
        for pin in pins:
            sites = pin.located.sites
            supports.append(
                (sites.cells, sites.points[:, 0], np.tile(pin.held, (sites.shape[0], 1, 1)))
            )
        return nullmodes.rigid_motions(
            self._domain, *map(np.concatenate, zip(*supports, strict=True))
        )

    def check(self, at: Point, external: Callable[[str], Floats]) -> None:
        self._warn_of_loaded_walls(self.loading(at.step).untouched)
        if not (modes := self.null_modes(at)):
            return
        domain, loads = self._domain, external("u")
        # Given displacements do no work along a free motion, but they would swell the loads' size.
        data = {**self.data(at), "given": None}
        form = domain.forms.momentum_residual
        loads -= domain.assembler.vector(form, data, np.zeros_like(loads), [BOUNDARY])
        for mode in modes:
            motion = mode.right["u"]
            work = np.einsum("cma,cma->c", loads, motion)
            most = np.einsum(
                "cm,cm->c", *(np.linalg.norm(each, axis=2) for each in (loads, motion))
            )
            sizes, remedy = np.abs(work) + _ACROSS * most, "hold the body, or balance the loads"
            nullmodes.refuse_if_driven(domain, mode, work, sizes, "a rigid motion", remedy)

    @latest
    def _warn_of_loaded_walls(self, untouched: Bools) -> None:
        domain, facets = self._domain, self._domain.boundary
        sizes = np.linalg.norm(facets.means(self._initial_traction), axis=1)
        loaded = untouched & (sizes > _LOADED * largest(domain.comm, sizes))
        places = np.concatenate(
            domain.comm.allgather(facets.sites[np.flatnonzero(loaded)[:1]].points)
        )
        if len(places):
            domain.notes.warn(
                f"{domain.source.place(('initial', 'stress'))}: boundaries with no load and no support keep this stress, for example at "
                f"{point_text(places[0].mean(axis=0))}; give `total_load: 0` for a free wall, or `load: 0` to keep it",
                "loaded walls",
            )

    def unconfined(self, step: Step) -> Ints:
        """The cells through whose boundary the body is free to swell."""
        facets = self._domain.boundary
        across = np.einsum("fa,fab,fb->f", facets.normals, self.loading(step).held, facets.normals)
        return np.asarray(facets.cells[facets.is_outer & (across < 1 - 1e-9)])

    def swelling(self, step: Step) -> Floats:
        """The volume that given displacements add to each cell."""
        facets, given = self._domain.boundary, self.loading(step).given
        volumes = np.einsum("fa,fa,f->f", facets.means(given), facets.normals, facets.areas)
        return sum_by(facets.cells, volumes, self._domain.mesh.cell_count)

    # Hints for the solvers

    def cycle(self, key: str) -> Approximate:
        return self._u_cycle if key == "u" else self._phi_cycle

    @functools.cached_property
    def _u_cycle(self) -> Cycle | Faulted:
        levels, faults, d = self._levels, self._domain.faults, self._domain.mesh.dimension
        if faults and faults.moving.any():
            return Faulted(levels, levels.on(faults.moving_nodes), ("u",), d)
        return Cycle(levels, [levels.vertices], d)

    @functools.cached_property
    def _phi_cycle(self) -> Cycle | Factorised:
        domain, levels = self._domain, self._levels
        # The safe D is no stronger than the mass beside it; a chosen one may be far stronger.
        if domain.case.discretization.penalty == "safe" or not domain.phi_space.degree:
            return Cycle(levels)
        if domain.mesh.polytopal:  # their functions of little jump have no local basis
            return Factorised(levels.workspace)
        return Cycle(levels, [levels.without_jumps(domain.phi_space.degree)])

    def shifts(self, at: Point, key: str) -> Floats | float:
        if key == "phi" or not self.null_modes(at):
            return 0.0
        mesh, mu = self._domain.mesh, self._pores.rock(at.step).mu
        return nullmodes.SINGULAR_SHIFT * mu * mesh.masses / mesh.diameter**2

    def schur(self, step: Step) -> Schur:
        return self._schur(self._pores.rock(step), step)

    @latest
    def _schur(self, rock: Rock, step: Step) -> Schur:
        """B A⁻¹ Bᵀ is about 1/2μ under uniaxial strain, and d times that if the rock swells freely."""
        mesh, row = self._domain.mesh, self._strain_masses(rock)
        compliance = mesh.masses / (2 * rock.mu + rock.elastic_lam)
        own = row["phi"]
        level = confinement.level(self._domain, self.unconfined(step), own, compliance)
        return Schur("phi", row, own + compliance, own + mesh.dimension * compliance, level)

    # Results

    def whole(self, at: Point) -> Vector:
        return {"displacement": at.fields["u"]}

    def samplers(self, at: Point, whole: Vector) -> Mapping[str, Sampler]:
        domain, values, initial = self._domain, self._domain.space.values, self._pores.initial
        stresses = self.stresses(at, p := whole.get("pressure", initial.p))
        return {
            "displacement": lambda sites: domain.padded(values(whole["displacement"], sites)),
            "total_pressure": stresses.total_pressure,
            "stress": stresses.total,
            "effective_stress": stresses.effective,
            "initial_stress": self.prestress.at,
            "pore_pressure": functools.partial(values, p),
            "initial_pressure": functools.partial(values, initial.p),
        }

    def report(self, at: Point, whole: Vector) -> Report:
        """The force that acts on the body through each entry of `boundaries`."""
        domain, facets = self._domain, self._domain.boundary
        forces = facets.means(self._initial_traction) * (facets.areas * facets.is_outer)[:, None]
        forces -= domain.assembler.by_facet(
            domain.forms.momentum_residual, self.data(at, solved=True)
        )
        if self.extra:
            tractions = facets.means(self.extra.tractions(at, facets.sites, facets.normals))
            held = self.loading(at.step).held
            forces += np.einsum("fab,fb,f->fa", held, tractions, facets.areas)
        sums = {name: forces[mask].sum(axis=0) for name, mask in facets.masks.items()}
        sums |= {name: np.zeros(domain.mesh.dimension) for name in self._boundaries.pins}
        for pin, given in self.loading(at.step).pins.items():
            spring = self.elastic(at.step).springs[pin]
            stretch = given - domain.space.values(at.fields["u"], spring.sites)[:, 0]
            sums[pin.name] = np.einsum("pab,pb->a", spring.weights, stretch)
        return {
            "boundaries": {
                name: {"force": (reduce(domain.comm, own) * domain.mesh.thickness).tolist()}
                for name, own in sums.items()
            }
        }
