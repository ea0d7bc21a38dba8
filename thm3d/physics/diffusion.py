"""Diffusion under boundary conditions, which flow and heat share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.case.following import rock_state
from thm3d.fem.assembler import Data, OnFacets
from thm3d.fem.kernels import BOUNDARY
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.operator import Operator
from thm3d.fem.space import Rule
from thm3d.linalg.faulted import Faulted
from thm3d.linalg.nullspace import NullMode
from thm3d.linalg.twolevel import Cycle, Levels
from thm3d.model.latest import latest
from thm3d.parallel import anywhere
from thm3d.physics.nullmodes import SINGULAR_SHIFT
from thm3d.problem.boundaries import Conditions
from thm3d.problem.domain import Domain
from thm3d.problem.library import Pair

# Of the slowest mode's stiffness: for a steady block that wells or inflow alone may hold.
_UNHELD_SHIFT = 1e-8
_SPREAD = 0.5  # a profile stays within this share of its cell's mean, so that it is positive


@dataclass(frozen=True, eq=False)
class Conductivity:
    """The tensor is `base` × `factor` × `profile`; the last is a field."""

    base: Floats
    factor: Floats | None = None
    profile: Floats | None = None
    level: Floats | None = None  # each cell's mean of `factor` × `profile`
    # For wells, what it would be at other pressures; see `near_well.Easing`.
    eased: Callable[[Ints, Floats], tuple[Floats | None, Floats]] | None = None

    @property
    def tensor(self) -> Floats:
        return self.base if self.factor is None else self.base * self.factor[:, None, None]

    @property
    def mean(self) -> Floats:
        return self.in_cells(slice(None))

    def is_near(self, other: "Conductivity", slack: float, constant: float) -> bool:
        """`constant` is the value of the first mode."""
        if self.base is not other.base or self.factor is None or other.factor is None:
            return self.base is other.base and self.factor is other.factor
        moved = np.abs(self.factor / other.factor - 1)
        if self.profile is not None and other.profile is not None:
            moved = moved + constant * np.abs(self.profile - other.profile).sum(axis=1)
        return bool(np.all(moved <= slack))

    def in_cells(self, cells: Ints | slice) -> Floats:
        """The mean over the directions."""
        mean = np.einsum("caa->c", self.base[cells]) / self.base.shape[1]
        return np.asarray(mean if self.level is None else mean * self.level[cells])


def profiled(base: Floats, values: Floats, rule: Rule) -> Conductivity:
    """The tensors times these values at the rule's points. One degree less than the fields' keeps their order."""
    space = rule.space
    lower = space.modes * space.degree // (space.degree + space.mesh.dimension)
    field = rule.project(values)
    field[:, lower:] = 0
    means = space.means(field)
    field = space.flattened(field, (1 - _SPREAD) * means, (1 + _SPREAD) * means)
    least, most = space.extremes(field, space.degree)
    factor = most**2 / least  # with this the penalty is safe, however the values vary
    return Conductivity(base, factor, field[:, :lower] / factor[:, None], means)


def conduction_forms(domain: Domain) -> Pair:
    shaped = domain.space.degree > 1 and rock_state(domain.case, "heat")
    return domain.forms.profiled_conduction if shaped else domain.forms.conduction


class Diffusion:
    def __init__(self, domain: Domain, levels: Levels, forms: Pair, key: str | None = None) -> None:
        """If it is that of the field with this key, faults with a field of their own cut it."""
        self._domain, self._levels, self._forms, self._key = domain, levels, forms, key
        self._wet = domain.faults.wet if domain.faults and key else None
        self._matrix: BlockMatrix | None = None
        self._cycle: Cycle | Faulted | None = None
        self._made: tuple[Conductivity, Conditions, Operator] | None = None

    @latest
    def _held(self, base: Floats, held: Bools) -> Data:
        domain = self._domain
        return {
            "trace": domain.trace("diffusion", base, held),
            "held": OnFacets(held.astype(float)),
            "cut": domain.boundary.cut(held, self._wet.mesh.rows if self._wet else None),
        }

    @latest
    def coefficients(self, k: Conductivity, held: Bools, exchange: Floats) -> Data:
        domain = self._domain
        return {
            **self._held(k.base, held),
            "k": domain.ghosted(k.tensor),
            "profile": None if k.profile is None else domain.assembler.field(k.profile),
            "exchange": OnFacets(exchange),
        }

    def data(self, k: Conductivity, conditions: Conditions, datum: Floats | float) -> Data:
        """For the residual form, whose solution is counted from the datum."""
        fit = self._domain.boundary.fit
        inflow = conditions.inflow
        if conditions.exchange.any():
            inflow = inflow + conditions.exchange[:, None] * (conditions.ambient - datum)
        return {
            **self.coefficients(k, conditions.held, conditions.exchange),
            "given": self._given(conditions.given, datum),
            "inflow": fit(inflow) if inflow.any() else None,
            "value": None,
        }

    @latest
    def _given(self, given: Floats, datum: Floats | float) -> OnFacets:
        return self._domain.boundary.fit(given - datum)

    def operator(self, k: Conductivity, conditions: Conditions) -> Operator:
        coefficients = self.coefficients(k, conditions.held, conditions.exchange)
        self._made = k, conditions, self._assemble(coefficients, conditions.held)
        return self._made[2]

    def approximate(self, k: Conductivity, conditions: Conditions) -> Operator:
        """The last operator, while that is close enough to steer a solver."""
        if not self._made or not (slack := self._domain.slack):
            return self.operator(k, conditions)
        old, before, operator = self._made
        if k is old and conditions is before:
            return operator
        near = before.held is conditions.held and k.is_near(old, slack, self._domain.space.constant)
        near &= bool(
            np.all(np.abs(conditions.exchange - before.exchange) <= slack * before.exchange)
        )
        return self.operator(k, conditions) if anywhere(self._domain.comm, not near) else operator

    def add_residual(
        self, k: Conductivity, conditions: Conditions, data: Data, values: Floats, into: Floats
    ) -> None:
        """From the matrix if that is up to date, and the loads lie on the boundary alone."""
        domain, made = self._domain, self._made
        fresh = made and made[0] is k and made[1].held is conditions.held
        fresh = fresh and made and made[1].exchange is conditions.exchange
        if not domain.slack or (fresh and data.get("excess_density") is None):
            into += self.load(data)
            self.operator(k, conditions).matrix.multiply(values, into, -1.0)
        else:
            data = {**data, "value": domain.assembler.field(values)}
            into -= domain.assembler.vector(self._forms.residual, data, np.zeros_like(into))

    @latest
    def _assemble(self, coefficients: Data, held: Bools) -> Operator:
        domain, modes = self._domain, self._domain.space.modes
        if self._matrix:
            self._matrix.reset()
        self._matrix = self._matrix or BlockMatrix(domain.mesh, modes, modes, symmetric=True)
        domain.assembler.matrix(self._forms.matrix, coefficients, self._matrix)
        return Operator(self._matrix, [(self._forms.matrix, coefficients)], supports=held)

    @latest
    def load(self, data: Data) -> Floats:
        """The residual where the solution is zero."""
        return self.assemble_load(data)

    def assemble_load(self, data: Data) -> Floats:
        domain = self._domain
        kinds = [BOUNDARY] if data.get("excess_density") is None else []
        return -domain.assembler.vector(self._forms.residual, data, domain.space.zeros(), kinds)

    def inflows(self, data: Data, values: Floats) -> Floats:
        """Through each boundary facet."""
        assembler = self._domain.assembler
        data = {**data, "value": assembler.field(values)}
        return -assembler.by_facet(self._forms.residual, data)[:, 0]

    def anchors(self, conditions: Conditions) -> Ints:
        """The cells in which the conditions set the field's level."""
        return self._domain.boundary.cells[conditions.held | (conditions.exchange > 0)]

    def cycle(self, k: Floats) -> Cycle | Faulted:
        """One for the whole run, with the coarse spaces that the first conductivity needs."""
        levels, faults = self._levels, self._domain.faults
        if not self._cycle and faults and self._wet and self._key:
            coarse, keys = levels.on(faults.wet_nodes), (self._key, self._key + "f")
            hats = faults.hats[: self._wet.zeros().size]
            self._cycle = Faulted(levels, coarse, keys, hats=hats, further=levels.if_rough(k))
        self._cycle = self._cycle or Cycle(levels, [levels.vertices, *levels.if_rough(k)])
        return self._cycle

    def shifts(
        self, k: Conductivity, conditions: Conditions, null_modes: Sequence[NullMode]
    ) -> Floats | float:
        domain, mesh = self._domain, self._domain.mesh
        if null_modes:
            share = SINGULAR_SHIFT
        elif domain.steady and not anywhere(domain.comm, conditions.held):
            share = _UNHELD_SHIFT
        else:
            return 0.0
        return np.asarray(share * mesh.dimension * k.mean * mesh.masses / mesh.diameter**2)
