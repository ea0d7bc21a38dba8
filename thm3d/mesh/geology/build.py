"""From `mesh.geology` to tetrahedra with their groups."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from thm3d.arrays import Floats, Ints, offsets_of, point_text, row_labels
from thm3d.case import limits
from thm3d.case.geology import BOUNDARIES
from thm3d.case.schema import Settings
from thm3d.case.yamlfile import Keys, Source
from thm3d.errors import InputError
from thm3d.mesh.geology.columns import Columns, fill_columns
from thm3d.mesh.geology.faults import Fault
from thm3d.mesh.geology.matching import match_horizons
from thm3d.mesh.geology.outline import cross, encloses
from thm3d.mesh.geology.pillars import raise_pillars
from thm3d.mesh.geology.plan import RIM, Plan, triangulate
from thm3d.mesh.geology.sizes import Sizes, choose_sizes, level_shares
from thm3d.mesh.geology.strata import Strata
from thm3d.mesh.geology.surfaces import GeologyError
from thm3d.mesh.geology.traces import draw_lines
from thm3d.mesh.raw import RawGroup, RawMesh

# Where cells turn over, their slabs are halved. If that fails, the faults squeeze the plan less.
_SQUEEZES, _HALVINGS = (0.2, 0.4, 0.7), 5


def mesh_geology(case: Settings, source: Source) -> tuple[RawMesh, list[str]]:
    """The mesh, and warnings."""

    def placed(keys: Keys, cause: object) -> str:
        return f"{source.place(('mesh', 'geology', *keys))}: {cause}"

    assert case.mesh.geology
    try:
        strata = Strata(case.mesh.geology)
        sizes = choose_sizes(case, strata)
        columns = _columns(strata, sizes, case.mesh.scale)
        raw, doubts = _grouped(columns, strata, sizes)
    except GeologyError as error:
        raise InputError(placed(error.keys, error)) from None
    return raw, [placed(*doubt) for doubt in doubts]


def _heights(strata: Strata, sizes: Sizes) -> tuple[float, float, float]:
    """Below the model, where the plan is drawn, and above the model."""
    x, y = np.linspace(strata.ring.min(axis=0), strata.ring.max(axis=0), 30).T
    grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    points = np.concatenate([strata.ring, grid[encloses(strata.ring, grid)]])
    z = strata.unbroken(points, strict=True)
    margin = 0.01 * np.ptp(z)
    middle = np.median(sizes.points[:, 2] if len(sizes.points) else z)
    return z.min() - margin, float(np.clip(middle, z.min(), z.max())), z.max() + margin


def _plan(strata: Strata, sizes: Sizes, heights: tuple[float, float, float]) -> Plan:
    """Fine where the pillars through the wells cross it."""
    plan = triangulate(draw_lines(strata, sizes, heights[1]), strata.ring)
    lean = max((abs(fault.lean) + bool(fault.bends) for fault in strata.faults), default=0)
    if np.all(lean * np.abs(sizes.points[:, 2] - heights[1]) <= 1.5 * sizes.widths):
        return plan
    pillars = raise_pillars(plan, strata.faults, heights, _SQUEEZES[0])
    moved = replace(sizes, points=pillars.in_plan(sizes.points, plan))
    return triangulate(draw_lines(strata, moved, heights[1]), strata.ring)


def _columns(strata: Strata, sizes: Sizes, scale: float) -> Columns:
    heights = _heights(strata, sizes)
    drawn = _plan(strata, sizes, heights)
    for squeeze in _SQUEEZES:
        pillars = raise_pillars(drawn, strata.faults, heights, squeeze)
        plan, pillars, z = match_horizons(strata, drawn, pillars, heights[1])
        shares = level_shares(strata, sizes, -np.diff(z, axis=1).min(axis=0), scale)
        for _ in range(_HALVINGS):
            if (count := 3 * len(plan.triangles) * sum(map(len, shares))) > limits.GEOLOGY_CELLS:
                cause = f"this makes {count:,} cells; the limit is {limits.GEOLOGY_CELLS:,}"
                raise GeologyError((), f"{cause}. Raise mesh.scale")
            columns = fill_columns(plan, pillars, z, shares)
            if not len(turned := _turned(columns)):
                return columns
            shares = _halved(shares, columns.slabs[turned])
    place = point_text(columns.points[columns.cells[turned[0], 0]].round(1))
    raise GeologyError(
        ("faults",),
        f"cells cannot follow the faults near {place}; shorten those that meet there, "
        "or make the outline wider or the model less deep",
    )


def _halved(shares: list[Floats], slabs: Ints) -> list[Floats]:
    found = []
    for first, own in zip(offsets_of(np.array(list(map(len, shares)))), shares, strict=False):
        middles = own + np.diff(own, append=1) / 2
        found.append(np.union1d(own, middles[np.isin(first + np.arange(len(own)), slabs)]))
    return found


def _turned(columns: Columns) -> Ints:
    """The cells that are inside out, or nearly."""
    first, second, third, below = (columns.points[nodes] for nodes in columns.cells.T)
    fronts, steps = np.cross(second - first, third - first), below - first
    least = 0.02 * np.abs(fronts[:, 2] * steps[:, 2])  # of what upright pillars would give
    return np.flatnonzero(~(np.einsum("ca,ca->c", fronts, steps) > least))


def _grouped(
    columns: Columns, strata: Strata, sizes: Sizes
) -> tuple[RawMesh, list[tuple[Keys, str]]]:
    raw, plan = RawMesh(columns.points), columns.points[columns.top, :2]
    doubts = _missed(strata, plan) + _squeezed(strata, plan.mean(axis=1))
    cells = raw.add("tetrahedron", columns.cells)
    for number, name in enumerate(strata.names):
        if not np.any(own := columns.layers == number):
            cause = "its base is nowhere below its top, at the mesh's nodes; z points up"
            raise GeologyError(("layers", name), cause)
        raw.groups.append(RawGroup(name, number + 1, 3, cells[own]))
    walls = np.sort(columns.facets[columns.owners > RIM])
    assert np.all(np.bincount(row_labels(walls)) == 2), "a fault's walls do not meet face to face"
    sides = columns.facets[columns.owners == RIM]
    surfaces = dict(zip(BOUNDARIES, (columns.top, columns.base, sides), strict=True))
    for number, fault in enumerate(strata.faults):
        cut = np.isin(columns.facet_layers, strata.geology.cut_by(fault.entry))
        facets = np.unique(np.sort(columns.facets[cut & (columns.owners == number)]), axis=0)
        if not len(facets):
            raise GeologyError(("faults", fault.name), "its layers are absent where it lies")
        surfaces[fault.name] = facets
        found = _misfits(fault, columns.points, facets, sizes)
        doubts += [(("faults", fault.name), doubt) for doubt in found]
    for name, facets in surfaces.items():
        raw.groups.append(RawGroup(name, None, 2, raw.add("triangle", facets)))
    return raw, doubts


def _missed(strata: Strata, triangles: Floats) -> list[tuple[Keys, str]]:
    """Layers that are much thicker or thinner between the nodes than at them."""
    areas = np.abs(cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))
    meshed, mapped = (
        -np.repeat(areas, 3) @ np.diff(strata.unbroken(points.reshape(-1, 2), strict=False))
        for points in (triangles, (triangles + np.roll(triangles, 1, axis=1)) / 2)
    )
    return [
        (
            ("layers", name),
            f"the mesh gives it about {100 * own / wanted:.0f} % of its volume, as its thickness "
            "varies within the cells; lower sizes.far or mesh.scale",
        )
        for name, own, wanted in zip(strata.names, meshed, mapped, strict=True)
        if wanted and abs(own - wanted) > 0.1 * wanted
    ]


def _squeezed(strata: Strata, points: Floats) -> list[tuple[Keys, str]]:
    """Layers that take up a throw which is large for them."""
    thickness = -np.diff(strata.unbroken(points, strict=False)).mean(axis=0)
    return [
        (
            ("faults", fault.name),
            f"it dies out in {name}, so its throw changes the thickness of that layer, about "
            f"{thickness[layer]:.0f} m, by {throw:g} m; to offset all of it, let it cut one more layer",
        )
        for layer, name in enumerate(strata.names)
        for fault in strata.dying_in(layer)
        if (throw := abs(fault.entry.throw)) > 0.2 * thickness[layer]
    ]


def _misfits(fault: Fault, points: Floats, facets: Ints, sizes: Sizes) -> list[str]:
    """Where the mesh's fault is not the given one."""
    nodes, found = points[np.unique(facets)], []
    misses = np.abs(fault.across(nodes[:, :2], nodes[:, 2]))
    if (off := misses > 0.05 * sizes.faults).any():
        doubt = (
            f"where it nears the outline or another fault, the mesh bends it by up to "
            f"{misses.max():.0f} m, at {point_text(nodes[misses.argmax()].round())}"
        )
        if len(sizes.points):
            distance = KDTree(sizes.points).query(nodes[off])[0].min()
            doubt += f"; it is true within {distance:.0f} m of the wells and sources"
        found.append(f"{doubt}. To avoid that, widen the outline, or give it layers or a length")
    (low, high), z = fault.heights, nodes[:, 2]
    if max(low - z.min(), z.max() - high) > 0.25 * (high - low):
        found.append(
            f"its surface spans z = {low:.6g} to {high:.6g} m, and is continued from "
            f"{z.min():.6g} to {z.max():.6g} m; give the layers that it cuts"
        )
    return found
