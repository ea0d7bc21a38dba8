"""What can be said of all stages at once, on the whole mesh, before the first is solved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from thm3d.arrays import Bools, Floats, point_text
from thm3d.case.checks import FLOW_KEYS, HEAT_KEYS, given
from thm3d.case.entries import Selection
from thm3d.case.yamlfile import Keys
from thm3d.fem.points import Located, Locator
from thm3d.mesh import selection
from thm3d.mesh.mesh import Facets
from thm3d.mesh.simplicial import Group
from thm3d.mesh.subset import by_cell
from thm3d.parallel import anywhere
from thm3d.problem.cells import select_simplices
from thm3d.problem.domain import Domain
from thm3d.problem.facets import facet_middles
from thm3d.problem.timetable import Timetable

Findings = Iterator[tuple[Keys, str]]
_CHANGING = "a cell that is dug out or put in"


class StageChecks:
    def __init__(self, domain: Domain, timetable: Timetable) -> None:
        self._domain, self._case, self._timetable = domain, domain.case, timetable
        self._whole, self._comm = timetable.whole, domain.comm
        self._locator = Locator(self._whole)
        self._histories = self._whole.halo.extend(timetable.histories())
        self._changing = (self._histories != [0, 0, 1]).any(axis=1)  # ghosts too

    def run(self) -> None:
        for rules in (self._boundaries, self._fixtures, self._faults, self._sources):
            self._domain.source.refuse(list(rules()))

    def _select(
        self, entries: Mapping[str, Selection], section: str, *, interior: bool
    ) -> dict[str, Bools]:
        """A group on the other kind of facet counts as empty."""
        whole, sampler = self._whole, self._timetable.sampler
        facets: Facets = whole.interior if interior else whole.boundary
        kinds: Sequence[list[Group]] = (whole.boundary_groups, whole.interior_groups)
        groups = kinds[interior] + [replace(g, members=g.members[:0]) for g in kinds[not interior]]
        centres = facet_middles(whole, facets)
        return selection.select(
            entries, section, groups, len(facets),
            lambda value: sampler.at(value, centres, 0.0)[:, 0], self._domain.source, {},
        )  # fmt: skip

    def _boundaries(self) -> Findings:
        whole = self._whole
        entries = {n: e for n, e in self._case.boundaries.items() if not e.point}
        outer, inner = (self._select(entries, "boundaries", interior=own) for own in (False, True))
        sides = self._histories[whole.cell_of[whole.interior.simplices]]
        opens = (sides[:, 0] != sides[:, 1]).any(axis=1)
        off_axis = whole.facet_corners(whole.boundary)[..., 0].any(axis=1) | (
            not whole.axisymmetric
        )
        for name, entry in entries.items():
            keys = ("boundaries", name)
            if selection.is_default(name, entry):
                continue
            if entry.interior:
                if not anywhere(self._comm, inner[name]):
                    yield keys, "this applies to no interior facet; check its region or condition"
                else:
                    self._warn_if_idle(name, outer[name] & False, inner[name])
                continue
            for region in entry.region or ([] if entry.conditions else [name]):
                if selection.has_group(whole.interior_groups, region) and not anywhere(
                    self._comm, opens[selection.members(whole.interior_groups, region)]
                ):
                    cause = (
                        f"the group {region} is an interior surface that digging never lays open"
                    )
                    yield keys, f"{cause}; to set flow or heat there, add interior: true"
            if anywhere(self._comm, inner[name] & opens) or anywhere(self._comm, outer[name]):
                self._warn_if_idle(name, outer[name], inner[name])
            if anywhere(self._comm, inner[name] & opens):
                continue
            if not anywhere(self._comm, outer[name]):
                yield (
                    keys,
                    "this applies to no boundary facet at any time; check its region or condition",
                )
            elif given(entry, *FLOW_KEYS, *HEAT_KEYS) and not anywhere(
                self._comm, outer[name] & off_axis
            ):
                yield (
                    keys,
                    "this lies on the axis, which has no area; use a well or a line source there",
                )

    def _warn_if_idle(self, name: str, outer: Bools, inner: Bools) -> None:
        whole, domain = self._whole, self._domain
        entry = self._case.boundaries[name]
        stages, wanted = self._timetable.stages_of(entry), 2 if entry.interior else 1
        for began in stages:
            there = whole.halo.extend(self._timetable.occupants(began)[0] >= 0)[whole.cell_of]
            sides = there[whole.interior.simplices[inner]].sum(axis=1)
            if anywhere(
                self._comm, there[whole.boundary.simplices[outer]].any() or wanted in sides
            ):
                return
        if stages:
            domain.notes.warn(
                f"{domain.source.place(('boundaries', name))}: this does nothing in this run: while it acts, none of its facets is "
                "of its kind. An entry acts on open walls, or with interior: true on covered ones"
            )

    def _along(self, corners: Sequence[tuple[float, ...]]) -> tuple[Floats, Located]:
        points = np.array([self._domain.point(own) for own in corners])
        if len(points) > 1:
            points = self._locator.cut(points)[0]
        return points, self._locator.locate(points)

    def _fixtures(self) -> Findings:
        """Wells, boreholes and pins."""
        case = self._case
        paths: list[tuple[Keys, Sequence[tuple[float, ...]]]] = [
            (("wells", name), [*map(tuple, path)])
            for name, well in case.wells.items()
            for path in (well.stretches(self._domain.point) if "flow" in case.physics else ())
        ]
        paths += [(("boundaries", n), [e.point]) for n, e in case.boundaries.items() if e.point]
        paths += [(keys, path) for keys, own in case.exchangers.items() for path in own]
        for keys, path in paths:
            points, located = self._along(path)
            for point in points[located.gather(1.0 * self._changing[located.sites.cells]) > 0][:1]:
                yield (
                    keys,
                    f"at {point_text(point)} it touches {_CHANGING}; keep it in rock that stays",
                )

    def _faults(self) -> Findings:
        case, whole = self._case, self._whole
        touched = self._changing[whole.cell_of[whole.interior.simplices]].any(axis=1)
        masks = self._select(case.faults, "faults", interior=True)
        found: dict[Keys, Bools] = {("faults", name): mask for name, mask in masks.items()}
        for name, entry in (
            (case.output.surfaces or {}).items() if "mechanics" in case.physics else ()
        ):
            found["output", "surfaces", name] = mask = np.zeros(len(touched), bool)
            for region in entry.region or (name,):
                if selection.has_group(whole.interior_groups, region):
                    mask[selection.members(whole.interior_groups, region)] = True
        for keys, mask in found.items():
            own = whole.facet_corners(whole.interior[np.flatnonzero(mask & touched)[:1]])
            for point in np.concatenate(self._comm.allgather(own.mean(axis=1)))[:1]:
                yield (
                    keys,
                    f"its facet at {point_text(point)} belongs to {_CHANGING}; end it in rock that stays",
                )

    def _sources(self) -> Findings:
        timetable, named = self._timetable, self._case.sources.named
        spread = {name: own for name, own in named.items() if not own.point and not own.line}
        regions = select_simplices(timetable.sampler, self._domain.source, spread, "sources")
        for name, source in named.items():
            keys = ("sources", name)
            if name in regions:
                cells, located = by_cell(self._whole, regions[name]), None
                if not anywhere(self._comm, cells):
                    yield keys, "this applies to no cell"
                    continue
            else:
                located = self._along(source.line or [source.point or ()])[1]
                if not located.found.all():
                    yield keys, f"it lies outside the mesh, which spans {self._whole.extent}"
                    continue
            for began in timetable.stages_of(source):
                first = max(began, source.start or 0)
                there = timetable.occupants(began)[0] >= 0
                if located:
                    lost = bool(
                        (located.gather(there[located.sites.cells].astype(float)) == 0).any()
                    )
                else:
                    lost = not anywhere(self._comm, there & cells)
                if lost:
                    yield (
                        keys,
                        f"after t = {first:g} s it acts in cells that are not there; give it from or until",
                    )
                    break
