"""The way in: a mesh of simplices, joined wherever its cells touch."""

from dataclasses import dataclass, field

import numpy as np

from thm3d.arrays import Ints, point_text
from thm3d.mesh.geometry import facet_corners
from thm3d.mesh.mending.contacts import Skin, find_contacts
from thm3d.mesh.simplicial import Simplicial


@dataclass
class Mended:
    mesh: Simplicial
    neighbours: tuple[Ints, Ints]
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def mend(mesh: Simplicial, gap: float = 0.0) -> Mended:
    """Faces that are up to `gap` apart count as touching."""
    found, d = Mended(mesh, mesh.neighbours()), mesh.points.shape[1]
    free = np.ones(mesh.simplices.shape, bool)
    free[found.neighbours] = False
    simplex, local = np.nonzero(free)
    nodes, rows = np.sort(mesh.simplices[simplex]), np.arange(len(local))
    facets = nodes[rows[:, None], facet_corners(d)[local]]
    skin = Skin(mesh.points, facets, mesh.points[nodes[rows, local]], gap)
    contacts = find_contacts(skin, mesh.pillars)
    for facet, _ in contacts.misses[:1]:
        found.doubts.append(
            f"faces lie within {contacts.widest_miss:.2g} m of each other, as at "
            f"{point_text(mesh.points[facets[facet]].mean(axis=0))}, and nothing passes between them; "
            "if they should touch, give a larger mesh.gap, and if not, mesh.join: false"
        )
    if len(contacts.pairs):
        from thm3d.mesh.mending.join import join

        del found.neighbours
        found.mesh, remark = join(mesh, skin, contacts.pairs)
        found.neighbours, found.remarks = found.mesh.neighbours(), [remark] if remark else []
    return found
