"""From a case to the system that is to be solved."""

from collections.abc import Iterator
from contextlib import contextmanager

from thm3d import resources
from thm3d.case import checks
from thm3d.case.load import Case, unpack
from thm3d.linalg.petsc import Workspace
from thm3d.linalg.twolevel import Levels
from thm3d.mesh.build import build_mesh
from thm3d.mesh.mesh import Mesh
from thm3d.notes import Notes
from thm3d.parallel import Comm, total
from thm3d.problem.boundaries import Boundaries
from thm3d.problem.domain import Domain
from thm3d.problem.materials import Materials
from thm3d.problem.system import System
from thm3d.timing import phase


def size_of(mesh: Mesh) -> resources.Size:
    return resources.Size(
        mesh.dimension,
        mesh.global_cell_count,
        total(mesh.comm, mesh.simplex_count),
        total(mesh.comm, len(mesh.links)),
    )


def make_mesh(case: Case, comm: Comm, notes: Notes) -> Mesh:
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
def make_system(case: Case, mesh: Mesh, notes: Notes) -> Iterator[System]:
    settings, source = unpack(case)
    workspace = Workspace(
        mesh.comm, settings.solver.petsc, source.place(("solver", "petsc")), notes
    )
    try:
        with phase("setup"):
            domain = Domain(settings, source, mesh, notes)
            system = System(
                domain,
                Materials(domain),
                Boundaries(domain),
                Levels(domain.assembler, domain.space, workspace),
            )
        yield system
    finally:
        workspace.close()
