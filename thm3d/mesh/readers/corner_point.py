"""Corner-point grids, whose cells hang between straight pillars.

Each column is two triangles in plan, and each cell two prisms of three tetrahedra. All layers are cut
alike, so a cell may be as thin and as warped as it likes, and vanish at any of its corners.
"""

import math
import re
from pathlib import Path

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Bools, Floats, Ints, dot
from thm3d.mesh.raw import MeshError, RawGroup, RawMesh
from thm3d.mesh.readers.deck import FACTORS, Deck, read_deck
from thm3d.resources import memory_available

_BYTES = 4000  # for each active cell, at the peak of joining
_THINNEST = 1e-3  # of the usual thickness: corners that are closer on a pillar are one
# A cell's corners are numbered i + 2 j in plan. Either diagonal cuts it into these triangles:
_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])
_SIDES = {"I-": [0, 2], "I+": [1, 3], "J-": [0, 1], "J+": [2, 3]}
# Over sorted pillars, with the nodes of the top first, these agree on every side's diagonal.
_TETRAHEDRA, _TRIANGLES = [[0, 3, 4, 5], [0, 1, 4, 5], [0, 1, 2, 5]], [[0, 2, 3], [0, 1, 3]]
_PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
_UNAPPLIED = re.compile(r"TRAN[XYZ]|PORV|MINPVV|DEPTH|DZNET|PERM(XY|YZ|ZX)|HMM\w+")


def read_grdecl(path: Path, unit: float = 1.0) -> RawMesh:
    """`unit` is that of `mesh.unit`, in which the points are returned."""
    deck = read_deck(path)
    for keyword in ("COORD", "ZCORN"):
        if keyword not in deck.geometry:
            raise MeshError(f"it has no {keyword}; only corner-point grids are read")
        if not np.all(np.abs(deck.geometry[keyword]) < 1e30):
            raise MeshError(f"{keyword} has values that are left out, or too large")
    stated = deck.units.get("GRIDUNIT", unit)
    if unit != 1 and not math.isclose(stated, unit):
        raise MeshError("it states another unit than mesh.unit does; remove mesh.unit")
    grid = _Grid(deck, _pillars(deck, stated), stated)
    mesh = RawMesh(grid.points / unit, doubts=grid.doubts + _unapplied(deck, grid.active))
    if _is_mapped(deck) and stated != 1 and "MAPUNITS" not in deck.units:
        mesh.doubts.append(
            "the grid is not in metres, but MAPAXES is read in metres; if it is not, add MAPUNITS"
        )
    mesh.pillars, cells = grid.pillar_of, np.flatnonzero(grid.active)
    ids, tetrahedra = _proper(cells, grid.over(cells, grid.halves(cells))[..., _TETRAHEDRA])
    if not len(ids):
        raise MeshError("none of its active cells has any thickness")
    mesh.add("tetrahedron", tetrahedra, ids)
    _add_surfaces(mesh, grid, deck)
    _add_fields(mesh, grid, deck)
    k, j, i = deck.shape
    kept = 1 + np.count_nonzero(np.diff(ids))
    mesh.remarks.append(
        f"of {i} x {j} x {k} cells, {grid.active.size - len(cells)} are inactive and {len(cells) - kept} "
        "have no thickness; z is minus the depth" + ", and MAPAXES is applied" * _is_mapped(deck)
    )
    return mesh


def _is_mapped(deck: Deck) -> bool:
    return deck.map_axes is not None and not deck.on_map


def _pillars(deck: Deck, unit: float) -> Floats:
    """(pillar, end, axis), in metres on the map. The third axis is the depth."""
    pillars = deck.geometry["COORD"].reshape(-1, 2, 3) * unit
    if _is_mapped(deck):
        on_y, origin, on_x = np.reshape(deck.map_axes or [], (3, 2)) * deck.units.get("MAPUNITS", 1)
        axes = np.array([on_x - origin, on_y - origin])
        lengths = np.hypot(*axes.T)
        if lengths.max() > 1e30 or abs(np.linalg.det(axes)) <= 0.5 * lengths.prod():
            raise MeshError("the three points of MAPAXES do not span two axes")
        pillars[..., :2] = origin + pillars[..., :2] @ (axes / lengths[:, None])
    return pillars


class _Grid:
    """`nodes` are (cell, top or bottom, corner in plan), and `pillars` (column, corner in plan)."""

    def __init__(self, deck: Deck, lines: Floats, unit: float) -> None:
        k, j, i = self.shape = deck.shape
        self.doubts: list[str] = []
        self.active: Bools = deck.properties.get("ACTNUM", np.ones(deck.shape)) > 0
        if not self.active.any():
            raise MeshError("ACTNUM leaves no cell active")
        count, memory = self.active.sum(), memory_available(MPI.COMM_SELF)
        if _BYTES * count > memory:
            raise MeshError(
                f"joining its {count:,} active cells needs about {_BYTES * count / 1e9:.3g} GB of memory "
                f"on one machine, and there are {memory / 1e9:.3g} GB; export a part, or a coarser grid"
            )
        lines, same = np.unique(lines.reshape(-1, 6), axis=0, return_inverse=True)
        first = (np.arange(j)[:, None] * (i + 1) + np.arange(i)).reshape(-1, 1)
        self.pillars: Ints = same.ravel()[first + np.array([0, 1, i + 1, i + 2])]
        depths = deck.geometry.pop("ZCORN").reshape(k, 2, j, 2, i, 2).transpose(0, 2, 4, 1, 3, 5)
        depths = depths.reshape(k, j, i, 2, 4) * unit
        thicknesses = np.diff(depths[self.active], axis=1).mean(axis=(1, 2))
        if not thicknesses.any():
            raise MeshError("none of its active cells has any thickness")
        self.downwards = bool(thicknesses.sum() >= 0)
        usual = float(np.median(np.abs(thicknesses[thicknesses != 0])))
        self._stack(depths, usual)
        self._make_nodes(lines, depths[self.active], _THINNEST * usual)
        self._choose_diagonals()

    def _cell(self, flags: Bools) -> str:
        k, j, i = np.argwhere(flags)[0][:3] + 1
        return f"the cell I, J, K = {i}, {j}, {k}"

    def _stack(self, depths: Floats, usual: float) -> None:
        """Let no corner lie above the one before it. Rounding and careless exports make some do so."""
        sign = 1 if self.downwards else -1
        reached, moved = np.full(depths[0, :, :, 0].shape, -np.inf), np.zeros(self.shape)
        for layer, active, shift in zip(depths, self.active, moved, strict=True):
            for level in (layer[:, :, 0], layer[:, :, 1]):
                reached[active] = np.maximum(reached, sign * level)[active]
                shift[active] = np.maximum(shift, (reached - sign * level).max(axis=2))[active]
                level[active] = sign * reached[active]
        if moved.max() > usual / 2:
            cell = self._cell(moved == moved.max())
            raise MeshError(
                f"{cell} is inside out, or overlaps the one before it, by {moved.max():g} m"
            )
        if (wrong := moved > _THINNEST * usual).any():
            self.doubts.append(
                f"{wrong.sum()} cells, such as {self._cell(wrong)}, were inside out or overlapped the "
                f"layer before; their corners were moved by up to {moved.max():g} m"
            )
        gaps = np.abs(depths[1:, :, :, 0] - depths[:-1, :, :, 1]).max(axis=3)
        if (open_ := (gaps > _THINNEST * usual) & self.active[1:] & self.active[:-1]).any():
            self.doubts.append(
                f"{open_.sum()} cells, such as {self._cell(open_)}, do not touch the next layer; "
                f"nothing crosses these gaps of up to {gaps[open_].max():g} m"
            )

    def _make_nodes(self, lines: Floats, depths: Floats, slack: float) -> None:
        columns = np.flatnonzero(self.active) % len(self.pillars)
        pillars = np.broadcast_to(self.pillars[columns, None], depths.shape).ravel()
        order = np.lexsort((depths.ravel(), pillars))
        pillars, depths = pillars[order], depths.ravel()[order]
        new = np.append(True, (np.diff(pillars) != 0) | (np.diff(depths) > slack))
        numbers = np.empty(len(order), np.int64)
        numbers[order] = np.cumsum(new) - 1
        self.nodes: Ints = np.zeros((self.active.size, 2, 4), np.int64)
        self.nodes[self.active.ravel()] = numbers.reshape(-1, 2, 4)
        self.pillar_of: Ints = pillars[new]
        (top, bottom), depths = np.hsplit(lines[self.pillar_of], 2), depths[new]
        height = bottom[:, 2] - top[:, 2]
        share = (depths - top[:, 2]) / np.where(np.abs(height) > 1e-30, height, np.inf)
        self.points: Floats = top + share[:, None] * (bottom - top)
        self.points[:, 2] = -depths

    def _choose_diagonals(self) -> None:
        """A column with a dent has only one diagonal inside it."""
        columns = np.arange(len(self.pillars))
        cells = self.active.argmax(axis=0).ravel() * len(columns) + columns
        corners = self.points[self.nodes[cells, 0], :2][:, _HALVES]
        areas = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :])
        balance = areas.prod(axis=2)
        self._diagonals = (balance[:, 0] < 0.2 * balance[:, 1]).astype(int)

    def halves(self, cells: Ints) -> Ints:
        return np.asarray(_HALVES[self._diagonals[cells % len(self.pillars)]])

    def over(self, cells: Ints, corners: Ints) -> Ints:
        """For (cell, part, corner in plan), the nodes of the top and then of the bottom, by pillar."""
        pillars = self.pillars[cells[:, None, None] % len(self.pillars), corners]
        corners = np.take_along_axis(corners, np.argsort(pillars, axis=2), 2)
        nodes = np.concatenate(
            [self.nodes[cells[:, None, None], end, corners] for end in (0, 1)], 2
        )
        nodes[(np.diff(np.sort(pillars)) == 0).any(axis=2)] = 0  # two pillars are one
        return nodes

    def face(self, cells: Ints, side: str) -> Ints:
        """The triangles of one side of these cells."""
        cells = cells[self.active.ravel()[cells]]
        if side in _SIDES:
            nodes = self.over(cells, np.tile(_SIDES[side], (len(cells), 1, 1)))[..., _TRIANGLES]
        else:
            nodes = np.split(self.over(cells, self.halves(cells)), 2, axis=2)[side == "K+"]
        return _proper(cells, nodes)[1]


def _proper(cells: Ints, simplices: Ints) -> tuple[Ints, Ints]:
    """Those that repeat no node, with their cells."""
    proper = (np.diff(np.sort(simplices)) != 0).all(axis=-1)
    return cells[np.nonzero(proper)[0]], simplices[proper]


def _add_surfaces(mesh: RawMesh, grid: _Grid, deck: Deck) -> None:
    cells = np.arange(grid.active.size).reshape(grid.shape)
    surfaces = {
        name: np.concatenate([grid.face(cells[box].ravel(), side) for box, side in parts])
        for name, parts in deck.faults.items()
    }
    outer, empty = {}, np.pad(~grid.active.any(axis=0), 1, constant_values=True)
    beyond = empty[1:-1, :-2], empty[1:-1, 2:], empty[:-2, 1:-1], empty[2:, 1:-1]
    for name, side, free in zip(("imin", "imax", "jmin", "jmax"), _SIDES, beyond, strict=True):
        outer[name] = grid.face(cells[:, free].ravel(), side)
    names = ("top", "bottom") if grid.downwards else ("bottom", "top")
    for name, side, step in zip(names, ("K-", "K+"), (1, -1), strict=True):
        ends = np.take_along_axis(cells[::step], grid.active[::step].argmax(axis=0)[None], 0)
        outer[name] = grid.face(ends.ravel(), side)
    taken, count = {name.casefold() for name in surfaces}, grid.active.size
    for name, rows in (surfaces | {n: own for n, own in outer.items() if n not in taken}).items():
        ids = mesh.add("triangle", rows, count + np.arange(len(rows)))
        mesh.groups.append(RawGroup(name, None, 2, ids))
        count += len(rows)


def _add_fields(mesh: RawMesh, grid: _Grid, deck: Deck) -> None:
    arrays = dict(zip("KJI", np.indices(grid.shape) + 1.0, strict=True)) | deck.properties
    fields = mesh.cell_fields = {name: values.reshape(-1, 1) for name, values in arrays.items()}
    mesh.field_units = dict.fromkeys((*_PERMEABILITIES, "PERM", "NET_PERM"), "mD")
    if "NTG" in fields and "PORO" in fields:
        fields["NET_PORO"] = fields["PORO"] * fields["NTG"]
    if all(name in fields for name in _PERMEABILITIES):
        axes, values = _axes(grid), np.stack([arrays[name].ravel() for name in _PERMEABILITIES])
        fields["PERM"] = _tensor(values, axes)
        if "NTG" in fields:  # it narrows the path along the layers only
            values[:2] *= arrays["NTG"].ravel()
            fields["NET_PERM"] = _tensor(values, axes)


def _tensor(values: Floats, axes: Floats) -> Floats:
    entries = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))
    return np.column_stack([(values * axes[..., a] * axes[..., b]).sum(axis=0) for a, b in entries])


def _axes(grid: _Grid) -> Floats:
    """(I, J or K, cell, axis): at right angles, the first two in the layer and nearest to I and J."""

    def unit(vectors: Floats) -> Floats:
        return np.asarray(vectors / np.sqrt(dot(vectors, vectors) + 1e-300)[:, None])

    a, b, c, d = (grid.points[grid.nodes[:, :, corner]].sum(axis=1) for corner in range(4))
    i, j = unit(b - a + d - c), unit(c - a + d - b)
    middle, across = unit(i + j), unit(i - j)
    return np.stack([unit(middle + across), unit(middle - across), np.cross(across, middle)])


def _unapplied(deck: Deck, active: Bools) -> list[str]:
    names = [
        name
        for name, values in deck.properties.items()
        if (FACTORS.fullmatch(name) and name != "NTG" and np.any(values[active] != 1))
        or _UNAPPLIED.fullmatch(name)
    ]
    names += deck.ignored
    if not names:
        return []
    remedy = "; for MULTFLT, give the fault a permeability_across under faults" * (
        "MULTFLT" in names
    )
    return [
        f"these keywords are not applied, and may change the answer: {', '.join(names)}{remedy}"
    ]
