"""What all parts of a problem share: the case, the mesh, the spaces and the forms."""

import functools
from collections.abc import Mapping

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.case import checks
from thm3d.case.entries import Selection
from thm3d.case.following import mobility_varies
from thm3d.case.schema import Settings
from thm3d.case.settings import Penalty, Time
from thm3d.case.yamlfile import Source
from thm3d.fem import penalties
from thm3d.fem.assembler import Assembler, OnFacets
from thm3d.fem.points import Locator
from thm3d.fem.space import Space
from thm3d.mesh import selection
from thm3d.mesh.mesh import Mesh
from thm3d.notes import Notes
from thm3d.parallel import anywhere, largest, together
from thm3d.problem import cells
from thm3d.problem.facets import BoundaryFacets
from thm3d.problem.faults import find_faults
from thm3d.problem.library import Variant, library
from thm3d.problem.sampler import Sampler
from thm3d.problem.stage import Gaps, Stage
from thm3d.resources import is_large


class Domain:
    def __init__(
        self, case: Settings, source: Source, mesh: Mesh, notes: Notes, stage: Stage | None = None
    ) -> None:
        """If the case digs or fills, the mesh is that of one `stage`."""
        self.stage = stage
        source.refuse(checks.dimension_mistakes(case, mesh.dimension))
        self.case, self.source, self.mesh, self.notes, self.comm = (
            case,
            source,
            mesh,
            notes,
            mesh.comm,
        )
        self.transient, self.steady = isinstance(case.time, Time), case.time == "steady"
        self.sampler, self.locator = Sampler(case, mesh, notes), Locator(mesh)
        self.gravity = np.array(mesh.plane.in_plane(case.gravity or (0, 0, 0)), float)
        if mesh.dimension == 2:
            source.refuse(checks.out_of_plane(case, mesh.plane.frame[2]))
        if mesh.axisymmetric and self.gravity[0]:
            source.refuse(
                [(("gravity",), "in an axisymmetric model, it must point along the axis")]
            )
        flows, method = "flow" in case.physics, case.discretization
        self.buoyant = flows and bool(self.gravity.any()) and case.model.buoyancy
        self.profiled = mobility_varies(case) and method.degree > 1
        phi_degree = method.total_pressure_degree
        if phi_degree is None or "mechanics" not in case.physics:
            phi_degree = method.degree
        # How far a coefficient may move before its matrix is made again; residuals are always exact.
        # A tight tolerance takes many sweeps, which an old matrix would slow down.
        exact = case.solver.stop == "increment" or case.faults
        self.slack = 0.0 if exact else min(0.1, case.solver.tolerance ** (1 / 3))
        self.large = is_large(case, mesh.global_cell_count, mesh.dimension)
        self.space = Space(mesh, method.degree)
        self.phi_space = self.space if phi_degree == method.degree else Space(mesh, phi_degree)
        self.boundary = BoundaryFacets(case, source, self.space, self.sampler, stage)
        self.faults = None
        if case.faults or (case.output.surfaces and "mechanics" in case.physics):
            self.faults = find_faults(case, source, self.space, self.sampler, self.boundary)
        highest = self.phi_space if phi_degree > method.degree else self.space
        self.assembler = Assembler(highest, self.boundary.facets)
        self.variant = Variant(
            mesh.dimension,
            method.degree,
            phi_degree,
            mesh.axisymmetric,
            method.velocity == "conservative",
            self.buoyant,
            self.profiled,
            self.boundary.has_sheet or bool(self.faults and self.faults.wet),
        )
        self.forms = library(self.variant)
        self.gaps = Gaps(stage, self.space) if stage and stage.seams else None

    def point(self, given: tuple[float, ...]) -> Floats:
        return np.array(self.mesh.plane.in_plane(given))

    def padded(self, vectors: Floats) -> Floats:
        """With three components."""
        if vectors.shape[-1] == 3:
            return vectors
        return np.concatenate([vectors, np.zeros_like(vectors[..., :1])], axis=-1)

    def ghosted(self, values: Floats) -> Floats:
        """Cell values with their ghosts'. A value that is the same everywhere is stored once."""
        extended = self.mesh.halo.extend(np.asarray(values, float))
        return (
            np.broadcast_to(extended[0].copy(), extended.shape)
            if np.all(extended == extended[0])
            else extended
        )

    def select_simplices(self, entries: Mapping[str, Selection], section: str) -> dict[str, Bools]:
        return cells.select_simplices(self.sampler, self.source, entries, section)

    def materials(self) -> Ints:
        """The number of each simplex's entry."""
        if self.stage:
            return self.stage.materials
        entries = self.case.materials
        masks = self.select_simplices(entries, "materials")
        with together(self.comm):
            numbers = selection.one_each(masks, self.input_centres, self.source)
        for name, mask in masks.items():
            if not anywhere(self.comm, mask) and not selection.is_default(name, entries[name]):
                place = self.source.place(("materials", name))
                self.notes.warn(f"{place}: this applies to no cell")
        return numbers

    def input_centres(self) -> Floats:
        return cells.input_centres(self.mesh)

    @functools.cached_property
    def diameters(self) -> Floats:
        return penalties.diameters(self.mesh)

    @functools.cached_property
    def safe_trace(self) -> OnFacets:
        return self.boundary.of_mesh(penalties.safe(self.space))

    def trace(self, name: str, k: Floats, held: Bools) -> OnFacets:
        """The constants t for the "diffusion" or "elasticity" penalty, on coefficient k."""
        safe, chosen = self.safe_trace, self.case.discretization.penalty
        assert safe.interior is not None
        if name == "elasticity":
            safe = OnFacets(2 * safe.boundary, 2 * safe.interior)
        if not isinstance(chosen, Penalty):
            return safe
        trace = penalties.by_diameter(self.space, self.diameters, getattr(chosen, name), k)
        trace = self.boundary.of_mesh(trace)
        assert safe.interior is not None and trace.interior is not None
        shortfalls = [
            (safe.interior.mean(axis=1) / trace.interior[:, 0]),
            (safe.boundary / trace.boundary)[held, 0],
        ]
        if (worst := largest(self.comm, np.concatenate(shortfalls))) > 1:
            place = self.source.place(("discretization", "penalty", name))
            self.notes.warn(
                f"{place}: up to {worst:.2g} times below the bound that is provably stable; if in doubt, use penalty: safe",
                place,
            )
        return trace
