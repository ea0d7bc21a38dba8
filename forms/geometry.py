"""Plane or solid bodies, and bodies of revolution about the second axis."""

import math
from dataclasses import dataclass

import ufl
from ufl import Identity, grad, inner, sym

from thm3d.forms.facets import Expr, Form


@dataclass(frozen=True)
class Geometry:
    """Forms are written per unit of the section, and `weighted` makes them those of the body."""

    radius: Expr | None = None

    def weighted(self, form: Form) -> Form:
        if self.radius is None:
            return form
        ring: Expr = 2 * math.pi * self.radius
        return ufl.Form(
            [
                each.reconstruct(
                    (ring("+") if each.integral_type() == "interior_facet" else ring)
                    * each.integrand()
                )
                for each in form.integrals()
            ]
        )

    def div(self, u: Expr) -> Expr:
        return ufl.div(u) if self.radius is None else ufl.div(u) + u[0] / self.radius

    def stress(self, mu: Expr, lam: Expr, u: Expr) -> Expr:
        """2μ ε(u) + λ div u I, within the section."""
        return 2 * mu * sym(grad(u)) + lam * self.div(u) * Identity(len(u))

    def work(self, mu: Expr, lam: Expr, u: Expr, v: Expr) -> Expr:
        """σ(u):ε(v), with its hoop part."""
        work = inner(self.stress(mu, lam, u), grad(v))
        if self.radius is None:
            return work
        return work + (2 * mu * u[0] / self.radius + lam * self.div(u)) * v[0] / self.radius
