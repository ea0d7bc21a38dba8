"""Where a well meets the rock, and how easily fluid passes there.

No polynomial can follow the logarithm round a line. So each piece of the well spreads its flow over
a disc that the mesh does resolve, centred on the true path, and reads the mean pressure of that
disc. The resistance between the disc and the well's wall comes from the layers round it.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, sum_by
from thm3d.fem.points import Located
from thm3d.fem.space import covariances
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.mesh.mesh import Mesh
from thm3d.parallel import reduce, share, together
from thm3d.physics.discs import FRONTS, LOG_RADIUS, Bore, Disc, Piece, disc_of
from thm3d.physics.faults.crossings import Sheets
from thm3d.physics.faults.taps import WIDTH, Conduits, Taps, layers, with_crossings
from thm3d.physics.walls import Walls
from thm3d.problem.domain import Domain

# On an axis, a disc of two cell widths leaves nothing to miss that is worth a constant.
_AXIS_REACH, _AXIS_RINGS = 8.5, 48
_TIP = 0.1  # of a well's length


@dataclass(frozen=True)
class Perforations:
    """Each piece of the well has one index; each hit of `located` has a piece and a weight in it."""

    middles: Floats
    lengths: Floats  # in a plane model, 1
    conductances: Floats  # 2π k L
    logs: Floats  # ln(equivalent radius / wall radius), with the skin
    fronts: Floats  # (piece, front): the part of that behind each of FRONTS; in radial flow, FRONTS
    located: Located
    piece: Ints
    weights: Floats
    drained: Bools  # the hits on a boundary that holds a pressure
    outside: float  # the share of the path that misses the mesh
    in_fault: Bools  # the pieces that are crossings; their length is the aperture
    taps: Taps | None = None

    @property
    def indices(self) -> Floats:
        return self.conductances / self.logs

    def behind(self, fronts: Floats) -> Floats:
        """The part of `logs` behind a front round each piece, which is given as FRONTS are."""
        steps = np.clip(fronts[:, None] / FRONTS[1] - np.arange(len(FRONTS) - 1), 0, 1)
        return np.asarray(np.sum(steps * np.diff(self.fronts), axis=1))


def perforate(
    domain: Domain,
    path: Floats | list[Floats],
    radius: float,
    skin: float,
    K: Floats,
    held: Bools,
    faults: Conduits | None,
) -> Perforations | None:
    """None if the path misses the mesh. `held` are the boundary's facets that hold a pressure.

    A well with several open intervals has a list of paths.
    """
    paths = path if isinstance(path, list) else [path]
    if domain.mesh.axisymmetric:
        found = _on_axis(domain, paths, radius * np.exp(-skin), K)
    else:
        found = _in_rock(domain, paths, radius, skin, K, held, faults)
    return _through_faults(found, paths, radius, skin, faults) if found and faults else found


def _cut(domain: Domain, paths: Iterable[Floats]) -> tuple[Floats, Floats]:
    middles, vectors = map(np.concatenate, zip(*map(domain.locator.cut, paths), strict=True))
    return middles, vectors


def _through_faults(
    rock: Perforations, paths: list[Floats], radius: float, skin: float, faults: Conduits
) -> Perforations:
    """Each crossing follows the piece that is nearest to it."""
    space = faults.space
    sheets = Sheets(space, faults.along)
    if not (crossings := [own for path in paths for own in sheets.crossings(path, radius, skin)]):
        return rock
    middles, apertures = (
        np.array([each.middle for each in crossings]),
        space.mesh.gathered(faults.apertures),
    )
    nearest = np.linalg.norm(middles[:, None] - rock.middles, axis=2).argmin(axis=1)
    order = np.argsort(np.append(np.arange(len(rock.middles)), nearest), kind="stable")
    added = {
        "middles": middles,
        "lengths": [apertures[each.facets] @ each.weights for each in crossings],
        "conductances": [each.conductance for each in crossings],
        "logs": [each.log for each in crossings],
        "fronts": [each.fronts for each in crossings],
        "in_fault": [True] * len(crossings),
    }
    by_piece: dict[str, Any] = {
        key: np.concatenate([getattr(rock, key), own])[order] for key, own in added.items()
    }
    taps = rock.taps or Taps(SurfaceSpots.at(space, middles[:0]), rock.piece[:0], np.zeros(0))
    numbers = np.argsort(order)
    return replace(
        rock, **by_piece, piece=numbers[rock.piece], taps=with_crossings(taps, crossings, numbers)
    )


def _in_rock(
    domain: Domain,
    paths: list[Floats],
    radius: float,
    skin: float,
    K: Floats,
    held: Bools,
    faults: Conduits | None,
) -> Perforations | None:
    mesh, comm = domain.mesh, domain.comm
    middles, vectors = (
        _cut(domain, map(_with_tips, paths))
        if mesh.dimension == 3
        else (paths[0], np.zeros((1, 2)))
    )
    lengths = np.linalg.norm(vectors, axis=1) if mesh.dimension == 3 else np.ones(1)
    inside = domain.locator.locate(middles).found
    if not inside.any():
        return None
    outside = float(lengths[~inside].sum() / lengths.sum())
    middles, vectors, lengths = middles[inside], vectors[inside], lengths[inside]
    bore, spreads = Bore(middles, vectors, radius, skin, domain.space.degree), covariances(mesh)
    pieces = _pieces(domain, bore, K, spreads)
    # No point of a convex cell is more than four standard deviations from its centre.
    extents, near = 4 * np.sqrt(np.einsum("caa->ca", spreads)), np.zeros(mesh.cell_count, bool)
    for each in pieces:
        near |= np.all(np.abs(mesh.centres - each.middle) < extents + bore.sight(each)[1], axis=1)
    walls = Walls.round(domain, near, K, held)
    thin = layers(faults, near, K, WIDTH * radius) if faults else None
    with together(comm):
        own = [
            disc_of(bore, each, _with_layers(walls, thin, each, bore))
            for each in pieces[share(comm, len(pieces))]
        ]
    discs: list[Disc] = list(itertools.chain(*comm.allgather(own)))

    points, shares, expected, drained = (
        np.concatenate([getattr(disc, key) for disc in discs])
        for key in ("points", "weights", "expected", "drained")
    )
    pieces_of, taps = np.repeat(np.arange(len(discs)), [len(disc.points) for disc in discs]), None
    totals = np.zeros(len(middles))
    if faults and thin:  # what a disc puts in a conducting layer belongs to that fault
        open_ = np.flatnonzero(
            expected > 2 * np.array([np.trace(each.K) for each in pieces])[pieces_of]
        )
        spots = SurfaceSpots.at(faults.space, points[open_], WIDTH * radius)
        if spots.found.any():
            taps = Taps(
                spots, pieces_of[open_][spots.point], spots.shares * shares[open_][spots.point]
            )
            totals, shares[open_[spots.found]] = sum_by(taps.piece, taps.weights, len(middles)), 0
    located = domain.locator.locate(points)
    piece = pieces_of[located.point]
    # Rock that is tighter than its strata takes less.
    weights = np.minimum(1, np.einsum("haa->h", K[located.sites.cells]) / expected[located.point])
    weights *= located.shares * shares[located.point]
    totals = reduce(comm, totals + sum_by(piece, weights, len(middles)))
    conductances = np.array([disc.conductance for disc in discs]) * lengths * (totals > 0)
    totals = np.maximum(totals, 1e-300)
    return Perforations(
        middles,
        lengths,
        conductances,
        np.array([disc.log for disc in discs]),
        np.array([disc.fronts for disc in discs]),
        located,
        piece,
        weights / totals[piece],
        drained[located.point],
        outside,
        np.zeros(len(middles), bool),
        taps and replace(taps, weights=taps.weights / totals[taps.piece]),
    )


def _with_tips(path: Floats) -> Floats:
    """Flow crowds at the ends of a well, so they get short pieces of their own."""
    inward = path[[1, -2]] - path[[0, -1]]
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    shares = np.minimum(
        _TIP * length / (np.linalg.norm(inward, axis=1, keepdims=True) + 1e-30), 0.4
    )
    return np.insert(path, [1, len(path) - 1], path[[0, -1]] + shares * inward, axis=0)


def _with_layers(walls: Walls, thin: Walls | None, piece: Piece, bore: Bore) -> Walls:
    """A piece that lies in a fault has rock on both sides, and does not see it."""
    if not thin:
        return walls
    box = bore.sight(piece)[1]
    thin = thin.within(piece.middle - box, piece.middle + box)
    if np.any(thin.seen(piece.middle, np.eye(len(box))).distances() < bore.radius):
        return walls
    parts = walls.within(piece.middle - box, piece.middle + box), thin
    return Walls(
        *(np.concatenate([getattr(own, key.name) for own in parts]) for key in fields(Walls))
    )


def _pieces(domain: Domain, bore: Bore, K: Floats, spreads: Floats) -> list[Piece]:
    """A piece on a facet or an edge belongs to the most open rock there."""
    mesh, hits = domain.mesh, domain.locator.locate(bore.middles)
    simplices, cells = hits.sites.simplices, hits.sites.cells
    own = (hits.point, mesh.cell_ids[cells], K[cells], spreads[cells], mesh.corners(simplices))
    point, ids, tensors, shapes, corners = map(
        np.concatenate, zip(*domain.comm.allgather(own), strict=True)
    )
    levels, pieces = np.einsum("haa->h", tensors), []
    for i, across in enumerate(_normal_planes(mesh, bore.middles, bore.vectors)):
        best = np.flatnonzero((point == i) & (levels > 0.97 * levels[point == i].max()))
        first, middle = best[ids[best].argmin()], bore.middles[i]
        spread, inward = shapes[best].mean(axis=0), corners[first].mean(axis=0) - middle
        pieces.append(Piece(middle, bore.vectors[i], across, tensors[first], spread, inward))
    return pieces


def _on_axis(domain: Domain, paths: list[Floats], radius: float, K: Floats) -> Perforations | None:
    """Each piece's disc is a stretch of the radius, and its rings count by their length."""
    middles, pieces = _cut(domain, paths)
    centres, lengths = domain.locator.locate(middles), np.linalg.norm(pieces, axis=1)
    inside, cells = centres.found, centres.sites.cells
    if not inside.any():
        return None
    outside = float(lengths[~inside].sum() / lengths.sum())
    widths = np.sqrt(centres.gather(covariances(domain.mesh)[cells, 0, 0]))[inside]
    middles, pieces, lengths = middles[inside], pieces[inside], lengths[inside]
    reach = np.clip(_AXIS_REACH * widths / domain.space.degree, 2 * radius, domain.mesh.high[0])
    rings = reach[:, None] * np.sqrt((np.arange(_AXIS_RINGS) + 0.5) / _AXIS_RINGS)
    stations = middles[:, None] + np.array([[-1], [1]]) / 12**0.5 * pieces[:, None]
    located = domain.locator.locate(
        (stations[:, :, None] + rings[:, None, :, None] * [1, 0]).reshape(-1, 2)
    )
    piece, conductance = located.point // (2 * _AXIS_RINGS), centres.gather(K[cells, 0, 0])[inside]
    weights = located.shares * np.minimum(1, K[located.sites.cells, 0, 0] / conductance[piece])
    totals = reduce(domain.comm, sum_by(piece, weights, len(middles)))
    conductances, logs = 2 * np.pi * conductance * lengths, np.log(reach / radius) + LOG_RADIUS
    fronts = np.tile(FRONTS, (len(logs), 1))
    weights, drained = weights / totals[piece], np.zeros(len(piece), bool)
    return Perforations(
        middles, lengths, conductances, logs, fronts, located, piece, weights, drained, outside, np.zeros(len(logs), bool)
    )  # fmt: skip


def _normal_planes(mesh: Mesh, middles: Floats, pieces: Floats) -> Floats:
    """Two unit vectors across each piece. They turn with the mesh, so that its bearing does not matter."""
    d = mesh.dimension
    outward = middles - [mesh.mean(own) for own in mesh.centres.T]
    outward = np.pad(outward, ((0, 0), (0, 3 - d)))
    along = pieces / np.linalg.norm(pieces, axis=1, keepdims=True) if d == 3 else np.eye(3)[2:]
    first = np.cross(along, outward)
    central = np.linalg.norm(first, axis=1) < 1e-6 * mesh.diameter
    first[central] = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])[central]
    planes = np.stack([first, np.cross(along, first)], axis=1)[..., :d]
    return np.asarray(planes / np.linalg.norm(planes, axis=2, keepdims=True))
