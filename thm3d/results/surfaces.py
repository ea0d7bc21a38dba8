"""Stresses on interior surfaces, that are no faults. They do not slip; these say if they would."""

import math

import numpy as np

from thm3d.arrays import Floats, find_rows, sum_by
from thm3d.case.settings import Surface
from thm3d.errors import choices, shown
from thm3d.fem.space import Sites
from thm3d.mesh import selection
from thm3d.mesh.geometry import facet_corners
from thm3d.mesh.mesh import Facets
from thm3d.model.model import Snapshot
from thm3d.parallel import anywhere, largest, reduce
from thm3d.problem.domain import Domain
from thm3d.results.tables import Row

QUANTITIES = {
    "normal_stress": "pressure",
    "effective_normal_stress": "pressure",
    "shear_stress": "pressure",
    "slip_tendency": "",
    "coulomb_stress_change": "pressure",
}


class Surfaces:
    def __init__(self, domain: Domain) -> None:
        self._domain, groups, entries = (
            domain,
            domain.mesh.interior_groups,
            domain.case.output.surfaces,
        )
        if "mechanics" not in domain.case.physics:
            entries = {}
        elif entries is None:
            taken = domain.faults.all.mesh.rows if domain.faults else np.zeros(0)
            free = (g for g in groups if not anywhere(domain.comm, np.isin(g.members, taken)))
            entries = {group.name: Surface() for group in free}
        self._surfaces = {}
        for name, entry in entries.items():
            for region in (
                region
                for region in entry.region or (name,)
                if not selection.has_group(groups, region)
            ):
                remedy = choices(region, (group.name for group in groups))
                domain.source.refuse(
                    [
                        (
                            ("output", "surfaces", name),
                            f"the mesh has no interior surface {shown(region)}; {remedy}",
                        )
                    ]
                )
            members = np.unique(
                np.concatenate(
                    [selection.members(groups, region) for region in entry.region or (name,)]
                )
            )
            self._surfaces[name] = domain.mesh.interior[members], entry.friction

    def _both_sides(self, facets: Facets, snapshot: Snapshot) -> Floats:
        """The means over both sides of: stress, initial stress, pressure and initial pressure."""
        mesh, d = self._domain.mesh, self._domain.mesh.dimension
        middles = np.eye(d + 1)[facet_corners(d)].mean(axis=1)
        owned = facets.simplices < mesh.simplex_count
        sites = Sites(mesh, facets.simplices[owned], middles[facets.local[owned], None])
        names = "stress", "initial_stress", "pore_pressure", "initial_pressure"
        parts = [snapshot.samplers[name](sites) for name in names]
        values = np.column_stack(
            [part.reshape(len(part), math.prod(part.shape[1:])) for part in parts]
        )
        # The other side of a facet may be another rank's; all ranks meet by the facet's own key.
        keys, facet = np.sort(mesh.simplex_ids[facets.simplices]), np.nonzero(owned)[0]
        apart = ~owned.all(axis=1)[facet]
        theirs = mesh.comm.allgather((keys[facet[apart]], values[apart]))
        sums = sum_by(facet, values, len(facets))
        for rank, (their_keys, their_values) in enumerate(theirs):
            found = find_rows(their_keys, keys)
            if rank != mesh.comm.rank:
                sums[found[found >= 0]] += their_values[found >= 0]
        return sums / 2

    def _resolve(self, snapshot: Snapshot) -> dict[str, tuple[Floats, dict[str, Floats]]]:
        """For each surface: the areas of this rank's facets, and the QUANTITIES on them."""
        mesh, result = self._domain.mesh, {}
        for name, (facets, friction) in self._surfaces.items():
            ids = mesh.simplex_ids[facets.simplices]
            mine = (facets.simplices[:, 1] < mesh.simplex_count) | (ids[:, 0] < ids[:, 1])
            values, facets = self._both_sides(facets, snapshot)[mine], facets[np.flatnonzero(mine)]
            normals, areas = mesh.facet_normals(facets)
            normals = np.pad(normals, ((0, 0), (0, 3 - mesh.dimension)))
            tractions = np.einsum("fsab,fb->sfa", values[:, :18].reshape(-1, 2, 3, 3), normals)
            normal = np.einsum("sfa,fa->sf", tractions, normals)
            shear = np.linalg.norm(tractions - normal[..., None] * normals, axis=2)
            effective = normal + values[:, 18:].T
            coulomb = shear + friction * effective
            with np.errstate(divide="ignore", invalid="ignore"):
                tendency = np.where(effective[0] < 0, shear[0] / -effective[0], np.inf)
            found = (normal[0], effective[0], shear[0], tendency, coulomb[0] - coulomb[1])
            result[name] = areas, dict(zip(QUANTITIES, found, strict=True))
        return result

    def row(self, snapshot: Snapshot) -> Row:
        """Each quantity's mean over the surface, and its greatest value; nothing while it is dug out."""
        comm, row = self._domain.comm, {}
        for name, (areas, found) in self._resolve(snapshot).items():
            for quantity, values in found.items():
                unit = QUANTITIES[quantity]
                weighted, area = reduce(comm, [areas @ values, areas.sum()])
                row[f"{name}.{quantity}_mean"] = (weighted / area if area else None, unit)
                row[f"{name}.{quantity}_max"] = (largest(comm, values) if area else None, unit)
        return row
