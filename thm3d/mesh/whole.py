"""Prepares a whole mesh on one rank: reads or generates it, joins cells, and picks their ranks."""

import functools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, chunks, find_rows, point_text, row_labels
from thm3d.case import expressions
from thm3d.case.horizons import Side
from thm3d.case.schema import Settings
from thm3d.case.staging_checks import has_stages
from thm3d.case.values import Formula, Value
from thm3d.case.yamlfile import Source
from thm3d.errors import InputError
from thm3d.mesh import clusters, selection
from thm3d.mesh.box import BoxGrid
from thm3d.mesh.distribute import SIMPLEX, refuse_idle_ranks
from thm3d.mesh.geometry import area_vectors, facet_corners
from thm3d.mesh.options import prepare
from thm3d.mesh.raw import RawMesh
from thm3d.mesh.readers.files import attach, blaming, is_deck, read_mesh
from thm3d.mesh.readers.xdmf_file import padded
from thm3d.mesh.simplicial import Group, Simplicial
from thm3d.mesh.voronoi import voronoi
from thm3d.parallel import Comm


@dataclass
class Whole:
    mesh: Simplicial
    field_names: list[str]
    input_centres: Floats | None  # by simplex, where cells were agglomerated
    curved: bool
    doubts: list[str]
    remarks: list[str]
    bodies: Ints | None = None  # by simplex, if there are several


def prepare_whole(
    case: Settings, source: Source, unit: float, wanted: set[str], comm: Comm
) -> tuple[Whole, Ints]:
    """The mesh with the wanted fields, and the rank of each simplex."""
    if case.mesh.geology:
        from thm3d.mesh.geology.build import mesh_geology

        raw, doubts = mesh_geology(case, source)
    else:
        raw, doubts = _raw(case, source, unit), []
    names, curved = [*raw.cell_fields, *raw.point_fields], raw.curved
    mended = prepare(raw, case, source, unit, wanted)
    del raw
    mesh, (simplices, local) = mended.mesh, mended.neighbours
    pairs, centres = mesh.cell_of[simplices], mesh.cell_centres()
    whole = Whole(mesh, names, None, curved, doubts + mended.doubts, mended.remarks)
    bodies = clusters.connected(pairs, len(centres))
    if bodies.max():
        whole.bodies = bodies[mesh.cell_of]
        place = point_text(centres[bodies == np.bincount(bodies).argmin()][0])
        remedy = "If they should touch, join them (in Gmsh: BooleanFragments)"
        if case.mesh.file and is_deck(case.mesh.file):
            remedy = "ACTNUM can leave them out, or make the cells between them active"
        whole.doubts.append(
            f"{source.place(('mesh',))}: it falls into {bodies.max() + 1} bodies that share no face, the smallest at {place}; "
            f"nothing passes between them. {remedy}"
        )
    if size := case.mesh.agglomerate:
        whole.input_centres = centres[mesh.cell_of]
        material = np.empty(len(centres), int)
        material[mesh.cell_of] = _materials(mesh, whole.input_centres, case, source)
        apart = _on_faults(mesh, simplices[:, 0], local[:, 0], case, source) & (
            pairs[:, 0] != pairs[:, 1]
        )
        mesh.cell_of = clusters.agglomerate(centres, pairs, material, size, apart)[mesh.cell_of]
        centres = mesh.cell_centres()
    refuse_idle_ranks(len(centres), comm)
    if comm.size == 1:
        return whole, np.zeros(len(mesh.cell_of), int)
    pairs = mesh.cell_of[simplices]
    between = np.flatnonzero(pairs[:, 0] != pairs[:, 1])
    areas = np.empty(len(between))
    for part in chunks(len(between), 1 << 18):
        rows = between[part]
        nodes = _facet_nodes(mesh, simplices[rows, 0], local[rows, 0])
        areas[part] = np.linalg.norm(area_vectors(mesh.points[nodes]), axis=1)
    return whole, clusters.ranks(centres, pairs[between], areas, comm.size)[mesh.cell_of]


def _facet_nodes(whole: Simplicial, simplices: Ints, local: Ints) -> Ints:
    corners = facet_corners(whole.points.shape[1])[local]
    return np.take_along_axis(np.sort(whole.simplices[simplices]), corners, 1)


def _raw(case: Settings, source: Source, unit: float) -> RawMesh:
    spec = case.mesh
    if spec.box:
        box, d = BoxGrid.of(spec.box), spec.box.dimension
        raw = RawMesh(padded(box.points(slice(0, box.point_count))))
        if spec.box.simplicial:
            raw.add(SIMPLEX[d], box.simplices(slice(0, box.simplex_count)))
        else:
            raw.add("quadrilateral" if d == 2 else "hexahedron", box.cubes())
        return raw
    if cells := spec.voronoi:
        return voronoi(
            cells.origin or (0.0,) * len(cells.size), cells.size, cells.cells, cells.seed
        )
    assert spec.file
    raw = read_mesh(spec.file, spec.scale, unit)
    for name, path in spec.boundaries.items():
        with blaming(source, path, "boundaries", name):
            attach(raw, read_mesh(path, unit=unit), name)
    return raw


def _condition(whole: Simplicial, centres: Floats, value: Value) -> Floats:
    if isinstance(value, Side):
        from thm3d.mesh.geology.sides import on_side

        return on_side(value, whole.plane, centres)
    if not isinstance(value, Formula):
        raise InputError(f"{value.place}: with mesh.agglomerate, this must be an expression")
    return expressions.evaluate(value.tree, whole.plane.in_space(centres), 0.0)


def _materials(whole: Simplicial, centres: Floats, case: Settings, source: Source) -> Ints:
    """The material of each simplex, which agglomeration must respect."""
    condition = functools.partial(_condition, whole, centres)
    masks = selection.select(
        case.materials, "materials", whole.cell_groups, len(centres), condition, source, {}
    )
    if not has_stages(case):
        return selection.one_each(masks, lambda: centres, source)
    # Cells that come or go at different times stay apart too.
    columns = list(masks.values())
    for entry, mask in zip(case.materials.values(), masks.values(), strict=True):
        times = (condition(value) for value in (entry.start, entry.until) if value)
        columns += [np.where(mask, own, 0) for own in times]
    return row_labels(np.column_stack(columns))


def _on_faults(
    whole: Simplicial, simplices: Ints, local: Ints, case: Settings, source: Source
) -> Bools:
    """Of these facets, those that agglomeration must keep."""
    if not case.faults:
        return np.zeros(len(local), bool)
    nodes = _facet_nodes(whole, simplices, local)
    found = ((g, find_rows(np.sort(g.members), nodes)) for g in whole.facet_groups)
    groups = [Group(g.name, g.number, rows[rows >= 0]) for g, rows in found]
    condition = functools.partial(_condition, whole, whole.points[nodes].mean(axis=1))
    masks = selection.select(case.faults, "faults", groups, len(nodes), condition, source, {})
    return np.asarray(np.any(list(masks.values()), axis=0))
