"""From a case's `mesh` entry to a distributed mesh with its groups and fields."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from thm3d.arrays import Floats, Ints, point_text
from thm3d.case import expressions, kinds
from thm3d.case.checks import parts
from thm3d.case.schema import Box, Settings
from thm3d.case.units import parse_unit
from thm3d.case.values import Formula, MeshField, Value
from thm3d.case.yamlfile import Source
from thm3d.errors import InputError
from thm3d.mesh import clusters, selection
from thm3d.mesh.box import BoxGrid
from thm3d.mesh.defects import refuse_defects
from thm3d.mesh.distribute import SIMPLEX, distribute, refuse_idle_ranks
from thm3d.mesh.exodus_file import read_exodus
from thm3d.mesh.gmsh_file import mesh_geo, read_msh
from thm3d.mesh.groups import add_node_set, add_sides, add_surface
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.raw import MeshError, RawGroup, RawMesh
from thm3d.mesh.simplicial import Group, Plane, Simplicial, simplicial
from thm3d.mesh.voronoi import voronoi
from thm3d.mesh.vtk_file import read_vtk
from thm3d.mesh.xdmf_file import padded, read_xdmf
from thm3d.mesh.xdmf_parallel import can_stream, stream_xdmf
from thm3d.notes import Notes
from thm3d.parallel import Comm, on_root, share, together

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_msh,
    ".msh2": read_msh,
    ".msh4": read_msh,
}
_READERS |= dict.fromkeys((".vtu", ".pvtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti"), read_vtk)
_READERS |= dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus)
_READERS |= dict.fromkeys((".xdmf", ".xmf"), read_xdmf)
_CURVED = "the mesh has second-order cells; they are taken by their corners"


def build_mesh(case: Settings, source: Source, comm: Comm, notes: Notes) -> Mesh:
    spec = case.mesh
    unit = parse_unit(spec.unit, kinds.LENGTH).scale
    wanted = {item.name.casefold() for _, item in parts(case) if isinstance(item, MeshField)}
    path = spec.file
    plain = not spec.agglomerate

    def streamable() -> bool:
        with _blaming(source, path):
            return bool(
                path and _READERS.get(path.suffix.lower()) is read_xdmf and can_stream(path)
            )

    with _blaming(source, path):
        if spec.box and plain:
            mesh = _box(_grid(spec.box), comm)
        elif path and plain and not spec.boundaries and on_root(comm, streamable):
            mesh = stream_xdmf(path, unit, wanted, comm)
        else:
            mesh = _from_root(case, source, unit, wanted, comm, notes)
        if path:
            refuse_defects(mesh)
    add_sides(mesh)
    if mesh.dimension == 2:
        mesh.thickness = spec.thickness
    elif spec.thickness != 1:
        source.refuse([(("mesh", "thickness"), "this is for 2D meshes, and the mesh is 3D")])
    return mesh


@contextmanager
def _blaming(source: Source, path: Path | None, *keys: str) -> Iterator[None]:
    try:
        yield
    except (MeshError, OSError) as error:
        place = source.place(("mesh", *(keys or (("file",) if path else ()))))
        raise InputError(f"{place}: {path.name + ': ' if path else ''}{error}") from None


def _grid(box: Box) -> BoxGrid:
    return BoxGrid(box.origin or (0.0,) * len(box.size), box.size, tuple(box.cells))


def _box(box: BoxGrid, comm: Comm) -> Mesh:
    refuse_idle_ranks(box.simplex_count, comm)
    points, simplices = (
        box.points(share(comm, box.point_count)),
        box.simplices(share(comm, box.simplex_count)),
    )
    grid = distribute(comm, points, simplices, lambda ids: box.owners(ids, comm.size))
    return Mesh(comm, grid, Plane(tuple(range(len(box.size)))))


def _read(path: Path, scale: float = 1.0) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return mesh_geo(path, scale)
    if suffix not in _READERS:
        raise MeshError(
            f"this type of file is not a known mesh; use one of .geo {' '.join(_READERS)}"
        )
    return _READERS[suffix](path)


def _raw(case: Settings, source: Source) -> RawMesh:
    spec = case.mesh
    if spec.box:
        box = _grid(spec.box)
        raw = RawMesh(padded(box.points(slice(0, box.point_count))))
        raw.add(SIMPLEX[len(box.size)], box.simplices(slice(0, box.simplex_count)))
        return raw
    if cells := spec.voronoi:
        return voronoi(
            cells.origin or (0.0,) * len(cells.size), cells.size, cells.cells, cells.seed
        )
    assert spec.file
    raw = _read(spec.file, spec.scale)
    for name, path in spec.boundaries.items():
        with _blaming(source, path, "boundaries", name):
            _attach(raw, _read(path), name)
    return raw


def _attach(raw: RawMesh, surface: RawMesh, name: str) -> None:
    """Add a surface mesh as a group, matching its nodes by position."""
    blocks = [block for block in surface.blocks if block.dimension == raw.dimension - 1]
    if not blocks or surface.dimension >= raw.dimension:
        raise MeshError(
            f"it must hold the {'faces' if raw.dimension == 3 else 'edges'} of a boundary"
        )
    used = np.unique(
        np.concatenate([b.nodes.ravel() for b in raw.blocks if b.dimension == raw.dimension])
    )
    distances, nearest = KDTree(raw.points[used]).query(surface.points)
    # Files often hold single precision.
    slack = 1e-6 * max(np.abs(raw.points[used]).max(), np.ptp(raw.points[used], axis=0).max())
    for block in blocks:
        for stray in block.nodes[distances[block.nodes] > slack]:
            raise MeshError(
                f"its node at {point_text(surface.points[stray])} is no node of the mesh"
            )
    ids = [raw.add(block.shape, used[nearest[block.nodes]]) for block in blocks]
    raw.groups = [g for g in raw.groups if g.name != name or g.dimension != raw.dimension - 1]
    raw.groups.append(RawGroup(name, None, raw.dimension - 1, np.concatenate(ids)))


def _materials(whole: Simplicial, centres: Floats, case: Settings, source: Source) -> Ints:
    """The material of each simplex, which agglomeration must respect."""

    def condition(value: Value) -> Floats:
        if not isinstance(value, Formula):
            raise InputError(f"{value.place}: with mesh.agglomerate, this must be an expression")
        return expressions.evaluate(value.tree, whole.plane.in_space(centres), 0.0)

    masks = selection.select(
        case.materials, "materials", whole.cell_groups, len(centres), condition, source, {}
    )
    return selection.one_each(masks, lambda: centres, source)


def _from_root(
    case: Settings, source: Source, unit: float, wanted: set[str], comm: Comm, notes: Notes
) -> Mesh:
    """Read or generate the mesh on rank 0, and spread it."""
    owners = np.zeros(0, np.int64)
    whole, names, input_centres, curved = None, [], None, False
    doubts: list[str] = []
    with together(comm), _blaming(source, case.mesh.file):
        if comm.rank == 0:
            raw = _raw(case, source)
            names, curved = [*raw.cell_fields, *raw.point_fields], raw.curved
            raw.cell_fields = {n: v for n, v in raw.cell_fields.items() if n.casefold() in wanted}
            raw.point_fields = {n: v for n, v in raw.point_fields.items() if n.casefold() in wanted}
            whole = simplicial(raw, unit)
            del raw
            pairs, centres = whole.cell_of[whole.neighbours()], whole.cell_centres()
            bodies = clusters.connected(pairs, len(centres))
            if bodies.max():
                place = point_text(centres[bodies == np.bincount(bodies).argmin()][0])
                doubts.append(
                    f"{source.place(('mesh',))}: it falls into {bodies.max() + 1} bodies that share no face, the smallest at {place}; "
                    "nothing passes between them. If they should touch, join them (in Gmsh: BooleanFragments)"
                )
            if case.mesh.agglomerate:
                input_centres = centres[whole.cell_of]
                material = np.empty(len(centres), int)
                material[whole.cell_of] = _materials(whole, input_centres, case, source)
                whole.cell_of = clusters.agglomerate(
                    centres, pairs, material, case.mesh.agglomerate
                )[whole.cell_of]
                centres = whole.cell_centres()
            refuse_idle_ranks(len(centres), comm)
            owners = clusters.bisect(centres, np.zeros(len(centres), int), np.array([comm.size]))[
                whole.cell_of
            ]
    bare = whole and replace(whole, points=whole.points[:0], simplices=whole.simplices[:0])
    shared, names, input_centres, curved = comm.bcast((bare, names, input_centres, curved))
    for doubt in comm.bcast(doubts):
        notes.warn(doubt)
    if curved:
        notes.remark(_CURVED)
    part = whole or shared
    grid = distribute(comm, part.points, part.simplices, lambda ids: owners[ids])
    polytopal = shared.cell_of.max() + 1 < len(shared.cell_of)
    mesh = Mesh(comm, grid, shared.plane, shared.cell_of if polytopal else None)
    ids = mesh.simplex_ids[: mesh.simplex_count]
    mesh.field_names, mesh.other_groups = names, shared.other_groups
    mesh.input_centres = None if input_centres is None else input_centres[ids]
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
