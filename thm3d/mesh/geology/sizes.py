"""The sizes of cells, from the wells, boreholes, sources and faults of a case."""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from thm3d.arrays import Bools, Floats, chunks
from thm3d.case import limits
from thm3d.case.schema import Settings
from thm3d.case.wells import Well
from thm3d.mesh.geology.outline import area, divided, encloses, resampled
from thm3d.mesh.geology.strata import Strata
from thm3d.mesh.geology.surfaces import GeologyError

# Chosen so that a doublet in a faulted layer gets 10,000 to 20,000 cells.
_GROWTH = 0.5  # of the width, per distance in plan
_RISE = 1.1  # of the height, per distance up or down: each cell is three times the last
_FAR, _FAULT, _NEAR = 1 / 6, 1 / 12, 1 / 60  # of the outline's width
_WELL, _BETWEEN = 1 / 14, 1 / 10  # of the distance between two wells
_ALONG = 20  # cells along a long screen or borehole are enough
_THROUGH = 3  # cells through a layer that holds a well or a source


@dataclass(frozen=True)
class Sizes:
    """Cells have the given widths at the points, and grow with the distance from them."""

    points: Floats
    widths: Floats
    heights: Floats  # the most
    growth: float
    far: float
    faults: float

    def at(self, places: Floats) -> Floats:
        widths = np.full(len(places), self.far)
        for part in chunks(len(places), 1_000_000 // (len(self.points) + 1)):
            distances = np.linalg.norm(places[part, None] - self.points[:, :2], axis=2)
            widths[part] = (self.widths + self.growth * distances).min(axis=1, initial=self.far)
        return widths

    def with_traces(self, traces: list[Floats]) -> Self:
        """Faults are finer than the rock round them."""
        places = np.concatenate([np.zeros((0, 2)), *traces])
        widths = np.append(self.widths, np.minimum(self.faults, 0.7 * self.at(places)))
        return replace(self, points=np.concatenate([self.points[:, :2], places]), widths=widths)


def choose_sizes(case: Settings, strata: Strata) -> Sizes:
    given, scale, plan = strata.geology.sizes, case.mesh.scale, area(strata.ring)
    span = plan**0.5
    far = given.far or max(span * _FAR, given.near or 0)
    near = min(given.near or span * _NEAR, far)
    screens = [_screens(well, case, strata) for well in case.wells.values()]
    lines = _round_wells([own for own in screens if own], near, fixed=bool(given.near))
    paths = [path for own in case.boreholes.values() for path in own.paths]
    paths += [own.line or [own.point or ()] for own in case.sources.named.values()]
    lines += [(np.array(path), near) for path in paths if {len(point) for point in path} == {3}]
    along_faults = min(given.faults or span * _FAULT, far)
    finest = scale * min([along_faults, *(width for _, width in lines)])
    if finest < 1e-5 * span or plan / (0.43 * (scale * far) ** 2) > limits.PLAN_TRIANGLES:
        cause = f"cells of {finest:.3g} to {scale * far:.3g} m are too small for this outline"
        raise GeologyError(("sizes",), f"{cause}; raise them, or mesh.scale")
    rows = [np.zeros((0, 5))]
    for line, width in lines:
        points = resampled(line, scale * width / 2)
        height = np.clip(np.ptp(line[:, 2]) / _ALONG, width, 4 * width)
        rows.append(np.c_[points, np.tile([scale * width, scale * height], (len(points), 1))])
    table = np.concatenate(rows)
    table = table[encloses(strata.ring, table[:, :2]) | _near_ring(strata.ring, table)]
    if len(table):
        z = strata.upright(table[:, :3])
        table = table[
            (table[:, 2] <= z[:, 0] + table[:, 3]) & (table[:, 2] >= z[:, -1] - table[:, 3])
        ]
    far, along_faults = (min(scale * width, span / 2) for width in (far, along_faults))
    return Sizes(table[:, :3], table[:, 3], table[:, 4], scale * _GROWTH, far, along_faults)


def _near_ring(ring: Floats, table: Floats) -> Bools:
    """A well may stand on a plane of symmetry."""
    step = np.linalg.norm(np.diff(ring, axis=0), axis=1).sum() / 5000
    return np.asarray(KDTree(resampled(ring, step)).query(table[:, :2])[0] < step + table[:, 3])


def _screens(well: Well, case: Settings, strata: Strata) -> list[Floats]:
    """The open stretches. A material stands for the layers of its name or region."""
    if any(len(point) != 3 for point in well.path or ()):
        return []
    found = []
    for interval, stretch in zip(well.open or [[]], well.stretches(np.array), strict=True):
        if not isinstance(interval, str):
            found.append(stretch)
            continue
        names = {
            region.casefold()
            for name, material in case.materials.items()
            if name.casefold() == interval.casefold()
            for region in material.region or [name]
        }
        layers = [k for k, name in enumerate(strata.names) if name.casefold() in names]
        points = resampled(stretch, 0.5)
        holds = (strata.upright(points) >= points[:, 2:]).sum(axis=1) - 1
        rows = np.flatnonzero(np.isin(holds, layers))
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        found += [points[run] for run in runs] if len(rows) else [stretch]
    return found


def _round_wells(
    wells: list[list[Floats]], near: float, *, fixed: bool
) -> list[tuple[Floats, float]]:
    """Lines with their widths: the screens, and the way from each well to its nearest neighbour."""
    middles = np.array([np.concatenate(own).mean(axis=0) for own in wells])
    lines, pairs = [], {}
    for number, own in enumerate(wells):
        distances = np.linalg.norm(middles - middles[number], axis=1)
        distances[number] = np.inf
        reach = np.linalg.norm(np.ptp(np.concatenate(own)[:, :2], axis=0))
        wanted = np.clip(reach / _ALONG, distances.min() * _WELL, distances.min() / 4)
        width = near if fixed else float(np.clip(wanted, near / 20, near))
        lines += [(stretch, width) for stretch in own]
        if len(wells) > 1:
            between = max(width * _BETWEEN / _WELL, 0 if fixed else distances.min() * _BETWEEN)
            pairs[frozenset((number, int(distances.argmin())))] = between
    return lines + [(middles[sorted(pair)], width) for pair, width in pairs.items()]


def level_shares(strata: Strata, sizes: Sizes, thickest: Floats, scale: float) -> list[Floats]:
    """For each layer, the shares of its thickness at which its cells start."""
    step = max(1, len(sizes.points) // 2000)
    points, widths = sizes.points[::step], sizes.widths[::step]
    z = strata.upright(points) if len(points) else np.zeros((0, len(thickest) + 1))
    holds = np.clip((z >= points[:, 2:]).sum(axis=1) - 1, 0, len(thickest) - 1)
    own = -np.diff(z, axis=1)[np.arange(len(z)), holds]
    heights = np.clip(scale * own / _THROUGH, widths / 20, sizes.heights[::step])
    # A layer that holds a screen is fine throughout, if it is no thicker than a few cells.
    thin = own * scale <= _THROUGH * widths
    upper = np.where(thin, z[np.arange(len(z)), holds], points[:, 2] + widths / 4)
    lower = np.where(thin, upper - own, points[:, 2] - widths / 4)
    ends = np.geomspace(1e-5, 0.5, 200)
    places = np.unique(np.concatenate([np.linspace(0, 1, 401), ends, 1 - ends]))
    found = []
    for (k, layer), (top, base) in zip(
        enumerate(strata.geology.layers.values()), itertools.pairwise(z.T), strict=True
    ):
        if layer.cells:
            count = max(1, round(layer.cells / scale))
            found.append(np.arange(count) / count)
            continue
        at = top[:, None] + np.outer(base - top, places)
        distances = np.maximum(at - upper[:, None], lower[:, None] - at).clip(0)
        density = (top - base)[:, None] / (heights[:, None] + scale * _RISE * distances)
        least = thickest[k] / sizes.far
        found.append(divided(places, density.max(axis=0, initial=least))[:-1])
    return found
