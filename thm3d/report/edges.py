"""In a 2D model the top and the faults are lines, so they have profiles in place of maps."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from thm3d.arrays import Floats
from thm3d.fem.surface_points import headroom
from thm3d.report.maps import OF_FAULTS, UPLIFT, Fields
from thm3d.report.plots import few, through_time
from thm3d.report.slices import skin


def _joined(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """One line from segments (segment, end). It breaks where they do not meet."""
    ends = np.argsort(x, axis=1)
    x, y = (np.take_along_axis(own, ends, 1)[np.argsort(x.mean(axis=1))] for own in (x, y))
    gaps = 2 * np.flatnonzero(np.abs(x[1:, 0] - x[:-1, 1]) > 1e-6 * np.ptp(x)) + 2
    return np.insert(x.ravel(), gaps, np.nan), np.insert(y.ravel(), gaps, np.nan)


def _chosen(fields: Fields) -> tuple[list[int], list[str]]:
    indices, words = few(len(fields.results.times)), fields.words
    return indices, [words.heading(t) for t in fields.results.times[indices]]


def top_profile(fields: Fields) -> Figure:
    scene, results, (indices, moments), lines = fields.scene, fields.results, _chosen(fields), []
    assert scene.up is not None
    across = next(axis for axis in scene.axes if axis != scene.vertical)
    for index in indices:
        top = skin(fields.grid(results, index), scene.up)[0]
        flat = top.points[..., scene.axes]
        least = 1e-6 * np.ptp(flat, axis=(0, 1)).max()
        free = np.isinf(headroom(flat.mean(axis=1), flat, scene.up[scene.axes], least))
        lift = top.at(results.field("displacement", index) @ scene.up)
        lines.append(_joined(top.points[free, :, across], lift[free]))
    curves = {(UPLIFT.name, fields.words.unit("displacement")): [y for _, y in lines]}
    return through_time([x for x, _ in lines], scene.label(across), curves, moments)


def fault_profiles(fields: Fields) -> Iterator[tuple[str, Figure]]:
    """Against the axis along which each fault runs farthest."""
    scene, faults, (indices, moments) = fields.scene, fields.faults, _chosen(fields)
    for label, name in enumerate(scene.fault_names) if faults else ():
        assert faults
        grids = [fields.grid(faults, index) for index in indices]
        ends = [grid.points[grid.simplices[grid.labels == label]] for grid in grids]
        if not all(map(len, ends)):
            continue
        axis = int(np.ptp(ends[0], axis=(0, 1)).argmax())
        x, curves = [_joined(own[..., axis], own[..., axis])[0] for own in ends], {}
        for quantity in (own for own in OF_FAULTS if own.field in faults.fields):
            means = (
                faults.field(quantity.field, i)[g.labels == label]
                for i, g in zip(indices, grids, strict=True)
            )
            pairs = zip(ends, means, strict=True)
            found = [_joined(own[..., axis], np.column_stack([y, y]))[1] for own, y in pairs]
            if np.nan_to_num(np.concatenate(found)).any():
                curves[quantity.name, fields.words.unit(quantity.kind)] = found
        if curves:
            yield name, through_time(x, scene.label(axis), curves, moments)
