"""Regular grids of data, from CSV, NumPy and VTK files."""

import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import kinds
from thm3d.case.csvfile import read_sheet
from thm3d.case.units import parse_unit
from thm3d.case.values import Grid
from thm3d.errors import choices
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.vtk_file import numeric_arrays, read_dataset


@dataclass(frozen=True)
class GridData:
    """Values at the crossings of `ticks`, which run along these axes of space."""

    axes: list[int]
    ticks: list[Floats]
    values: Floats
    linear: bool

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
        values = interpn(
            ticks, self.values.squeeze(), inside, "linear" if self.linear else "nearest"
        )
        return np.reshape(values, points.shape[:-1])

    def falls_short(self, mesh: Mesh) -> str | None:
        """An axis along which the mesh reaches more than one spacing past the grid."""
        low, high = mesh.plane.in_space(np.array([mesh.low, mesh.high]))
        for axis, ticks in zip(self.axes, self.ticks, strict=True):
            slack = 1.001 * np.max(np.diff(ticks), initial=0)
            if len(ticks) > 1 and (low[axis] < ticks[0] - slack or high[axis] > ticks[-1] + slack):
                return f"it spans {'xyz'[axis]} = {ticks[0]:g} to {ticks[-1]:g}, but the mesh {low[axis]:g} to {high[axis]:g}"
        return None


def read_grid(grid: Grid, mesh: Mesh) -> GridData:
    """Raises ValueError with the cause."""
    suffix = grid.path.suffix.lower()
    if suffix not in (".npy", ".vti", ".vtr", ".vtk"):
        return _from_csv(grid, mesh)
    axes, ticks, values = _from_array(grid, mesh) if suffix == ".npy" else _from_vtk(grid)
    unit = parse_unit(grid.unit or "", grid.kind)
    return GridData(axes, ticks, values * unit.scale + unit.offset, grid.linear)


def _from_array(grid: Grid, mesh: Mesh) -> tuple[list[int], list[Floats], Floats]:
    """Voxels indexed [x, y, z], which by default fill the mesh's bounding box."""
    try:
        values = np.asarray(np.load(grid.path, allow_pickle=False), float)
    except (OSError, ValueError, TypeError, EOFError):
        raise ValueError(f"{grid.path.name} is not a NumPy array of numbers") from None
    low = np.array(grid.origin or mesh.low)
    if not values.size or not values.ndim == len(low) == len(grid.size or low) == mesh.dimension:
        raise ValueError(
            f"{grid.path.name} has {values.ndim} axes; it, origin and size need {mesh.dimension}, as the mesh has"
        )
    size = np.array(grid.size or mesh.high - low)
    ticks = [low[a] + size[a] * (np.arange(n) + 0.5) / n for a, n in enumerate(values.shape)]
    return list(mesh.plane.axes), ticks, values


def _from_vtk(grid: Grid) -> tuple[list[int], list[Floats], Floats]:
    dataset = read_dataset(grid.path)
    if hasattr(dataset, "cast_to_rectilinear_grid"):
        dataset = dataset.cast_to_rectilinear_grid()
    if type(dataset).__name__ != "RectilinearGrid":
        raise ValueError(f"{grid.path.name} is not a regular grid")
    on_cells = numeric_arrays(dataset.cell_data)
    arrays = numeric_arrays(dataset.point_data) | on_cells
    name = grid.column or (next(iter(arrays)) if len(arrays) == 1 else "")
    if name not in arrays or arrays[name].shape[1] != 1:
        raise ValueError(
            f"name one scalar array of {grid.path.name} with column:; {choices(name, arrays)}"
        )
    ticks = [np.array(lines, float) for lines in (dataset.x, dataset.y, dataset.z)]
    values = arrays[name].reshape([max(1, len(t) - (name in on_cells)) for t in ticks], order="F")
    for axis, lines in enumerate(ticks if name in on_cells else []):
        if len(lines) > 1 and grid.linear:
            ticks[axis] = (lines[1:] + lines[:-1]) / 2
        elif len(lines) > 1:
            # A tick just inside each wall of a voxel, so that uneven voxels keep their extent.
            nudge = 1e-6 * np.diff(lines)
            ticks[axis] = np.column_stack([lines[:-1] + nudge, lines[1:] - nudge]).ravel()
            values = np.repeat(values, 2, axis)
    return [0, 1, 2], ticks, values


def _from_csv(grid: Grid, mesh: Mesh) -> GridData:
    """A row for each point, in any order: its coordinates and its value."""
    sheet = read_sheet(grid.path)
    headings = [heading.casefold() for heading in sheet.headings]
    columns = {axis: headings.index(name) for axis, name in enumerate("xyz") if name in headings}
    if not columns:
        if len(headings) != mesh.dimension + 1:
            raise ValueError(f"{sheet.name} needs a header that names its columns x, y and z")
        columns = {axis: column for column, axis in enumerate(mesh.plane.axes)}
    others = [column for column in range(len(headings)) if column not in columns.values()]
    if not grid.column and len(others) != 1:
        raise ValueError(f"{sheet.name} has {len(others)} columns of values; name one with column:")
    values = sheet.column(
        sheet.index(grid.column) if grid.column else others[0], grid.kind, grid.unit
    )[0]
    found = [
        np.unique(sheet.column(column, kinds.LENGTH)[0], return_inverse=True)
        for column in columns.values()
    ]
    shape = [len(ticks) for ticks, _ in found]
    if math.prod(shape) != len(values) or len(
        np.unique(np.ravel_multi_index([i for _, i in found], shape))
    ) != len(values):
        size = " × ".join(map(str, shape))
        raise ValueError(
            f"{sheet.name} is not a regular grid: its {len(values)} rows do not give each of {size} points once"
        )
    table = np.empty(shape)
    table[tuple(index for _, index in found)] = values
    return GridData(list(columns), [ticks for ticks, _ in found], table, grid.linear)
