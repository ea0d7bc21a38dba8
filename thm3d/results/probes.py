"""The solution at named points and along named lines."""

from typing import Any

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Bools, Floats, point_text
from thm3d.fem.points import Located, Locator
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.model.model import Snapshot
from thm3d.parallel import reduce
from thm3d.problem.domain import Domain
from thm3d.results.tables import Row

NAMES = ("displacement", "pressure", "temperature")
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))  # of a stress, in ParaView's order
_Places = tuple[Located, SurfaceSpots | None]


def _in_oldest(located: Located, since: Floats) -> Located:
    """A point on a covered wall goes on reading the wall. A filling's displacement counts from later."""
    comm, ages = located.sites.mesh.comm, since[located.sites.cells]
    first = np.full(len(located.found), np.inf)
    np.minimum.at(first, located.point, ages)
    kept = np.flatnonzero(ages == reduce(comm, first, MPI.MIN)[located.point])
    point = located.point[kept]
    counts = reduce(comm, np.bincount(point, minlength=len(first)))
    return Located(located.sites[kept], point, 1 / counts[point], located.found)


class Probes:
    def __init__(self, domain: Domain) -> None:
        self._domain, output, mesh = domain, domain.case.output, domain.mesh
        self.axes = "".join("xyz"[axis] for axis in mesh.plane.axes)
        points = np.array([domain.point(point) for point in output.probes.values()]).reshape(
            -1, mesh.dimension
        )
        self._probes = self._locate(points)
        # A point in a cell that is not there has no values, but it is no mistake.
        whole = domain.stage.whole if domain.stage else mesh
        everywhere = domain.locator if whole is mesh else Locator(whole)
        outside = f"is outside the mesh, which spans {whole.extent}"

        def inside(points: Floats, found: Bools) -> Bools:
            return found if found.all() else everywhere.locate(points).found

        pairs = zip(output.probes, points, inside(points, self._probes[0].found), strict=True)
        mistakes = [
            (("output", "probes", name), f"the point {point_text(point)} {outside}")
            for name, point, found in pairs
            if not found
        ]
        self._lines: dict[str, tuple[Floats, _Places, Bools]] = {}
        for name, line in output.lines.items():
            points = np.linspace(domain.point(line.start), domain.point(line.end), line.points)
            places = self._locate(points)
            self._lines[name] = points, places, inside(points, places[0].found)
            if not self._lines[name][2].any():
                mistakes.append((("output", "lines", name), f"the line {outside}"))
        domain.source.refuse(mistakes)
        # The shear stresses that the model has, by their places among the six.
        axes = set(mesh.plane.axes)
        self._stresses = [i for i, pair in enumerate(_PAIRS) if i < 3 or set(pair) <= axes]

    def _locate(self, points: Floats) -> _Places:
        wet = self._domain.faults and self._domain.faults.wet
        located, stage = self._domain.locator.locate(points), self._domain.stage
        if stage and stage.fill_times:
            located = _in_oldest(located, stage.since)
        return located, SurfaceSpots.at(wet, points) if wet else None

    def _sample(self, places: _Places, snapshot: Snapshot) -> list[dict[str, Any]]:
        """A point on a fault reads the fault's own fields."""
        space, (located, spots), whole = self._domain.space, places, snapshot.fields
        found = {name: located.sample(space, whole[name]) for name in NAMES if name in whole}
        if subgrid := snapshot.samplers.get("subgrid_temperature"):  # near boreholes and heaters
            found["temperature"] += located.gather(subgrid(located.sites))
        for name, values in found.items():
            if spots and f"wet.{name}" in whole:
                values[spots.found] = spots.sample(whole[f"wet.{name}"])[spots.found]
        return [
            {name: own[i].tolist() if there else None for name, own in found.items()}
            for i, there in enumerate(located.found)
        ]

    def _cells(self, sample: dict[str, Any]) -> dict[str, tuple[float | None, str]]:
        cells: dict[str, tuple[float | None, str]] = {}
        for name, value in sample.items():
            if name == "stress":
                for i in self._stresses:
                    pair = "".join("xyz"[axis] for axis in _PAIRS[i])
                    cells[f"stress_{pair}"] = value and value[i], "pressure"
            elif name == "displacement":
                for i, axis in enumerate(self.axes):
                    cells[f"{name}_{axis}"] = value and value[i], name
            else:
                cells[name] = value, name
        return cells

    def summary(self, snapshot: Snapshot) -> dict[str, dict[str, Any]]:
        located, samples = self._probes[0], self._sample(self._probes, snapshot)
        if samples and "stress" in snapshot.samplers:
            order = np.argsort(self._domain.mesh.plane.frame)
            rows, columns = order[np.transpose(_PAIRS)]
            stresses = located.gather(
                snapshot.samplers["stress"](located.sites)[:, 0, rows, columns]
            )
            for sample, own, there in zip(samples, stresses, located.found, strict=True):
                sample["stress"] = own.tolist() if there else None
        return dict(zip(self._domain.case.output.probes, samples, strict=True))

    def row(self, samples: dict[str, dict[str, Any]]) -> Row:
        return {
            f"{name}.{column}": cell
            for name, sample in samples.items()
            for column, cell in self._cells(sample).items()
        }

    def line_rows(self, snapshot: Snapshot) -> list[Row]:
        """Points of a line that lie outside the mesh are left out."""
        rows: list[Row] = []
        for name, (points, located, inside) in self._lines.items():
            for point, sample, found in zip(
                points, self._sample(located, snapshot), inside, strict=True
            ):
                place = {
                    axis: (float(value), "length")
                    for axis, value in zip(self.axes, point, strict=True)
                }
                distance = float(np.linalg.norm(point - points[0]))
                rows += (
                    [
                        {
                            "line": name,
                            "distance": (distance, "length"),
                            **place,
                            **self._cells(sample),
                        }
                    ]
                    if found
                    else []
                )
        return rows
