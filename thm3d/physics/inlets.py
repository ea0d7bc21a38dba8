"""Fluid that enters or leaves inside the mesh, as the heat equation sees it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.fem.space import Sites, Space
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.fem.vectors import add_rows
from thm3d.laws.fluids import Fluid
from thm3d.model.state import Point
from thm3d.physics.column import Column


class Spots:
    """Points in owned cells, one to each row of `sites`."""

    def __init__(self, space: Space, sites: Sites) -> None:
        self.sites, self.cells, self.basis = sites, sites.cells, space.basis(sites)[:, 0]

    @functools.cached_property
    def points(self) -> Floats:
        return self.sites.points[:, 0]

    def values(self, field: Floats) -> Floats:
        return np.asarray(np.einsum("pm,pm->p", self.basis, field.take(self.cells, axis=0)))

    def add(self, into: Floats, rates: Floats) -> None:
        """Add the load of a rate at each point."""
        add_rows(into, self.cells, self.basis * rates[:, None])


@dataclass(frozen=True, eq=False)
class Inlet[Places: (Spots, SurfaceSpots)]:
    """What leaves has the local temperature."""

    spots: Places
    rates: Floats  # positive inwards
    carried: Floats | None  # by what enters at each point; None for the local temperature
    trickle: Floats | float = 0.0  # a rate that is too small to bring a new temperature

    def heat(self, carried: Floats, cf: Floats) -> Floats:
        """The heat that comes in at each point, given the field of carried energy."""
        local = self.spots.values(carried)
        if self.carried is not None:
            local = np.where(self.rates > 0, self.carried, local)
        return cf[self.spots.cells] * self.rates * local

    def brings(
        self, fluid: Fluid, column: Column, p: Floats, initial: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Where fluid enters: the cells, its temperature, and the initial one. `p` is the whole pressure."""
        assert self.carried is not None
        spots, inward = self.spots, self.rates > self.trickle
        if not inward.any():
            return spots.cells[:0], np.zeros(0), np.zeros(0)
        carried = np.broadcast_to(self.carried, inward.shape)[inward]
        potential = column.potential(spots.points[inward])
        T = fluid.temperature_of(carried, spots.values(p)[inward], potential)
        return spots.cells[inward], T, spots.values(initial)[inward]


class Feeder(Protocol):
    """A physics with inlets."""

    fed: Ints  # the cells in which fluid may enter at a temperature of its own

    def inlets(self, at: Point) -> Sequence[Inlet[Spots]]:
        """Those with a temperature of their own. `rates` stay the same array while they stay equal."""

    def fault_inlets(self, at: Point) -> Sequence[Inlet[SurfaceSpots]]:
        """Likewise, in faults."""
