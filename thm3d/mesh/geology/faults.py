"""The shape of a fault, and how much of its throw each place has."""

import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.geology import LEAST_DIP, FaultSurface
from thm3d.case.rasters import Raster
from thm3d.case.scattered import Scattered
from thm3d.mesh.geology.outline import encloses
from thm3d.mesh.geology.surfaces import elevations


@dataclass
class Fault:
    """At each place along the strike and each elevation, it has one offset along `normal`."""

    name: str
    entry: FaultSurface
    centre: Floats
    normal: Floats  # in plan, towards the hanging wall
    lean: float  # offset per depth
    ends: tuple[float, float]  # along the strike
    bends: Scattered | None = None  # the offset from that plane
    heights: tuple[float, float] = (-math.inf, math.inf)  # of its data

    @property
    def strike(self) -> Floats:
        return np.array([-self.normal[1], self.normal[0]])

    def along(self, points: Floats) -> Floats:
        return (points - self.centre[:2]) @ self.strike

    def _offset(self, along: Floats, z: Floats | float) -> Floats:
        heights = np.broadcast_to(z, along.shape)
        offset: Floats = self.lean * (self.centre[2] - heights)
        return offset + self.bends.at(np.c_[along, heights])[0] if self.bends else offset

    def across(self, points: Floats, z: Floats | float) -> Floats:
        """The level distance from it, positive in the hanging wall."""
        return (points - self.centre[:2]) @ self.normal - self._offset(self.along(points), z)

    def trace(self, along: Floats, z: float) -> Floats:
        offsets = self._offset(along, z)
        return self.centre[:2] + np.outer(along, self.strike) + np.outer(offsets, self.normal)

    def tips(self, ring: Floats, z: float) -> list[float]:
        """Its ends that lie inside the outline."""
        ends = np.array([end for end in self.ends if math.isfinite(end)])
        outward = ends + np.sign(ends - ends.mean()) * 1e-3 * np.ptp(ends) if len(ends) else ends
        return list(ends[encloses(ring, self.trace(outward, z))])

    def share(self, points: Floats, z: float, tips: list[float]) -> Floats:
        """Of the throw. It fades over a third of the length to a tip, and then over one length across."""
        share, length = np.ones(len(points)), self.ends[1] - self.ends[0]
        for tip in tips:
            inward = (self.along(points) - tip) * (1 if tip == self.ends[0] else -1)
            share *= np.clip(3 * inward / length, 0, 1)
        if tips:
            share *= np.clip(1 - np.abs(self.across(points, z)) / length, 0, 1)
        return share


def make_fault(name: str, entry: FaultSurface) -> Fault:
    """Raises ValueError with the cause."""
    azimuth = entry.dip_direction if entry.strike is None else entry.strike + math.pi / 2
    facing = None if azimuth is None else np.array([math.sin(azimuth), math.cos(azimuth)])
    if entry.surface:
        return _fitted(name, entry, _points(elevations(entry.surface)), facing)
    assert entry.dip
    assert facing is not None
    half, lean = (entry.length or math.inf) / 2, round(1 / math.tan(entry.dip), 14)
    return Fault(name, entry, np.array(entry.centre), facing, lean, (-half, half))


def _points(data: Raster | Floats) -> Floats:
    if not isinstance(data, Raster):
        return data
    known = ~np.isnan(data.values)
    return np.column_stack([data.first + np.argwhere(known) * data.spacing, data.values[known]])


def _fitted(name: str, entry: FaultSurface, data: Floats, facing: Floats | None) -> Fault:
    centre = data.mean(axis=0)
    pole = np.linalg.svd(data - centre, full_matrices=False)[2][2]
    level = float(np.linalg.norm(pole[:2]))
    if level < math.sin(LEAST_DIP):
        raise ValueError(
            f"it dips by {math.degrees(math.asin(level)):.0f}°, and a fault needs 20° or more; "
            "check its units, or mesh it in Gmsh"
        )
    upright = abs(pole[2]) < 0.035  # within 2°
    if facing is not None and not upright and pole[2] * (pole[:2] @ facing) <= 0:
        azimuth = math.degrees(math.atan2(*pole[:2] * pole[2])) % 360
        raise ValueError(f"it dips towards {azimuth:.0f}°; leave out dip_direction")
    if facing is None and entry.throw and upright:
        raise ValueError("it is upright, so give dip_direction, towards the side that is lowered")
    pole *= math.copysign(1, pole[2] if facing is None else pole[:2] @ facing)
    fault = Fault(name, entry, centre, pole[:2] / level, pole[2] / level, (0, 0))
    along, z = fault.along(data[:, :2]), data[:, 2]
    fault.ends, fault.heights = (along.min(), along.max()), (z.min(), z.max())
    offsets = fault.across(data[:, :2], z)
    if np.abs(offsets).max() > 1e-9 * np.ptp(along) or min(np.ptp(along), np.ptp(z)) < 1e-6:
        fault.bends = Scattered(np.c_[along, z], offsets)
    return fault
