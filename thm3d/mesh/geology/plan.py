"""Triangles in plan, whose edges follow the outline and the faults."""

import functools
import io
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.mesh.clusters import connected
from thm3d.mesh.geology.outline import area, cross, edge_codes
from thm3d.mesh.geology.surfaces import GeologyError
from thm3d.mesh.geology.traces import Lines
from thm3d.mesh.route import positions

ROCK, RIM = -2, -1  # the owners of edges that are on no fault
SIDES = np.array([[0, 1], [1, 2], [2, 0]])


@dataclass(frozen=True)
class Plan:
    points: Floats
    triangles: Ints  # anticlockwise
    edges: Ints  # of the outline and the faults
    owners: Ints

    @functools.cached_property
    def side_owners(self) -> Ints:
        """For each triangle, of the side from each corner to the next."""
        rows = positions(edge_codes(self.triangles[:, SIDES]).ravel(), edge_codes(self.edges))
        return np.where(rows < 0, ROCK, self.owners[rows]).reshape(-1, 3)

    @functools.cached_property
    def faulted(self) -> Bools:
        return np.isin(np.arange(len(self.points)), self.edges[self.owners >= 0])

    def _facing(self, sides: Bools) -> Ints:
        """For each edge, the corners at its ends: (edge, triangle, end), as 3 × triangle + corner."""
        triangles, local = np.nonzero(sides)
        corners = 3 * triangles[:, None] + SIDES[local]
        order = np.argsort(edge_codes(self.triangles.ravel()[corners]), kind="stable")
        return np.stack([corners[order[::2]], corners[order[1::2], ::-1]], axis=1)

    @functools.cached_property
    def walls(self) -> Ints:
        """The corners on both sides of each edge of a fault."""
        return self._facing(self.side_owners >= 0)

    @functools.cached_property
    def wings(self) -> Ints:
        """By corner. A node has a wing for each fault block that meets at it."""
        pairs = self._facing(self.side_owners == ROCK).swapaxes(1, 2).reshape(-1, 2)
        return connected(pairs, self.triangles.size)

    @functools.cached_property
    def wing_nodes(self) -> Ints:
        return self.triangles.ravel()[np.unique(self.wings, return_index=True)[1]]

    def split(self, edges: Ints, shares: Floats) -> "Plan":
        """With a new node on each of these edges, in their order."""
        touched = np.isin(edge_codes(self.triangles[:, SIDES]), edge_codes(edges)).any(axis=1)
        apexes: dict[tuple[int, int], int] = {}
        for a, b, c in self.triangles[touched].tolist():
            apexes |= {(a, b): c, (b, c): a, (c, a): b}
        lines = dict(zip(map(tuple, self.edges.tolist()), self.owners.tolist(), strict=True))
        for new, (first, second) in enumerate(edges.tolist(), len(self.points)):
            for a, b in ((first, second), (second, first)):
                if (c := apexes.pop((a, b), None)) is not None:
                    for i, j in ((a, new), (new, b)):
                        apexes |= {(i, j): c, (j, c): i, (c, i): j}
                if (owner := lines.pop((a, b), None)) is not None:
                    lines |= {(a, new): owner, (new, b): owner}
        made = np.array([(a, b, c) for (a, b), c in apexes.items() if a < min(b, c)], np.int64)
        return Plan(
            with_between(self.points, edges, shares),
            np.concatenate([self.triangles[~touched], made.reshape(-1, 3)]),
            np.array(list(lines)),
            np.array(list(lines.values())),
        )


def with_between(values: Floats, edges: Ints, shares: Floats) -> Floats:
    """Values by node, followed by those of new nodes on edges."""
    first, second = values[edges.T]
    return np.concatenate([values, first + (shares * (second - first).T).T])


def triangulate(lines: Lines, ring: Floats) -> Plan:
    inner, triangles = _through_gmsh(lines)
    points = np.concatenate([lines.points, inner])
    corners = points[triangles]
    areas = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    triangles[areas < 0] = triangles[areas < 0, ::-1]
    plan = Plan(points, triangles, lines.edges, lines.owners)
    whole = np.isclose(np.abs(areas).sum(), area(ring), rtol=1e-9)
    sides = len(lines.edges) + np.sum(lines.owners >= 0)
    if not whole or np.sum(plan.side_owners != ROCK) != sides or not areas.all():
        raise _failure("it left a part out")
    # Each triangle may then touch faults along one side, or at one corner.
    plan = _bisected(plan, (plan.side_owners >= 0).all(axis=1, keepdims=True) & (SIDES[:, 0] == 0))
    return _bisected(plan, (plan.side_owners < 0) & plan.faulted[plan.triangles[:, SIDES]].all(2))


def _bisected(plan: Plan, sides: Bools) -> Plan:
    edges = np.unique(np.sort(plan.triangles[:, SIDES][sides]), axis=0)
    return plan.split(edges, np.full(len(edges), 0.5))


def _failure(cause: str) -> GeologyError:
    return GeologyError(
        (), f"Gmsh could not fill the outline ({cause}); look for faults that almost coincide"
    )


def _through_gmsh(lines: Lines) -> tuple[Floats, Ints]:
    """The nodes that Gmsh adds, and the triangles. Its options and crashes stay in its process."""
    origin, sizes, question = lines.points.min(axis=0), lines.sizes, io.BytesIO()
    spots = np.unique(np.c_[sizes.points - origin, sizes.widths], axis=0)
    np.savez(
        question,
        lines.points - origin,
        lines.edges[lines.owners < 0],
        lines.edges[lines.owners >= 0],
        spots[:, :2],
        spots[:, 2],
        [sizes.growth, sizes.far],
    )
    done = subprocess.run(
        [sys.executable, "-P", str(Path(__file__).with_name("plan_worker.py"))],
        input=question.getvalue(),
        capture_output=True,
        process_group=0,  # the run decides what Ctrl-C means
        check=False,
    )
    if done.returncode:
        raise _failure(["it crashed", *done.stderr.decode(errors="replace").splitlines()][-1])
    with np.load(io.BytesIO(done.stdout)) as answer:
        return answer["arr_0"][len(lines.points) :] + origin, answer["arr_1"]
