"""How far all but transport can warm or cool each cell in one step.

Arrays of gains are (cell, 2): the warming, then the cooling, both positive.
"""

import functools

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.model.latest import latest
from thm3d.model.state import Point, Step
from thm3d.parallel import largest, smallest
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.pores import Pores, combined
from thm3d.problem.domain import Domain

MARGIN = 2.0  # a source's mean over a step may be above its value at the end
_STIRRED = 0.1  # a cell counts as flushed once water may have crossed this share of it


def both_ways(least: Floats, most: Floats) -> Floats:
    """Extremes in the columns of gains."""
    return np.column_stack([most, -least])


class Gains:
    def __init__(self, domain: Domain, pores: Pores, darcy: Darcy | None) -> None:
        """`darcy` is the flow that carries heat."""
        self._domain, self._space, self._pores, self._darcy = domain, domain.space, pores, darcy

    def kelvin(self, at: Point, powers: Floats) -> Floats:
        """From powers per volume. In a steady state, any power can do anything."""
        step = at.step
        capacity = self._pores.slopes(at).a0[:, None] / step.length if step.rate else 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(powers > 0, MARGIN * powers / capacity, 0)

    def of_load(self, load: Floats) -> Floats:
        """Powers per volume. A concentrated source swings both ways within its cell, but only one way is real."""
        space = self._space
        density = load / space.mass[:, None]
        (least, most), means = space.extremes(density, space.degree), space.means(density)
        return np.column_stack([np.where(means > 0, most, 0), np.where(means < 0, -least, 0)])

    def of_compression(self, at: Point) -> Floats | float:
        """Powers per volume."""
        pores, step, space = self._pores, at.step, self._space
        if not (step.rate and pores.heating):
            return 0.0
        rock, now = pores.rock(step), pores.local(at).changes
        before = pores.past(at.past, rock)[0].changes
        changes = {key: now[key] - before.get(key, 0) for key in now if key != "T"}
        squeezed = combined(space, {"p": pores.slopes(at).b0, "strain": -rock.beta}, changes)
        powers = squeezed * (pores.heating / step.length)
        return np.maximum(both_ways(*space.extremes(powers, space.degree)), 0)

    def of_flow(self, at: Point, wanted: Bools, *, graded: bool) -> tuple[Floats, Floats] | None:
        """In the wanted cells, the kelvin from rising or sinking, and from flow along the initial gradient."""
        domain, pores, mesh = self._domain, self._pores, self._domain.mesh
        water = pores.water(at) if pores.heating and domain.gravity.any() else None
        if not self._darcy or not (water or graded):
            return None
        sites = domain.sampler.middles(np.flatnonzero(wanted[mesh.cell_of[: mesh.simplex_count]]))
        p, cells = pores.whole("p", at.fields), sites.cells
        velocity = self._darcy.velocity(at, p)(sites)[:, 0, : mesh.dimension]

        def kelvin_against(slopes: Floats) -> Floats:
            powers = np.zeros((1, mesh.simplex_count))
            powers[0, sites.simplices] = -np.einsum("sa,sa->s", velocity, slopes)
            return self.kelvin(at, -np.column_stack([*map(self._space.least, (-powers, powers))]))

        adiabatic = lifted = np.zeros((mesh.cell_count, 2))
        if water:  # it cools as it rises and expands
            local = water.properties
            weights = (local.expansion * water.means[1] * local.density)[cells]
            slopes = -np.outer(weights, domain.gravity)
            column = pores.initial.column
            most = (
                column.gravity * (column.top - column.bottom) / pores.fluid.reference.specific_heat
            )
            adiabatic = np.minimum(kelvin_against(slopes), most)
        if graded:
            cf = pores.cf(pores.rock(at.step))[cells, None]
            lifted = kelvin_against(cf * self._initial_slopes[sites.simplices])
        return adiabatic, lifted

    @functools.cached_property
    def _initial_slopes(self) -> Floats:
        sites = self._domain.sampler.middles(np.arange(self._domain.mesh.simplex_count))
        return self._space.gradients(self._pores.initial.T, sites)[:, 0]

    @latest
    def _pressures(self, excess: Floats) -> tuple[Floats, Floats]:
        return self._space.extremes(excess)

    @functools.cached_property
    def _widths(self) -> Floats:
        """About the least of each cell."""
        corners = self._domain.mesh.dimension + 1
        parts = self._space.everywhere(np.full((1, corners), 1 / corners))
        slopes = [np.linalg.norm(sites.duals, axis=2).max(axis=1) for sites in parts]
        return self._space.least(1 / np.concatenate([np.zeros(0), *slopes])[None])

    def flushed(self, at: Point) -> Floats:
        """1 where water may have carried heat through a cell by now, and towards 0 where it cannot."""
        pores = self._pores
        return self._flushed(at.step, pores.excess_pressure(at), pores.mobility(at))

    @latest
    def _flushed(self, step: Step, excess: Floats, k: Conductivity) -> Floats:
        domain, pores, (least, most) = self._domain, self._pores, self._pressures(excess)
        if not step.rate:
            return np.ones(len(least))
        fall = largest(domain.comm, most) - smallest(domain.comm, least)
        carried = pores.cf(pores.rock(step)) * domain.mesh.dimension * k.mean * fall * step.end
        held = _STIRRED * pores.reference_slopes(step).a0 * self._widths**2
        found = carried / np.maximum(np.maximum(carried, held), 1e-300)
        if domain.faults and (wet := domain.faults.wet):
            walls = wet.mesh.wall_cells
            found[walls[walls < len(found)]] = 1
        return np.asarray(found)

    def among(self, values: Floats, flushed: Floats) -> float:
        """The greatest value of the cells that are flushed, with no jump as more of them become so."""
        comm = self._domain.comm
        whole = largest(comm, values) - smallest(comm, values)
        return largest(comm, values - (1 - flushed) * whole)

    def of_throttling(self, at: Point) -> Floats | None:
        """The most kelvin that water gains or loses on its whole way to each cell, in any time."""
        pores, water = self._pores, self._pores.water(at)
        if not (self._darcy and water and pores.heating):
            return None
        (least, most), flushed = self._pressures(pores.excess_pressure(at)), self.flushed(at)
        local, comm = water.properties, self._domain.comm
        # Heat makes large pressures in a seal, but next to no water goes down their gradient.
        top, bottom = self.among(most, flushed), -self.among(-least, flushed)
        drop = np.maximum(top - np.maximum(least, bottom), 0)
        drop += flushed * (1 - flushed) * (largest(comm, most) - least)
        drop /= local.density * local.specific_heat
        # Above about 240 °C, throttling cools.
        return np.outer(drop, [1, max(0, largest(comm, local.expansion * water.means[1]) - 1)])
