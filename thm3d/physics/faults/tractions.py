"""The traction that a welded facet would carry, as the elasticity form has it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thm3d.arrays import Bools, Floats
from thm3d.case.values import Value
from thm3d.errors import InputError
from thm3d.fem.assembler import OnFacets
from thm3d.fem.sparse import Matrix, Subset, blocks
from thm3d.laws import mandel
from thm3d.model.latest import latest
from thm3d.model.state import Point, Step
from thm3d.physics.mechanics import Mechanics
from thm3d.physics.pores import START, Pores
from thm3d.physics.stiffness import Elastic
from thm3d.problem.domain import Domain


@dataclass(frozen=True, eq=False)
class Welded:
    """Rows are the components at the quadrature points of the facets with walls."""

    penalties: Floats  # by point
    moduli: Floats  # the shear modulus, by facet
    slopes: dict[str, tuple[Matrix, Subset]]  # by field


class Tractions:
    """They are effective: total, with the fault's pressure times its Biot coefficient."""

    def __init__(self, domain: Domain, pores: Pores, mechanics: Mechanics) -> None:
        assert domain.faults
        self._domain, self._pores, self._mechanics = domain, pores, mechanics
        self._faults, self._space = faults, space = domain.faults, domain.faults.all
        d, normals = domain.mesh.dimension, space.mesh.normals
        self.shape = len(normals), len(space.barycentric)
        self.normals = np.repeat(normals, self.shape[1], axis=0)
        stress = space.sampled(mechanics.prestress.at)[..., :d, :d]
        self._stress = np.einsum("fqab,fb->fqa", stress, normals).reshape(-1, d)
        self._shares = np.full((len(normals), 2), 0.5)
        if "flow" in domain.case.physics:  # a dry fault has the pressure of the more open side
            across = np.einsum(
                "fa,fsab,fb->fs", normals, space.of_walls(pores.permeability(START)), normals
            )
            self._shares = across / across.sum(axis=1, keepdims=True)
            self._shares[faults.wet_rows] = 0.5
        self._initial = np.einsum("fsq,fs->fq", space.traces(pores.initial.p), self._shares).ravel()
        biot = faults.given(space, "biot_coefficient", default=1.0)[: len(normals)]
        self._pushing = np.repeat(biot, self.shape[1])[:, None] * self.normals
        self._pressures = self._pressure_slopes() if "flow" in domain.case.physics else {}
        self.rest = self._stress + self._pushing * self._initial[:, None]
        if mechanics.extra:
            self._refuse_moving_beside(mechanics.extra.cells)

    def _refuse_moving_beside(self, cells: Bools) -> None:
        faults, surface = self._faults, self._space.mesh
        beside = self._space.of_walls(cells.astype(float)).any(axis=1)[: surface.cell_count]
        moving = faults.moving[surface.labels[: surface.cell_count]]
        for place, point in faults.first(self._space, beside & moving):
            raise InputError(
                f"{place}: a fault cannot move beside rock that yields, creeps or is bedded in its "
                f"mechanics, as at {point}; give the cells along it an isotropic, elastic material"
            )

    def _pressure_slopes(self) -> dict[str, tuple[Matrix, Subset]]:
        space, wet, rows = self._space, self._faults.wet, self._faults.wet_rows
        shares = self._shares.copy()
        shares[rows] = 0
        tables = space.wall_tables * shares[:, :, None, None]
        found = {}
        if wet is not space:
            found["p"] = (
                space.on_wall(0, tables[:, 0]) + space.on_wall(1, tables[:, 1]),
                space.beside,
            )
        if wet:
            table, columns = np.zeros((*self.shape, wet.modes)), np.zeros(self.shape[0], int)
            table[rows], columns[rows] = wet.table[: len(rows)], np.arange(len(rows))
            matrix = blocks(table, columns, max(1, len(wet.cells.cells)))
            found["pf"] = matrix[:, : len(wet.cells.cells) * wet.modes], wet.cells
        return found

    def welded(self, step: Step) -> Welded:
        return self._welded(self._mechanics.elastic(step))

    @latest
    def _welded(self, elastic: Elastic) -> Welded:
        domain, space, surface = self._domain, self._space, self._space.mesh
        mu, lam, trace = (elastic.data[key] for key in ("mu", "elastic_lam", "trace"))
        assert isinstance(mu, np.ndarray) and isinstance(lam, np.ndarray)
        assert isinstance(trace, OnFacets) and trace.interior is not None
        mu, lam, n = mu[surface.wall_cells], lam[surface.wall_cells], surface.normals
        weights, unit = mu[:, ::-1] / mu.sum(axis=1, keepdims=True), np.eye(n.shape[1])
        traces = np.broadcast_to(trace.interior[surface.rows], mu.shape)
        traces = np.take_along_axis(traces, surface.sides, 1)
        s = mu[:, 0] * weights[:, 0] * np.sum(weights * traces, axis=1)
        of_u, of_phi = [], []
        for side, sign in enumerate((1, -1)):
            sites, values = space.wall_sites(side), space.wall_tables[:, side]
            slopes = domain.space.slopes(sites)
            sheared = np.einsum("fqbm,fb,ac->fqamc", slopes, n, unit)
            sheared += np.einsum("fqam,fc->fqamc", slopes, n)
            if domain.mesh.axisymmetric:
                slopes[:, :, 0] += values / sites.points[..., :1]
            table = np.einsum("fqamc,f->fqamc", sheared, (weights * mu)[:, side])
            table += np.einsum("fqcm,fa,f->fqamc", slopes, n, (weights * lam)[:, side])
            table -= np.einsum("fqm,ac,f->fqamc", values, unit, sign * s)
            of_u.append(
                space.on_wall(side, table.reshape(*table.shape[:3], np.prod(table.shape[3:])))
            )
            pressed = np.einsum(
                "fqm,fa,f->fqam", domain.phi_space.basis(sites), n, weights[:, side]
            )
            of_phi.append(space.on_wall(side, pressed))
        found = {
            "u": (of_u[0] + of_u[1], space.beside),
            "phi": (of_phi[0] + of_phi[1], space.beside),
        }
        pushing = blocks(self._pushing[..., None], np.arange(len(self.normals)), len(self.normals))
        found |= {
            key: (sparse.csr_array(pushing @ own), cells)
            for key, (own, cells) in self._pressures.items()
        }
        return Welded(np.repeat(s, self.shape[1]), 2 * mu[:, 0] * weights[:, 0], found)

    def trial(self, at: Point) -> Floats:
        welded = self.welded(at.step)
        fields = tuple(at.fields[key] for key in welded.slopes)
        trial, extra = self._trial(welded, fields, self._unsolved(at.step)), self._mechanics.extra
        return self._with_extra(trial, extra.strained(at).extra, at.step) if extra else trial

    @latest
    def _with_extra(self, trial: Floats, stress: Floats, step: Step) -> Floats:
        """Only welded facets have any beside them."""
        space, d = self._space, trial.shape[1]
        mu = space.of_walls(self._pores.rock(step).mu)
        tables = space.wall_tables[..., : stress.shape[1]]
        weights = mu[:, ::-1] / mu.sum(axis=1, keepdims=True)
        mean = np.einsum("fs,fsqm,fsmk->fqk", weights, tables, space.of_walls(stress))
        tensors = mandel.unpacked(mean.reshape(len(trial), stress.shape[2]))[:, :d, :d]
        return np.asarray(trial + np.einsum("pab,pb->pa", tensors, self.normals))

    @latest
    def _trial(self, welded: Welded, fields: tuple[Floats, ...], pressure: Floats) -> Floats:
        trial = self._stress + self._pushing * pressure[:, None]
        for (matrix, cells), field in zip(welded.slopes.values(), fields, strict=True):
            trial += np.reshape(matrix @ cells.take(field).ravel(), trial.shape)
        return np.asarray(trial)

    def _unsolved(self, step: Step) -> Floats:
        """The part of the pressure that does not come from a field."""
        value = self._domain.case.prescribed.pressure
        return self._prescribed(value, step.time * value.varies_in_time) if value else self._initial

    @latest
    def _prescribed(self, value: Value, t: float) -> Floats:
        return self._space.sampled(lambda sites: self._domain.sampler.at(value, sites, t)).ravel()

    def pressure(self, at: Point) -> Floats:
        """The fault's own, at the points."""
        parts = (
            own @ cells.take(at.fields[key]).ravel()
            for key, (own, cells) in self._pressures.items()
        )
        return np.asarray(sum(parts, self._unsolved(at.step)))

    def total(self, traction: Floats, pressure: Floats | None) -> Floats:
        """From an effective traction; without a pressure, in the initial state."""
        return traction - self._pushing * (self._initial if pressure is None else pressure)[:, None]
