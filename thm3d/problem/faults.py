"""The facets that the entries of `faults` select, and their properties."""

import functools
from collections.abc import Callable

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.faults import Fault
from thm3d.case.schema import Settings
from thm3d.case.settings import Surface as Welded
from thm3d.case.values import Value
from thm3d.case.yamlfile import Source
from thm3d.errors import InputError, shown
from thm3d.fem.cut_nodes import CutNodes, cut_nodes
from thm3d.fem.space import Space
from thm3d.fem.sparse import Matrix
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.mesh import selection
from thm3d.mesh.surface import Surface
from thm3d.parallel import anywhere, together
from thm3d.problem.facets import BoundaryFacets, facet_middles
from thm3d.problem.sampler import Sampler


def find_faults(
    case: Settings, source: Source, space: Space, sampler: Sampler, boundary: BoundaryFacets
) -> "Faults | None":
    """Groups that the mesh lacks are refused with the outputs."""
    groups, named = space.mesh.interior_groups, (case.output.surfaces or {}).items()
    known = (selection.has_group(groups, own) for n, e in named for own in e.region or (n,))
    return Faults(case, source, space, sampler, boundary) if case.faults or any(known) else None


class Faults:
    """`all` has every entry, and the surfaces of `output.surfaces` as welded ones. `wet` has those
    with a pressure or a temperature of their own, in the same order."""

    def __init__(
        self,
        case: Settings,
        source: Source,
        space: Space,
        sampler: Sampler,
        boundary: BoundaryFacets,
    ) -> None:
        self._source, self._sampler, self._mesh = source, sampler, space.mesh
        self.entries = dict(case.faults)
        labels = self._select(boundary)
        # For the Coulomb stress, where the entry has no friction.
        self.frictions = [Welded().friction] * len(self.entries)
        mechanics = "mechanics" in case.physics
        for name, entry in (case.output.surfaces or {}).items() if mechanics else ():
            self._add_welded(name, entry, labels)
        # The total pressure may have a degree more.
        extra = mechanics and (case.discretization.total_pressure_degree or 0) > space.degree
        self.all = SurfaceSpace(Surface(self._mesh, labels), space, extra)
        self.moving = self.where(lambda entry: mechanics and entry.moves)
        fills = bool({"flow", "heat"} & set(case.physics))
        wet = self.where(lambda entry: fills and entry.aperture)
        self.wet: SurfaceSpace | None = self.all if wet.all() else None
        if wet.any() and not wet.all():
            surface = Surface(self._mesh, np.where(np.append(wet, False)[labels], labels, -1))
            self.wet = SurfaceSpace(surface, space, extra)
        surface = self.all.mesh
        self.wet_rows: Ints = np.flatnonzero(wet[surface.labels[: len(surface.walls)]])

    def where(self, test: Callable[[Fault], object]) -> Bools:
        """By entry."""
        return np.array([bool(test(entry)) for entry in self.entries.values()])

    def _select(self, boundary: BoundaryFacets) -> Ints:
        """The number of each interior facet's entry, or -1."""
        mesh, source = self._mesh, self._source
        centres = facet_middles(mesh, mesh.interior)
        unsuitable = {g.name: "is a group of cells, not a surface" for g in mesh.cell_groups}
        unsuitable |= {g.name: "lies on the boundary" for g in mesh.boundary_groups}
        unsuitable |= dict.fromkeys(
            mesh.other_groups,
            "holds no faces of the mesh; embed it in the rock (in Gmsh: BooleanFragments)",
        )
        masks = selection.select(
            self.entries, "faults", mesh.interior_groups, len(mesh.interior),
            lambda value: self._sampler.at(value, centres, 0.0)[:, 0], source, unsuitable,
        )  # fmt: skip
        labels, names = np.full(len(mesh.interior), -1), list(masks)
        on_sheet = np.isin(np.arange(len(labels)), boundary.sheet)
        for number, (name, mask) in enumerate(masks.items()):
            place = source.place(("faults", name))
            if not anywhere(mesh.comm, mask):
                raise InputError(
                    f"{place}: this selects no interior facet; the mesh must have faces on the fault"
                )
            with together(mesh.comm):
                taken = (labels >= 0) | (on_sheet & bool(self.entries[name].aperture))
                for facet in np.flatnonzero(mask & taken)[:1]:
                    other = "an interior entry of boundaries"
                    other = shown(names[labels[facet]]) if labels[facet] >= 0 else other
                    point = point_text(centres[np.array([facet])].points[0, 0])
                    raise InputError(
                        f"{place}: the facet at {point} also belongs to {other}; a facet can have only one"
                    )
            labels[mask] = number
        return labels

    def _add_welded(self, name: str, entry: Welded, labels: Ints) -> None:
        """The facets that no fault takes."""
        groups, free = self._mesh.interior_groups, np.zeros(len(labels), bool)
        for region in entry.region or (name,):
            if selection.has_group(groups, region):
                free[selection.members(groups, region)] = True
        free &= labels < 0
        if name not in self.entries and anywhere(self._mesh.comm, free):
            labels[free] = len(self.entries)
            self.entries[name] = Fault()
            self.frictions.append(entry.friction)

    def given(
        self, space: SurfaceSpace, *keys: str, t: float = 0.0, default: float = np.nan
    ) -> Floats:
        """For each of the space's facets, ghosts included, the first of these keys with a number."""
        surface = space.mesh
        values = np.full(surface.cell_count, default, float)
        for number, entry in enumerate(self.entries.values()):
            found = (getattr(entry, key) for key in keys)
            if isinstance(value := next(filter(None, found), None), Value):
                rows = np.flatnonzero(surface.labels[: surface.cell_count] == number)
                middles = facet_middles(self._mesh, surface.walls[rows])
                values[rows] = self._sampler.at(value, middles, t)[:, 0]
        return surface.halo.extend(values)

    def first(self, space: SurfaceSpace, wrong: Bools) -> list[tuple[str, str]]:
        """For each entry in which any owned facet is wrong: its place in the case, and the middle of the wrong one
        that is first in the input."""
        surface, names, found = space.mesh, list(self.entries), dict[str, str]()
        rows = np.flatnonzero(wrong[: surface.cell_count])
        rows = rows[np.argsort(surface.cell_ids[rows])]
        rows = rows[np.unique(surface.labels[rows], return_index=True)[1]]
        own = [
            (surface.cell_ids[i], surface.labels[i], point_text(surface.centres[i])) for i in rows
        ]
        for _, label, point in sorted(
            each for part in surface.comm.allgather(own) for each in part
        ):
            found.setdefault(self._source.place(("faults", names[label])), point)
        return list(found.items())

    @property
    def moving_rows(self) -> Ints:
        """Among the mesh's interior facets."""
        surface = self.all.mesh
        return np.asarray(surface.rows[self.moving[surface.labels[: len(surface.rows)]]])

    @functools.cached_property
    def moving_nodes(self) -> CutNodes:
        surface = self.all.mesh
        return cut_nodes(surface, self.moving[surface.everywhere.labels], filled=False)

    @functools.cached_property
    def wet_nodes(self) -> CutNodes:
        assert self.wet
        surface = self.wet.mesh
        return cut_nodes(surface, np.ones(surface.global_cell_count, bool), filled=True)

    @functools.cached_property
    def hats(self) -> Matrix:
        """From the `wet_nodes` to the modes of the wet facets, ghosts included."""
        assert self.wet
        return self.wet.from_nodes(self.wet_nodes.of_facets, self.wet_nodes.count)
