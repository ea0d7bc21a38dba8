"""The facets on which conditions stand, and the entries of `boundaries` that select them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.checks import FLOW_KEYS, HEAT_KEYS, given
from thm3d.case.schema import Boundary, Settings
from thm3d.case.yamlfile import Source
from thm3d.errors import shown
from thm3d.fem.assembler import OnFacets
from thm3d.fem.space import Sites, Space
from thm3d.mesh import selection
from thm3d.mesh.geometry import facet_corners
from thm3d.mesh.mesh import Facets, Mesh
from thm3d.parallel import anywhere
from thm3d.problem.sampler import Sampler
from thm3d.problem.stage import Stage


def facet_middles(mesh: Mesh, facets: Facets) -> Sites:
    """In their first sides."""
    middles = np.eye(mesh.dimension + 1)[facet_corners(mesh.dimension)].mean(axis=1)
    return Sites(mesh, facets.simplices[:, 0], middles[facets.local[:, :1]])


class BoundaryFacets:
    """The mesh's boundary but for an axis, and then this rank's sides of the interior facets that
    entries select. Those interior facets are the `sheet`, by their rows in the mesh."""

    def __init__(
        self,
        case: Settings,
        source: Source,
        space: Space,
        sampler: Sampler,
        stage: Stage | None = None,
    ) -> None:
        self._stage = stage
        self._source, self._space, self._sampler = source, space, sampler
        self._mesh = mesh = space.mesh
        entries = {name: entry for name, entry in case.boundaries.items() if not entry.point}
        outer = self._select({n: e for n, e in entries.items() if not e.interior}, interior=False)
        inner = self._select({n: e for n, e in entries.items() if e.interior}, interior=True)
        self._outer = np.arange(len(mesh.boundary))
        if mesh.axisymmetric:
            self._outer = np.flatnonzero(mesh.facet_corners(mesh.boundary)[..., 0].any(axis=1))
        self.has_sheet = bool(inner)
        self.sheet = np.flatnonzero(np.any(list(inner.values()), axis=0))
        owned = mesh.interior.simplices[self.sheet] < mesh.simplex_count
        row, self._side = np.nonzero(owned)
        self._inner = self.sheet[row]
        # Each side's place among `facets`. That of another rank has the place of the first side.
        self._sides = len(self._outer) + np.cumsum(owned).reshape(owned.shape) - 1
        self.facets = Facets(
            self._gather(mesh.boundary.simplices, mesh.interior.simplices),
            self._gather(mesh.boundary.local, mesh.interior.local),
        )
        self.is_outer = np.arange(len(self.facets)) < len(self._outer)
        self.cells = mesh.cell_of[self.facets.simplices[:, 0]]
        self.sites, self._weights = space.facet_sites(self.facets)
        self.normals, self.areas = mesh.facet_normals(self.facets)
        self.dug = np.zeros(len(self.facets), bool)  # the walls that digging has laid open
        if stage:
            self.dug = stage.walls[self.facets.simplices, self.facets.local][:, 0] & self.is_outer
        self.masks: dict[str, Bools] = {}
        for name, entry in entries.items():
            self.masks[name] = mask = np.zeros(len(self.facets), bool)
            if entry.interior:
                mask[~self.is_outer] = inner[name][self._inner]
            else:
                mask[self.is_outer] = outer[name][self._outer]
            if selection.is_default(name, entry):
                mask &= ~self.dug
            if not stage:  # it need apply only in some stage, which `StageChecks` sees to
                self._refuse_if_idle(name, entry, (inner | outer)[name])

    def _gather(self, on_boundary: np.ndarray, on_interior: np.ndarray) -> np.ndarray:
        sides = on_interior[self._inner, self._side * (on_interior.shape[1] - 1), None]
        return np.concatenate([on_boundary[self._outer], sides])

    def _select(self, entries: Mapping[str, Boundary], *, interior: bool) -> dict[str, Bools]:
        mesh = self._mesh
        if not entries:
            return {}
        facets = mesh.interior if interior else mesh.boundary
        centres = facet_middles(mesh, facets)
        unsuitable = {
            group.name: "is a group of cells, not a boundary" for group in mesh.cell_groups
        }
        unsuitable |= dict.fromkeys(
            mesh.other_groups,
            "holds no faces of the mesh (only points or lines, or a surface that is not part of it)",
        )
        if interior:
            unsuitable |= {
                g.name: "lies on the boundary; remove interior" for g in mesh.boundary_groups
            }
        elif not self._stage:
            self._refuse_interior_groups(entries)
        groups = mesh.interior_groups if interior else mesh.boundary_groups
        if self._stage and not interior:  # digging may lay them open later
            groups = groups + [replace(g, members=g.members[:0]) for g in mesh.interior_groups]
        return selection.select(
            entries, "boundaries", groups, len(facets),
            lambda value: self._sampler.at(value, centres, 0.0)[:, 0], self._source, unsuitable,
        )  # fmt: skip

    def _refuse_interior_groups(self, entries: Mapping[str, Boundary]) -> None:
        mesh = self._mesh
        groups = {group.name: group for group in mesh.interior_groups}
        for name, entry in entries.items():
            for region in entry.region or ([] if entry.conditions else [name]):
                if region in groups:
                    own = mesh.facet_corners(mesh.interior[groups[region].members[:1]])
                    place = point_text(np.concatenate(mesh.comm.allgather(own.mean(axis=1)))[0])
                    cause = f"the group {shown(region)} is an interior surface, for example at {place}; to set flow or heat there, add interior: true"
                    self._source.refuse([(("boundaries", name), cause)])

    def _refuse_if_idle(self, name: str, entry: Boundary, selected: Bools) -> None:
        comm, cause = self._mesh.comm, None
        if selection.is_default(name, entry):
            return
        if not anywhere(comm, selected):
            kind = "interior" if entry.interior else "boundary"
            cause = f"this applies to no {kind} facet; check its region or condition"
        elif given(entry, *FLOW_KEYS, *HEAT_KEYS) and not anywhere(comm, self.masks[name]):
            cause = "this lies on the axis, which has no area; use a well or a line source there"
        if cause:
            self._source.refuse([(("boundaries", name), cause)])

    def zeros(self, *components: int) -> Floats:
        return np.zeros((*self.sites.shape, *components))

    def means(self, values: Floats) -> Floats:
        """Over each facet, of values at `sites`."""
        return np.asarray(np.einsum("fq...,fq->f...", values, self.sites.shares(self._weights)))

    def fit(self, values: Floats) -> OnFacets:
        """Values at `sites`, as the forms take them."""
        return OnFacets(self._space.fit_on_facets(self.facets.local[:, 0], values))

    def of_mesh(self, data: OnFacets) -> OnFacets:
        """From a number for each side of the mesh's own facets."""
        assert data.interior is not None
        return OnFacets(self._gather(data.boundary, data.interior), data.interior)

    def cut(self, held: Bools, faults: Ints | None) -> OnFacets | None:
        """1 on the interior facets that join nothing: those whose sides are held, and these faults."""
        if not self.has_sheet and faults is None:
            return None
        cut = np.zeros(len(self._mesh.interior))
        cut[self.sheet] = self.on_sheet(held)
        if faults is not None:
            cut[faults] = 1
        return OnFacets(np.zeros(0), cut)

    def on_sheet(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of `facets`, that of each first side."""
        return np.asarray(values[self._sides[:, 0]])

    def fit_on_sheet(self, values: Floats) -> OnFacets:
        local = self._mesh.interior.local[self.sheet].ravel()
        fits = self._space.fit_on_facets(local, values[self._sides.ravel()])
        return OnFacets(np.zeros(0), fits.reshape(len(self.sheet), 2, self._space.modes))

    def from_sheet(self, totals: Floats) -> Floats:
        """Totals over both sides, booked on the first. Two ranks hold a facet between them."""
        result = np.zeros(len(self.facets))
        result[self._sides[:, 0]] = totals * np.where(np.diff(self._sides)[:, 0], 1, 0.5)
        return result
