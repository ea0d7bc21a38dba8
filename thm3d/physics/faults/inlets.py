"""Fluid that wells and sources give to faults, or take from them."""

from collections.abc import Callable, Sequence

from thm3d.arrays import Floats
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.model.physics import Gains, Term
from thm3d.model.state import Point
from thm3d.physics.faults.filling import Filling
from thm3d.physics.inlets import Inlet

Inlets = Callable[[Point], Sequence[Inlet[SurfaceSpots]]]


def inlet_terms(filling: Filling, account: str, rates: Inlets, carrying: Inlets) -> list[Term]:
    """The fluid of the first inlets, and the budget's entry for the heat of the second."""

    def add_fluid(at: Point, into: Floats) -> None:
        for inlet in rates(at):
            inlet.spots.add(into, inlet.rates)

    def heat(at: Point) -> Gains:
        carried, cf = filling.carried(at), filling.capacities(at.step).cf
        return [(account, inlet.heat(carried, cf)) for inlet in carrying(at)]

    return [
        Term("pf", add_fluid, gains=lambda at: [(account, inlet.rates) for inlet in rates(at)]),
        Term("Tf", gains=heat),
    ]
