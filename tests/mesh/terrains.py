"""Geologies for tests, and what any mesh of one must satisfy."""

import numpy as np
from support import ROCK

import thm3d
from thm3d.arrays import row_labels
from thm3d.case.load import unpack
from thm3d.mesh.geology.build import mesh_geology
from thm3d.mesh.geology.outline import area, read_outline
from thm3d.mesh.geometry import area_vectors, facet_corners

X, Y = 600_000, 5_760_000
BOX = [[X - 4000, Y - 3000], [X + 4000, Y + 3000]]


def geology(layers=None, **rest):
    usual = {
        "cap": {"base": {"depth": 2000}},
        "sand": {"thickness": 100},
        "floor": {"base": {"depth": "3 km"}},
    }
    return {"outline": BOX, "top": 0, "layers": usual | (layers or {})} | rest


def case(given, scale=1, folder=".", **rest):
    data = {"mesh": {"geology": given, "scale": scale}, "materials": {"default": ROCK}}
    return thm3d.Case(data | rest, folder=folder)


class Built:
    """A mesh whose cells have been checked to fill their space once, face to face."""

    def __init__(self, given, scale=1, folder=".", **rest):
        settings, source = unpack(case(given, scale, folder, **rest))
        raw, self.doubts = mesh_geology(settings, source)
        rows = {
            i: row for block in raw.blocks for i, row in zip(block.ids, block.nodes, strict=True)
        }
        self.points, self.cells = raw.points, raw.blocks[0].nodes
        self.groups = {g.name: np.array([rows[i] for i in g.ids]) for g in raw.groups}
        assert volumes(self.points[self.cells]).min() > 0
        faces = np.sort(self.cells[:, facet_corners(3)].reshape(-1, 3))
        outer = np.sort(np.concatenate([self.groups[name] for name in ("top", "base", "sides")]))
        assert set(np.bincount(row_labels(np.concatenate([faces, outer])))) == {2}
        plan = area(read_outline(settings.mesh.geology.outline))
        for name in ("top", "base"):
            assert np.isclose(np.abs(self.areas(name)[:, 2]).sum(), plan, rtol=1e-9)
        assert np.abs(self.areas("sides")[:, 2]).sum() < 1e-9 * plan

    def corners(self, name):
        return self.points[self.groups[name]]

    def areas(self, name):
        return area_vectors(self.corners(name))

    def area(self, name):
        return np.linalg.norm(self.areas(name), axis=1).sum()

    def volume(self, name):
        return volumes(self.corners(name)).sum()

    def between(self, upper, lower):
        """The nodes that two layers share."""
        return self.points[np.intersect1d(self.groups[upper], self.groups[lower])]


def volumes(corners):
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6


def wild_geology(seed):
    """Horizons that cross, and faults that coincide, touch corners or miss: it may well be refused."""
    draw = np.random.default_rng(seed)

    def one(*options):
        return options[draw.integers(len(options))]

    def horizon(depth):
        plane = {"at": [X, Y], "dip": one(0, 0.01, 0.05, 0.3), "dip_direction": draw.uniform(0, 6)}
        return {"base": {"depth": depth} | plane, "pinch_out": one("eroded", "onlap")}

    layers = {"cap": horizon(1500)}
    for i in range(draw.integers(1, 4)):
        layers[f"bed{i}"] = one(horizon(1600 + 100 * i), {"thickness": one(0.01, 50, 100)})
    layers["floor"] = {"base": -3500, "pinch_out": "onlap"}
    faults = {
        f"fault{i}": {
            "centre": [X + one(0, 1, 900, -2500, 4000), Y + one(0, -700, 3000), one(0, -1500)],
            "dip": f"{one(20, 45, 70, 90, 90)} deg",
            "strike": one(0, np.pi / 2, np.arctan(8 / 6), 0.01, draw.uniform(0, 6)),
            "throw": one(0, 0.001, 50, -100, 400),
            "length": one(None, None, 30, 2000, 6000),
            "layers": one(None, None, list(layers)[1:], list(layers)[:3]),
            "ends_at": one(None, None, "fault0") if i else None,
        }
        for i in range(draw.integers(4))
    }
    notched = np.array([[-4, -3], [4, -3], [4, 0], [0, 0], [0, 3], [-4, 3]]) * 1000 + [X, Y]
    return {"outline": one(BOX, BOX, notched), "top": 0, "layers": layers, "faults": faults}


def random_geology(seed):
    """Thin, dipping layers, up to three faults of any kind, and a doublet."""
    draw = np.random.default_rng(seed)
    turns = np.linspace(0, 2 * np.pi, draw.choice([5, 9, 40]), endpoint=False) + draw.random()
    polygon = [X, Y] + draw.uniform(3500, 4000, (len(turns), 1)) * np.c_[
        np.cos(turns), np.sin(turns)
    ]
    plane = {"at": [X, Y], "dip": draw.uniform(0, 0.12), "dip_direction": draw.uniform(0, 6)}
    layers = {"cap": {"base": {"depth": 2000} | plane}}
    layers |= {
        f"bed{i}": {"thickness": draw.choice([5, 20, 90])} for i in range(draw.integers(1, 5))
    }
    layers["floor"] = {"base": -3500}
    faults = {}
    for i in range(draw.integers(1, 4)):
        faults[f"fault{i}"] = {
            "centre": [*draw.uniform(-2000, 2000, 2) + np.array([X, Y]), -2000],
            "dip": f"{draw.choice([45, 60, 75, 90])} deg",
            "strike": draw.choice([0, draw.uniform(0, 6), draw.uniform(0, 6)]),
            "throw": draw.choice([0, 20, draw.uniform(-150, 150)]),
            "length": draw.uniform(1000, 7000) if draw.random() < 0.5 else None,
            "ends_at": "fault0" if i and draw.random() < 0.3 else None,
        }
    spots = draw.uniform(-1200, 1200, (2, 2)) + np.array([X, Y])
    wells = {
        f"well{i}": {"path": [[*spot, -2000], [*spot, -2100]], "radius": 0.1, "produce": 1}
        for i, spot in enumerate(spots)
    }
    outline = BOX if draw.random() < 0.5 else polygon
    return {"outline": outline, "top": 0, "layers": layers, "faults": faults}, wells
