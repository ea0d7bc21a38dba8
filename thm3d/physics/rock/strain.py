"""The lifted strain: that within a cell, and what the jumps round it add.

It is one degree below the displacement. Such fields are (cell, mode, component), with the components
of `laws/mandel.py`; in 2D only the first four.
"""

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Data
from thm3d.fem.kernels import BOUNDARY
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.space import Space
from thm3d.fem.sparse import Matrix, scaled
from thm3d.model.latest import latest
from thm3d.physics.stiffness import Elastic
from thm3d.problem.domain import Domain


class LiftedStrain:
    def __init__(self, domain: Domain) -> None:
        self._domain, self.space = domain, Space(domain.mesh, domain.space.degree - 1)
        self.width = 2 * domain.mesh.dimension
        self._inverse_mass = 1 / self.space.mass[:, None, None]

    def zeros(self) -> Floats:
        return self.space.zeros(self.width)

    def lowered(self, scalar: Floats) -> Floats:
        """The projection of a scalar field of any degree."""
        own = scalar[:, : self.space.modes]
        return np.pad(own, ((0, 0), (0, self.space.modes - own.shape[1])))

    @latest
    def _moments(self, elastic: Elastic) -> BlockMatrix:
        domain = self._domain
        shape = self.space.modes * self.width, domain.space.modes * domain.mesh.dimension
        matrix = BlockMatrix(domain.mesh, *shape, symmetric=False)
        return domain.assembler.matrix(domain.forms.lifted, elastic.data, matrix)

    def of(self, elastic: Elastic, u: Floats) -> Floats:
        """Where nothing is given on the boundary."""
        strain = self.zeros()
        self._moments(elastic).multiply(u, strain)
        strain *= self._inverse_mass
        return strain

    def of_given(self, data: Data) -> Floats:
        """What given displacements add, and what the seams of fillings take away."""
        domain, vector = self._domain, self._domain.assembler.vector
        moments = vector(domain.forms.lifted_residual, data, self.zeros(), [BOUNDARY])
        if domain.gaps:
            vector(domain.forms.lifted_gaps, {**data, "gap": domain.gaps.on_facets}, moments)
        return np.asarray(moments * self._inverse_mass)

    def add_forces(self, elastic: Elastic, stress: Floats, into: Floats, scale: float) -> None:
        """(stress, the lifted strain of each test function)."""
        self._moments(elastic).multiply(np.ascontiguousarray(stress), into, scale, transposed=True)

    @latest
    def matrices(self, elastic: Elastic) -> tuple[Matrix, Matrix]:
        """Of `of` and of `add_forces`. They reach the displacements of ghosts too."""
        moments = self._moments(elastic).to_sparse().tocsr()
        factors = np.repeat(self._inverse_mass, self.space.modes * self.width)
        return scaled(factors, moments), moments.T.tocsr()
