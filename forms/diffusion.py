"""Darcy flow and heat conduction."""

from collections.abc import Iterable
from dataclasses import dataclass

from ufl import dot, dx, grad

from thm3d.forms.facets import Expr, Facets, Form


@dataclass(frozen=True)
class Medium:
    """The coefficient is k × `profile`. Weights and penalties come from k, which is constant in a cell."""

    k: Expr
    profile: Expr = 1
    weight: Expr | None = None  # ρg

    def conducted(self, slope: Expr) -> Expr:
        return self.profile * (self.k * slope)

    def flux(self, p: Expr) -> Expr:
        """-k (∇p - ρg)."""
        return -self.conducted(grad(p) if self.weight is None else grad(p) - self.weight)

    def normal_flux(self, p: Expr, facets: Facets) -> Expr:
        """-{k (∇p - ρg)}ω·n + s [p]: the flux that the scheme conserves."""
        mean = facets.mean(self.k, self.flux(p))
        return dot(mean, facets.n) + facets.penalty(self.k) * facets.gap(p)


def diffusion(medium: Medium, p: Expr, q: Expr, all_facets: Iterable[Facets]) -> Form:
    """(k∇p, ∇q) - Σ∫ {k∇p}ω·[q] + {k∇q}ω·[p] - s [p]·[q]."""
    form = -dot(medium.flux(p), grad(q)) * dx
    for facets in all_facets:
        symmetry = dot(facets.mean(medium.k, medium.conducted(grad(q))), facets.n) * facets.gap(p)
        form += (medium.normal_flux(p, facets) * facets.jump(q) - symmetry) * facets.measure
    return form
