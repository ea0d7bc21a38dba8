"""Evaluates a case's values on the mesh, and checks what they turn out to be."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from thm3d.arrays import Floats, Ints, point_text
from thm3d.case import expressions
from thm3d.case.checks import parts
from thm3d.case.fields import Tensor
from thm3d.case.horizons import Side
from thm3d.case.markers import about_marker, marked
from thm3d.case.schema import Settings
from thm3d.case.values import Formula, Grid, Log, MeshField, Table, Value
from thm3d.errors import InputError, choices, shown
from thm3d.fem.space import Sites, Space
from thm3d.mesh.mesh import Mesh
from thm3d.notes import Notes
from thm3d.parallel import anywhere, largest, smallest, together
from thm3d.problem.grids import GridData, read_grid
from thm3d.problem.logs import LogOnMesh

# The entries of a symmetric tensor, by the number of components of a field, in VTK's order.
_PACKINGS = {
    4: [[0, 1], [2, 3]],
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2]],
    9: [[0, 1, 2], [3, 4, 5], [6, 7, 8]],
}
_ROUNDING = 1e-5  # of files in single precision


def varies_in_time(item: object) -> bool:
    return any(isinstance(part, Value) and part.varies_in_time for _, part in parts(item))


class Sampler:
    def __init__(self, case: Settings, mesh: Mesh, notes: Notes) -> None:
        self.mesh, self._notes = mesh, notes
        self._grids: dict[Grid, GridData] = {}
        self._logs: dict[Value, LogOnMesh] = {}
        self._fields: dict[MeshField, Floats] = {}
        self._markers: dict[Value, Floats] = {}
        self._plane_stresses: set[MeshField] = set()
        for keys, item in parts(case):
            if isinstance(item, Log):
                self._logs[item] = LogOnMesh(item, mesh, case.gravity)
                for doubt in self._logs[item].doubts():
                    notes.warn(f"{item.place}: {doubt}")
            elif isinstance(item, Grid):
                self._load(item)
            if isinstance(item, MeshField):
                self._load_field(item)
                if keys == ("initial", "stress") and self._is_plane_stress(item):
                    self._plane_stresses.add(item)

    def _load(self, grid: Grid) -> None:
        try:
            self._grids[grid] = read_grid(grid, self.mesh)
        except ValueError as error:
            raise InputError(f"{grid.place}: {error}") from None
        self._markers[grid] = self._grids[grid].markers
        if grid.linear and len(self._markers[grid]):
            cause = about_marker(self._markers[grid][0])
            self._notes.warn(f"{grid.place}: {cause}, so the values round it are used")
        if crossing := self._grids[grid].lies_across(self.mesh):
            self._notes.warn(
                f"{grid.place}: only one line of {grid.path.name} is used: {crossing}; give it the axes of the mesh"
            )
        elif shortfall := self._grids[grid].falls_short(self.mesh):
            self._notes.warn(
                f"{grid.place}: {grid.path.name} does not cover the mesh: {shortfall}; its outermost values are used"
            )

    def _load_field(self, value: MeshField) -> None:
        fields = self.mesh.fields
        names = (
            [value.name]
            if value.name in fields
            else [n for n in fields if n.casefold() == value.name.casefold()]
        )
        if len(names) != 1:
            raise InputError(
                f"{value.place}: the mesh has no field {shown(value.name)}; {choices(value.name, self.mesh.field_names)}"
            )
        data = fields[names[0]]
        gaps = marked(data, lambda found: anywhere(self.mesh.comm, found))
        self._fields[value] = np.where(gaps, np.nan, data) if gaps.any() else data
        self._markers[value] = np.unique(data[gaps])

    def _is_plane_stress(self, value: MeshField) -> bool:
        """Whether four components are OpenGeoSys's xx yy zz xy, and not xx xy yx yy."""
        data, comm = np.nan_to_num(self._fields[value]), self.mesh.comm
        if data.shape[2] != 4 or self.mesh.dimension != 2:
            return False
        first, second, _, last = (largest(comm, np.abs(data[..., i])) for i in range(4))
        slack = _ROUNDING * max(first, second, last)
        symmetric = not anywhere(comm, np.abs(data[..., 1] - data[..., 2]) > slack)
        if symmetric and second <= last:
            return False
        # As a matrix, this would have more shear than stress along y.
        if symmetric and (last > slack or first <= slack):
            raise InputError(
                f"{value.place}: the four components of {shown(value.name)} could be xx yy zz xy, "
                "or xx xy yx yy; save the field with six: xx yy zz xy yz xz"
            )
        self._notes.remark(f"{value.place}: its components are read as xx yy zz xy")
        return True

    def middles(self, simplices: Ints) -> Sites:
        corners = self.mesh.dimension + 1
        return Sites(self.mesh, simplices, np.full((1, corners), 1 / corners))

    def _components(self, value: MeshField, sites: Sites) -> Floats:
        data = self._fields[value][sites.simplices]
        at_sites = (
            sites.barycentric @ data
            if data.shape[1] > 1
            else np.repeat(data, sites.shape[1], axis=1)
        )
        return at_sites * value.unit.scale + value.unit.offset

    def unchecked(self, value: Value, sites: Sites, t: float) -> Floats:
        """(simplex, point). One rank may call this alone."""
        if isinstance(value, MeshField):
            components = self._components(value, sites)
            if components.shape[2] != 1:
                raise InputError(
                    f"{value.place}: the field {shown(value.name)} has {components.shape[2]} components, not one"
                )
            return components[..., 0]
        if isinstance(value, Side):
            return self.on_side(value, sites.points)
        if isinstance(value, Log):
            return self._logs[value].at(sites)
        if isinstance(value, Grid):
            return self._grids[value].at(self.mesh.plane.in_file(sites.points))
        if isinstance(value, Formula) and expressions.variables(value.tree) - {"t"}:
            return expressions.evaluate(value.tree, self.mesh.plane.in_space(sites.points), t)
        return np.broadcast_to(self._at(value, self.mesh.low, t), sites.shape)

    def on_side(self, value: Side, points: Floats) -> Floats:
        from thm3d.mesh.geology.sides import on_side

        return on_side(value, self.mesh.plane, points)

    def _at(self, value: Value, point: Floats, t: float) -> float:
        if isinstance(value, Table):
            return value.at(t)
        assert isinstance(value, Formula)
        return float(expressions.evaluate(value.tree, self.mesh.plane.in_space(point), t))

    def check(self, value: Value, found: Floats, t: float, points: Callable[[], Floats]) -> Floats:
        """Refuse impossible values, and warn of implausible ones. Every rank must call this."""
        if value.span is not None:  # checked with the case
            return found
        least = smallest(self.mesh.comm, np.where(np.isnan(found), -np.inf, found))
        most = largest(self.mesh.comm, np.where(np.isnan(found), np.inf, found))
        if least > most:
            return found
        if value.kind.objection(least, most):
            self._refuse(value, found, t, points())
        if doubt := value.kind.doubt(least, most):
            self._notes.warn(f"{value.place}: {doubt}", value.place)
        return found

    def _refuse(self, value: Value, found: Floats, t: float, points: Floats) -> None:
        """Name the place of an impossible value."""
        found, points = np.ravel(found), points.reshape(-1, self.mesh.dimension)
        with together(self.mesh.comm):
            for i in (found.argmin(), found.argmax()) if len(found) else ():  # both find a NaN
                objection = value.kind.objection(found[i], found[i])
                if np.isnan(found[i]) and isinstance(value, Log):
                    objection = self._logs[value].shortfall()
                elif np.isnan(found[i]) and isinstance(value, Side):
                    objection = "is missing; to use the file's nearest values, give fill: true"
                elif np.isnan(found[i]) and isinstance(value, Grid | MeshField):
                    marks = map(about_marker, self._markers[value][:1])
                    objection = ", as ".join(["is missing", *marks])
                if objection:
                    when = f"at t = {t:g} s " if value.varies_in_time else ""
                    raise InputError(
                        f"{value.place}: {when}the value {objection}; see {point_text(points[i])}"
                    )

    def at(self, value: Value, sites: Sites, t: float) -> Floats:
        return self.check(value, self.unchecked(value, sites, t), t, lambda: sites.points)

    def number(self, value: Value, point: Floats, t: float) -> float:
        return float(self.check(value, np.array(self._at(value, point, t)), t, lambda: point))

    def project(self, value: Value, space: Space, t: float) -> Floats:
        if isinstance(value, Table) or value.span is not None:
            return space.uniform(self._at(value, self.mesh.low, t))
        field = space.project(lambda sites: self.unchecked(value, sites, t))
        self.check(value, space.means(field), t, lambda: self.mesh.centres)
        return field

    def vector(self, value: MeshField, sites: Sites) -> Floats:
        """(simplex, point, component)."""
        components = self._components(value, sites)
        if (width := components.shape[2]) not in (self.mesh.dimension, 3):
            raise InputError(
                f"{value.place}: the field {shown(value.name)} has {width} component{'s' * (width > 1)}, and so is no vector"
            )
        for own in np.moveaxis(components, 2, 0):
            self.check(value, own, 0.0, lambda: sites.points)
        return components

    def tensor(
        self,
        value: Tensor,
        sites: Sites,
        t: float,
        *,
        check: bool = True,
        sample: Callable[[Value, Sites], Floats] | None = None,
    ) -> Floats:
        """(simplex, point, 3, 3), with the mesh's own axes first. `sample` evaluates its entries."""
        sample = sample or functools.partial(self.at if check else self.unchecked, t=t)
        if isinstance(value, MeshField) and (width := self._fields[value].shape[2]) > 1:
            d = self.mesh.dimension
            if width not in ((2, 3, 4, 6, 9) if d == 2 else (3, 6, 9)):
                widths = "1, 2, 3, 4, 6 or 9" if d == 2 else "1, 3, 6 or 9"
                raise InputError(
                    f"{value.place}: in {d}D a tensor field has {widths} components, not {width}"
                )
            components = self._components(value, sites)
            given = (
                components[..., _PACKINGS[width]]
                if width > 3
                else components[..., None] * np.eye(width)
            )
            if value in self._plane_stresses:
                given = self._plane_stress(components)
            if check:
                axes = self.mesh.plane.axes if given.shape[-1] == 3 else (0, 1)
                for axis in axes:
                    self.check(value, given[..., axis, axis], t, lambda: sites.points)
                if value.kind.unit == "Pa":  # all of a stress is used, in 2D too
                    for i, j in np.ndindex(given.shape[-2:]):
                        self.check(value, given[..., i, j], t, lambda: sites.points)
        elif isinstance(value, Log) and self._logs[value].layered:
            return self._layers(value, sites, sample(value, sites), t, check=check)
        elif isinstance(value, Value):
            return sample(value, sites)[..., None, None] * np.eye(3)
        else:
            given = np.zeros((*sites.shape, len(value), len(value)))
            for i, row in enumerate(value):
                entries: dict[int, Any] = (
                    dict(enumerate(row)) if isinstance(row, tuple) else {i: row}
                )
                for j, entry in entries.items():
                    given[..., i, j] = sample(entry, sites)
        first = next(part for _, part in parts(value) if isinstance(part, Value))
        if check and first.kind.unit == "Pa":  # `Materials` checks the other tensors
            self._refuse_skew(first.place.removesuffix(".0.0"), given, sites)
        if given.shape[-1] == 3:
            order = list(self.mesh.plane.frame)
            return given[..., order, :][..., order]
        full = np.zeros((*sites.shape, 3, 3))
        full[..., :2, :2], full[..., 2, 2] = given, given[..., 0, 0]
        return full

    def _layers(self, log: Log, sites: Sites, along: Floats, t: float, *, check: bool) -> Floats:
        up, across = np.append(self._logs[log].up, 0)[:3], self._logs[log].at(sites, "harmonic")
        if check:
            self.check(log, across, t, lambda: sites.points)
        vertical = np.outer(up, up)
        return along[..., None, None] * (np.eye(3) - vertical) + across[..., None, None] * vertical

    def _plane_stress(self, components: Floats) -> Floats:
        """xx, yy and xy lie in the mesh's plane, whichever that is."""
        x, y, z = self.mesh.plane.frame
        stress = np.zeros((*components.shape[:-1], 3, 3))
        stress[..., [x, y, z, x, y], [x, y, z, y, x]] = components[..., [0, 1, 2, 3, 3]]
        return stress

    def _refuse_skew(self, place: str, stress: Floats, sites: Sites) -> None:
        skew = np.abs(stress - stress.swapaxes(-1, -2)).max(axis=(-1, -2))
        wrong = skew > _ROUNDING * largest(self.mesh.comm, np.abs(stress))
        with together(self.mesh.comm):
            if wrong.any():
                point = point_text(sites.points[wrong][0])
                raise InputError(f"{place}: a stress must be symmetric; see {point}")
