"""The forms, written out for one dimension and pair of degrees.

Every number enters as a coefficient, so that a change of values never recompiles. A residual form
takes the solution as a coefficient: at zero it gives the loads, and tested with 1 the fluxes.
"""

import functools

import ufl
from ufl import TestFunction, TrialFunction, dot, ds

from thm3d.fem.kernels import Integrals, Symbols
from thm3d.forms import advection, diffusion, elasticity
from thm3d.forms.facets import Boundary, Expr, Form, Interior


class Library:
    def __init__(
        self, dimension: int, degree: int, phi_degree: int, conservative: bool, buoyant: bool
    ) -> None:
        self._d, self._degree, self._phi_degree = dimension, degree, phi_degree
        self._conservative, self._buoyant = conservative, buoyant
        self._symbols = symbols = Symbols(dimension)
        self._scalars, self._vectors = symbols.space(degree), symbols.space(degree, dimension)
        self._interior = Interior(symbols.normal, symbols.constant("trace"))

    def _scalar(self, name: str) -> Expr:
        return self._symbols.field(name, self._degree)

    def _vector(self, name: str) -> Expr:
        return self._symbols.field(name, self._degree, self._d)

    def _tensor(self, name: str) -> Expr:
        return self._symbols.constant(name, self._d, self._d)

    def _sides(self, given: Expr | None, *, vector: bool = False) -> tuple[Interior, Boundary]:
        held = self._tensor("held") if vector else self._symbols.constant("held")
        return self._interior, Boundary(self._symbols.normal, self._interior.trace, held, given)

    def _weight(self) -> Expr | None:
        return (
            self._scalar("excess_density") * self._symbols.constant("gravity", self._d)
            if self._buoyant
            else None
        )

    def _done(self, form: Form, quadrature: int | None = None) -> Integrals:
        return Integrals(form, self._symbols, quadrature)

    def _diffusion(self, p: Expr, given: Expr | None, weight: Expr | None = None) -> Form:
        q, exchange = TestFunction(self._scalars), self._symbols.constant("exchange")
        return (
            diffusion.diffusion(self._tensor("k"), p, q, self._sides(given), weight)
            + exchange * p * q * ds
        )

    def _diffusion_residual(self, weight: Expr | None) -> Integrals:
        form = self._diffusion(self._scalar("p"), self._scalar("given"), weight)
        return self._done(form - self._scalar("inflow") * TestFunction(self._scalars) * ds)

    @functools.cached_property
    def diffusion(self) -> Integrals:
        return self._done(self._diffusion(TrialFunction(self._scalars), None))

    @functools.cached_property
    def conduction_residual(self) -> Integrals:
        return self._diffusion_residual(None)

    @functools.cached_property
    def flow_residual(self) -> Integrals:
        return (
            self._diffusion_residual(self._weight()) if self._buoyant else self.conduction_residual
        )

    @functools.cached_property
    def _carrier(self) -> advection.Carrier:
        cf, sides = self._symbols.constant("cf"), self._sides(self._scalar("given"))
        return advection.Carrier(
            cf,
            self._tensor("k"),
            self._scalar("p"),
            self._weight(),
            self._scalar("inflow"),
            *sides,
            self._conservative,
        )

    @functools.cached_property
    def advection(self) -> Integrals:
        """`ratio` turns temperature into the enthalpy that is carried."""
        carried = self._symbols.constant("ratio") * TrialFunction(self._scalars)
        return self._done(
            advection.advection(self._carrier, carried, TestFunction(self._scalars)),
            2 * self._degree + 1,
        )

    @functools.cached_property
    def advection_residual(self) -> Integrals:
        form = advection.advection(
            self._carrier,
            self._scalar("carried"),
            TestFunction(self._scalars),
            self._scalar("entering"),
        )
        return self._done(form, 2 * self._degree + 1)

    @functools.cached_property
    def carried_in(self) -> Integrals:
        flux = advection.carried_in(
            self._carrier, self._scalar("carried"), self._scalar("entering")
        )
        return self._done(flux * ds, 2 * self._degree + 1)

    @functools.cached_property
    def descent(self) -> Integrals:
        """The derivative along `down`, which integrates the weight of the ground."""
        down, n = self._symbols.constant("down", self._d), self._symbols.normal
        load, test = TrialFunction(self._scalars), TestFunction(self._scalars)
        form = advection.upwind(down, dot(down, n)("+"), load, test, self._interior)
        return self._done(form + advection.entering(dot(down, n), load, test, self._sides(None)[1]))

    def _moduli(self) -> tuple[Expr, Expr]:
        return self._symbols.constant("mu"), self._symbols.constant("kept")

    @functools.cached_property
    def elasticity(self) -> Integrals:
        u, v = TrialFunction(self._vectors), TestFunction(self._vectors)
        return self._done(
            elasticity.elasticity(*self._moduli(), u, v, self._sides(None, vector=True))
        )

    @functools.cached_property
    def divergence(self) -> Integrals:
        psi, u = TestFunction(self._symbols.space(self._phi_degree)), TrialFunction(self._vectors)
        return self._done(
            elasticity.divergence(self._moduli()[0], psi, u, self._sides(None, vector=True))
        )

    @functools.cached_property
    def stabilisation(self) -> Integrals:
        space, rho = self._symbols.space(self._phi_degree), self._symbols.constant("rho")
        return self._done(
            elasticity.stabilisation(rho, TrialFunction(space), TestFunction(space), self._interior)
        )

    @functools.cached_property
    def momentum_residual(self) -> Integrals:
        (mu, kept), v = self._moduli(), TestFunction(self._vectors)
        interior, boundary = self._sides(self._vector("given"), vector=True)
        form = elasticity.elasticity(mu, kept, self._vector("u"), v, (interior, boundary))
        unloaded = Boundary(boundary.n, boundary.trace, boundary.held)
        form -= elasticity.divergence(
            mu, self._symbols.field("phi", self._phi_degree), v, (interior, unloaded)
        )
        return self._done(form - dot(self._vector("traction"), v) * ds)

    @functools.cached_property
    def divergence_residual(self) -> Integrals:
        psi, sides = (
            TestFunction(self._symbols.space(self._phi_degree)),
            self._sides(self._vector("given"), vector=True),
        )
        return self._done(elasticity.divergence(self._moduli()[0], psi, self._vector("u"), sides))

    @functools.cached_property
    def scalar_jumps(self) -> Integrals:
        """Σ∫ s |[p]|², for the energy norm."""
        return self._jumps(self._tensor("k"), self._scalar("p"), self._sides(self._scalar("given")))

    @functools.cached_property
    def vector_jumps(self) -> Integrals:
        return self._jumps(
            self._moduli()[0], self._vector("u"), self._sides(self._vector("given"), vector=True)
        )

    def _jumps(self, k: Expr, u: Expr, sides: tuple[Interior, Boundary]) -> Integrals:
        return self._done(
            sum(f.penalty(k) * ufl.inner(f.gap(u), f.gap(u)) * f.measure for f in sides)
        )


library = functools.cache(Library)
