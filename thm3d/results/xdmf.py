"""solution.xdmf: one grid with every field, as a time series.

Each simplex has points of its own, so jumps stay jumps, and at degree ℓ it is drawn as ℓ^d smaller
ones. The grid is in solution.h5.
"""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, find_rows
from thm3d.fem.reference import lattice
from thm3d.mesh.geometry import signed_volumes
from thm3d.model.model import Snapshot
from thm3d.model.physics import Output
from thm3d.problem.domain import Domain
from thm3d.results.hdf import Append
from thm3d.results.series import Grid, Series
from thm3d.results.units import OutputUnits


def subdivision(dimension: int, divisions: int) -> Ints:
    """The small simplices of `lattice`, by Kuhn's triangulation, all oriented like the large one."""
    points = np.rint(lattice(dimension, divisions) * divisions).astype(int)
    sums = np.cumsum(points[:, :0:-1], axis=1)
    walks = [
        np.cumsum([[0] * dimension, *np.eye(dimension, dtype=int)[list(order)]], axis=0)
        for order in itertools.permutations(range(dimension))
    ]
    found = find_rows((sums[:, None, None] + np.array(walks)).reshape(-1, dimension), sums).reshape(
        -1, dimension + 1
    )
    pieces = found[np.all(found >= 0, axis=1)]
    return _oriented(
        pieces,
        signed_volumes(1.0 * points[pieces, 1:])
        * signed_volumes(np.eye(dimension + 1)[None, :, 1:])
        < 0,
    )


def _oriented(simplices: Ints, flip: Bools) -> Ints:
    simplices[flip, ..., :2] = simplices[flip, ..., 1::-1]
    return simplices


class Solution(Series):
    def __init__(
        self,
        folder: Path,
        domain: Domain,
        materials: Ints,
        outputs: Mapping[str, Output],
        units: OutputUnits,
    ) -> None:
        """`materials` holds each simplex's number."""
        mesh, wanted = domain.mesh, domain.case.output.fields
        divisions, count = max(domain.space.degree, domain.phi_space.degree), mesh.simplex_count
        self._materials, self.shows_labels = materials, "material" in wanted
        self._nodes = lattice(mesh.dimension, divisions)
        self._pieces = subdivision(mesh.dimension, divisions)
        sizes = count * len(self._nodes), count * len(self._pieces), mesh.dimension + 1
        grid = Grid("solution", *sizes, {"material": 4, "cell": 8})
        super().__init__(
            folder, domain, grid, {n: outputs[n] for n in wanted if n in outputs}, units
        )

    def _values(self, snapshot: Snapshot) -> Iterator[tuple[str, Floats]]:
        for sites in self._domain.space.everywhere(self._nodes):
            for name in self.outputs:
                yield name, snapshot.samplers[name](sites)

    def _append_grid(self, append: Append, first: int) -> None:
        mesh, nodes, pieces = self._domain.mesh, len(self._nodes), len(self._pieces)
        for sites in self._domain.space.everywhere(self._nodes):
            append("points", mesh.plane.in_file(sites.points))
            corners = mesh.corners(sites.simplices)
            cells = first + sites.simplices[:, None, None] * nodes + self._pieces
            append("cells", _oriented(cells, np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0))
            append("material", np.repeat(self._materials[sites.simplices], pieces))
            append("cell", np.repeat(mesh.cell_ids[sites.cells], pieces))
