"""The extremes of a run over all its steps, each with its place and time."""

import itertools
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.space import Sites
from thm3d.fem.surface_points import headroom
from thm3d.mesh.geometry import facet_corners
from thm3d.model.model import Snapshot
from thm3d.physics.compose import Problem
from thm3d.problem.domain import Domain
from thm3d.results.layout import upwards

_STEEPEST = 0.2  # the upward part of a facet's normal, below which it is a side
_SCALARS = ("temperature", "pressure_change", "temperature_change")
Extremes = dict[str, tuple[Floats, Floats]]  # the least and the greatest in each cell, by quantity


def _free_top(domain: Domain, up: Floats) -> Sites:
    """The corners of the facets that see the sky and are not held. A cavern's floor does not see it."""
    mesh, boundary = domain.mesh, domain.boundary
    rows = np.flatnonzero(boundary.is_outer & (boundary.normals @ up > _STEEPEST))
    corners = mesh.facet_corners(boundary.facets[rows])
    every = np.concatenate(domain.comm.allgather(corners))
    if len(every) and np.ptp(every @ up) > (least := 1e-7 * mesh.diameter):
        rows = rows[np.isinf(headroom(corners.mean(axis=1), every, up, least))]
    for name, entry in domain.case.boundaries.items():
        held = entry.displacement
        if isinstance(held, tuple):
            held = mesh.plane.in_plane(held)[int(np.abs(up).argmax())]  # type: ignore[assignment]
        if held is not None and not (entry.start or entry.until):
            rows = rows[~boundary.masks[name][rows]]
    facets, d = boundary.facets[rows], mesh.dimension
    return Sites(mesh, facets.simplices[:, 0], np.eye(d + 1)[facet_corners(d)][facets.local[:, 0]])


class Peaks:
    def __init__(self, problem: Problem) -> None:
        self._domain = problem.domain
        self._up = upwards(self._domain) if problem.mechanics else None
        self._top = None if self._up is None else _free_top(self._domain, self._up)

    def _ranges(
        self, snapshot: Snapshot, extremes: Extremes
    ) -> dict[str, tuple[Floats, Floats, Floats]]:
        """The least and greatest values about this rank's places, and those places."""
        space, fields = self._domain.space, snapshot.fields
        found = {
            name: (*extremes[name], space.mesh.centres) for name in _SCALARS if name in extremes
        }
        if "displacement" not in fields:
            return found
        u = fields["displacement"]
        corners = (space.on_lattice(u[..., axis], 1) for axis in range(u.shape[-1]))
        size = np.sqrt(sum(own**2 for own in corners)).max(axis=0)
        found["displacement"] = size, size, space.mesh.centres[space.mesh.cell_of[: len(size)]]
        if self._top is not None and self._up is not None:
            lift = (space.values(u, self._top) @ self._up).ravel()
            found["uplift"] = lift, lift, self._top.points.reshape(-1, space.mesh.dimension)
        return found

    def widened(
        self, before: dict[str, Any], snapshot: Snapshot, extremes: Extremes
    ) -> dict[str, Any]:
        plane, time = self._domain.mesh.plane, snapshot.state.time
        ours = [
            (name, end, float(signed.max()), plane.in_file(places[signed.argmax()]).tolist())
            for name, (least, most, places) in self._ranges(snapshot, extremes).items()
            for end, signed in (("min", -least), ("max", most))
            if len(places)
        ]
        found = {name: dict(ends) for name, ends in before.items()}
        for name, end, signed, place in sorted(itertools.chain(*self._domain.comm.allgather(ours))):
            sign, kept = (1 if end == "max" else -1), found.setdefault(name, {})
            if end not in kept or signed > sign * kept[end]["value"]:
                kept[end] = {"value": sign * signed, "place": place, "time": time}
        return found
