"""Darcy flow and heat conduction."""

from collections.abc import Iterable

from ufl import dot, dx, grad

from thm3d.forms.facets import Expr, Facets, Form


def flux(k: Expr, p: Expr, weight: Expr | None = None) -> Expr:
    """-k (∇p - ρg), where `weight` is ρg."""
    return -k * (grad(p) if weight is None else grad(p) - weight)


def normal_flux(k: Expr, p: Expr, facets: Facets, weight: Expr | None = None) -> Expr:
    """-{k (∇p - ρg)}ω·n + s [p]: the flux that the scheme conserves."""
    return dot(facets.mean(k, flux(k, p, weight)), facets.n) + facets.penalty(k) * facets.gap(p)


def diffusion(
    k: Expr, p: Expr, q: Expr, all_facets: Iterable[Facets], weight: Expr | None = None
) -> Form:
    """(k∇p, ∇q) - Σ∫ {k∇p}ω·[q] + {k∇q}ω·[p] - s [p]·[q]."""
    form = -dot(flux(k, p, weight), grad(q)) * dx
    for facets in all_facets:
        symmetry = dot(facets.mean(k, flux(k, q)), facets.n) * facets.gap(p)
        form += (normal_flux(k, p, facets, weight) * facets.jump(q) + symmetry) * facets.measure
    return form
