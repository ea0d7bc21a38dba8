"""The state of what fills the faults, which their flow and their heat both read. Amounts are per area."""

import functools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.laws.fluids import Water
from thm3d.laws.rock import Rock
from thm3d.model.latest import latest
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.parallel import anywhere
from thm3d.physics.faults.contact import OPENING, Contact
from thm3d.physics.pores import Pores
from thm3d.problem.domain import Domain

CORRECTION = "Tf_correction"
_TRAIL = "fault_trail"  # a guide
# In logarithms: an aperture this near the true one takes its place. Others go a share of the way.
_NEAR, _PACE, _SLOWEST = 0.2, 0.5, 0.1
NARROWEST = 1e-2  # of its initial aperture: what a fault keeps, however hard it is pressed


@dataclass(frozen=True, eq=False)
class Inside:
    """Fields of changes from the initial state."""

    p: Floats
    T: Floats  # limited
    unlimited: Floats


@dataclass(frozen=True, eq=False)
class Capacities:
    """By facet. Those of water are at its reference state."""

    solid: Floats  # of heat; in coefficient form, with the fluid's
    c0: Floats
    b0: Floats
    cf: Floats


class Filling:
    def __init__(self, domain: Domain, pores: Pores, contact: Contact | None) -> None:
        assert domain.faults and domain.faults.wet
        self._domain, self._pores, self.fluid = domain, pores, pores.fluid
        faults, self.space = domain.faults, domain.faults.wet
        space, own = self.space, self.space.mesh.cell_count
        moves = faults.where(lambda entry: entry.aperture) & faults.moving
        self.contact = contact if moves.any() else None
        self.rows = faults.wet_rows[:own]  # among all faults' facets
        self.initial_aperture = faults.given(space, "aperture")
        self._porosity = faults.given(space, "porosity", default=1.0 * domain.case.physical)[:own]
        self.voids = self._porosity * self.initial_aperture[:own]
        self.p, self.T = space.from_walls(pores.initial.p), space.from_walls(pores.initial.T)
        self.column_p = space.from_walls(pores.initial.column_p)
        self.potentials = pores.initial.column.potential(space.points[:own])

    def of_rock(self, values: Floats) -> Floats:
        """For each owned facet, the mean of the cells beside it."""
        return np.asarray(self.space.of_walls(values)[: len(self.rows)].mean(axis=1))

    def capacities(self, step: Step) -> Capacities:
        return self._capacities(self._pores.rock(step))

    @latest
    def _capacities(self, rock: Rock) -> Capacities:
        fluid, width = self.fluid.reference, self.initial_aperture[: len(self.rows)]
        solid = self.of_rock(rock.a0 / (1 - rock.porosity)) * (1 - self._porosity) * width
        cf = self.of_rock(self._pores.cf(rock))
        if self._domain.case.physical:
            return Capacities(
                solid, self.voids * fluid.compressibility, self.voids * fluid.expansion, cf
            )
        return Capacities(solid, width * self.of_rock(rock.c0), width * self.of_rock(rock.b0), cf)

    def inside(self, at: Point) -> Inside:
        return self._inside(self._read(at.fields))

    @latest
    def _inside(self, fields: tuple[Floats | None, ...]) -> Inside:
        return self._state(fields)

    def _read(self, fields: Vector) -> tuple[Floats | None, ...]:
        p, T = (None if own + "f" in fields else fields.get(own) for own in "pT")
        return fields.get("pf"), fields.get("Tf"), fields.get(CORRECTION), p, T

    def _state(self, fields: tuple[Floats | None, ...]) -> Inside:
        """What is not solved is as in the rock beside it."""
        space, (pf, Tf, correction, *outside) = self.space, fields
        p, T = (
            own if own is not None else space.zeros() if rock is None else space.from_walls(rock)
            for own, rock in zip((pf, Tf), outside, strict=True)
        )
        return Inside(p, T if correction is None else T + correction, T)

    def opening(self, at: Point) -> Floats | None:
        """At the points of the owned facets."""
        return self._wet_part(self.contact.opening(at)) if self.contact else None

    @latest
    def _wet_part(self, opening: Floats) -> Floats:
        return opening[self.rows]

    def aperture(self, at: Point) -> Floats:
        """By facet, ghosts included. While the loop is far from settled, it trails the true one."""
        if _TRAIL not in at.fields:
            return self._aperture(self.opening(at))
        return self._trailing(self._aperture(self.opening(at)), at.fields[_TRAIL])[0]

    def behind(self, at: Point) -> Floats:
        """The logarithm of the true aperture over that."""
        return np.log(self._aperture(self.opening(at)) / self.aperture(at))

    def guides(self, at: Point) -> Vector:
        true = self._aperture(self.opening(at))
        first = np.array([true, np.full(len(true), _PACE), 0 * true])
        return {
            _TRAIL: self._trailing(true, at.fields[_TRAIL])[1] if _TRAIL in at.fields else first
        }

    @latest
    def _trailing(self, true: Floats, trail: Floats) -> tuple[Floats, Floats]:
        """And the next trail: the aperture, the share of the way that it goes, and that way.

        A change of aperture changes the flow by its cube, so Newton's method would swing wildly.
        """
        last, pace, before = trail
        way = np.log(true / last)
        pace = np.clip(np.where(way * before < 0, pace / 2, pace * 1.5), _SLOWEST, _PACE)
        far = np.abs(way) > _NEAR
        used = (
            np.where(far, last * np.exp(pace * way), true)
            if anywhere(self._domain.comm, far)
            else true
        )
        return used, np.array([used, pace, way])

    @latest
    def _aperture(self, opening: Floats | None) -> Floats:
        initial, space = self.initial_aperture, self.space
        if opening is not None:
            new = np.maximum(
                initial + space.mesh.halo.extend(space.averages(opening)), NARROWEST * initial
            )
            # The same array while nothing moves, so that no matrix is built again.
            if space.mesh.comm.allreduce(not np.array_equal(new, self._last_aperture)):
                self._last_aperture = new
        return self._last_aperture

    @functools.cached_property
    def _last_aperture(self) -> Floats:
        return self.initial_aperture

    def water(self, at: Point) -> Inside | None:
        """None for a fluid with constant properties, so that nothing is done again for it."""
        return self.inside(at) if self.fluid.variable else None

    def means(self, inside: Inside) -> tuple[Floats, Floats]:
        """The whole pressure and temperature of each owned facet."""
        return (self.p + inside.p)[:, 0], (self.T + inside.T)[:, 0]

    def at_points(self, inside: Inside) -> tuple[Floats, Floats]:
        return self.space.values(self.p + inside.p), self.space.values(self.T + inside.T)

    def density_ratios(self, water: Inside | None) -> Floats:
        return self.fluid.density_ratio(*self.means(water)) if water else np.ones(len(self.rows))

    def mobilities(self, water: Inside | None) -> Floats:
        """What turns a permeability into a conductivity."""
        if water and isinstance(self.fluid, Water):
            return self.fluid.mobility(*self.means(water))
        return np.full(len(self.rows), 1 / self.fluid.reference.viscosity)

    def amounts(self, step: Step, inside: Inside, opening: Floats | None) -> Floats:
        """Of fluid, at the points."""
        room = self.voids[:, None] + (0 if opening is None else opening)
        if self.fluid.variable:
            return np.asarray(room * self.fluid.density_ratio(*self.at_points(inside)))
        own = self.capacities(step)
        return room + self.space.values(own.c0[:, None] * inside.p - own.b0[:, None] * inside.T)

    @latest
    def past(self, step: Step, past: Past) -> list[tuple[Inside, Floats]]:
        """Each state, and its amounts."""
        found = []
        for state in past.states:
            inside, opening = self._state(self._read(state.fields)), state.memory.get(OPENING)
            opening = None if opening is None else opening[self.rows]
            found.append((inside, self.amounts(step, inside, opening)))
        return found

    def gained(self, at: Point) -> Floats:
        """The field of the fluid content, less the past content."""
        before = at.past.combine([amounts for _, amounts in self.past(at.step, at.past)])
        return self.space.project(self.amounts(at.step, self.inside(at), self.opening(at)) - before)

    def carried_at(self, inside: Inside) -> Floats:
        """The field of the energy that fluid carries, at the temperature that the heat equation finds."""
        space, T = self.space, self.T + inside.unlimited
        if not self.fluid.variable:
            return T - space.uniform(self.fluid.temperature)
        p = space.values(self.p + inside.p)
        return space.project(self.fluid.carried(p, space.values(T), self.potentials))

    def carried(self, at: Point) -> Floats:
        return self._carried(self.inside(at))

    @latest
    def _carried(self, inside: Inside) -> Floats:
        return self.carried_at(inside)
