"""Values and selections that are judged once for each cell, as the mesh file has it."""

from collections.abc import Mapping

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.case import expressions
from thm3d.case.entries import Selection
from thm3d.case.horizons import Side
from thm3d.case.values import Formula, Value
from thm3d.case.yamlfile import Source
from thm3d.mesh import selection
from thm3d.mesh.mesh import Mesh
from thm3d.problem.sampler import Sampler


def input_centres(mesh: Mesh) -> Floats:
    """By simplex."""
    if mesh.input_centres is None:
        return mesh.centres[mesh.cell_of[: mesh.simplex_count]]
    return mesh.input_centres


def at_centres(sampler: Sampler, value: Value, *, check: bool = True) -> Floats:
    """By simplex. An expression is never checked."""
    mesh, owned = sampler.mesh, np.arange(sampler.mesh.simplex_count)
    if isinstance(value, Formula):
        return expressions.evaluate(value.tree, mesh.plane.in_space(input_centres(mesh)), 0.0)
    if isinstance(value, Side):
        centres = input_centres(mesh)
        return sampler.check(value, sampler.on_side(value, centres), 0.0, lambda: centres)
    sample = sampler.at if check else sampler.unchecked
    return mesh.mean_to_cells(sample(value, sampler.middles(owned), 0.0)[:, 0])[mesh.cell_of[owned]]


def select_simplices(
    sampler: Sampler, source: Source, entries: Mapping[str, Selection], section: str
) -> dict[str, Bools]:
    mesh = sampler.mesh
    surfaces = {
        g.name: "is a surface, not a group of cells"
        for g in mesh.boundary_groups + mesh.interior_groups
    }
    return selection.select(
        entries, section, mesh.cell_groups, mesh.simplex_count,
        lambda value: at_centres(sampler, value), source, surfaces,
    )  # fmt: skip
