"""Boundary conditions, facet by facet."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.checks import EXCLUSIVE, given
from thm3d.case.schema import Boundary
from thm3d.case.values import Value
from thm3d.errors import shown
from thm3d.fem.assembler import OnFacets
from thm3d.fem.space import Sites
from thm3d.mesh import selection
from thm3d.mesh.geometry import facet_corners
from thm3d.parallel import anywhere, together
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time
from thm3d.problem.step import Step


@dataclass(frozen=True)
class ScalarConditions:
    """Values are at the facets' quadrature points. What enters is inflow - exchange × the field."""

    held: Bools
    given: Floats
    inflow: Floats
    exchange: Floats


@dataclass(frozen=True)
class MechanicalConditions:
    held: Floats  # projectors
    given: Floats
    traction: Floats


class Boundaries:
    def __init__(self, domain: Domain) -> None:
        self._domain, self._entries, mesh = domain, domain.case.boundaries, domain.mesh
        self.sites, self.weights = domain.space.facet_sites(mesh.boundary)
        self.normals, self.areas = mesh.facet_normals(mesh.boundary)
        self.masks = self._select()
        self.varies_in_time = varies_in_time(self._entries)
        for name, mask in self.masks.items():
            if not anywhere(domain.comm, mask) and not selection.is_default(
                name, self._entries[name]
            ):
                domain.source.refuse(
                    [
                        (
                            ("boundaries", name),
                            "this applies to no boundary facet; check its region or condition",
                        )
                    ]
                )
        with together(domain.comm):
            self._refuse_overlaps()

    def _select(self) -> dict[str, Bools]:
        domain, mesh, d = self._domain, self._domain.mesh, self._domain.mesh.dimension
        middles = np.eye(d + 1)[facet_corners(d)].mean(axis=1)[mesh.boundary.local]
        centres = Sites(mesh, mesh.boundary.simplices[:, 0], middles)
        unsuitable = {
            group.name: "is a group of cells, not a boundary" for group in mesh.cell_groups
        }
        unsuitable |= dict.fromkeys(
            mesh.other_groups,
            "holds no faces of the mesh (only points or lines, or a surface that is not part of it)",
        )
        inside = {}
        for group in mesh.interior_groups:
            places = domain.comm.allgather(
                mesh.facet_corners(mesh.interior[group.members[:1]]).mean(axis=1)
            )
            place = point_text(np.concatenate(places)[0])
            inside[group.name] = (
                f"is an interior surface, for example at {place}; a boundary condition cannot stand there"
            )
        for name, entry in self._entries.items():
            for region in entry.region or ([] if entry.where else [name]):
                if region in inside:
                    domain.source.refuse(
                        [(("boundaries", name), f"the group {shown(region)} {inside[region]}")]
                    )
        return selection.select(
            self._entries, "boundaries", mesh.boundary_groups, len(mesh.boundary),
            lambda value: domain.sampler.at(value, centres, 0.0)[:, 0], domain.source, unsuitable,
        )  # fmt: skip

    def _refuse_overlaps(self) -> None:
        for (first, a), (second, b) in itertools.combinations(self._entries.items(), 2):
            shared = np.flatnonzero(self.masks[first] & self.masks[second])
            for key in self._conflicts(a, b) if len(shared) else ():
                place = point_text(
                    self._domain.mesh.facet_corners(self._domain.mesh.boundary[shared[:1]])[0].mean(
                        axis=0
                    )
                )
                cause = f"{shown(first)} already sets this on the facet at {place}; entries may overlap only if they set different things"
                self._domain.source.refuse([(("boundaries", second, key), cause)])

    def _conflicts(self, a: Boundary, b: Boundary) -> Iterator[str]:
        for rivals in (*EXCLUSIVE, ("traction",), ("load",)):
            yield from given(b, *rivals) if given(a, *rivals) else ()
        one, other = a.displacement, b.displacement
        if isinstance(one, tuple) and isinstance(other, tuple):
            if any(x is not None and y is not None for x, y in zip(one, other, strict=False)):
                yield "displacement"
        elif one and other and one != other:
            yield "displacement"

    def _each(
        self, key: str, step: Step
    ) -> Iterator[tuple[Boundary, Ints, Callable[[Value], Floats]]]:
        """The entries that give this key, their facets, and how to sample a value there."""
        for name, entry in self._entries.items():
            if (value := getattr(entry, key)) is not None:
                t = step.time_for_rate(value) if key.endswith("_inflow") else step.time
                facets = np.flatnonzero(self.masks[name])
                sites = Sites(
                    self.sites.mesh, self.sites.simplices[facets], self.sites.barycentric[facets]
                )
                yield entry, facets, functools.partial(self._domain.sampler.at, sites=sites, t=t)

    def _fill(self, key: str, step: Step, values: Floats) -> Bools:
        """Overwrite the values where the key gives some, and say where it is given."""
        covered = np.zeros(len(values), bool)
        for entry, facets, sample in self._each(key, step):
            covered[facets] = True
            if isinstance(value := getattr(entry, key), Value):
                values[facets] = sample(value)
        return covered

    def _zeros(self, *components: int) -> Floats:
        return np.zeros((*self.sites.shape, *components))

    def flow(self, step: Step, initial: Floats) -> ScalarConditions:
        """`initial` holds the initial pressure at `sites`."""
        pressure, inflow = initial.copy(), self._zeros()
        self._fill("fluid_inflow", step, inflow)
        return ScalarConditions(
            self._fill("pressure", step, pressure), pressure, inflow, np.zeros(len(inflow))
        )

    def heat(self, step: Step, initial: Floats) -> ScalarConditions:
        """Where the temperature is not held, `given` is that of entering fluid."""
        temperature, inflow, exchange = initial.copy(), self._zeros(), np.zeros(len(initial))
        self._fill("inflow_temperature", step, temperature)
        self._fill("heat_inflow", step, inflow)
        for entry, facets, sample in self._each("heat_transfer", step):
            assert entry.heat_transfer
            exchange[facets] = sample(entry.heat_transfer.coefficient) @ self.weights
            inflow[facets] = exchange[facets, None] * sample(entry.heat_transfer.ambient)
        return ScalarConditions(
            self._fill("temperature", step, temperature), temperature, inflow, exchange
        )

    def mechanics(self, step: Step) -> MechanicalConditions:
        d, in_plane = self._domain.mesh.dimension, self._domain.mesh.plane.in_plane
        held, displacement, traction, load = (
            np.zeros((len(self.areas), d, d)),
            self._zeros(d),
            self._zeros(d),
            self._zeros(),
        )
        for entry, facets, sample in self._each("displacement", step):
            if entry.displacement == "roller":
                held[facets] = self.normals[facets, :, None] * self.normals[facets, None]
            elif entry.displacement == "fixed":
                held[facets] = np.eye(d)
            for axis, value in enumerate(
                in_plane(entry.displacement) if isinstance(entry.displacement, tuple) else ()
            ):
                if value is not None:
                    held[facets, axis, axis], displacement[facets, :, axis] = 1, sample(value)
        for entry, facets, sample in self._each("traction", step):
            traction[facets] = np.stack(
                [sample(value) for value in in_plane(entry.traction or ())], axis=-1
            )
        self._fill("load", step, load)
        traction -= load[..., None] * self.normals[:, None]
        return MechanicalConditions(held, displacement, traction - traction @ held)

    def fit(self, values: Floats) -> OnFacets:
        """Values at `sites`, as the forms take them."""
        return OnFacets(self._domain.space.fit_on_facets(self._domain.mesh.boundary, values))

    def data(self, conditions: ScalarConditions) -> dict[str, OnFacets]:
        held, exchange = OnFacets(conditions.held.astype(float)), OnFacets(conditions.exchange)
        return {
            "held": held,
            "exchange": exchange,
            "given": self.fit(conditions.given),
            "inflow": self.fit(conditions.inflow),
        }
