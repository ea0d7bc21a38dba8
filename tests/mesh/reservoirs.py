"""Faulted corner-point grids, written as a geomodeller would export them."""

import numpy as np


def faulted(shape=(4, 3, 4), seed=0, throw=6.0, lean=0.3, twist=0.05, pinch=0.3, size=100.0):
    """COORD as (j, i, end, axis), ZCORN as (k, 2, j, 2, i, 2), and the block of each column.

    The layers are warped and pinch out. A fault zigzags across them, with a throw that changes its sign, and
    the pillars lean, each in its own way."""
    (i, j, k), random = shape, np.random.default_rng(seed)
    y, x = np.indices((j + 1, i + 1), float) * size
    top = np.stack([x, y, 0 * x + 1000], axis=-1)
    top[..., :2] += random.uniform(-0.1, 0.1, (j + 1, i + 1, 2)) * size * (twist > 0)
    slopes = np.array([lean, 0, 1]) + random.uniform(-twist, twist, (j + 1, i + 1, 3)) * [1, 1, 0]
    thickness = np.maximum(random.uniform(-pinch, 1, (k, j + 1, i + 1)), 0) * 8
    thickness[0] += 2
    surface = 1000 + 0.05 * x + random.normal(0, 2, x.shape)
    levels = surface + np.concatenate([[0 * x], np.cumsum(thickness, axis=0)])
    blocks = (
        np.arange(i) >= np.clip(i // 2 + np.cumsum(random.integers(-1, 2, j)), 1, i - 1)[:, None]
    )
    drop = throw * (np.cos(2.5 * y / y.max()) + random.normal(0, 0.1, x.shape))
    zcorn = np.empty((k, 2, j, 2, i, 2))
    for c, b, a in np.ndindex(2, 2, 2):
        corner = np.s_[b : b + j, a : a + i]
        zcorn[:, c, :, b, :, a] = levels[c : c + k, *corner] + blocks * drop[corner]
    return np.stack([top, top + 100 * slopes], axis=2), zcorn, blocks


def fault_records(blocks, layers, name="F1"):
    lines = [
        f"'{name}' {i + 1} {i + 1} {j + 1} {j + 1} 1 {layers} '{face}' /"
        for axis, face in ((1, "X"), (0, "Y"))
        for j, i in np.argwhere(np.diff(blocks, axis=axis))
    ]
    return "\n".join(["FAULTS", *lines, "/\n"])


def keyword(name, values, digits=".12g"):
    words = [format(value, digits) for value in np.ravel(values).tolist()]
    lines = (" ".join(words[i : i + 8]) for i in range(0, len(words), 8))
    return "\n".join([name, *lines, "/\n"])


def grdecl(coord, zcorn, blocks=None, digits=".12g", **properties):
    k, _, j, _, i, _ = zcorn.shape
    arrays = {"COORD": coord, "ZCORN": zcorn} | properties
    text = f"SPECGRID\n{i} {j} {k} 1 F /\n"
    text += "".join(keyword(name, values, digits) for name, values in arrays.items())
    return text + ("" if blocks is None else fault_records(blocks, k))


def corners(coord, zcorn):
    """(cell, corner, axis), with z up. Corners run along I first, then J, then K."""
    k, _, j, _, i, _ = zcorn.shape
    points = np.empty((k, j, i, 2, 2, 2, 3))
    for c, b, a in np.ndindex(2, 2, 2):
        top, bottom = np.moveaxis(coord[b : b + j, a : a + i], 2, 0)
        share = (zcorn[:, c, :, b, :, a] - top[..., 2]) / (bottom - top)[..., 2]
        points[:, :, :, c, b, a] = (top + share[..., None] * (bottom - top)) * [1, 1, -1]
    return points.reshape(-1, 8, 3)


def stepped(shape=(4, 2, 3), size=(100, 50, 10), throw=4.0):
    """Bricks below a depth of 1000, of which those in the far half along I have dropped."""
    i, j, k = shape
    y, x = np.indices((j + 1, i + 1), float)
    top = np.stack([size[0] * x, size[1] * y, 0 * x], axis=-1)
    layer, end, _, _, column, _ = np.indices((k, 2, j, 2, i, 2))
    zcorn = 1000 + size[2] * (layer + end) + throw * (column >= i // 2)
    return (
        np.stack([top, top + np.array([0, 0, 2000])], axis=2),
        zcorn,
        np.tile(np.arange(i) >= i // 2, (j, 1)),
    )
