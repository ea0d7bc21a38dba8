"""A case's wellbore, laid along its well and through the rock at the start."""

import itertools

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.values import Formula
from thm3d.case.wellbores import ATMOSPHERE
from thm3d.fem.points import Located
from thm3d.laws.wellbore import STANDARD_GRAVITY, Hole, Passage, Profile, rock_modes
from thm3d.model.latest import latest
from thm3d.model.state import State, Step
from thm3d.physics.pores import START, Pores
from thm3d.physics.well.screens import Screens
from thm3d.problem.domain import Domain

_SEGMENTS = 50
_PUMP = 1e-3  # metres of the hole that stand for the pump
_RIG = 20.0  # metres by which depths may count from above the wellhead
# Radial conduction never becomes steady, but changes only as the logarithm of time.
_LIFETIME = 30 * 365.25 * 86400


class Wellbore:
    def __init__(
        self, name: str, screens: Screens, inside: Floats, domain: Domain, pores: Pores
    ) -> None:
        """`inside` is the well's first open point in the mesh."""
        given = domain.case.wells[name].wellbore
        assert given
        self.given, self._domain, self._pores = given, domain, pores
        self._keys, self._screens = ("wells", name, "wellbore"), screens
        self.gravity = pores.initial.column.gravity or STANDARD_GRAVITY
        depths, pump = self._nodes()
        # The rock is also sampled at the screen, so that a wellbore outside the mesh has some.
        points = np.vstack([screens.trajectory.at(depths), inside])
        up = pores.initial.column.up if domain.gravity.any() else np.eye(len(inside))[-1]
        heights = -np.append(depths, depths[-1]) if given.depth else points @ up
        located = domain.locator.locate(points)
        known = located.found & ((np.arange(len(points)) == len(depths)) | (not given.depth))
        middles = (depths[1:] + depths[:-1]) / 2
        diameters = self._by_section("diameter", middles, 0.0)
        self.hole = hole = Hole(
            depths,
            self.gravity * (heights[:-1] - heights[-2]),
            self._undisturbed(points, heights, located, known)[:-1],
            diameters,
            self._by_section("roughness", middles, 0.0),
            *self._modes(middles, diameters, points, located, known),
            pump,
            given.pump.efficiency if given.pump else 1.0,
        )
        squeezed = float(hole.areas @ hole.lengths * pores.fluid.reference.compressibility)
        self.storage = squeezed if given.storage is None else given.storage
        self.key = f"wellbore of {name} in {len(middles)} segments"  # among a state's totals

    def _nodes(self) -> tuple[Floats, int | None]:
        """Their measured depths, and the pump's segment."""
        given, refuse = self.given, self._domain.source.refuse
        first = float(self._screens.trajectory.depths[0])
        last = given.depth or self._screens.top
        if last < first + 10 * _PUMP:
            cause = (
                "the well is open from its first point, so this has no length; give head or open"
            )
            refuse([(self._keys, cause)])
        if first > _RIG:
            self._domain.notes.warn(
                f"{self._domain.source.place(self._keys)}: the survey begins at a measured depth of "
                f"{first:.6g} m, so the wellhead's results are for that place; give head"
            )
        screen = f"the top of the first open interval, at {last:.6g} m"
        refuse(
            ((*self._keys, "sections", name), f"it lies below {screen}")
            for name, own in given.sections.items()
            if own.between[0] >= last
        )
        marks = [first, last, *(depth for own in given.sections.values() for depth in own.between)]
        if given.pump:
            if given.pump.depth > last * (1 + 1e-9):
                refuse([((*self._keys, "pump", "depth"), f"it lies below {screen}")])
            pump = float(np.clip(given.pump.depth, first, last - _PUMP))
            marks += [pump, pump + _PUMP]
        ends = np.unique(np.round(np.clip(marks, first, last), 6))
        counts = np.maximum(np.ceil(_SEGMENTS * np.diff(ends) / (last - first) - 1e-6), 1)
        legs = zip(itertools.pairwise(ends), counts.astype(int), strict=True)
        depths = np.concatenate([ends[:1], *(np.linspace(*leg, n + 1)[1:] for leg, n in legs)])
        return depths, int(np.abs(depths - pump).argmin()) if given.pump else None

    def _by_section(self, key: str, middles: Floats, default: Floats | float) -> Floats:
        own = getattr(self.given, key)
        values = np.full(len(middles), default if own is None else own)
        for section in self.given.sections.values():
            if (own := getattr(section, key)) is not None:
                values[(section.between[0] < middles) & (middles < section.between[1])] = own
        return values

    def _undisturbed(
        self, points: Floats, heights: Floats, located: Located, known: np.ndarray
    ) -> Floats:
        domain, surface = self._domain, self.given.surface_temperature
        T, rows = located.sample(domain.space, self._pores.initial.T), np.flatnonzero(known)
        T, first = np.interp(np.arange(len(T)), rows, T[rows]), rows[0]
        initial = domain.case.initial.temperature
        if heights[0] - heights[first] < 10 * _PUMP:
            return T
        if surface is not None:
            T[:first] = np.interp(heights[:first], heights[[first, 0]], [T[first], surface])
        elif isinstance(initial, Formula) and not initial.span and not self.given.depth:
            outside = domain.mesh.plane.in_space(points[:first])
            found = expressions.evaluate(initial.tree, outside, 0.0)
            T[:first] = domain.sampler.check(initial, found, 0.0, lambda: points[:first])
            domain.notes.remark(
                f"{domain.source.place(self._keys)}: initial.temperature is continued above the "
                f"mesh, to {T[0] - 273.15:.4g} degC at the wellhead; surface_temperature sets another"
            )
        elif "heat" in domain.case.physics:
            cause = "missing; the wellhead is outside the mesh, and the initial state has no temperature there"
            domain.source.refuse([((*self._keys, "surface_temperature"), cause)])
        return T

    def _modes(
        self,
        middles: Floats,
        diameters: Floats,
        points: Floats,
        located: Located,
        known: np.ndarray,
    ) -> tuple[Floats, Floats]:
        """Where heat is not solved, the rock takes none."""
        pores, cells, rows = self._pores, located.sites.cells, np.flatnonzero(known)

        def along(key: str, by_site: Floats) -> Floats:
            found = located.gather(by_site)[rows]
            return self._by_section(
                key, middles, np.interp(np.arange(len(middles)) + 0.5, rows, found)
            )

        radius = self._by_section("hole_diameter", middles, diameters) / 2
        if "heat" not in self._domain.case.physics:
            return rock_modes(radius, 0 * radius, 0 * radius, np.ones(len(radius)))
        conductivity = along("thermal_conductivity", self._across(points, located))
        capacity = along("heat_capacity", pores.reference_slopes(Step()).a0[cells])
        if capacity.min() <= 0:
            cause = "missing; the materials give no heat capacity"
            self._domain.source.refuse([((*self._keys, "heat_capacity"), cause)])
        resistance = self._by_section("resistance", middles, 0.0)
        return rock_modes(radius, resistance, conductivity, capacity)

    def _across(self, points: Floats, located: Located) -> Floats:
        """The conductivity that radial flow feels: the geometric mean of the two square to the hole."""
        k, cells = self._pores.conductivity(START), located.sites.cells
        tensors = k.base[cells] * (1 if k.level is None else k.level[cells, None, None])
        if self._domain.mesh.axisymmetric:
            return tensors[:, 0, 0]
        if points.shape[1] == 3:
            along = np.diff(points[:-1], axis=0)[np.minimum(located.point, len(points) - 3)]
            along /= np.linalg.norm(along, axis=1, keepdims=True)
            tensors = tensors - along[:, :, None] * np.einsum("pa,pab->pb", along, tensors)[:, None]
        product = np.einsum("paa->p", tensors) ** 2 - np.einsum("pab,pba->p", tensors, tensors)
        return np.asarray(np.sqrt(np.maximum(product / 2, 0)))

    @latest
    def passage(self, step: Step, start: State) -> Passage:
        memory = start.totals.get(self.key, self.hole.undisturbed())
        duration = step.length if self._domain.transient and step.length else _LIFETIME
        return Passage(self.hole, self._pores.fluid, memory, duration)

    @latest
    def line_pressure(self, t: float) -> float:
        given = self.given.pump and self.given.pump.line_pressure
        head = self._screens.trajectory.points[0]
        return self._domain.sampler.number(given, head, t) if given else ATMOSPHERE

    def intake_pressure(self, profile: Profile) -> float:
        assert self.hole.pump is not None
        return float(profile.pressures[self.hole.pump + 1])

    def resistance(self, profile: Profile, *, below_pump: bool = False) -> float:
        """The slope of the friction with the mass rate."""
        nudge = 1e-4 * abs(profile.rate) + 1e-9
        less, more = (
            self.hole.friction(profile.rate + own, profile.density, profile.viscosity)
            for own in (-nudge, nudge)
        )
        return float(np.sum((more - less)[self.hole.pump if below_pump else 0 :]) / (2 * nudge))
