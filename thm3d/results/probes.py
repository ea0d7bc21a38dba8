"""The solution at named points and along named lines."""

from typing import Any

import numpy as np

from thm3d.arrays import Floats, point_text
from thm3d.fem.points import Located
from thm3d.fem.surface_points import SurfaceSpots
from thm3d.model.state import Vector
from thm3d.problem.domain import Domain
from thm3d.results.tables import Row

NAMES = ("displacement", "pressure", "temperature")
_Places = tuple[Located, SurfaceSpots | None]


class Probes:
    def __init__(self, domain: Domain) -> None:
        self._domain, output, mesh = domain, domain.case.output, domain.mesh
        self.axes = "".join("xyz"[axis] for axis in mesh.plane.axes)
        points = np.array([domain.point(point) for point in output.probes.values()]).reshape(
            -1, mesh.dimension
        )
        self._probes = self._locate(points)
        outside = f"is outside the mesh, which spans {mesh.extent}"
        mistakes = [
            (("output", "probes", name), f"the point {point_text(point)} {outside}")
            for name, point, found in zip(output.probes, points, self._probes[0].found, strict=True)
            if not found
        ]
        self._lines: dict[str, tuple[Floats, _Places]] = {}
        for name, line in output.lines.items():
            points = np.linspace(domain.point(line.start), domain.point(line.end), line.points)
            self._lines[name] = points, self._locate(points)
            if not self._lines[name][1][0].found.any():
                mistakes.append((("output", "lines", name), f"the line {outside}"))
        domain.source.refuse(mistakes)

    def _locate(self, points: Floats) -> _Places:
        wet = self._domain.faults and self._domain.faults.wet
        return self._domain.locator.locate(points), SurfaceSpots.at(wet, points) if wet else None

    def _sample(self, places: _Places, whole: Vector) -> list[dict[str, Any]]:
        """A point on a fault reads the fault's own fields."""
        space, (located, spots) = self._domain.space, places
        found = {name: located.sample(space, whole[name]) for name in NAMES if name in whole}
        for name, values in found.items():
            if spots and f"wet.{name}" in whole:
                values[spots.found] = spots.sample(whole[f"wet.{name}"])[spots.found]
        return [
            {name: own[i].tolist() for name, own in found.items()}
            for i in range(len(located.found))
        ]

    def _cells(self, sample: dict[str, Any]) -> dict[str, tuple[float, str]]:
        cells: dict[str, tuple[float, str]] = {}
        for name, value in sample.items():
            if isinstance(value, list):
                cells |= {
                    f"{name}_{axis}": (own, name)
                    for axis, own in zip(self.axes, value, strict=True)
                }
            else:
                cells[name] = value, name
        return cells

    def summary(self, whole: Vector) -> dict[str, dict[str, Any]]:
        return dict(
            zip(self._domain.case.output.probes, self._sample(self._probes, whole), strict=True)
        )

    def row(self, samples: dict[str, dict[str, Any]]) -> Row:
        return {
            f"{name}.{column}": cell
            for name, sample in samples.items()
            for column, cell in self._cells(sample).items()
        }

    def line_rows(self, whole: Vector) -> list[Row]:
        """Points of a line that lie outside the mesh are left out."""
        rows: list[Row] = []
        for name, (points, located) in self._lines.items():
            for point, sample, found in zip(
                points, self._sample(located, whole), located[0].found, strict=True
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
