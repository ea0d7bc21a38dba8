"""A well on the mesh: its pieces, and how they read and feed the rock.

Its pressure is eliminated, so it adds to the flow equation a small term of low rank. Rates are
amounts of fluid, per unit thickness in 2D.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, sum_by
from thm3d.case.values import Value
from thm3d.laws.wellbore import Profile
from thm3d.model.state import Step
from thm3d.parallel import reduce, total
from thm3d.physics.darcy import Darcy
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.discs import REACH
from thm3d.physics.drainage import disc_radii
from thm3d.physics.faults.taps import Conduits
from thm3d.physics.inlets import Spots
from thm3d.physics.near_well import NearWell
from thm3d.physics.perforations import perforate
from thm3d.physics.pores import START, Pores
from thm3d.physics.slip import without_slip
from thm3d.physics.well.screens import screens_of
from thm3d.physics.well.wellbore import Wellbore
from thm3d.problem.domain import Domain

Both = tuple[Floats, Floats | None]  # in the rock, and in its faults


@dataclass(frozen=True, eq=False)
class Hydraulics:
    """The state of a well. Arrays are by piece, and alike on all ranks."""

    pressure: float  # at the screen
    indices: Floats  # zero while it is closed
    flows: Floats
    net: float  # into the rock
    surface: float  # through the wellhead; the wellbore stores the difference
    give: float = 0.0  # how much less comes from above, for each unit by which the pressure rises
    storage: float = 0.0  # the part of that which the wellbore stores
    limit: str | None = None  # the key that holds its rate back
    injected: float | None = None  # the temperature of what comes from above
    ratio: float = 1.0  # the amount in a unit of volume, where the rate is measured
    swept: Floats | float = 0.0  # the volume of rock that has the injected water's temperature
    profile: Profile | None = None

    @property
    def holds_pressure(self) -> bool:
        return self.give == math.inf

    @property
    def passed_on(self) -> float:
        """The share of more inflow from the rock that passes the wellhead."""
        if self.holds_pressure or self.give == self.storage:
            return float(self.holds_pressure)
        return (self.give - self.storage) / (float(self.indices.sum()) + self.give)


class Well:
    def __init__(
        self, name: str, domain: Domain, pores: Pores, darcy: Darcy, faults: Conduits | None
    ) -> None:
        self.name, self.domain, self.fluid = name, domain, pores.fluid
        self.given = given = domain.case.wells[name]
        self.place = domain.source.place(("wells", name))
        self.screens = screens = screens_of(domain, pores.materials, name)
        keys = ("wells", name, "path" if given.open is None else "open")
        k, held = pores.mobility(START), darcy.conditions(START.step).held
        K = k.base if k.level is None else k.base * k.level[:, None, None]
        found = perforate(domain, screens.stretches, given.radius, given.skin, K, held, faults)
        if found is None:
            cause = f"the well lies outside the mesh, which spans {domain.mesh.extent}"
            domain.source.refuse([(keys, cause)])
        assert found
        if found.outside > 1e-6:
            domain.notes.warn(
                f"{domain.source.place(keys)}: {found.outside:.1%} of it lies outside the mesh, and is closed"
            )
        self.pieces = found = without_slip(
            found, domain.space, lambda: darcy.operator(START).matrix
        )
        self.spots, self.first_indices = Spots(domain.space, found.located.sites), found.indices
        self.taps, self.near = found.taps, NearWell(found, screens.path, k) if k.eased else None
        self._first_mobility = self._mobility(k, faults.along if faults else None)
        column, top = pores.initial.column, screens.path[0]
        self.column = column.pressure(found.middles)
        self.drops = (found.middles - top) @ domain.gravity  # g × the depth below the screen's top
        self.resting_rise = self.column - column.pressure_anywhere(top)
        self._potential = column.potential(top)
        self.number = functools.lru_cache(maxsize=32)(self._number)
        self.bore = None
        if given.wellbore:
            self.bore = Wellbore(name, screens, found.middles[0], domain, pores)

    @functools.cached_property
    def cell_width(self) -> float:
        """The mean across it, less at higher degrees."""
        comm, radii = self.domain.comm, disc_radii(self.domain, self.screens.path)[1]
        return total(comm, radii) / total(comm, len(radii)) * math.sqrt(12) / REACH

    def gather(self, rock: Floats | float, inner: Floats | float = 0.0) -> Floats:
        """From values at `spots` and at the `taps`."""
        pieces, count = self.pieces, len(self.pieces.logs)
        own = sum_by(pieces.piece, pieces.weights * rock, count)
        if self.taps:
            own += sum_by(self.taps.piece, self.taps.weights * inner, count)
        return reduce(self.domain.comm, own)

    def read(self, fields: Both) -> Floats:
        rock, inner = fields
        taps = self.taps.spots.values(inner) if self.taps and inner is not None else 0.0
        return self.gather(self.spots.values(rock), taps)

    def spread(self, flows: Floats) -> Both:
        """From the pieces to `spots` and the `taps`."""
        pieces, taps = self.pieces, self.taps
        inner = taps.weights * flows[taps.piece] if taps else None
        return pieces.weights * flows[pieces.piece], inner

    def _mobility(self, k: Conductivity, along: Floats | None) -> Floats:
        """What each piece's index is proportional to."""
        own = self.gather(k.in_cells(self.spots.cells))
        if self.taps and along is not None:
            crossed = self.gather(0.0, along[self.taps.spots.cells])
            own = np.where(self.pieces.in_fault, crossed, own)
        return own + 1e-300

    def indices(self, k: Conductivity, along: Floats | None) -> Floats:
        return self.pieces.indices * self._mobility(k, along) / self._first_mobility

    def _number(self, value: Value, t: float) -> float:
        return self.domain.sampler.number(value, self.screens.path[0], t)

    def is_closed(self, step: Step) -> bool:
        closed = self.given.closed
        return not self.given.acts(step.time) or bool(closed and self.number(closed, step.time))

    def is_running(self, step: Step) -> bool:
        shut = self.given.shut_in
        return not self.is_closed(step) and not (shut and self.number(shut, step.time))

    def mass(self, amount: float) -> float:
        return amount * self.domain.mesh.thickness * float(self.fluid.reference.density)

    def mix(self, state: Hydraulics, around: Floats) -> float:
        """The energy in the well's fluid: that of all that flows into it, from above and from the rock."""
        drawn, from_above, T = np.maximum(-state.flows, 0), max(state.net, 0.0), state.injected
        shares = drawn if drawn.any() else self.pieces.indices
        if T is not None and from_above > 1e-9 * drawn.sum():
            injected = self.fluid.carried(np.array(state.pressure), np.array(T), self._potential)
            shares, around = np.append(drawn, from_above), np.append(around, injected)
        return float(shares @ around / shares.sum())

    def temperature(self, state: Hydraulics, around: Floats) -> float:
        """Of that mixture."""
        carried, p = np.array(self.mix(state, around)), np.array(state.pressure)
        return float(self.fluid.temperature_of(carried, p, self._potential))

    def thermal(self, T: float) -> float:
        """The energy of fluid at this temperature, without the work of pressure."""
        return float(self.fluid.carried(np.array(self.fluid.pressure), np.array(T)))

    def drawn(self, state: Hydraulics, column: int, x: Floats) -> Floats:
        """What a change in pressure would draw into each piece, if the well's own pressure stayed.

        The `column` is 0 for a change in the rock, and 1 for one in its faults.
        """
        if not column:
            return state.indices * self.gather(self.spots.values(x))
        return state.indices * self.gather(0.0, self.taps.spots.values(x) if self.taps else 0.0)

    def add_outflow(
        self, state: Hydraulics, drawn: Floats, fed: float, row: int, y: Floats
    ) -> None:
        """y += what then leaves the rock (`row` 0) or its faults, if `fed` more comes from above."""
        if state.indices.any():
            drawn = drawn - state.indices * (drawn.sum() + fed) / (state.indices.sum() + state.give)
        rock, inner = self.spread(drawn)
        if not row:
            self.spots.add(y, rock)
        elif self.taps and inner is not None:
            self.taps.spots.add(y, inner)
