"""Which points of any mesh lie below or above a horizon."""

from weakref import WeakKeyDictionary

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.horizons import Side
from thm3d.errors import InputError
from thm3d.mesh.geology.surfaces import Surface, horizon_surface
from thm3d.mesh.simplicial import Plane

_read: WeakKeyDictionary[Side, Surface] = WeakKeyDictionary()


def on_side(side: Side, plane: Plane, points: Floats) -> Floats:
    """1 or 0, and NaN where the horizon has no data."""
    if 2 not in plane.axes:
        raise InputError(
            f"{side.place}: a horizon gives z, and this mesh lies in x and y; use where"
        )
    if side not in _read:
        try:
            _read[side] = horizon_surface(side.horizon)
        except ValueError as error:
            raise InputError(f"{side.place}: {error}") from None
    surface, places = _read[side], plane.in_file(points).reshape(-1, 3)
    if not len(places):
        return np.zeros(points.shape[:-1])
    z, missing = surface.lookup(places[:, :2])
    found = np.where(missing & bool(surface.extent), np.nan, (places[:, 2] < z) == side.below)
    return found.reshape(points.shape[:-1])
