"""What a case asks of a mesh file, between reading it and spreading it: regions, units and mending."""

import numpy as np
import scipy

from thm3d.case.checks import parts
from thm3d.case.schema import Settings
from thm3d.case.units import parse_unit
from thm3d.case.values import MeshField
from thm3d.case.yamlfile import Keys, Source
from thm3d.errors import choices, shown
from thm3d.mesh.clusters import connected
from thm3d.mesh.mending.mend import Mended, mend
from thm3d.mesh.raw import RawMesh
from thm3d.mesh.simplicial import simplicial

MOST_REGIONS = 1000
_TWINS = 1e-6  # of the shortest edge


def prepare(raw: RawMesh, case: Settings, source: Source, unit: float, wanted: set[str]) -> Mended:
    """As simplices that meet face to face, with only the `wanted` fields."""
    spec = case.mesh
    if spec.regions:
        _group_by_field(raw, spec.regions, source)
    if raw.pillars is not None:
        _note_net_to_gross(raw, wanted)
    raw.cell_fields = {n: v for n, v in raw.cell_fields.items() if n.casefold() in wanted}
    raw.point_fields = {n: v for n, v in raw.point_fields.items() if n.casefold() in wanted}
    for name in raw.cell_fields if raw.field_units is not None else ():
        _convert(raw, name, case, source)
    _note_loose_elements(raw)
    if spec.merge_nodes:
        _merge_nodes(raw, spec.gap / unit)
    mesh = simplicial(raw, unit)
    raw.blocks = []  # the caller still holds it
    found = mend(mesh, spec.gap) if spec.join and spec.file else Mended(mesh, mesh.neighbours())
    place = source.place(("mesh",))
    found.remarks = [f"{place}: {text}" for text in raw.remarks + found.remarks]
    found.doubts = [f"{place}: {text}" for text in raw.doubts + found.doubts]
    return found


def _group_by_field(raw: RawMesh, name: str, source: Source) -> None:
    fields, keys, d = raw.cell_fields, ("mesh", "regions"), raw.dimension
    found = [name] if name in fields else [n for n in fields if n.casefold() == name.casefold()]
    ids = np.unique(np.concatenate([[], *(b.ids for b in raw.blocks if b.dimension == d)])).astype(
        int
    )
    if len(found) != 1 or len(fields[found[0]]) <= ids.max(initial=0):
        source.refuse(
            [(keys, f"the mesh has no cell array {shown(name)}; {choices(name, fields)}")]
        )
    values = fields[found[0]][ids]
    if values.shape[1] != 1 or not np.all((values == np.round(values)) & (np.abs(values) < 2**53)):
        source.refuse([(keys, f"{shown(name)} must hold one whole number for each cell")])
    if len(np.unique(values)) > MOST_REGIONS:
        cause = f"{shown(name)} has more than {MOST_REGIONS} values; use it as a field instead"
        source.refuse([(keys, cause)])
    raw.groups = [group for group in raw.groups if group.dimension != d]
    raw.group_by(values[:, 0].astype(int), ids, {})


def _note_net_to_gross(raw: RawMesh, wanted: set[str]) -> None:
    gross = wanted & {"poro", "perm", "permx", "permy"} or not wanted & {"net_poro", "net_perm"}
    if (
        gross
        and "NTG" in raw.cell_fields
        and np.any(raw.cell_fields["NTG"][raw.blocks[0].ids] != 1)
    ):
        raw.doubts.append("NTG is not applied, except in the fields NET_PORO and NET_PERM")


def _convert(raw: RawMesh, name: str, case: Settings, source: Source) -> None:
    """A field of a format that is not in SI takes the case's unit, or else the format's."""
    uses = [
        (keys, item)
        for keys, item in parts(case)
        if isinstance(item, MeshField) and item.name.casefold() == name.casefold()
    ]
    bare = [(keys, item) for keys, item in uses if not _states_unit(item)]
    known = (raw.field_units or {}).get(name)
    scales = {_scale(keys, item, known, source) for keys, item in bare}
    if known and bare:
        if len(bare) < len(uses) or len(scales) > 1:
            source.refuse(
                [(bare[0][0], f"give the unit of {name} wherever it is used, or nowhere")]
            )
        raw.cell_fields[name] = raw.cell_fields[name] * scales.pop()
        raw.remarks.append(f"{name} is read in {known}")
    if name in ("PERMX", "PERMY", "PERMZ"):
        advice = f"{name} acts along an axis of the grid; {{field: PERM}} is the whole tensor in x, y and z"
        in_list = any(isinstance(keys[-1], int) for keys, _ in uses)
        (raw.doubts if in_list else raw.remarks).append(advice)


def _states_unit(item: MeshField) -> bool:
    given = item.source if isinstance(item.source, dict) else {}
    return bool(given.get("unit"))


def _scale(keys: Keys, item: MeshField, unit: str | None, source: Source) -> float:
    if unit is None and item.kind.unit:
        source.refuse([(keys, f"the file does not say in what unit {item.name} is; add unit:")])
    try:
        return parse_unit(unit or "", item.kind).scale
    except ValueError:
        source.refuse([(keys, f"{item.name} is in {unit}, and this is in {item.kind.unit}")])
        raise


def _note_loose_elements(raw: RawMesh) -> None:
    """Lines in no group, as OpenGeoSys has for boreholes, would vanish without a word."""
    grouped = np.zeros(raw.entity_count, bool)
    for group in raw.groups:
        grouped[group.ids] = True
    for dimension, kind in enumerate(("lines", "surface elements")[: raw.dimension - 1], 1):
        count = sum(int(np.sum(~grouped[b.ids])) for b in raw.blocks if b.dimension == dimension)
        if count and not raw.outlined:
            raw.remarks.append(f"{count} {kind} are in no group, and are not used")


def _merge_nodes(raw: RawMesh, gap: float) -> None:
    cells = [block for block in raw.blocks if block.dimension == raw.dimension > 1]
    sound = all(0 <= b.nodes.min() <= b.nodes.max() < len(raw.points) for b in raw.blocks)
    if not cells or not sound or not np.isfinite(raw.points).all():
        return  # it is refused next
    shortest = np.inf
    for _, face in (face for block in cells for face in block.faces()):
        edges = np.linalg.norm(raw.points[face] - raw.points[np.roll(face, 1, axis=1)], axis=2)
        shortest = min(shortest, edges[edges > 0].min(initial=np.inf))
    reach = max(_TWINS * shortest, min(gap, shortest / 4)) if shortest < np.inf else 0
    places, same = np.unique(raw.points, axis=0, return_inverse=True)
    labels = connected(
        scipy.spatial.KDTree(places).query_pairs(reach, output_type="ndarray"), len(places)
    )
    raw.merge_nodes(labels[same.ravel()])
    raw.remarks.append(f"{len(raw.points) - labels.max() - 1} duplicate nodes were merged")
