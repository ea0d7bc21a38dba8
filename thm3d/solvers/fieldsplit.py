"""The block-triangular preconditioner: a two-level cycle for each field, in the order T, p, φ, u."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.matrix import add_scaled
from thm3d.linalg.twolevel import Cycle, Factorised
from thm3d.parallel import anywhere
from thm3d.problem.step import Fields
from thm3d.problem.system import System
from thm3d.solvers.schemes import Group

Masses = dict[tuple[str, str], Floats]


def compliance(system: System, share: float = 1.0) -> Floats:
    """S × mass: the φ block once u is eliminated, with B A⁻¹ Bᵀ taken as 1 / (share × 2μ)."""
    solid = system.materials.solid
    modulus: Floats = share * (2 * solid.mu + solid.kept_lam)
    return np.asarray(system.masses["phi", "phi"] + system.domain.space.mass / modulus)


def relief(system: System, share: float = 1.0) -> Masses:
    """What eliminating φ and u takes off the storage of fluid and heat."""
    masses, relieved = system.masses, compliance(system, share)
    rows = [row for row in ("p", "T") if (row, "phi") in masses]
    return {
        (row, column): masses[row, "phi"] * masses["phi", column] / relieved
        for row in rows
        for column in ("p", "T")
    }


def _diffusivity(system: System, field: str) -> Floats:
    return system.pores.K if field == "p" else system.materials.solid.Theta


def anchors(system: System, field: str) -> Floats:
    """A shift that only preconditioners have: wells, and a little more where a block may be singular."""
    domain = system.domain
    shifts = np.zeros(domain.mesh.cell_count)
    if field == "phi":
        return shifts
    share = 1e-4 * any(freedom.field == field for freedom in system.freedoms)
    if not share and field != "u" and domain.steady:
        share = 1e-8 * (
            not anywhere(
                domain.comm, (system.flow if field == "p" else system.heat).conditions.held
            )
        )
    if share:
        stiffness = (
            system.materials.solid.mu
            if field == "u"
            else np.einsum("caa->c", _diffusivity(system, field))
        )
        shifts += share * stiffness * domain.space.mass / domain.mesh.diameter**2
    for well in system.wells if field == "p" else ():
        well.add_shifts(shifts)
    return shifts


class Cycles:
    """An approximate inverse for each field, made when it is first needed and kept for the whole run."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._made: dict[str, Cycle | Factorised] = {}

    def __getitem__(self, field: str) -> Cycle | Factorised:
        if field not in self._made:
            self._made[field] = self._make(field)
        return self._made[field]

    def _make(self, field: str) -> Cycle | Factorised:
        levels, domain = self._system.levels, self._system.domain
        if field == "u":
            return Cycle(levels, [levels.vertices], domain.mesh.dimension)
        if field != "phi":
            return Cycle(levels, levels.for_diffusion(_diffusivity(self._system, field)))
        # The safe D is no stronger than the mass beside it; a chosen one may be far stronger.
        if domain.case.discretization.penalty == "safe" or not domain.phi_space.degree:
            return Cycle(levels)
        if domain.mesh.polytopal:  # their functions of little jump have no local basis
            return Factorised(levels.workspace)
        return Cycle(levels, [levels.without_jumps(domain.phi_space.degree)])


class FieldSplit:
    def __init__(self, system: System, cycles: Cycles, group: Group) -> None:
        self._system, self._cycles = system, cycles
        self._order = [field for field in ("T", "p", "phi", "u") if field in group]

    def update(self, masses: Masses) -> None:
        """`masses` are those of the group's own equations."""
        system = self._system
        self._masses = dict(masses)
        if "phi" in self._order:
            self._masses |= {
                key: masses[key] - less for key, less in relief(system).items() if key in masses
            }
            self._masses["phi", "phi"] = compliance(system)
        for field in self._order:
            shifts = anchors(system, field) + self._masses.get((field, field), 0)
            self._cycles[field].update(system.operators[field], shifts)

    def __call__(self, residual: Fields) -> Fields:
        system, masses = self._system, self._masses
        change: Fields = {}
        for field in self._order:
            right = residual[field].copy()
            if field != "phi" and (field, "phi") in masses:
                add_scaled(
                    right, masses[field, "phi"] / masses["phi", "phi"], residual["phi"], -1.0
                )
            for earlier in (earlier for earlier in change if (field, earlier) in masses):
                add_scaled(right, masses[field, earlier], change[earlier], -1.0)
            if field == "u":
                system.mechanics.add_product(change, {"u": right}, -1.0)
            change[field] = self._cycles[field](right)
            system.freedoms.take_out({field: change[field]})
        return change
