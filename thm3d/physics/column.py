"""A column of fluid at rest.

Flow is driven by the pressure and the weight in excess of this column's. That is the same physics,
but a resting fluid then rests exactly, though its pressure is no polynomial.
"""

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.values import Formula
from thm3d.fem.space import Sites
from thm3d.laws.fluids import Fluid
from thm3d.parallel import largest, smallest
from thm3d.problem.domain import Domain

_SAMPLES = 4001


class Column:
    """Without gravity its pressure is uniform."""

    def __init__(self, domain: Domain, temperature: Floats) -> None:
        self._domain, mesh = domain, domain.mesh
        self.gravity = float(np.linalg.norm(domain.gravity))
        self.up = -domain.gravity / (self.gravity or 1)
        heights = mesh.points[:, : mesh.dimension] @ self.up
        self.bottom, self.top = smallest(domain.comm, heights), largest(domain.comm, heights)
        self._middle = mesh.mean(mesh.centres @ self.up)
        if domain.stage:  # fillings may come to lie above or below all that is there now
            heights = domain.stage.whole.points[:, : mesh.dimension] @ self.up
        reach = smallest(domain.comm, heights), largest(domain.comm, heights)
        self._heights = np.linspace(*reach, _SAMPLES if self.gravity else 1)
        self._pressures = self._temperatures = np.zeros(len(self._heights))
        if domain.buoyant:
            self._temperatures = self._profile(temperature)

    def _profile(self, temperature: Floats) -> Floats:
        """The initial temperature along the vertical through the middle of the mesh."""
        domain, given = self._domain, self._domain.case.initial.temperature
        middle = (domain.mesh.low + domain.mesh.high) / 2
        points = middle + np.outer(self._heights - middle @ self.up, self.up)
        if isinstance(given, Formula):
            values = expressions.evaluate(given.tree, domain.mesh.plane.in_space(points), 0.0)
            known = np.isfinite(values)
        else:
            located = domain.locator.locate(points)
            values, known = located.sample(domain.space, temperature), located.found
        if not known.any():
            return np.full(len(points), domain.mesh.mean(domain.space.means(temperature)))
        return np.interp(self._heights, self._heights[known], values[known])

    def settle(self, fluid: Fluid, pressure: float, height: float) -> None:
        """Integrate the fluid's weight from a pressure at one height."""
        for _ in range(8):
            density = np.full(len(self._heights), fluid.reference.density)
            if self._domain.buoyant:
                density = fluid.density(self._pressures, self._temperatures)
            drop = self.gravity * np.cumsum(
                [0, *(np.diff(self._heights) * (density[1:] + density[:-1]) / 2)]
            )
            # A water table may lie above or below the mesh.
            beyond = (height - np.clip(height, *self._heights[[0, -1]])) * np.interp(
                height, self._heights, density
            )
            self._pressures = (
                pressure + np.interp(height, self._heights, drop) + self.gravity * beyond - drop
            )

    def pressure(self, points: Floats) -> Floats:
        return np.asarray(np.interp(points @ self.up, self._heights, self._pressures))

    def pressure_anywhere(self, point: Floats) -> float:
        """Above or below the mesh, it goes on along its slope."""
        height = float(point @ self.up)
        low, high = self._heights[[0, -1]]
        beyond, end = height - np.clip(height, low, high), -2 * (height > high)
        slope = np.diff(self._pressures[end:][:2]) / np.diff(self._heights[end:][:2])
        return float(self.pressure(point) + beyond * slope.sum())

    def potential(self, points: Floats) -> Floats:
        """g z, above the mesh's mean height."""
        return self.gravity * (points @ self.up - self._middle)

    def pressure_at(self, sites: Sites) -> Floats:
        return self.pressure(sites.points)

    def temperature_at(self, sites: Sites) -> Floats:
        return np.asarray(np.interp(sites.points @ self.up, self._heights, self._temperatures))
