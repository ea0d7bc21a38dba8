"""From a case, the list of physics that make its model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from thm3d.arrays import Floats
from thm3d.fem.assembler import Data
from thm3d.linalg.petsc import Workspace
from thm3d.linalg.twolevel import Levels
from thm3d.model.model import Model
from thm3d.model.physics import Physics
from thm3d.model.state import Point
from thm3d.physics.advection import Advection
from thm3d.physics.carried import Carried, Origin
from thm3d.physics.darcy import Darcy
from thm3d.physics.digging import Digging, Seams
from thm3d.physics.faults.bounds import FaultedBody
from thm3d.physics.faults.conduit import Conduit
from thm3d.physics.faults.contact import Contact
from thm3d.physics.faults.filling import Filling
from thm3d.physics.faults.flow import FaultFlow
from thm3d.physics.faults.heat import FaultHeat
from thm3d.physics.faults.opening import Opening
from thm3d.physics.faults.tractions import Tractions
from thm3d.physics.flow import Flow
from thm3d.physics.heat import Heat
from thm3d.physics.initial import Initial
from thm3d.physics.inlets import Feeder
from thm3d.physics.mechanics import Mechanics
from thm3d.physics.plausible import Plausibility
from thm3d.physics.pores import Pores
from thm3d.physics.prescribed import Prescribed
from thm3d.physics.rock import margins
from thm3d.physics.sources import Sources
from thm3d.physics.wells import Wells
from thm3d.problem.boundaries import Boundaries
from thm3d.problem.domain import Domain
from thm3d.problem.materials import Materials

if TYPE_CHECKING:
    from thm3d.physics.boreholes.boreholes import Boreholes


@dataclass(frozen=True)
class Problem:
    """A model, and the parts of it that results describe."""

    domain: Domain
    workspace: Workspace
    pores: Pores
    sources: Sources
    wells: Wells | None
    model: Model
    mechanics: Mechanics | None
    digging: Digging | None
    boreholes: "Boreholes | None"


def compose(domain: Domain, workspace: Workspace, origin: Origin | None = None) -> Problem:
    """A later stage has its initial state from the `origin`."""
    materials, boundaries = Materials(domain), Boundaries(domain)
    levels = Levels(domain.assembler, domain.space, workspace)
    initial = Carried(domain, origin) if origin else Initial(domain, materials, boundaries, levels)
    pores = Pores(domain, materials, initial)
    case = domain.case
    darcy = Darcy(domain, levels, boundaries, pores) if "flow" in case.physics else None
    mechanics = (
        Mechanics(domain, levels, boundaries, pores) if "mechanics" in case.physics else None
    )
    faults, contact, inside, fault_flow, fault_heat = domain.faults, None, None, None, None
    if faults and mechanics:
        contact = Contact(domain, Tractions(domain, pores, mechanics))
    if faults and faults.wet:
        inside = Conduit(domain), Filling(domain, pores, contact)
        fault_flow = FaultFlow(domain, pores, darcy, *inside) if darcy else None
    sources = Sources(domain, pores, fault_flow.filling if fault_flow else None)
    wells = Wells(domain, pores, darcy, fault_flow) if darcy and case.wells else None
    heating: list[Callable[[Point], Floats | None]] = [sources.heating]
    data: dict[str, Callable[[Point], Data]] = {}
    flow: Physics = Prescribed(domain, pores, "p", "pressure")
    heat: Physics = Prescribed(domain, pores, "T", "temperature")
    if darcy:
        anchors = [each.anchors for each in (wells, fault_flow) if each]
        flow, data["p"] = Flow(domain, pores, darcy, mechanics, anchors, fault_flow), darcy.data
    if "heat" in case.physics:
        feeders: list[Feeder] = [sources, wells] if wells else [sources]
        carries = case.physical or not pores.materials.all_zero("cf")
        advection = Advection(domain, pores, darcy, feeders) if darcy and carries else None
        heat = Heat(domain, levels, boundaries, pores, advection, heating)
        data["T"] = heat.data
        if inside:
            fault_heat = FaultHeat(domain, pores, heat, *inside, fault_flow)
            heat.body = FaultedBody(domain, pores, heat.gains, fault_heat)
    if mechanics:
        data["u"] = mechanics.data
    moves = fault_flow and fault_flow.filling.contact
    opening = Opening(domain, fault_flow, moves) if fault_flow and moves else None
    extra = mechanics.extra if mechanics else None
    parts = flow, heat, mechanics, extra, fault_flow, fault_heat, contact, opening, wells, sources
    seams = Seams(domain, domain.gaps, mechanics) if domain.gaps and mechanics else None
    digging = Digging(domain, pores, seams) if domain.stage else None
    physics = [each for each in (*parts, seams, digging) if each]
    boreholes = None
    if case.exchangers and isinstance(heat, Heat):
        from thm3d.physics.boreholes.boreholes import Boreholes

        physics.append(boreholes := Boreholes(domain, pores, heat, darcy))
        heating.append(boreholes.heating)
    if margins.is_wanted(domain):
        means = flow.means if isinstance(flow, Flow) else None
        physics.append(margins.Margins(domain, pores, mechanics, means))
    physics.append(Plausibility(domain, pores, darcy, heat if isinstance(heat, Heat) else None))
    if case.exact:
        from thm3d.physics.manufactured import Manufactured  # SymPy is slow to import

        physics.append(exact := Manufactured(domain, pores, data))
        heating.append(lambda at: exact.heating(at.step))
    model = Model(domain.mesh, physics)
    return Problem(domain, workspace, pores, sources, wells, model, mechanics, digging, boreholes)
