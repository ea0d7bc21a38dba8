"""Horizons and thicknesses as functions of x and y."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from thm3d.arrays import Bools, Floats, point_text
from thm3d.case.horizons import Horizon, Mapped
from thm3d.case.rasters import Raster
from thm3d.case.scattered import Scattered
from thm3d.case.yamlfile import Keys
from thm3d.mesh.geology.maps import read_map

Lookup = Callable[[Floats], tuple[Floats, Bools]]  # values, and where there are no data


class GeologyError(ValueError):
    """What is wrong, and under which keys of `mesh.geology`."""

    def __init__(self, keys: Keys, cause: str) -> None:
        super().__init__(cause)
        self.keys = keys


@contextmanager
def under(*keys: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise GeologyError(keys, str(error)) from None


@dataclass(frozen=True)
class Surface:
    lookup: Lookup
    extent: str = ""  # of a file that must cover the model

    def at(self, points: Floats, *, strict: bool = False) -> Floats:
        """If `strict`, raises ValueError for a point with no data."""
        values, missing = self.lookup(points)
        if strict and self.extent and missing.any():
            raise ValueError(
                f"there is no value at {point_text(points[missing][0].round(1))}, in a hole or "
                f"beyond the edge: {self.extent}. To use the nearest values there, give fill: true"
            )
        return values


def elevations(horizon: Horizon) -> Raster | Floats:
    """What the horizon's file holds, with z upwards."""
    path = horizon.level
    assert isinstance(path, Path)
    if horizon.depth is None:
        return read_map(path, horizon, "elevation")
    data = read_map(path, horizon, "depth")
    depths = data.values if isinstance(data, Raster) else data[:, 2]
    if horizon.datum is None and np.nanmax(depths) <= 0 and np.nanmin(depths) < 0:
        raise ValueError(
            f"the values of {path.name} are negative, but a depth is positive downwards; give it "
            "as elevation, or give datum if it does lie above that level"
        )
    z = (horizon.datum or 0) - depths
    return replace(data, values=z) if isinstance(data, Raster) else np.c_[data[:, :2], z]


def horizon_surface(horizon: Horizon) -> Surface:
    """Raises ValueError with the cause."""
    level = horizon.level
    if isinstance(level, Path):
        return _mapped(elevations(horizon), level, horizon)
    z = level if horizon.depth is None else (horizon.datum or 0) - level
    azimuth = horizon.dip_direction or 0
    slope = math.tan(horizon.dip or 0) * np.array([math.sin(azimuth), math.cos(azimuth)])
    return _plane(z, np.array(horizon.at or [0, 0]), slope)


def thickness_surface(thickness: float | Path, how: Mapped) -> Surface:
    if isinstance(thickness, Path):
        return _mapped(read_map(thickness, how, "thickness"), thickness, how)
    return _plane(thickness, np.zeros(2), np.zeros(2))


def _plane(z: float, at: Floats, slope: Floats) -> Surface:
    return Surface(lambda points: (z - (points - at) @ slope, np.zeros(len(points), bool)))


def _mapped(data: Raster | Floats, path: Path, how: Mapped) -> Surface:
    if isinstance(data, Raster):
        low, values, lookup = data.first, data.values, _bilinear(data)
        high = low + data.spacing * (np.array(values.shape) - 1)
    else:
        low, high, values = data[:, :2].min(axis=0), data[:, :2].max(axis=0), data[:, 2]
        try:
            lookup = Scattered(data[:, :2], values).at
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None
    if (most := np.nanmax(np.abs(values))) > 1e5:
        raise ValueError(f"{path.name} reaches {most:.6g} m; is that a mark for no data?")
    extent = f"{path.name} spans {point_text(low)} to {point_text(high)}"
    return Surface(lookup, "" if how.fill else extent)


def _bilinear(raster: Raster) -> Lookup:
    """The values reach one spacing past the last node."""
    holes, values = np.isnan(raster.values), raster.values
    if holes.any():
        nearest = ndimage.distance_transform_edt(
            holes, raster.spacing, return_distances=False, return_indices=True
        )
        values = values[tuple(nearest)]
    last = np.array(values.shape) - 1

    def lookup(points: Floats) -> tuple[Floats, Bools]:
        places = (points - raster.first) / raster.spacing
        inside = np.clip(places, 0, last)
        missing = holes[tuple(np.rint(inside).astype(int).T)]
        missing |= np.abs(places - inside).max(axis=1) > 1.001
        return ndimage.map_coordinates(values, inside.T, order=1, mode="nearest"), missing

    return lookup
