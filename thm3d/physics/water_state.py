"""A fluid whose properties follow the state, at one trial of the fields."""

import functools

from thm3d.arrays import Floats
from thm3d.fem.space import Rule
from thm3d.laws.fluids import Properties, Water
from thm3d.physics.diffusion import Conductivity, profiled


class WaterState:
    """Real water at one pressure and temperature, both whole fields."""

    def __init__(self, water: Water, rule: Rule, p: Floats, T: Floats) -> None:
        self._water, self._rule, self._fields = water, rule, (p, T)
        self.means = rule.space.means(p), rule.space.means(T)

    @functools.cached_property
    def properties(self) -> Properties:
        """At each cell's mean state."""
        return self._water.properties(*self.means)

    @functools.cached_property
    def mean_density_ratios(self) -> Floats:
        return self._water.density_ratio(*self.means)

    @functools.cached_property
    def at_points(self) -> tuple[Floats, Floats]:
        return self._rule.values(self._fields[0]), self._rule.values(self._fields[1])

    @functools.cached_property
    def density_ratios(self) -> Floats:
        """At the points of the rule."""
        return self._water.density_ratio(*self.at_points)

    def mobility(self, permeability: Floats, shape: Floats | float | None) -> Conductivity:
        """With a `shape`, which is that of the permeability, it varies within each cell."""
        if shape is None:
            means = self._water.mobility(*self.means)
            return Conductivity(permeability, means, level=means)
        return profiled(permeability, shape * self._water.mobility(*self.at_points), self._rule)
