"""`thm3d check`: what a run would refuse before it assembles, and what it would work with."""

from collections.abc import Callable, Iterator

import numpy as np

from thm3d import resources
from thm3d.arrays import Floats, chunks
from thm3d.case.load import Case
from thm3d.mesh.geometry import longest_edges, quality
from thm3d.mesh.mesh import Mesh
from thm3d.notes import Notes
from thm3d.parallel import Comm, largest, smallest, total
from thm3d.prepare import make_mesh, make_system, size_of
from thm3d.problem.freedoms import Freedoms, rigid_motions
from thm3d.problem.prestress import Prestress
from thm3d.problem.system import System
from thm3d.results.probes import Probes
from thm3d.results.surfaces import Surfaces
from thm3d.solvers.clock import Clock


def check_case(case: Case, comm: Comm, say: Callable[[str], None]) -> None:
    notes = Notes(say)
    mesh = make_mesh(case, comm, notes)
    # The groups come first: they are what a user needs when an entry names a wrong one.
    for line in _mesh_lines(mesh):
        say(line)
    with make_system(case, mesh, notes) as system:
        Probes(system.domain)
        Surfaces(system, Prestress(system.domain, system.materials, system.initial, system.levels))
        _try_boundaries(system)
        for line in _entry_lines(system):
            say(line)
        needed = resources.memory_needed(system.domain.case, size_of(mesh), comm.size)
        say(f"unknowns: {system.domain.unknowns:,}")
        say(
            f"memory: about {needed / 1e9:.2f} GB on {comm.size} rank{'s' * (comm.size > 1)}, of {resources.memory_available(comm) / 1e9:.1f} GB"
        )
    say(
        "the case is valid" + (f", with {len(notes.warnings)} warning(s)" if notes.warnings else "")
    )


def _try_boundaries(system: System) -> None:
    """Evaluate them for the first step, and note the rigid motions that they leave free."""
    domain, boundaries = system.domain, system.boundaries
    step, rim = Clock(domain.case).next_step(), np.zeros(boundaries.sites.shape)
    boundaries.flow(step, rim)
    boundaries.heat(step, rim)
    Freedoms(domain, rigid_motions(domain, boundaries.mechanics(step).held, boundaries.areas))


def _span(comm: Comm, values: Floats) -> str:
    low, high = smallest(comm, values), largest(comm, values)
    return f"{low:.4g}" if f"{low:.4g}" == f"{high:.4g}" else f"{low:.4g} to {high:.4g}"


def _mesh_lines(mesh: Mesh) -> Iterator[str]:
    comm, size = mesh.comm, size_of(mesh)
    kind = (
        f"polytopes, cut into {size.simplices:,.0f} simplices"
        if mesh.polytopal
        else ("triangles", "tetrahedra")[mesh.dimension - 2]
    )
    yield f"mesh: {mesh.global_cell_count:,} {kind}, from {mesh.extent}; volume {mesh.volume * mesh.thickness:.6g}"
    pieces = [mesh.corners(part) for part in chunks(mesh.simplex_count, 1 << 17)]
    shapes = np.concatenate([quality(corners) for corners in pieces])
    yield f"  longest edges: {_span(comm, np.concatenate([longest_edges(corners) for corners in pieces]))}"
    yield f"  quality of the simplices (1 is regular): {_span(comm, shapes)}, mean {total(comm, shapes) / size.simplices:.2g}"
    for group in mesh.cell_groups:
        cells, volume = (
            len(np.unique(mesh.cell_of[group.members])),
            mesh.simplex_volumes[group.members],
        )
        yield f"  cells    {_named(group.name, group.number)}: {total(comm, cells):,.0f} cells, volume {total(comm, volume) * mesh.thickness:.6g}"
    for label, groups, facets in (
        ("boundary", mesh.boundary_groups, mesh.boundary),
        ("interior", mesh.interior_groups, mesh.interior),
    ):
        for group in groups:
            own = facets[group.members]
            shares = np.where(
                own.simplices[:, -1] < mesh.simplex_count, 1, 0.5
            )  # two ranks hold a facet between them
            area = total(comm, shares * mesh.facet_normals(own)[1]) * mesh.thickness
            yield f"  {label} {_named(group.name, group.number)}: {total(comm, shares):,.0f} facets, area {area:.6g}"
    if mesh.other_groups:
        yield f"  points and lines, not used: {', '.join(mesh.other_groups)}"
    if mesh.field_names:
        yield f"  fields: {', '.join(mesh.field_names)}"


def _named(name: str, number: int | None) -> str:
    return name if number is None or str(number) == name else f"{name} ({number})"


def _entry_lines(system: System) -> Iterator[str]:
    domain, solid, pores, comm = (
        system.domain,
        system.materials.solid,
        system.pores,
        system.domain.comm,
    )
    reference = system.fluid.temperature if domain.case.physical else 1.0
    coefficients = {
        "a0": pores.a0 / reference,
        "b0": pores.b0,
        "c0": pores.c0,
        "alpha": solid.alpha,
        "beta": solid.beta,
    }
    coefficients |= {"cf": pores.cf / reference, "mu": solid.mu, "lambda": solid.lam}
    coefficients |= {
        "K": np.einsum("caa->ca", pores.K),
        "Theta": np.einsum("caa->ca", solid.Theta) / reference,
    }
    if domain.case.physical:
        yield f"reference state: {reference:.5g} K, {system.fluid.pressure:.5g} Pa"
    for number, name in enumerate(system.materials.names):
        cells = np.unique(
            domain.mesh.cell_of[np.flatnonzero(system.materials.of_simplex == number)]
        )
        yield f"material {name}: {(count := total(comm, len(cells))):,.0f} cells"
        if count:
            yield "  " + ", ".join(
                f"{symbol} = {_span(comm, values[cells])}"
                for symbol, values in coefficients.items()
            )
    for name, mask in system.boundaries.masks.items():
        yield f"boundary {name}: {total(comm, mask):,.0f} facets"
    for well in system.wells:
        yield f"well {well.name}: index {well.indices.sum() * domain.mesh.thickness:.4g} m^3/s/Pa, to the rock round it"
