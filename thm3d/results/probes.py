"""The solution at named points and along named lines."""

import numpy as np

from thm3d.arrays import Floats, point_text
from thm3d.fem.points import Located
from thm3d.problem.domain import Domain
from thm3d.problem.step import Fields
from thm3d.results.tables import Row


class Probes:
    def __init__(self, domain: Domain) -> None:
        self._domain, output, mesh = domain, domain.case.output, domain.mesh
        self.axes = "".join("xyz"[axis] for axis in mesh.plane.axes)
        points = np.array([domain.point(point) for point in output.probes.values()]).reshape(
            -1, mesh.dimension
        )
        self._probes = domain.locator.locate(points)
        outside = f"is outside the mesh, which spans {mesh.extent}"
        mistakes = [
            (("output", "probes", name), f"the point {point_text(point)} {outside}")
            for name, point, found in zip(output.probes, points, self._probes.found, strict=True)
            if not found
        ]
        self._lines: dict[str, tuple[Floats, Located]] = {}
        for name, line in output.lines.items():
            points = np.linspace(domain.point(line.start), domain.point(line.end), line.points)
            self._lines[name] = points, domain.locator.locate(points)
            if not self._lines[name][1].found.any():
                mistakes.append((("output", "lines", name), f"the line {outside}"))
        domain.source.refuse(mistakes)

    def _sample(self, located: Located, shown: Fields) -> list[dict[str, tuple[float, str]]]:
        u, p, T = (
            located.sample(self._domain.space, shown[name]).tolist() for name in ("u", "p", "T")
        )
        return [
            {
                f"displacement_{axis}": (value, "displacement")
                for axis, value in zip(self.axes, u[i], strict=True)
            }
            | {"pressure": (p[i], "pressure"), "temperature": (T[i], "temperature")}
            for i in range(len(p))
        ]

    def row(self, shown: Fields) -> Row:
        samples = zip(
            self._domain.case.output.probes, self._sample(self._probes, shown), strict=True
        )
        return {
            f"{name}.{column}": cell for name, sample in samples for column, cell in sample.items()
        }

    def summary(self, shown: Fields) -> dict[str, dict[str, object]]:
        summary: dict[str, dict[str, object]] = {}
        for name, sample in zip(
            self._domain.case.output.probes, self._sample(self._probes, shown), strict=True
        ):
            *displacement, pressure, temperature = (value for value, _ in sample.values())
            summary[name] = {
                "displacement": displacement,
                "pressure": pressure,
                "temperature": temperature,
            }
        return summary

    def line_rows(self, shown: Fields) -> list[Row]:
        """Points of a line that lie outside the mesh are left out."""
        rows: list[Row] = []
        for name, (points, located) in self._lines.items():
            for point, sample, found in zip(
                points, self._sample(located, shown), located.found, strict=True
            ):
                place = {
                    axis: (float(value), "length")
                    for axis, value in zip(self.axes, point, strict=True)
                }
                distance = float(np.linalg.norm(point - points[0]))
                rows += (
                    [{"line": name, "distance": (distance, "length"), **place, **sample}]
                    if found
                    else []
                )
        return rows
