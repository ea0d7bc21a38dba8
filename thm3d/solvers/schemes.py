"""A scheme is block Gauss-Seidel over an ordered list of groups of physics."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import chunks
from thm3d.linalg.petsc import Workspace
from thm3d.mesh.mesh import Mesh
from thm3d.model.model import Model
from thm3d.model.state import Point
from thm3d.parallel import anywhere

SCHEMES: dict[str, list[tuple[str, ...]]] = {
    "FHM": [("flow", "heat", "mechanics")],
    "FM-H": [("flow", "mechanics"), ("heat",)],
    "F-H-M": [("flow",), ("heat",), ("mechanics",)],
}
# A splitting's error falls by about the coupling strength in each sweep. Below this it needs no more
# sweeps than the advection does.
_WEAK_COUPLING = 0.15
_FILM = 1000  # about a cell's width over its thickness
# The most unknowns that `auto` factorises, by dimension: about where the cycles overtake MUMPS.
_DIRECT_UNKNOWNS = {2: 10_000, 3: 3_000}


@dataclass(frozen=True)
class Group:
    """The physics that are solved together, and the keys of their unknowns."""

    names: tuple[str, ...]
    keys: tuple[str, ...]
    limited: bool = False  # it is one physics, whose fields are corrected after each solve

    def __str__(self) -> str:
        return " and ".join(self.names)


def groups(model: Model, scheme: str) -> list[Group]:
    """The scheme, shrunk to the physics that the model has."""
    keys: dict[str, list[str]] = {}
    for key in model.unknowns:
        keys.setdefault(model.owners[key].name, []).append(key)
    shrunk = (tuple(name for name in names if name in keys) for names in SCHEMES[scheme])
    found = [(names, [k for name in names for k in keys[name]]) for names in shrunk if names]
    for names, own in found:
        own += [k for k in model.unknowns if model.fields[k].joins in names and k not in own]
    limited = [(model.owners[key].name,) for key, field in model.fields.items() if field.corrects]
    return [Group(names, tuple(own), names in limited) for names, own in found]


def has_films(mesh: Mesh) -> bool:
    """Whether some cells are far wider than thick."""
    found = False
    for part in chunks(len(mesh.interior), 1 << 16):
        facets = mesh.interior[part]
        widths = np.ptp(mesh.facet_corners(facets), axis=1).max(axis=1)
        depths = mesh.volumes[mesh.cell_of[facets.simplices[:, 0]]] / mesh.facet_normals(facets)[1]
        found |= bool(np.any(widths > _FILM * depths))
    return anywhere(mesh.comm, found)


def choose_scheme(model: Model, at: Point, linear: str, *, films: bool) -> str:
    """Weakly coupled physics are cheapest on their own. Heat on its own sees the newest flow, which
    halves the sweeps, and lets a factorisation outlast the changes in advection. In `films` and faults,
    the least error in the pressure is a torrent, so there it must wait even if the strain heats the rock."""
    if max(each.coupling_strength(at) for each in model.physics) < _WEAK_COUPLING:
        return "F-H-M"
    heat = model.fields["T"].scale if "T" in model.fields else None
    apart = heat and heat.drives * heat.follows < _WEAK_COUPLING
    return "FHM" if linear == "fieldsplit" and not (films or apart) else "FM-H"


def choose_linear(model: Model, workspace: Workspace) -> str:
    """Factorisation wins on small problems, and at high degrees on problems of moderate size."""
    if "pc_type" in workspace.options:
        return "ilu"
    degree = min(field.space.degree for field in model.fields.values() if not field.scale.auxiliary)
    limit = _DIRECT_UNKNOWNS[model.mesh.dimension] * (10 if degree > 3 else 1)
    return "direct" if model.size <= limit else "fieldsplit"
