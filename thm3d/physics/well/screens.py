"""Where along its course a well is open."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.survey import Trajectory
from thm3d.errors import shown
from thm3d.problem.domain import Domain
from thm3d.problem.materials import Materials


@dataclass(frozen=True, eq=False)
class Screens:
    trajectory: Trajectory
    top: float  # the measured depth of the first open point, to which the well's pressure refers
    path: Floats  # from there to the last
    stretches: list[Floats]  # the open parts of that


def screens_of(domain: Domain, materials: Materials, name: str) -> Screens:
    given, keys, source = domain.case.wells[name], ("wells", name), domain.source
    trajectory = given.trajectory(domain.point)
    for doubt in trajectory.doubts:
        domain.notes.warn(f"{source.place((*keys, 'survey'))}: {doubt}")
    if given.survey and -domain.gravity[-1] < np.abs(domain.gravity).max():
        domain.notes.warn(
            f"{source.place((*keys, 'survey'))}: a survey has z pointing up, but gravity does not "
            "point down that axis; check the well's course with thm3d check"
        )
    if domain.mesh.axisymmetric and np.abs(trajectory.points[:, 0]).max() > domain.mesh.rounding:
        source.refuse(
            [((*keys, "path"), "in an axisymmetric model, a well lies on the axis, x = 0")]
        )
    if given.open is None:
        (path,), ((top, _),) = given.stretches(domain.point), given.intervals(domain.point)
        return Screens(trajectory, top, path, [path])
    intervals = [own for own in given.open if not isinstance(own, str)]
    if names := [own for own in given.open if isinstance(own, str)]:
        intervals += _in_materials(domain, materials, trajectory, names, name)
    joined = _joined(intervals)
    path = trajectory.between(joined[0][0], joined[-1][1])
    return Screens(trajectory, joined[0][0], path, [trajectory.between(*own) for own in joined])


def _in_materials(
    domain: Domain, materials: Materials, trajectory: Trajectory, names: list[str], well: str
) -> list[list[float]]:
    """A piece that lies between two materials is in both."""
    mesh, points, depths = domain.mesh, trajectory.points, trajectory.depths
    known, found, met = [name.casefold() for name in materials.names], [], set()
    for leg in range(len(points) - 1):
        ends = points[leg : leg + 2]
        if np.any((ends.max(axis=0) < mesh.low - mesh.rounding) | (ends.min(axis=0) > mesh.high)):
            continue
        middles, vectors = domain.locator.cut(ends)
        shares = np.cumsum([0, *np.linalg.norm(vectors, axis=1)])
        marks = np.interp(shares, shares[[0, -1]], depths[leg : leg + 2]).tolist()
        located = domain.locator.locate(middles)
        for name in names:
            inside = materials.of_cell[located.sites.cells] == known.index(name.casefold())
            for piece in np.flatnonzero(located.gather(1.0 * inside)):
                found.append(marks[piece : piece + 2])
                met.add(name)
    domain.source.refuse(
        (("wells", well, "open"), f"the well does not pass through {shown(name)}")
        for name in names
        if name not in met
    )
    return found


def _joined(intervals: list[list[float]]) -> list[list[float]]:
    joined: list[list[float]] = []
    for top, bottom in sorted(intervals):
        if joined and top <= joined[-1][1] * (1 + 1e-9):
            joined[-1][1] = max(joined[-1][1], bottom)
        else:
            joined.append([top, bottom])
    return joined
