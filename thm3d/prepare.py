"""From a case to the problem that is to be solved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from thm3d import memory, resources
from thm3d.case import checks
from thm3d.case.load import Case, unpack
from thm3d.failures import meeting
from thm3d.linalg.petsc import Workspace
from thm3d.mesh.build import build_mesh
from thm3d.mesh.mesh import Mesh
from thm3d.model.state import Past, State, Step
from thm3d.notes import Notes
from thm3d.parallel import Comm, total
from thm3d.physics.compose import Problem
from thm3d.results.checkpoint import read_stage
from thm3d.solvers.clock import Clock
from thm3d.stages import Stages
from thm3d.timing import phase


def size_of(mesh: Mesh) -> resources.Size:
    return resources.Size(
        mesh.dimension,
        mesh.global_cell_count,
        total(mesh.comm, mesh.simplex_count),
        total(mesh.comm, len(mesh.links)),
    )


def make_mesh(case: Case, comm: Comm, notes: Notes) -> Mesh:
    memory.free_earlier_runs()
    settings, source = unpack(case)
    for keys, doubt in checks.doubts(settings):
        notes.warn(f"{source.place(keys)}: {doubt}")

    def admit(size: resources.Size | None) -> None:
        if size and (objection := resources.objection(settings, size, comm)):
            source.refuse([(("mesh",), objection)])

    admit(resources.Size.of_case(settings))
    with phase("mesh"):
        mesh = build_mesh(settings, source, comm, notes)
    admit(size_of(mesh))
    return mesh


@contextmanager
def make_stages(
    case: Case, mesh: Mesh, notes: Notes, checkpoint: Path | None = None
) -> Iterator[Stages]:
    """At the first stage, or at that of a checkpoint."""
    settings, source = unpack(case)
    large = resources.is_large(settings, mesh.global_cell_count, mesh.dimension)
    if not large:
        memory.keep_free_memory()
    place = source.place(("solver", "petsc"))
    workspace = Workspace(mesh.comm, settings.solver.petsc, place, notes, large=large)
    try:
        with phase("setup"), meeting():
            saved = read_stage(checkpoint, mesh.comm) if checkpoint else None
            stages = Stages(settings, source, mesh, workspace, saved)
        yield stages
    finally:
        workspace.close()


def try_first_step(problem: Problem, clock: Clock, start: State | None = None) -> None:
    """Refuse now what the first step would refuse before it solves."""
    model = problem.model
    end, start = clock.next_step(), start or model.start()
    rate = end and 1 / (end - start.time)
    model.check(model.at(Step(end, end - start.time, rate), Past((start,)), start.fields))
