"""From a case's `mesh` entry to a distributed mesh with its groups and fields."""

from dataclasses import replace

import numpy as np

from thm3d.case import kinds
from thm3d.case.checks import parts
from thm3d.case.schema import Settings
from thm3d.case.units import parse_unit
from thm3d.case.values import MeshField
from thm3d.case.yamlfile import Source
from thm3d.mesh.box import BoxGrid
from thm3d.mesh.defects import needs_mending, refuse_defects
from thm3d.mesh.distribute import distribute, refuse_idle_ranks
from thm3d.mesh.groups import add_node_set, add_sides, add_surface, unused_groups
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.readers.files import blaming, is_deck, is_streamable
from thm3d.mesh.readers.xdmf_parallel import stream_xdmf
from thm3d.mesh.simplicial import Group, Plane
from thm3d.mesh.whole import Whole, prepare_whole
from thm3d.notes import Notes
from thm3d.parallel import Comm, on_root, share, together

_CURVED = "the mesh has second-order cells; they are taken by their corners"


def build_mesh(case: Settings, source: Source, comm: Comm, notes: Notes) -> Mesh:
    spec = case.mesh
    unit = parse_unit(spec.unit, kinds.LENGTH).scale
    wanted = {item.name.casefold() for _, item in parts(case) if isinstance(item, MeshField)}
    path = spec.file
    plain = not (spec.agglomerate or spec.regions or spec.merge_nodes or spec.gap)

    def streamable() -> bool:
        with blaming(source, path):
            return bool(path and is_streamable(path))

    with blaming(source, path):
        mesh = None
        if spec.box and spec.box.simplicial and plain:
            mesh = _box(BoxGrid.of(spec.box), comm)
        elif path and plain and not spec.boundaries and on_root(comm, streamable):
            mesh = stream_xdmf(path, unit, wanted, comm)
            if spec.join and needs_mending(mesh):
                mesh = None
        mesh = mesh or _from_root(case, source, unit, wanted, comm, notes)
        if path:
            # Pillars tell which cells touch, and an inactive cell may leave a void of any thinness.
            refuse_defects(mesh, cracks=not spec.join or is_deck(path))
    if unused := unused_groups(case, mesh):
        notes.remark(f"{source.place(('mesh',))}: {unused}")
    add_sides(mesh)
    if mesh.dimension == 2:
        mesh.thickness = spec.thickness
    elif spec.thickness != 1:
        source.refuse([(("mesh", "thickness"), "this is for 2D meshes, and the mesh is 3D")])
    if spec.axisymmetric and mesh.dimension == 2:
        if mesh.low[0] < -mesh.rounding:
            cause = f"x is the radius, but the mesh reaches to {mesh.low[0]:g}; keep the half with x >= 0"
            source.refuse([(("mesh", "axisymmetric"), cause)])
        mesh.revolve()
    return mesh


def _box(box: BoxGrid, comm: Comm) -> Mesh:
    refuse_idle_ranks(box.simplex_count, comm)
    points, simplices = (
        box.points(share(comm, box.point_count)),
        box.simplices(share(comm, box.simplex_count)),
    )
    grid = distribute(comm, points, simplices, lambda ids: box.owners(ids, comm.size))
    return Mesh(comm, grid, Plane(tuple(range(len(box.planes)))))


def _from_root(
    case: Settings, source: Source, unit: float, wanted: set[str], comm: Comm, notes: Notes
) -> Mesh:
    """Read or generate the mesh on rank 0, and spread it."""
    whole, bare, owners = None, None, np.zeros(0, np.int64)
    with together(comm), blaming(source, case.mesh.file):
        if comm.rank == 0:
            whole, owners = prepare_whole(case, source, unit, wanted, comm)
            points, simplices = whole.mesh.points[:0], whole.mesh.simplices[:0]
            bare = replace(whole, mesh=replace(whole.mesh, points=points, simplices=simplices))
    known: Whole = comm.bcast(bare)
    for doubt in known.doubts:
        notes.warn(doubt)
    for remark in known.remarks:
        notes.remark(remark)
    if known.curved:
        notes.remark(_CURVED)
    part, shared = (whole or known).mesh, known.mesh
    grid = distribute(comm, part.points, part.simplices, lambda ids: owners[ids])
    polytopal = shared.cell_of.max() + 1 < len(shared.cell_of)
    mesh = Mesh(comm, grid, shared.plane, shared.cell_of if polytopal else None)
    ids = mesh.simplex_ids[: mesh.simplex_count]
    mesh.field_names, mesh.other_groups = known.field_names, shared.other_groups
    mesh.input_centres = None if known.input_centres is None else known.input_centres[ids]
    if known.bodies is not None:
        mesh.body_count, mesh.bodies = known.bodies.max() + 1, np.zeros(mesh.cell_count, int)
        mesh.bodies[mesh.cell_of[: mesh.simplex_count]] = known.bodies[ids]
    mesh.cell_groups = [
        Group(g.name, g.number, np.flatnonzero(np.isin(ids, g.members))) for g in shared.cell_groups
    ]
    for group in shared.facet_groups:
        add_surface(mesh, group.name, group.number, group.members)
    for name, nodes in shared.node_sets.items():
        add_node_set(mesh, name, nodes)
    corners = mesh.node_ids[mesh.simplices[: mesh.simplex_count]]
    mesh.fields = {name: values[corners] for name, values in shared.point_fields.items()}
    mesh.fields |= {name: values[ids, None] for name, values in shared.cell_fields.items()}
    return mesh
