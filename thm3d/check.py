"""`thm3d check`: what a run would refuse before it assembles, and what it would work with."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from thm3d import resources
from thm3d.arrays import Floats, chunks, point_text
from thm3d.case.load import Case
from thm3d.errors import InputError
from thm3d.mesh.geometry import longest_edges, quality
from thm3d.mesh.mesh import Mesh
from thm3d.model.state import Past, Step
from thm3d.notes import Notes
from thm3d.parallel import Comm, largest, smallest, total
from thm3d.physics.compose import Problem
from thm3d.prepare import make_mesh, make_stages, size_of, try_first_step
from thm3d.results.probes import Probes
from thm3d.results.surfaces import Surfaces
from thm3d.solvers.clock import Clock
from thm3d.stages import Stages


def check_case(
    case: Case, comm: Comm, say: Callable[[str], None], picture: Path | None = None
) -> None:
    """With a `picture`, the model is drawn into that file."""
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{picture}: the picture's name must end in .png, .pdf or .svg")
    notes = Notes(say)
    mesh = make_mesh(case, comm, notes)
    # The groups come first: they are what a user needs when an entry names a wrong one.
    for line in _mesh_lines(mesh):
        say(line)
    with make_stages(case, mesh, notes) as stages:
        problem, clock = stages.problem, Clock(stages.problem.domain.case, mesh, notes)
        if picture:  # before what may yet be refused, as it helps to see why
            from thm3d.report.model import draw_problem

            draw_problem(problem, picture)
            say(f"wrote {picture}")
        Probes(problem.domain)
        Surfaces(problem.domain)
        if not stages.is_due(0.0):
            try_first_step(problem, clock)
        for line in itertools.chain(_entry_lines(problem), _stage_lines(stages, clock)):
            say(line)
        needed = resources.memory_needed(problem.domain.case, size_of(mesh), comm.size)
        say(f"unknowns: {problem.model.size:,}")
        say(
            f"memory: about {needed / 1e9:.2f} GB on {comm.size} rank{'s' * (comm.size > 1)}, of {resources.memory_available(comm) / 1e9:.1f} GB"
        )
    say(
        "the case is valid" + (f", with {len(notes.warnings)} warning(s)" if notes.warnings else "")
    )


def _stage_lines(stages: Stages, clock: Clock) -> Iterator[str]:
    """Each stage is built in turn, and asked about its first step with the rock at rest."""
    state = stages.problem.model.start()
    clock.land_on(stages.timetable.changes if stages.timetable else [])
    while (t := stages.next) is not None:
        state, clock.position.times = stages.advance(replace(state, time=t)), [t]
        domain = stages.problem.domain
        try_first_step(stages.problem, clock, state)
        sides = np.where(domain.boundary.is_outer, 1, 0.5)
        entries = (
            f"{name} {total(domain.comm, sides[mask]):,.0f}"
            for name, mask in domain.boundary.masks.items()
        )
        walls = f"{total(domain.comm, domain.boundary.dug):,.0f} facets laid open"
        yield f"after t = {t:g} s: {domain.mesh.global_cell_count:,} cells, {walls}; boundaries: {', '.join(entries) or 'none'}"
        stages.tidy()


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


def _coefficients(problem: Problem) -> dict[str, Floats]:
    """In coefficient form: those that the chosen physics use."""
    pores, case = problem.pores, problem.domain.case
    start = problem.model.start()
    at = problem.model.at(Step(), Past((start,)), start.fields)
    rock, slopes = pores.rock(at.step), pores.slopes(at)
    reference = pores.fluid.temperature if case.physical else 1.0
    found = {
        "a0": ({"heat"}, slopes.a0 / (reference or 1)),
        "b0": ({"flow", "heat"}, slopes.b0),
        "c0": ({"flow"}, slopes.c0),
        "alpha": ({"mechanics"}, rock.alpha),
        "beta": ({"mechanics"}, rock.beta),
        "cf": ({"flow", "heat"}, pores.cf(rock) / (reference or 1)),
        "mu": ({"mechanics"}, rock.mu),
        "lambda": ({"mechanics"}, rock.lam),
        "K": ({"flow"}, np.einsum("caa->ca", pores.mobility(at).tensor)),
        "Theta": ({"heat"}, np.einsum("caa->ca", pores.conductivity(at).base) / (reference or 1)),
    }
    return {
        symbol: values for symbol, (users, values) in found.items() if users <= set(case.physics)
    }


def _entry_lines(problem: Problem) -> Iterator[str]:
    domain, materials, fluid = problem.domain, problem.pores.materials, problem.pores.fluid
    comm, coefficients = domain.comm, _coefficients(problem)
    if domain.case.physical:
        yield f"reference state: {fluid.temperature:.5g} K, {fluid.pressure:.5g} Pa"
    for number, name in enumerate(materials.names):
        cells = np.flatnonzero(materials.of_cell == number)
        yield f"material {name}: {(count := total(comm, len(cells))):,.0f} cells"
        if count:
            spans = (
                f"{symbol} = {_span(comm, own[cells])}" for symbol, own in coefficients.items()
            )
            yield "  " + ", ".join(spans)
    for name, mask in domain.boundary.masks.items():
        sides = np.where(domain.boundary.is_outer, 1, 0.5)
        yield f"boundary {name}: {total(comm, sides[mask]):,.0f} facets"
    if domain.faults:
        surface = domain.faults.all.mesh
        for number, name in enumerate(domain.case.faults):
            areas = surface.areas[: surface.cell_count][
                surface.labels[: surface.cell_count] == number
            ]
            yield f"fault {name}: {total(comm, len(areas)):,.0f} facets, area {total(comm, areas) * domain.mesh.thickness:.6g}"
    for well in problem.wells.wells if problem.wells else ():
        index = well.first_indices.sum() * domain.mesh.thickness
        yield f"well {well.name}: index {index:.4g} m^3/s/Pa, to the rock round it"
        if well.given.open or well.given.head:
            top, depth = point_text(well.screens.path[0]), well.screens.top
            yield f"  its pressure is that at {top}, at a measured depth of {depth:.6g} m"
