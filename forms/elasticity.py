"""Elasticity with a total pressure φ, which keeps it free of locking."""

from collections.abc import Iterable

from ufl import Identity, div, dot, dx, grad, inner, sym

from thm3d.forms.facets import Expr, Facets, Form, Interior


def stress(mu: Expr, kept: Expr, u: Expr) -> Expr:
    """2μ ε(u) + λₑ div u I, where λₑ (`kept`) is the part of λ that φ does not carry."""
    return 2 * mu * sym(grad(u)) + kept * div(u) * Identity(len(u))


def elasticity(mu: Expr, kept: Expr, u: Expr, v: Expr, all_facets: Iterable[Facets]) -> Form:
    """(σ(u), ε(v)) - Σ∫ {σ(u)}ω:[v] + {σ(v)}ω:[u] - s [u]:[v]."""
    form = inner(stress(mu, kept, u), grad(v)) * dx
    for facets in all_facets:
        pull_u, pull_v = (facets.mean(mu, stress(mu, kept, w)) * facets.n for w in (u, v))
        traction = pull_u - facets.penalty(mu) * facets.gap(u)
        form -= (dot(traction, facets.jump(v)) + dot(pull_v, facets.gap(u))) * facets.measure
    return form


def divergence(mu: Expr, phi: Expr, u: Expr, all_facets: Iterable[Facets]) -> Form:
    """B(φ, u) = -(φ, div u) + Σ∫ {φ}ω [u]ₙ, with the weights of μ."""
    form = -phi * div(u) * dx
    for facets in all_facets:
        form += facets.mean(mu, phi) * dot(facets.gap(u), facets.n) * facets.measure
    return form


def stabilisation(rho: Expr, phi: Expr, psi: Expr, facets: Interior) -> Form:
    """D(φ, ψ) = Σ∫ ϱ [φ]·[ψ]."""
    return rho("+") * facets.jump(phi) * facets.jump(psi) * facets.measure
