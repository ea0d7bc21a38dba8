"""The effective stress of rock that yields and creeps, point by point. Tension is positive."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, chunks
from thm3d.laws import cam_clay, drucker_prager, mohr_coulomb
from thm3d.laws.combined import in_series
from thm3d.laws.creep import LAWS as CREEP_LAWS
from thm3d.laws.creep import Creep
from thm3d.laws.invariants import scaled, size, split, times
from thm3d.laws.mandel import isotropic
from thm3d.laws.plastic import Plasticity, Points, Return, chosen

PLASTIC_LAWS: dict[str, Plasticity] = {
    "mohr_coulomb": mohr_coulomb.LAW,
    "drucker_prager": drucker_prager.LAW,
    "cam_clay": cam_clay.LAW,
}
# Widths of memory, which starts at zero: the plastic strain and its accumulated equivalent;
# the whole creep strain and its Kelvin part.
PLASTIC, CREEP = 7, 12
CHUNK = 8192  # points whose work stays in the cache


@dataclass(frozen=True, eq=False)
class Law:
    model: str
    parameters: Mapping[str, Floats]  # SI, by the keys of the case; those not given are absent

    def __getitem__(self, rows: Ints | slice) -> "Law":
        return Law(self.model, chosen(self.parameters, rows))


@dataclass(frozen=True, eq=False)
class Solid:
    """The points of one material."""

    mu: Floats
    bulk: Floats
    stiffness: Floats | None  # of bedded rock; mu and bulk are then only a reference
    rest: Floats  # the initial effective stress
    plasticity: Law | None
    creep: Law | None

    def __getitem__(self, rows: Ints | slice) -> "Solid":
        return Solid(
            self.mu[rows],
            self.bulk[rows],
            None if self.stiffness is None else self.stiffness[rows],
            self.rest[rows],
            self.plasticity[rows] if self.plasticity else None,
            self.creep[rows] if self.creep else None,
        )

    def stress(self, strain: Floats) -> Floats:
        if self.stiffness is None:
            return scaled(strain, 2 * self.mu, 3 * self.bulk)
        return times(self.stiffness, strain)

    def compliance(self) -> Floats:
        if self.stiffness is None:
            return isotropic(1 / (4 * self.mu), 1 / (9 * self.bulk))
        return np.asarray(np.linalg.inv(self.stiffness), float)


@dataclass(frozen=True, eq=False)
class Response:
    stress: Floats  # effective; NaN where there is no solution
    plastic: Floats
    creep: Floats
    yields: Bools  # there is plastic flow in this step
    soft: Ints  # the points whose tangent is not the identity, in ascending order
    tangent: Floats  # d stress / d elastic, at those points


def respond(
    solid: Solid,
    elastic: Floats,
    plastic: Floats,
    creep: Floats,
    length: float,
    temperature: Floats,
) -> Response:
    """`elastic` is the effective stress that there would be, had nothing ever yielded or crept.

    `plastic` is the memory at the start of the step. The new creep is `creep` + `length` × its new rate.
    """
    count = len(elastic)
    stress, yields = np.empty((count, 6)), np.zeros(count, bool)
    plastic, creep = np.array(plastic, float), np.array(creep, float)
    # Pages that are never written take no memory.
    soft, tangent, filled = np.empty(count, np.intp), np.empty((count, 6, 6)), 0
    with np.errstate(all="ignore"):
        for own in chunks(count, CHUNK):
            stress[own], yields[own], rows, tangents = _advance(
                solid[own], elastic[own], plastic[own], creep[own], length, temperature[own]
            )
            place = slice(filled, filled := filled + len(rows))
            soft[place], tangent[place] = own.start + rows, tangents
    return Response(stress, plastic, creep, yields, soft[:filled], tangent[:filled])


def objection(solid: Solid) -> tuple[int, str, str] | None:
    """A point whose parameters are impossible, their key, and the cause."""
    if not solid.plasticity or not len(solid.mu):
        return None
    law = PLASTIC_LAWS[solid.plasticity.model]
    if not law.linear and solid.stiffness is not None:
        cause = "has an isotropic elasticity of its own, so its moduli cannot follow the bedding"
        return 0, "plasticity.model", f"{solid.plasticity.model} {cause}"
    with np.errstate(all="ignore"):
        for where, key, cause in law.objections(solid.plasticity.parameters, solid.rest):
            if where.any():
                return int(np.argmax(where)), f"plasticity.{key}", cause
    return None


def _advance(
    solid: Solid,
    elastic: Floats,
    plastic: Floats,
    creep: Floats,
    length: float,
    temperature: Floats,
) -> tuple[Floats, Bools, Ints, Floats]:
    """Renews the memories in place. Returns the stress, where it yields, the soft points and their tangents."""
    strain, viscous = plastic[:, :6] + creep[:, :6], None
    if solid.creep and length > 0:
        viscous = Creep(CREEP_LAWS[solid.creep.model], solid.creep.parameters, temperature, length)
        recovery = viscous.kelvin()[1][:, None] * creep[:, 6:]
        strain -= recovery
    trial = elastic - solid.stress(strain)
    failed = ~np.isfinite(size(trial) + plastic[:, 6])
    trial[failed] = 0
    stress, yields = trial, np.zeros(len(trial), bool)
    soft, tangent = np.arange(0), np.empty((0, 6, 6))

    # Creep comes first: what it relaxes to within the yield surface does not yield.
    if viscous:
        relaxed = _relaxed(solid, viscous, trial)
        stress, crept, tangent = relaxed.stress, relaxed.flow, relaxed.tangent
        soft = np.arange(len(trial))
        failed |= ~np.isfinite(size(stress))
    if solid.plasticity:
        law, given = PLASTIC_LAWS[solid.plasticity.model], solid.plasticity.parameters
        near = ~failed
        if law.linear:
            margin = np.minimum(*law.margins(given, stress, plastic))
            failed |= np.isnan(margin)
            near &= margin < 1e-7 * size(stress)
        if len(rows := np.flatnonzero(near)):
            at = Points(given, solid.mu, solid.bulk, solid.rest, plastic)[rows]
            own = _returned(
                law, at, solid[rows], viscous[rows] if viscous else None, trial[rows], stress[rows]
            )
            stress[rows], yields[rows] = own.stress, own.yields
            plastic[rows, :6] += own.flow
            plastic[rows, 6] += split(own.flow)[2] * (2 / 3)
            if viscous:
                _, deviator, mises = split(own.stress)
                crept[rows] = viscous[rows].compliance(mises)[0][:, None] * deviator
                tangent[rows] = own.tangent
            elif law.linear and not own.yields.all():
                soft, tangent = rows[own.yields], own.tangent[own.yields]
            else:
                soft, tangent = rows, own.tangent
    if viscous:
        creep[:, :6] += crept - recovery
        creep[:, 6:] += viscous.kelvin()[0][:, None] * split(stress)[1] - recovery

    failed |= ~np.isfinite(size(stress))
    failed[soft] |= ~np.isfinite(np.einsum("pab->p", tangent))
    if failed.any():
        stress[failed], yields[failed] = np.nan, False
        soft, tangent = soft[~failed[soft]], tangent[~failed[soft]]
    return stress, yields, soft, tangent


def _relaxed(solid: Solid, creep: Creep, trial: Floats) -> Return:
    if solid.stiffness is None:
        return creep.relaxed(solid.mu, trial)

    def law(rows: Ints, tau: Floats) -> Return:
        return creep[rows].relaxed(solid.mu[rows], tau)

    return in_series(law, solid.mu, solid.bulk, solid.compliance(), None, trial, trial)


def _returned(
    law: Plasticity, at: Points, solid: Solid, creep: Creep | None, trial: Floats, relaxed: Floats
) -> Return:
    if solid.stiffness is None and not creep:
        return law.returned(at, trial)
    if creep:
        # With the secant modulus of the step, the law alone comes close to the answer.
        mu = 1 / (1 / at.mu + 2 * creep.compliance(split(relaxed)[2])[0])
        at = Points(at.parameters, mu, at.bulk, at.rest, at.memory)

    def own(rows: Ints, tau: Floats) -> Return:
        return law.returned(at[rows], tau)

    return in_series(own, at.mu, at.bulk, solid.compliance(), creep, trial, relaxed)
