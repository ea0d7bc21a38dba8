"""The equations of the displacement and the total pressure."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.settings import Penalty
from thm3d.fem.assembler import Data, OnFacets
from thm3d.fem.kernels import BOUNDARY, Integrals
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.operator import Operator
from thm3d.parallel import largest, smallest
from thm3d.problem.boundaries import Boundaries
from thm3d.problem.domain import Domain
from thm3d.problem.materials import Solid
from thm3d.problem.step import Fields, Step


class Mechanics:
    def __init__(self, domain: Domain, boundaries: Boundaries, solid: Solid, step: Step) -> None:
        self._domain, self._boundaries = domain, boundaries
        self.conditions = boundaries.mechanics(step)
        mu = domain.ghosted(solid.mu)
        held = self.conditions.held
        trace = domain.trace("elasticity", mu, held.any(axis=(1, 2)))
        self._coefficients: Data = {
            "mu": mu,
            "kept": domain.ghosted(solid.kept_lam),
            "trace": trace,
            "held": OnFacets(held),
        }
        size, phi_size = domain.space.modes * domain.mesh.dimension, domain.phi_space.modes
        self._single = domain.large and self._well_conditioned(solid, trace)
        self.elasticity = self._assemble(domain.forms.elasticity, self._coefficients, size, size)
        self.divergence = self._assemble(
            domain.forms.divergence, self._coefficients, phi_size, size
        )
        rho = OnFacets(np.zeros(0), self._stabilisation(solid))
        self.stabilisation = self._assemble(
            domain.forms.stabilisation, {"rho": rho}, phi_size, phi_size
        )
        self.stabilisation.smoothings = 2  # a stiff D needs the second to reach across ranks
        self.load(step)

    def _assemble(self, form: Integrals, data: Data, rows: int, columns: int) -> Operator:
        forms = self._domain.forms
        single = self._single and form is not forms.stabilisation
        matrix = BlockMatrix(
            self._domain.mesh, rows, columns, symmetric=form is not forms.divergence, single=single
        )
        return Operator(self._domain.assembler.matrix(form, data, matrix), [(form, data)])

    def _well_conditioned(self, solid: Solid, trace: OnFacets) -> bool:
        """Whether rounding to single precision stays far below the softest mode, bending included."""
        comm, mesh = self._domain.comm, self._domain.mesh
        contrast = largest(comm, solid.mu) / smallest(comm, solid.mu)
        slenderness = mesh.diameter / np.min(mesh.high - mesh.low)
        return bool(
            contrast * (largest(comm, trace.interior) * mesh.diameter * slenderness) ** 2 < 1e10
        )

    def _stabilisation(self, solid: Solid) -> Floats:
        """ϱ on each interior facet. It is zero between materials, where φ really jumps."""
        domain, degree = self._domain, self._domain.phi_space.degree
        cells = domain.mesh.cell_of[domain.mesh.interior.simplices]
        alike = np.full(len(cells), degree > 0)
        for coefficient in (solid.mu, solid.lam, solid.alpha, solid.beta):
            plus, minus = domain.ghosted(coefficient)[cells].T
            alike &= np.abs(plus - minus) <= 1e-10 * np.abs(plus)
        chosen = domain.case.discretization.penalty
        factor = (
            chosen.total_pressure
            if isinstance(chosen, Penalty)
            else 0.1 / domain.ghosted(solid.mu)[cells[:, 0]]
        )
        return np.asarray(alike * factor * domain.diameters[cells].min(axis=1) / max(1, degree))

    def load(self, step: Step) -> None:
        self.conditions = self._boundaries.mechanics(step)
        fit = self._boundaries.fit
        self._data = {
            **self._coefficients,
            "given": fit(self.conditions.given),
            "traction": fit(self.conditions.traction),
        }

    def data(self, state: Fields | None) -> Data:
        field = self._domain.assembler.field
        return {
            **self._data,
            **{name: field(state[name]) if state else None for name in ("u", "phi")},
        }

    def add_residual(self, state: Fields, residual: Fields) -> None:
        """Add the loads minus the stiffness times the state."""
        forms, assembler = self._domain.forms, self._domain.assembler
        # Rounded matrices only steer the solver; the residual then comes from the forms themselves.
        data, kinds = (self.data(state), []) if self._single else (self.data(None), [BOUNDARY])
        for name, form in (("u", forms.momentum_residual), ("phi", forms.divergence_residual)):
            if name in residual:
                residual[name] -= assembler.vector(form, data, np.zeros_like(residual[name]), kinds)
        if not self._single:
            self.add_product(state, residual, -1.0)
        elif "phi" in residual:
            self.stabilisation.matrix.multiply(state["phi"], residual["phi"], -1.0)

    def add_product(self, x: Fields, y: Fields, scale: float = 1.0) -> None:
        for row, column, operator, sign in (
            ("u", "u", self.elasticity, 1),
            ("u", "phi", self.divergence, -1),
            ("phi", "u", self.divergence, 1),
            ("phi", "phi", self.stabilisation, 1),
        ):
            if row in y and column in x:
                operator.matrix.multiply(x[column], y[row], sign * scale, transposed=sign < 0)

    def forces(self, state: Fields) -> Floats:
        """The change in the force that acts on the body through each boundary facet."""
        return -self._domain.assembler.by_facet(
            self._domain.forms.momentum_residual, self.data(state)
        )
