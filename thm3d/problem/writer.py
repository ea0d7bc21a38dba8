"""The forms, written out for one kind of discretisation.

Every number enters as a coefficient, so that a change of values never recompiles. A residual form
takes the solution as a coefficient: at zero it gives the loads, and tested with 1 the fluxes.
"""

import functools

import ufl
from ufl import TestFunction, TrialFunction, dot, dS, ds, dx, grad

from thm3d.fem.codegen import write
from thm3d.fem.kernels import INTERIOR, Written
from thm3d.fem.symbols import Symbols
from thm3d.forms import advection, diffusion, elasticity, seams
from thm3d.forms.facets import Boundary, Expr, Form, Interior
from thm3d.forms.geometry import Geometry
from thm3d.problem.library import Variant


class Writer:
    def __init__(self, variant: Variant) -> None:
        self._variant, self._d, self._degree = variant, variant.dimension, variant.degree
        self._symbols = symbols = Symbols(self._d)
        self._scalars = symbols.space(self._degree)
        self._vectors = symbols.space(self._degree, self._d)
        self._phis = symbols.space(variant.phi_degree)
        self._interior = Interior(symbols.normal, symbols.constant("trace"))
        self._body = Geometry(symbols.field("radius", 1) if variant.axisymmetric else None)
        # With test function 1 it must be exact, so that the flow equation's own flux carries the heat.
        extra = variant.profiled * (self._degree - 1) + variant.axisymmetric
        self._advection_degree = 2 * self._degree + max(1, extra)
        # The hoop strain is no polynomial.
        self._elasticity_degree = (
            self._degree + max(self._degree, variant.phi_degree) + 2
            if variant.axisymmetric
            else None
        )

    def _scalar(self, name: str) -> Expr:
        return self._symbols.field(name, self._degree)

    def _vector(self, name: str) -> Expr:
        return self._symbols.field(name, self._degree, self._d)

    def _tensor(self, name: str) -> Expr:
        return self._symbols.constant(name, self._d, self._d)

    def _sides(self, given: Expr | None, *, vector: bool = False) -> tuple[Interior, Boundary]:
        held = self._tensor("held") if vector else self._symbols.constant("held")
        return self._interior, Boundary(self._symbols.normal, self._interior.trace, held, given)

    def _done(self, form: Form, quadrature: int | None = None) -> Written:
        return write(self._body.weighted(form), self._symbols, quadrature)

    def _unless_cut(self, form: Form) -> Form:
        if not self._variant.cut:
            return form
        joined = 1 - self._symbols.constant("cut")("+")
        return ufl.Form(
            [
                each.reconstruct(joined * each.integrand())
                if each.integral_type() == INTERIOR
                else each
                for each in form.integrals()
            ]
        )

    # Flow and heat

    def _medium(self, profiled: bool, buoyant: bool) -> diffusion.Medium:
        symbols = self._symbols
        profile = symbols.field("profile", self._degree - 1) if profiled else 1
        weight = self._scalar("excess_density") * symbols.constant("gravity", self._d)
        return diffusion.Medium(self._tensor("k"), profile, weight if buoyant else None)

    def _diffusion(self, medium: diffusion.Medium, value: Expr, given: Expr | None) -> Form:
        test, exchange = TestFunction(self._scalars), self._symbols.constant("exchange")
        inside = diffusion.diffusion(medium, value, test, self._sides(given))
        return self._unless_cut(inside) + exchange * value * test * ds

    def diffusion(self, profiled: bool, _buoyant: bool) -> Written:
        weightless = self._medium(profiled, buoyant=False)
        return self._done(self._diffusion(weightless, TrialFunction(self._scalars), None))

    def diffusion_residual(self, profiled: bool, buoyant: bool) -> Written:
        medium = self._medium(profiled, buoyant)
        form = self._diffusion(medium, self._scalar("value"), self._scalar("given"))
        return self._done(form - self._scalar("inflow") * TestFunction(self._scalars) * ds)

    @functools.cached_property
    def _carrier(self) -> advection.Carrier:
        symbols, p = self._symbols, self._scalar("value")
        inflow = self._scalar("inflow") - symbols.constant("exchange") * p
        sides = self._sides(self._scalar("given"))
        variant = self._variant
        medium = self._medium(variant.profiled, variant.buoyant)
        return advection.Carrier(
            symbols.constant("cf"), medium, p, inflow, *sides, variant.conservative
        )

    def _carried(self) -> Expr:
        """`slope` turns temperature into the energy that is carried."""
        return self._symbols.constant("slope") * TrialFunction(self._scalars)

    def advection(self) -> Written:
        form = advection.advection(self._carrier, self._carried(), TestFunction(self._scalars))
        return self._done(self._unless_cut(form), self._advection_degree)

    def advection_residual(self) -> Written:
        carried, test = self._scalar("carried"), TestFunction(self._scalars)
        form = advection.advection(self._carrier, carried, test, self._scalar("entering"))
        return self._done(self._unless_cut(form), self._advection_degree)

    def drift(self) -> Written:
        """The velocity's moments in each cell, which tell how far C has changed."""
        slope = grad(TestFunction(self._scalars))
        return self._done(dot(self._carrier.velocity, slope) * dx, self._degree)

    def entering(self) -> Written:
        """The part of C that the bilinear form leaves out."""
        carrier, test = self._carrier, TestFunction(self._scalars)
        form = advection.entering(
            carrier.outward, -self._scalar("entering"), test, carrier.boundary
        )
        return self._done(form, self._advection_degree)

    def carried_in(self) -> Written:
        flux = advection.carried_in(
            self._carrier, self._scalar("carried"), self._scalar("entering")
        )
        return self._done(flux * ds, self._advection_degree)

    def _crossing(self, carried: Expr, entering: Expr | None) -> Written:
        flags = self._symbols.constant("drain"), self._symbols.constant("thermostat")
        test = TestFunction(self._scalars)
        form = advection.crossing(self._carrier, *flags, carried, test, entering)
        return self._done(form, self._advection_degree)

    def crossing(self) -> Written:
        return self._crossing(self._carried(), None)

    def crossing_residual(self) -> Written:
        return self._crossing(self._scalar("carried"), self._scalar("entering"))

    # Mechanics

    def descent(self) -> Written:
        """The derivative along `down`, which integrates the weight of the ground."""
        down, n = self._symbols.constant("down", self._d), self._symbols.normal
        load, test = TrialFunction(self._scalars), TestFunction(self._scalars)
        form = advection.upwind(down, dot(down, n)("+"), load, test, self._interior)
        return self._done(form + advection.entering(dot(down, n), load, test, self._sides(None)[1]))

    def _solid(self) -> tuple[Geometry, Expr, Expr]:
        return self._body, self._symbols.constant("mu"), self._symbols.constant("elastic_lam")

    def elasticity(self) -> Written:
        u, v = TrialFunction(self._vectors), TestFunction(self._vectors)
        form = elasticity.elasticity(*self._solid(), u, v, self._sides(None, vector=True))
        return self._done(form, self._elasticity_degree)

    def _divergence(self, u: Expr, given: Expr | None) -> Written:
        psi, sides = TestFunction(self._phis), self._sides(given, vector=True)
        form = elasticity.divergence(*self._solid()[:2], psi, u, sides)
        return self._done(form, self._elasticity_degree)

    def divergence(self) -> Written:
        return self._divergence(TrialFunction(self._vectors), None)

    def divergence_residual(self) -> Written:
        return self._divergence(self._vector("u"), self._vector("given"))

    def _lifted(self, u: Expr, given: Expr | None) -> Written:
        eta = TestFunction(self._symbols.space(self._degree - 1, 2 * self._d))
        form = elasticity.lifted_strain(*self._solid()[:2], eta, u, self._sides(given, vector=True))
        return self._done(form, self._elasticity_degree)

    def lifted(self) -> Written:
        return self._lifted(TrialFunction(self._vectors), None)

    def lifted_residual(self) -> Written:
        return self._lifted(self._vector("u"), self._vector("given"))

    def lifted_gaps(self) -> Written:
        """A jump that was there when a filling was put in is no strain."""
        eta = TestFunction(self._symbols.space(self._degree - 1, 2 * self._d))
        pull = self._interior.mean(self._solid()[1], elasticity.unpacked(eta)) * self._interior.n
        return self._done(dot(pull, self._vector("gap")("+")) * dS, self._elasticity_degree)

    def stabilisation(self) -> Written:
        phi, psi = TrialFunction(self._phis), TestFunction(self._phis)
        rho = self._symbols.constant("rho")
        return self._done(elasticity.stabilisation(rho, phi, psi, self._interior))

    def momentum_residual(self) -> Written:
        solid, v = self._solid(), TestFunction(self._vectors)
        interior, boundary = self._sides(self._vector("given"), vector=True)
        form = elasticity.elasticity(*solid, self._vector("u"), v, (interior, boundary))
        unloaded = Boundary(boundary.n, boundary.trace, boundary.held)
        phi = self._symbols.field("phi", self._variant.phi_degree)
        form -= elasticity.divergence(*solid[:2], phi, v, (interior, unloaded))
        return self._done(form - dot(self._vector("traction"), v) * ds, self._elasticity_degree)

    # The loads that seams bring: the mechanics' own facet terms, at zero displacement

    def _seam(self) -> seams.Seam:
        return seams.Seam(self._interior.normal, self._interior.trace, offset=self._vector("gap"))

    def seam_momentum(self) -> Written:
        solid, v, seam = self._solid(), TestFunction(self._vectors), self._seam()
        form = elasticity.elasticity(*solid, self._vector("u"), v, [seam])
        form -= seams.tractions(solid[1], self._vector("pulls"), self._vector("loads"), v, seam)
        return self._done(form, self._elasticity_degree)

    def seam_volume(self) -> Written:
        psi, u = TestFunction(self._phis), self._vector("u")
        form = elasticity.divergence(*self._solid()[:2], psi, u, [self._seam()])
        return self._done(form, self._elasticity_degree)

    # Energy norms

    def scalar_jumps(self) -> Written:
        """Σ∫ s |[p]|²."""
        sides = self._sides(self._scalar("given"))
        return self._jumps(self._tensor("k"), self._scalar("value"), sides)

    def vector_jumps(self) -> Written:
        sides = self._sides(self._vector("given"), vector=True)
        return self._jumps(self._symbols.constant("mu"), self._vector("value"), sides)

    def _jumps(self, k: Expr, u: Expr, sides: tuple[Interior, Boundary]) -> Written:
        return self._done(
            sum(f.penalty(k) * ufl.inner(f.gap(u), f.gap(u)) * f.measure for f in sides)
        )


writer = functools.cache(Writer)
