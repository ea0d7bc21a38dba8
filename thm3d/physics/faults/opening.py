"""What a fault's opening adds to the Jacobian of its flow: it stores more, and it conducts more."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats
from thm3d.fem.sparse import Matrix, Subset, blocks
from thm3d.linalg.jacobian import LowRank, Sparse
from thm3d.model.latest import latest
from thm3d.model.physics import Blocks, Physics, Term
from thm3d.model.state import Point, Vector
from thm3d.parallel import anywhere, largest
from thm3d.physics.faults.conduit import Flows
from thm3d.physics.faults.contact import Contact
from thm3d.physics.faults.filling import Inside
from thm3d.physics.faults.flow import FaultFlow
from thm3d.problem.domain import Domain


class Opening(Physics):
    name = "flow"

    def __init__(self, domain: Domain, flow: FaultFlow, contact: Contact) -> None:
        assert domain.faults
        self._domain, self._flow, self._contact = domain, flow, contact
        self._filling, self._space = flow.filling, flow.filling.space
        self._walls = len(domain.faults.all.mesh.walls)
        self._normals = self._space.mesh.normals[: self._space.mesh.cell_count]

    def terms(self) -> Sequence[Term]:
        conducting = Term("pf", blocks=self._conducting)
        return (
            [conducting] if self._domain.steady else [conducting, Term("pf", blocks=self._storing)]
        )

    def _storing(self, at: Point) -> Blocks:
        return self._room(self._contact.gap_slopes(at), self._filling.water(at), at.step.rate)

    @latest
    def _room(
        self, slopes: dict[str, tuple[Matrix, Subset]], water: Inside | None, rate: float
    ) -> Blocks:
        space, rows = self._space, self._filling.rows
        sizes = rate * space.mass * self._filling.density_ratios(water)
        weights = space.shares[: len(rows)] * sizes[:, None]
        table = np.einsum("fqm,fq,fa->fmqa", space.table[: len(rows)], weights, self._normals)
        test = blocks(table.reshape(*table.shape[:2], np.prod(table.shape[2:])), rows, self._walls)
        return {
            key: Sparse(sparse.csr_array(test @ own), space.cells, cells)
            for key, (own, cells) in slopes.items()
        }

    def _conducting(self, at: Point) -> Blocks:
        space, rows = self._space, self._filling.rows
        # At a tip, opening feeds itself, and Newton's method would step the wrong way.
        tips = space.cells.take(self._contact.partly_open(at)[rows])
        growth = self._flow.growth(at) * (self._filling.behind(at) == 0) * (tips == 0)
        widening = self._widening(self._flow.flows(at))
        shape = self._walls, space.shares.shape[1], self._normals.shape[1]

        def add_product(slopes: Matrix, cells: Subset, x: Floats, y: Floats) -> None:
            gaps = np.reshape(slopes @ cells.take(x).ravel(), shape)[rows]
            opening = space.averages(np.einsum("fqa,fa->fq", gaps, self._normals))
            y += np.reshape(widening @ (growth * space.cells.take(opening)), y.shape)

        slopes = self._contact.gap_slopes(at)
        return {key: LowRank(functools.partial(add_product, *own)) for key, own in slopes.items()}

    @latest
    def _widening(self, flows: Flows) -> Matrix:
        return self._flow.conduit.widening(flows)

    # Hints for the solvers

    def local_errors(
        self, at: Point, estimate: Vector, allowed: Mapping[str, float], tolerance: float
    ) -> dict[str, float]:
        """The loop must not end while the aperture trails."""
        if "pf" not in estimate:
            return {}
        behind = np.append(np.abs(self._filling.behind(at)), 0)
        return {"pf": largest(self._domain.comm, behind) / tolerance}

    def guides(self, at: Point) -> Vector:
        return self._filling.guides(at)

    def unsettled(self, at: Point) -> float:
        return float(anywhere(self._domain.comm, self._filling.behind(at)))

    def coupling_strength(self, at: Point) -> float:
        """A fault stores next to nothing until it opens."""
        return float(bool(at.step.rate))
