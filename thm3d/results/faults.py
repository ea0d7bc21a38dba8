"""Faults as results: maps of means over each facet, and what they add up to."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.model.latest import latest
from thm3d.model.model import Snapshot
from thm3d.model.physics import Output
from thm3d.parallel import reduce
from thm3d.problem.domain import Domain
from thm3d.results.hdf import Append
from thm3d.results.series import Grid, Series
from thm3d.results.tables import Row
from thm3d.results.units import OutputUnits

_SCALARS = {
    "flow": {"pressure": "pressure"},
    "heat": {"temperature": "temperature"},
    "wet": {"aperture": "displacement"},
    "mechanics": {
        "pressure": "pressure",
        "slip": "displacement",
        "opening": "displacement",
        "normal_stress": "pressure",
        "effective_normal_stress": "pressure",
        "shear_stress": "pressure",
        "slip_tendency": "",
        "coulomb_stress_change": "pressure",
    },
}
_VECTORS = {
    "flow": {"flow": "flow"},
    "mechanics": {"slip_vector": "displacement", "shear_traction": "pressure", "normal": ""},
}
_BOTH_WAYS = ("pressure", "temperature", "aperture", "opening")  # their least values matter too
_TOTALS = {"slipping_area": "area", "seismic_moment": "moment", "magnitude": ""}
_GREATEST_TENDENCY = 10.0  # also where no normal stress presses the walls together


class FaultMaps(Series):
    def __init__(self, folder: Path, domain: Domain, units: OutputUnits) -> None:
        assert domain.faults
        self._faults, self._space = domain.faults, domain.faults.all
        surface, d = self._space.mesh, domain.mesh.dimension
        own, solved = (
            surface.cell_count,
            [*domain.case.physics, *(["wet"] if domain.faults.wet else [])],
        )
        outputs = {
            name: Output(rank, quantity)
            for rank, kinds in enumerate((_SCALARS, _VECTORS))
            for physics, names in kinds.items()
            for name, quantity in names.items()
            if physics in solved
        }
        grid = Grid("faults", own * d, own, d, {"fault": 4, "facet": 8}, on_cells=True)
        super().__init__(folder, domain, grid, outputs, units)
        self._labels = surface.labels[:own]
        self._signs = self._upwards()

    def _upwards(self) -> Floats:
        """1 where a facet's normal points to its fault's upper side: that of the last axis that the fault faces."""
        surface, signs = self._space.mesh, np.ones(len(self._labels))
        for number in range(len(self._faults.entries)):
            rows = np.flatnonzero(self._labels == number)
            normals = surface.normals[rows]
            spread = reduce(surface.comm, (normals.T * self._space.mass[rows]) @ normals)
            mean = np.linalg.eigh(spread)[1][:, -1]
            signs[rows] = np.where(normals @ mean * mean[np.abs(mean) > 1e-6][-1] < 0, -1, 1)
        return signs

    @latest
    def maps(self, snapshot: Snapshot) -> dict[str, Floats]:
        """A fault with no aperture has the pressure and temperature of its walls."""
        space, fields, count = self._space, snapshot.fields, len(self._labels)
        found = {
            name.removeprefix("faults."): own
            for name, own in fields.items()
            if name.startswith("faults.")
        }
        for name in ("pressure", "temperature"):
            if name in self.outputs and name not in found:
                found[name] = (
                    space.from_walls(fields[name])[:, 0] if name in fields else np.zeros(count)
                )
        found |= {
            "aperture": np.zeros(count),
            "flow": np.zeros((count, self._domain.mesh.dimension)),
        }
        wet = self._faults.wet_rows[self._faults.wet_rows < count]
        for name in ("pressure", "temperature", "aperture", "flow"):
            if (own := fields.get(f"wet.{name}")) is not None:
                found[name] = found[name].copy()
                found[name][wet] = own[:, 0] if name in ("pressure", "temperature") else own
        if "slip_vector" in found:
            found["normal"] = space.mesh.normals[:count]
            found |= {name: found[name] * self._signs[:, None] for name in _VECTORS["mechanics"]}
            found["slip"] = np.linalg.norm(found["slip_vector"], axis=1)
            found["shear_stress"] = shear = np.linalg.norm(found["shear_traction"], axis=1)
            pressed = -found["effective_normal_stress"]
            held = shear < _GREATEST_TENDENCY * pressed
            found["slip_tendency"] = np.where(
                held, shear / np.where(held, pressed, 1), _GREATEST_TENDENCY
            )
        return found

    def _append_grid(self, append: Append, first: int) -> None:
        surface, grid = self._space.mesh, self._grid
        append("points", self._domain.mesh.plane.in_file(surface.corners[: grid.cells]))
        append("cells", first + np.arange(grid.points))
        append("fault", self._labels)
        append("facet", surface.cell_ids)

    def write(self, step: int, t: float, snapshot: Snapshot) -> None:
        self.maps(snapshot)  # it communicates
        super().write(step, t, snapshot)

    def _values(self, snapshot: Snapshot) -> Iterator[tuple[str, Floats]]:
        for name, output in self.outputs.items():
            values = self.maps(snapshot)[name][:, None]
            yield name, self._domain.padded(values) if output.rank else values

    def summary(self, snapshot: Snapshot) -> dict[str, dict[str, Any]]:
        """For each entry of `faults`: the means and extremes, with their places."""
        maps, comm, surface = self.maps(snapshot), self._comm, self._space.mesh
        scalars = [name for name, own in self.outputs.items() if not own.rank]
        count, thickness = len(self._domain.case.faults), self._domain.mesh.thickness

        def sums(values: Floats) -> Floats:
            return reduce(comm, np.bincount(self._labels, values, count)[:count])

        # The greatest of each quantity, and then of its negative; of equals, the first in the input.
        signed = np.array([sign * maps[name] for name in scalars for sign in (1, -1)])
        best = np.full((count, len(signed), 2 + surface.bulk.dimension), -np.inf)
        for number in set(self._labels.tolist()) & set(range(count)):
            rows = np.flatnonzero(self._labels == number)
            rows = rows[np.argsort(surface.cell_ids[rows])]
            at = rows[signed[:, rows].argmax(axis=1)]
            best[number] = np.column_stack(
                [signed[:, rows].max(axis=1), -surface.cell_ids[at], surface.centres[at]]
            )
        every = np.array(comm.allgather(best))
        winners = np.lexsort((every[..., 1], every[..., 0]), axis=0)[-1:]
        best = np.take_along_axis(every, winners[..., None], 0)[0]
        areas, found = (
            sums(self._space.mass),
            {name: dict[str, Any]() for name in self._domain.case.faults},
        )
        for column, quantity in enumerate(scalars):
            means = sums(self._space.mass * maps[quantity]) / areas
            for entry, mean, own in zip(found.values(), means.tolist(), best.tolist(), strict=True):
                (most, _, *high), (least, _, *low) = own[2 * column : 2 * column + 2]
                entry[quantity] = {
                    "mean": mean,
                    "max": most,
                    "max_at": high,
                    "min": -least,
                    "min_at": low,
                }
        if "moment" in maps:
            totals = (
                thickness * sums(own)
                for own in (self._space.mass * maps["slipping"], maps["moment"])
            )
            for entry, area, moment in zip(
                found.values(), *(own.tolist() for own in totals), strict=True
            ):
                magnitude = (math.log10(moment) - 9.1) / 1.5 if moment > 0 else None
                entry |= dict(zip(_TOTALS, (area, moment, magnitude), strict=True))
        return found

    def row(self, summary: dict[str, dict[str, Any]], axes: str) -> Row:
        row: dict[str, tuple[float, str] | None] = {}
        for name, entry in summary.items():
            for quantity, own in entry.items():
                if quantity in _TOTALS:
                    row[f"{name}.{quantity}"] = None if own is None else (own, _TOTALS[quantity])
                    continue
                unit = self.outputs[quantity].quantity
                row[f"{name}.{quantity}_mean"] = own["mean"], unit
                for end in ("max", "min")[: 1 + (quantity in _BOTH_WAYS)]:
                    row[f"{name}.{quantity}_{end}"] = own[end], unit
                    places = zip(axes, own[f"{end}_at"], strict=True)
                    row |= {f"{name}.{quantity}_{end}_{axis}": (x, "length") for axis, x in places}
        return row
