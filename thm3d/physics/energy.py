"""The energy that rock and fluid hold.

Flowing water holds m (h + g z) - n p. The heat equation is in advective form, so its storage term
is the gain in energy less what the gained fluid brought: Σ w m_past (h - h_past) for the water.
"""

from dataclasses import dataclass

from thm3d.arrays import Floats
from thm3d.forms import storage
from thm3d.laws.fluids import Water
from thm3d.laws.rock import Rock
from thm3d.model.latest import latest
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.physics.pores import Local, Pores, Slopes, combined
from thm3d.problem.domain import Domain


@dataclass(frozen=True)
class _Before:
    """The past contents. Those of flowing water are at the points of the rule."""

    settled: Floats
    amounts: Floats | float = 0.0
    energies: Floats | float = 0.0


class Energy:
    def __init__(self, domain: Domain, pores: Pores) -> None:
        self._space, self._pores = domain.space, pores
        self._flows = "flow" in domain.case.physics
        self._flowing_water = self._flows and pores.fluid.variable

    def slopes(self, rock: Rock, slopes: Slopes) -> Vector:
        """Of the storage term, with the fields."""
        heating = self._pores.heating
        if not heating:
            return {"T": slopes.a0}
        content = storage.heat_content(
            a0=slopes.a0, b0=heating * slopes.b0, beta=heating * rock.beta
        )
        return self._pores.by_fields(rock, content)

    def _settled(self, step: Step, local: Local) -> Floats:
        """The content, but for the energy of flowing water."""
        pores, rock, slopes = (
            self._pores,
            self._pores.rock(step),
            self._pores.reference_slopes(step),
        )
        a0, b0 = rock.a0 if local.water else slopes.a0, pores.heating * slopes.b0
        if self._flowing_water:
            b0 = pores.heating * rock.b0 + bool(pores.heating) * rock.porosity
        assert local.unlimited is not None
        coefficients = storage.heat_content(a0=a0, b0=b0, beta=pores.heating * rock.beta)
        content = combined(self._space, coefficients, local.changes | {"T": local.unlimited})
        if "heat_distortion" in local.changes:
            content += pores.heating * local.changes["heat_distortion"]
        if isinstance(pores.fluid, Water) and not self._flows:
            warmth = pores.fluid.warmth(pores.rule.values(pores.initial.T + local.unlimited))
            content += (rock.porosity * pores.cf(rock))[:, None] * pores.rule.project(warmth)
        return content

    @latest
    def _before(self, step: Step, past: Past) -> _Before:
        pores, rock = self._pores, self._pores.rock(step)
        states = pores.past(past, rock)
        settled = past.combine([self._settled(step, each) for each in states])
        if not self._flowing_water:
            return _Before(settled)
        amounts = [pores.amounts(rock, each) for each in states]
        energies = [
            own * pores.rule.values(pores.carried_at(each.changes["p"], each.unlimited))
            for own, each in zip(amounts, states, strict=True)
        ]
        return _Before(settled, past.combine(amounts), past.combine(energies))

    def storage(self, at: Point) -> Floats:
        """The field that the heat equation stores in a step."""
        before = self._before(at.step, at.past)
        gained = self._settled(at.step, self._pores.local(at)) - before.settled
        return gained + self._of_water(at, before.amounts) if self._flowing_water else gained

    def _of_water(self, at: Point, amounts: Floats | float) -> Floats:
        """The energy of these amounts at the present state, less the past energy."""
        pores, before = self._pores, self._before(at.step, at.past)
        gained = amounts * pores.rule.values(pores.carried(at)) - before.energies
        return pores.cf(pores.rock(at.step))[:, None] * pores.rule.project(gained)

    def gained(self, at: Point) -> Floats:
        """Each cell's content, less its past content."""
        pores, space, local = self._pores, self._space, self._pores.local(at)
        gained = self._settled(at.step, local) - self._before(at.step, at.past).settled
        if self._flowing_water:
            gained += self._of_water(at, pores.amounts(pores.rock(at.step), local))
        cells = space.means(gained) * space.mesh.volumes
        if self._flows and not self._flowing_water:
            cells += pores.carrying(at, pores.fluid_gained(at) * space.mass[:, None])
        return cells
