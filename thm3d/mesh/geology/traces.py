"""The outline and the faults' traces at one elevation, as edges that meet only at their ends."""

import itertools
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, point_text
from thm3d.case import limits
from thm3d.mesh.geology.faults import Fault
from thm3d.mesh.geology.outline import along, crossings, divided, edge_codes, encloses, resampled
from thm3d.mesh.geology.sizes import Sizes
from thm3d.mesh.geology.strata import Strata
from thm3d.mesh.geology.surfaces import GeologyError


@dataclass
class Lines:
    points: Floats
    edges: Ints
    owners: (
        Ints  # the fault of each edge, or -1 on the outline, whose edges come first and in order
    )
    sizes: Sizes


def draw_lines(strata: Strata, sizes: Sizes, z: float) -> Lines:
    curves = [strata.ring, *(_trace(f, strata.ring, z, sizes.faults) for f in strata.faults)]
    cuts = [list(map(float, range(len(strata.ring)))), *([] for _ in strata.faults)]
    for i, j in itertools.combinations(range(len(curves)), 2):
        first, second = crossings(curves[i], curves[j])
        cuts[i] += list(first)
        cuts[j] += list(second)
        if i and not len(first):
            _refuse_loose_end(strata, strata.faults[i - 1], strata.faults[j - 1], curves[i], z)
            _refuse_loose_end(strata, strata.faults[j - 1], strata.faults[i - 1], curves[j], z)
    pieces = [(-1, along(curves[0], np.array(ends))) for ends in _spans(cuts[0])]
    for number in range(len(strata.faults)):
        own = _pieces(strata, number, curves[number + 1], cuts[number + 1], z)
        pieces += [(number, piece) for piece in own]
    sizes = sizes.with_traces([resampled(p, sizes.faults / 4) for owner, p in pieces if owner >= 0])
    lines = _joined(pieces, strata.ring, sizes)
    for number, fault in enumerate(strata.faults):
        if number not in lines.owners:
            raise GeologyError(
                ("faults", fault.name),
                f"at z = {z:.6g} m it lies outside the outline, or is far shorter than the cells; "
                f"it passes through "
                f"{point_text(fault.trace(np.zeros(1), z)[0].round(1))} there",
            )
    _refuse_twins(lines, strata)
    return lines


def _trace(fault: Fault, ring: Floats, z: float, width: float) -> Floats:
    """Its first and last legs reach past its ends, to meet what it almost touches."""
    reach = fault.along(ring)
    low, high = np.clip(fault.ends, reach.min() - width, reach.max() + width)
    margin = min(width, high - low) / 8
    inner = np.linspace(low, high, 200 if fault.bends else 2)
    return fault.trace(np.concatenate([[low - margin], inner, [high + margin]]), z)


def _refuse_loose_end(strata: Strata, fault: Fault, other: Fault, curve: Floats, z: float) -> None:
    """Of two faults that do not meet, one would end at the other's continuation."""
    if other.name in (fault.entry.ends_at or ()):
        points = along(curve, np.linspace(1, len(curve) - 2, 200))
        if len(np.unique(other.across(points[encloses(strata.ring, points)], z) > 0)) > 1:
            cause = f"it passes beyond the end of {other.name}, so it cannot end at that fault"
            raise GeologyError(("faults", fault.name), cause)


def _spans(cuts: list[float]) -> list[tuple[float, float]]:
    return [(a, b) for a, b in itertools.pairwise(sorted(cuts)) if b - a > 1e-9]


def _pieces(
    strata: Strata, number: int, curve: Floats, cuts: list[float], z: float
) -> list[Floats]:
    """The parts of a trace between its crossings that belong to the model."""
    met, margin = along(curve, np.array(cuts)), np.linalg.norm(curve[1] - curve[0])
    ends = [
        float(end)
        for end in (1, len(curve) - 2)
        if not np.any(np.linalg.norm(met - curve[end], axis=1) <= 1.01 * margin)
    ]
    found = []
    for a, b in _spans(cuts + ends):
        middle = along(curve, np.array([(a + b) / 2]))
        if encloses(strata.ring, middle)[0] and strata.reaches(number, strata.sides(middle, z))[0]:
            found.append(along(curve, np.unique([a, *range(int(a) + 1, int(np.ceil(b))), b])))
    return found


def _joined(pieces: list[tuple[int, Floats]], ring: Floats, sizes: Sizes) -> Lines:
    """Ends that almost meet become one point; the outline's corners stay where they are."""
    joints = ring[:-1]
    numbers = []
    for end in (piece[i] for _, piece in pieces for i in (0, -1)):
        distances = np.linalg.norm(joints - end, axis=1)
        if distances.min() > 0.02 * sizes.at(end[None])[0]:
            joints, distances = np.concatenate([joints, [end]]), np.append(distances, 0)
        numbers.append(int(distances.argmin()))
    points, edges, owners = list(joints), list[tuple[int, int]](), []
    for (owner, piece), first, last in zip(pieces, numbers[::2], numbers[1::2], strict=True):
        if first == last:
            continue
        fine = resampled(piece, sizes.widths.min(initial=sizes.far) / 4)
        density = np.linalg.norm(fine[1] - fine[0]) / sizes.at(fine)
        inner = along(fine, divided(np.arange(len(fine), dtype=float), density)[1:-1])
        chain = [first, *range(len(points), len(points) + len(inner)), last]
        points += list(inner)
        edges += itertools.pairwise(chain)
        owners += [owner] * (len(chain) - 1)
    if len(points) > limits.PLAN_TRIANGLES / 20:
        raise GeologyError(("sizes",), "the cells along faults are too small; raise them")
    used, renumbered = np.unique(np.array(edges), return_inverse=True)
    return Lines(np.array(points)[used], renumbered, np.array(owners), sizes)


def _refuse_twins(lines: Lines, strata: Strata) -> None:
    """Lines that run along each other leave no room for cells."""
    ends = lines.points[lines.edges]
    start, edge = ends[:, 0], ends[:, 1] - ends[:, 0]
    lengths, codes = (edge**2).sum(axis=1), edge_codes(lines.edges)
    for row in np.flatnonzero(lines.owners >= 0):
        rays = ends[row].mean(axis=0) - start
        shares = np.clip((rays * edge).sum(axis=1) / lengths, 0, 1)
        close = ((rays - shares[:, None] * edge) ** 2).sum(axis=1) < 1e-6 * lengths[row]
        for other in lines.owners[
            (close | (codes == codes[row])) & (lines.owners != lines.owners[row])
        ]:
            name = "the outline" if other < 0 else f"the fault {strata.faults[other].name}"
            raise GeologyError(
                ("faults", strata.faults[lines.owners[row]].name),
                f"it runs along {name} at {point_text(start[row].round(1))}; move or shorten it",
            )
