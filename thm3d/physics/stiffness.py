"""The matrices of the mechanics. Each is built again only when what it reads has changed."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.settings import Penalty
from thm3d.fem.assembler import Data, OnFacets
from thm3d.fem.kernels import Integrals
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.operator import Operator, PointTerms
from thm3d.laws.rock import Rock, carried_lam
from thm3d.model.latest import latest
from thm3d.parallel import largest, smallest
from thm3d.problem.boundaries import Loading, Pin
from thm3d.problem.domain import Domain
from thm3d.problem.materials import Materials
from thm3d.resources import is_worth_rounding

# D is this × h / (m μ): enough to keep φ smooth, and no stronger than the mass beside it.
_STABILISATION = 0.1
# D fades out as neighbours' coefficients come to differ by this share, because φ then really jumps.
_CONTRAST = 0.2
# A pin is a spring this many times as stiff as its cell. It gives by about the inverse of that,
# beside the strain that its own force causes.
_PIN = 1e4
# Single precision rounds to 6e-8. Up to this estimate of the condition, which is 1e4 too high,
# that stays below the softest mode.
_SINGLE_CONDITION = 1e10


@dataclass(frozen=True, eq=False)
class Elastic:
    data: Data
    elasticity: Operator
    divergence: Operator
    springs: dict[Pin, PointTerms]
    rounded: bool  # to single precision


class Stiffness:
    def __init__(self, domain: Domain, materials: Materials) -> None:
        self._domain, self._materials = domain, materials
        self._may_round = is_worth_rounding(
            domain.case, domain.mesh.global_cell_count, domain.mesh.dimension
        )
        self._rounded: Operator | None = None

    def elastic(self, rock: Rock, loading: Loading) -> Elastic:
        if self._rounded and self._rounded.too_rounded:
            self._may_round, self._rounded = False, None
        return self._elastic(rock.mu, rock.lam, loading.held, tuple(loading.pins), self._may_round)

    @latest
    def _elastic(
        self, mu: Floats, lam: Floats, held: Floats, pins: tuple[Pin, ...], may_round: bool
    ) -> Elastic:
        domain, mesh, forms = self._domain, self._domain.mesh, self._domain.forms
        ghosted = domain.ghosted(mu)
        trace = domain.trace("elasticity", ghosted, held.any(axis=(1, 2)))
        data: Data = {
            "mu": ghosted,
            "elastic_lam": domain.ghosted(lam - carried_lam(mu, lam)),
            "trace": trace,
            "held": OnFacets(held),
        }
        # A large run has no memory to spare for a second attempt.
        rounded = not pins and (self._well_conditioned(mu, trace) if domain.large else may_round)
        self._rounded = None
        size = domain.space.modes * mesh.dimension

        def assemble(form: Integrals, rows: int, *, symmetric: bool) -> Operator:
            matrix = BlockMatrix(mesh, rows, size, symmetric=symmetric, single=rounded)
            return Operator(domain.assembler.matrix(form, data, matrix), [(form, data)])

        elasticity = assemble(forms.elasticity, size, symmetric=True)
        springs = {pin: self._spring(pin, mu) for pin in pins}
        for spring in springs.values():
            spring.add_to(elasticity.matrix, domain.space)
        elasticity.points, elasticity.supports = list(springs.values()), object()
        self._rounded = elasticity if rounded and may_round else None
        divergence = assemble(forms.divergence, domain.phi_space.modes, symmetric=False)
        return Elastic(data, elasticity, divergence, springs, rounded)

    def _spring(self, pin: Pin, mu: Floats) -> PointTerms:
        domain, cells = self._domain, pin.located.sites.cells
        own = mu[cells] * domain.mesh.volumes[cells] / domain.diameters[cells] ** 2
        stiffness = _PIN * own * pin.located.shares
        return PointTerms(pin.located.sites, stiffness[:, None, None] * pin.held)

    def _well_conditioned(self, mu: Floats, trace: OnFacets) -> bool:
        """The estimate includes bending."""
        comm, mesh = self._domain.comm, self._domain.mesh
        contrast = largest(comm, mu) / smallest(comm, mu)
        slenderness = mesh.diameter / np.min(mesh.high - mesh.low)
        fineness = largest(comm, trace.interior) * mesh.diameter
        return bool(contrast * (fineness * slenderness) ** 2 < _SINGLE_CONDITION)

    def stabilisation(self, rock: Rock) -> Operator:
        return self._stabilisation(rock.mu, rock.lam, rock.alpha, rock.beta)

    @latest
    def _stabilisation(self, mu: Floats, lam: Floats, alpha: Floats, beta: Floats) -> Operator:
        domain, mesh, degree = self._domain, self._domain.mesh, self._domain.phi_space.degree
        cells = mesh.cell_of[mesh.interior.simplices]
        contrast = np.zeros(len(cells))
        for coefficient in (mu, carried_lam(mu, lam), alpha, beta):
            sides = domain.ghosted(coefficient)[cells]
            size = np.maximum(np.abs(sides).max(axis=1), 1e-300)
            contrast = np.maximum(contrast, np.ptp(sides, axis=1) / size)
        materials = mesh.halo.extend(self._materials.of_cell)[cells]
        joined = (materials[:, 0] == materials[:, 1]) | (contrast < 1e-10)
        if domain.faults:
            joined[domain.faults.moving_rows] = False
        if domain.gaps:
            joined[domain.gaps.rows] = False
        shares = (degree > 0) * joined * np.maximum(1 - contrast / _CONTRAST, 0) ** 2
        chosen = domain.case.discretization.penalty
        factor = (
            chosen.total_pressure
            if isinstance(chosen, Penalty)
            else _STABILISATION / domain.ghosted(mu)[cells].max(axis=1)
        )
        rho = shares * factor * domain.diameters[cells].min(axis=1) / max(1, degree)
        form, data = domain.forms.stabilisation, {"rho": OnFacets(np.zeros(0), rho)}
        modes = domain.phi_space.modes
        matrix = domain.assembler.matrix(
            form, data, BlockMatrix(mesh, modes, modes, symmetric=True)
        )
        # A stiff D needs the second smoothing to reach across ranks.
        return Operator(matrix, [(form, data)], smoothings=2)
