"""The rock and its faults as one body for the limiter."""

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.fem.joint import JointSpace
from thm3d.model.latest import latest
from thm3d.model.state import Point, Vector
from thm3d.physics import pores as rock
from thm3d.physics.faults.conduit import Network
from thm3d.physics.faults.filling import CORRECTION
from thm3d.physics.faults.heat import REMEMBERED, FaultHeat
from thm3d.physics.gains import MARGIN, Gains, both_ways
from thm3d.physics.limiter import Body, Surroundings
from thm3d.problem.domain import Domain

_FIELDS = {"T": "Tf", rock.CORRECTION: CORRECTION}


class FaultedBody(Body):
    def __init__(self, domain: Domain, pores: rock.Pores, gains: Gains, faults: FaultHeat) -> None:
        super().__init__(domain, pores, gains)
        self._faults, self._filling, self._surface = faults, faults.filling, faults.filling.space
        self.space = self._joint = JointSpace(self._surface)
        self.initial = self._joint.join(pores.initial.T, faults.filling.T)

    def read(self, values: Vector, key: str) -> Floats | None:
        own = (_FIELDS | REMEMBERED)[key]
        return self._joint.join(values[key], values[own]) if own in values else None

    def written(self, key: str, values: Floats) -> Vector:
        parts = (
            self._joint.split(values) if key in _FIELDS else np.split(values, [self._joint.first])
        )
        return dict(zip((key, (_FIELDS | REMEMBERED)[key]), parts, strict=True))

    def capacities(self, at: Point) -> Floats:
        if self._domain.steady:
            own = (
                self._filling.of_rock(self._pores.slopes(at).a0)
                * self._filling.aperture(at)[: len(self._filling.rows)]
            )
        else:
            own = self._faults.capacities(at)
        cells = super().capacities(at)
        return np.append(
            cells, np.maximum(own * self._surface.mass, 1e-12 * self._filling.of_rock(cells))
        )

    def entering(self, at: Point, around: Surroundings) -> tuple[np.ndarray, Floats, Floats]:
        cells, temperatures, initial = self._faults.entering(at)
        return (
            np.append(around.cells, cells + self._joint.first),
            np.append(around.entering, temperatures),
            np.append(around.initial, initial),
        )

    def _kelvin(self, at: Point, powers: Floats) -> Floats:
        """From powers per area, which warm the rock too, as far as heat gets in one step."""
        step, a0 = at.step, self._pores.slopes(at).a0
        if not step.rate:
            return np.where(powers > 0, np.inf, 0)
        conductivity = self._pores.conductivity(at).mean
        walls = self._filling.of_rock(np.sqrt(conductivity * np.maximum(a0, 0) * step.length))
        capacities = np.maximum(self._faults.capacities(at) + walls, 1e-300)
        return MARGIN * np.maximum(powers, 0) * step.length / capacities[:, None]

    def heated(self, at: Point, around: Surroundings) -> Floats:
        powers = np.zeros((len(self._filling.rows), 2))
        if at.step.rate:
            before = self._filling.past(at.step, at.past)[0][0]
            least, most = self._surface.extremes(self._filling.inside(at).p - before.p)
            squeezing = self._pores.heating * self._filling.capacities(at.step).b0 / at.step.length
            powers = both_ways(least, most) * squeezing[:, None]
        cells = super().heated(at, around)
        return np.concatenate([cells, np.tile(self._kelvin(at, powers), cells.shape[1] // 2)])

    def drift(self, at: Point, load: Floats) -> Floats:
        return self._drift_with_walls(load, self._faults.conduction(at)[0])

    @latest
    def _drift_with_walls(self, load: Floats, network: Network) -> Floats:
        conduit, load = self._faults.conduit, load.copy()
        initial = conduit.join(self._pores.initial.T, self._filling.T)
        conduit.add(-(network.matrix @ initial), load, inner=False)
        return self._gains.of_load(load)

    def flowing(self, at: Point, wanted: Bools, *, graded: bool) -> tuple[Floats, Floats] | None:
        found = super().flowing(at, wanted[: self._joint.first], graded=graded)
        if not (found and self._faults.flow):
            return None
        space, filling, own = self._surface, self._filling, len(self._filling.rows)
        flow = (
            self._faults.flow.flows(at).flow[:own] * filling.capacities(at.step).cf[:, None, None]
        )

        def kelvin_against(slopes: Floats) -> Floats:
            powers = -np.sum(flow * slopes, axis=2)
            return self._kelvin(at, np.column_stack([powers.max(axis=1), -powers.min(axis=1)]))

        adiabatic = np.zeros((own, 2))
        if (water := filling.water(at)) and self._pores.heating:
            p, T = filling.means(water)
            cooling = (
                filling.fluid.properties(p, T).expansion * T / filling.fluid.reference.specific_heat
            )
            column = self._pores.initial.column
            most = np.abs(cooling) * column.gravity * (column.top - column.bottom)
            adiabatic = np.minimum(
                kelvin_against(-cooling[:, None, None] * self._domain.gravity), most[:, None]
            )
        slopes = np.einsum("fqam,fm->fqa", space.slopes(space.barycentric, slice(own)), filling.T)
        lifted = kelvin_against(slopes * graded)
        return np.concatenate([found[0], adiabatic]), np.concatenate([found[1], lifted])

    def throttled(self, at: Point) -> Floats | None:
        if (cells := super().throttled(at)) is None:
            return None
        return np.concatenate(
            [cells, self._surface.of_walls(cells)[: len(self._filling.rows)].max(axis=1)]
        )
