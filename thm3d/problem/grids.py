"""Grids of data, from CSV, NumPy, VTK and map files; and scattered points, from CSV."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.case import kinds, limits
from thm3d.case.csvfile import read_sheet
from thm3d.case.markers import marked
from thm3d.case.options import text_of
from thm3d.case.rasters import parse_raster
from thm3d.case.text import read_text
from thm3d.case.units import parse_unit
from thm3d.case.values import Grid
from thm3d.errors import choices
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.readers.vtk_file import hidden_cells, numeric_arrays, read_dataset
from thm3d.parallel import total

if TYPE_CHECKING:
    from thm3d.case.scattered import Scattered


@dataclass(frozen=True)
class GridData:
    """Values at the crossings of `ticks`, which rise along these axes of the mesh's file.

    NaN stands for a missing value.
    """

    axes: list[int]
    ticks: list[Floats]
    values: Floats
    linear: bool
    markers: Floats  # the numbers in the file that were taken as missing

    def at(self, points: Floats) -> Floats:
        """Beyond the grid, its outermost values hold."""
        from scipy.interpolate import interpn

        varying = [i for i, ticks in enumerate(self.ticks) if len(ticks) > 1]
        if not varying or not points.size:
            return np.full(points.shape[:-1], self.values.flat[0])
        ticks = [self.ticks[i] for i in varying]
        inside = np.clip(
            points[..., [self.axes[i] for i in varying]],
            [t[0] for t in ticks],
            [t[-1] for t in ticks],
        )
        table = self.values.squeeze()
        values = interpn(ticks, table, inside, "linear" if self.linear else "nearest")
        if self.linear and (gaps := np.isnan(values)).any():
            # Beside missing values, the others share their weight.
            near = inside.reshape(*values.shape, -1)[gaps]
            weights = interpn(ticks, 1.0 - np.isnan(table), near)
            sums = interpn(ticks, np.where(np.isnan(table), 0, table), near)
            values[gaps] = sums / np.where(weights > 0, weights, np.nan)
        return np.reshape(values, points.shape[:-1])

    def falls_short(self, mesh: Mesh) -> str | None:
        """An axis along which the mesh reaches more than one spacing past the grid."""
        low, high = mesh.plane.in_file(np.array([mesh.low, mesh.high]))
        for axis, ticks in zip(self.axes, self.ticks, strict=True):
            slack = 1.001 * np.max(np.diff(ticks), initial=0)
            if len(ticks) > 1 and (low[axis] < ticks[0] - slack or high[axis] > ticks[-1] + slack):
                return f"it spans {'xyz'[axis]} = {ticks[0]:g} to {ticks[-1]:g}, but the mesh {low[axis]:g} to {high[axis]:g}"
        return None

    def lies_across(self, mesh: Mesh) -> str | None:
        """A section whose second axis is not that of the 2D mesh."""
        varying = {a for a, ticks in zip(self.axes, self.ticks, strict=True) if len(ticks) > 1}
        if mesh.dimension == 3 or len(varying) != 2 or varying == set(mesh.plane.axes):
            return None
        own, wanted = ("-".join("xyz"[a] for a in sorted(s)) for s in (varying, mesh.plane.axes))
        return f"it lies in the {own} plane, but the mesh in the {wanted} plane"


@dataclass(frozen=True)
class ScatteredData(GridData):
    """The ticks are the least and the greatest coordinates."""

    cloud: "Scattered"

    def at(self, points: Floats) -> Floats:
        varying = [axis for axis, own in zip(self.axes, self.ticks, strict=True) if len(own) > 1]
        places = points[..., varying].reshape(-1, len(varying))
        values = self.cloud.at(places)[0] if self.linear else self.cloud.nearest(places)
        return values.reshape(points.shape[:-1])

    def falls_short(self, mesh: Mesh) -> str | None:
        varying = [axis for axis, own in zip(self.axes, self.ticks, strict=True) if len(own) > 1]
        outside = self.cloud.at(mesh.plane.in_file(mesh.centres)[: mesh.cell_count, varying])[1]
        share = total(mesh.comm, outside) / mesh.global_cell_count
        return f"{share:.1%} of the cells lie outside the hull of its points" if share else None


def read_grid(grid: Grid, mesh: Mesh) -> GridData:
    """Raises ValueError with the cause."""
    suffix = grid.path.suffix.lower()
    if suffix in (".npz", ".vts", ".vtu", ".nc", ".tif", ".tiff", ".h5"):
        raise ValueError(f"{grid.path.name} is no known grid; use CSV, .npy, .vti, .vtr or .vtk")
    readers: dict[str, Callable[[Grid], tuple[list[int], list[Floats], Floats] | None]]
    readers = {".npy": lambda own: _from_array(own, mesh)}
    readers |= dict.fromkeys((".vti", ".vtr", ".vtk"), _from_vtk)
    readers |= dict.fromkeys((".asc", ".zmap"), _from_map)
    if suffix in readers and (found := readers[suffix](grid)):
        axes, ticks, values = found
        unit, gaps = parse_unit(grid.unit or "", grid.kind), marked(values)
        markers, values = values[gaps], np.where(gaps, np.nan, values) * unit.scale + unit.offset
        data = GridData(axes, ticks, values, grid.linear, np.unique(markers))
    else:
        data = _from_csv(grid, mesh)
    axes, ticks = data.axes, data.ticks
    # In the x-z plane, y names the second axis as well, unless the grid has all three.
    if mesh.plane.axes == (0, 2) and (2 not in axes or len(ticks[axes.index(2)]) == 1):
        axes = [2 if axis == 1 else axis for axis in axes]
    return replace(data, axes=axes)


def _from_map(grid: Grid) -> tuple[list[int], list[Floats], Floats] | None:
    """None if it is no ESRI ASCII or ZMAP grid."""
    try:
        raster = parse_raster(read_text(grid.path, limits.MAP_BYTES))
    except ValueError as error:
        raise ValueError(f"{grid.path.name}: {error}") from None
    if not raster:
        return None
    lines = zip(raster.first, raster.spacing, raster.values.shape, strict=True)
    return [0, 1], [first + step * np.arange(n) for first, step, n in lines], raster.values


def _from_array(grid: Grid, mesh: Mesh) -> tuple[list[int], list[Floats], Floats]:
    """Voxels indexed [x, y, z], which by default fill the mesh's bounding box."""
    try:
        values = np.asarray(np.load(grid.path, allow_pickle=False), float)
    except (OSError, ValueError, TypeError, EOFError):
        raise ValueError(f"{grid.path.name} is not a NumPy array of numbers") from None
    origin, extent = (
        mesh.plane.in_plane(given) if given and len(given) == 3 else given
        for given in (grid.origin, grid.size)
    )
    low = np.array(origin or mesh.low)
    if not values.size or not values.ndim == len(low) == len(extent or low) == mesh.dimension:
        raise ValueError(
            f"{grid.path.name} has {values.ndim} axes; it, origin and size need {mesh.dimension}, as the mesh has"
        )
    size = np.array(extent or mesh.high - low)
    ticks = [low[a] + size[a] * (np.arange(n) + 0.5) / n for a, n in enumerate(values.shape)]
    return list(mesh.plane.axes), ticks, values


def _from_vtk(grid: Grid) -> tuple[list[int], list[Floats], Floats]:
    dataset = read_dataset(grid.path)
    if hasattr(dataset, "cast_to_rectilinear_grid"):
        try:
            dataset = dataset.cast_to_rectilinear_grid()
        except ValueError:
            raise ValueError(f"{grid.path.name} is rotated; resample it along x, y and z") from None
    if type(dataset).__name__ != "RectilinearGrid":
        raise ValueError(f"{grid.path.name} is not a regular grid")
    on_cells = numeric_arrays(dataset.cell_data)
    for array in on_cells.values():
        array[hidden_cells(dataset)] = np.nan
    arrays = numeric_arrays(dataset.point_data) | on_cells
    name = grid.column or (next(iter(arrays)) if len(arrays) == 1 else "")
    if name not in arrays or arrays[name].shape[1] != 1:
        raise ValueError(
            f"name one scalar array of {grid.path.name} with column:; {choices(name, arrays)}"
        )
    ticks = [np.array(lines, float) for lines in (dataset.x, dataset.y, dataset.z)]
    values = arrays[name].reshape([max(1, len(t) - (name in on_cells)) for t in ticks], order="F")
    for axis, lines in enumerate(ticks):
        if lines[0] > lines[-1]:
            ticks[axis], values = lines[::-1], np.flip(values, axis)
        if not np.all(np.diff(ticks[axis]) > 0):
            raise ValueError(
                f"the {'xyz'[axis]} of {grid.path.name} neither rise nor fall throughout"
            )
    for axis, lines in enumerate(ticks if name in on_cells else []):
        if len(lines) == 2 or (len(lines) > 1 and grid.linear):
            ticks[axis] = (lines[1:] + lines[:-1]) / 2
        elif len(lines) > 1:
            # A tick just inside each wall of a voxel, so that uneven voxels keep their extent.
            nudge = 1e-6 * np.diff(lines)
            ticks[axis] = np.column_stack([lines[:-1] + nudge, lines[1:] - nudge]).ravel()
            values = np.repeat(values, 2, axis)
    return [0, 1, 2], ticks, values


def _from_csv(grid: Grid, mesh: Mesh) -> GridData:
    """A row for each point, in any order: its coordinates and its value."""
    sheet = read_sheet(grid.path, page=text_of(grid.source, "sheet"))
    headings = [heading.casefold() for heading in sheet.headings]
    columns = {axis: headings.index(name) for axis, name in enumerate("xyz") if name in headings}
    if not columns:
        if len(headings) != mesh.dimension + 1:
            raise ValueError(f"{sheet.name} needs a header that names its columns x, y and z")
        columns = {axis: column for column, axis in enumerate(mesh.plane.axes)}
    others = [column for column in range(len(headings)) if column not in columns.values()]
    if not grid.column and len(others) != 1:
        raise ValueError(f"{sheet.name} has {len(others)} columns of values; name one with column:")
    column = sheet.index(grid.column) if grid.column else others[0]
    written = sheet.bare_numbers(column)
    gaps = marked(written)
    given = sheet.filled(column)
    values = np.full(len(sheet.rows), np.nan)
    values[given] = sheet.only(given).column(column, grid.kind, grid.unit)[0]
    found = [_ticks(sheet.column(column, kinds.LENGTH)[0]) for column in columns.values()]
    shape = [len(ticks) for ticks, _ in found]
    if _is_scattered(found):
        return _scattered(grid, list(columns), found, values)
    places = np.ravel_multi_index([index for _, index in found], shape)
    for row in np.setdiff1d(np.arange(len(places)), np.unique(places, return_index=True)[1]):
        first = sheet.lines[np.argmax(places == places[row])]
        raise ValueError(f"{sheet.name}:{sheet.lines[row]}: line {first} already gives this point")
    table = np.full(shape, np.nan)
    table.flat[places] = values
    ticks = [own for own, _ in found]
    return GridData(list(columns), ticks, table, grid.linear, np.unique(written[gaps]))


def _is_scattered(found: list[tuple[Floats, Ints]]) -> bool:
    """Rows may be left out, as above the ground; but scattered points fill hardly any of a grid."""
    varying = [(ticks, index) for ticks, index in found if len(ticks) > 1]
    if len(varying) < 2:
        return False
    (first, rows), (second, columns) = varying[:2]
    places = len(np.unique(rows * len(second) + columns))
    sparse = math.prod(len(ticks) for ticks, _ in varying) > 10 * len(rows)
    return sparse or min(len(first), len(second)) > max(2, 0.8 * places)


def _scattered(
    grid: Grid, axes: list[int], found: list[tuple[Floats, Ints]], values: Floats
) -> GridData:
    from thm3d.case.scattered import Scattered

    given = ~np.isnan(values)
    points = np.column_stack([ticks[index] for ticks, index in found if len(ticks) > 1])[given]
    try:
        cloud = Scattered(points, values[given], rescale=points.shape[1] == 3)
    except ValueError as error:
        raise ValueError(f"{grid.path.name} is no regular grid, and {error}") from None
    ends = [np.unique(ticks[[0, -1]]) for ticks, _ in found]
    linear = grid.linear or "interpolation" not in grid.source
    return ScatteredData(axes, ends, values, linear, np.zeros(0), cloud)


def _ticks(coordinates: Floats) -> tuple[Floats, Ints]:
    """The distinct coordinates, but for rounding, and the place of each row among them."""
    ticks, index = np.unique(coordinates, return_inverse=True)
    rounding = 1e-7 * np.ptp(ticks) + 1e-13 * np.abs(ticks).max()
    new = np.diff(ticks, prepend=-np.inf) > rounding
    return ticks[new], (np.cumsum(new) - 1)[index]
