"""Fluid that enters or leaves inside the mesh, as the heat equation sees it."""

from dataclasses import dataclass

from thm3d.arrays import Floats, Ints


@dataclass(frozen=True)
class Inlet:
    """Rates at points of owned cells. What leaves has the local temperature."""

    cells: Ints
    basis: Floats  # (point, mode)
    rates: Floats  # positive inwards
    carried: float | None  # by what enters; None for the local temperature

    def values(self, field: Floats) -> Floats:
        return (self.basis * field[self.cells]).sum(axis=1)

    def heat(self, carried: Floats, cf: Floats) -> Floats:
        """The heat that comes in at each point, given the field of carried heat."""
        local = self.values(carried)
        if self.carried is not None:
            local[self.rates > 0] = self.carried
        return cf[self.cells] * self.rates * local
