"""Elasticity with a total pressure φ, which keeps it free of locking."""

from collections.abc import Iterable

from ufl import as_matrix, dot, dx, grad, inner

from thm3d.forms.facets import Expr, Facets, Form, Interior
from thm3d.forms.geometry import Geometry


def elasticity(
    body: Geometry, mu: Expr, lam_e: Expr, u: Expr, v: Expr, all_facets: Iterable[Facets]
) -> Form:
    """(σ(u), ε(v)) - Σ∫ {σ(u)}ω:[v] + {σ(v)}ω:[u] - s [u]:[v].

    σ(u) = 2μ ε(u) + λₑ div u I, where λₑ is the part of λ that φ does not carry.
    """
    form = body.work(mu, lam_e, u, v) * dx
    for facets in all_facets:
        pull_u, pull_v = (facets.mean(mu, body.stress(mu, lam_e, w)) * facets.n for w in (u, v))
        traction = pull_u - facets.penalty(mu) * facets.gap(u)
        form -= (dot(traction, facets.jump(v)) + dot(pull_v, facets.gap(u))) * facets.measure
    return form


def divergence(body: Geometry, mu: Expr, phi: Expr, u: Expr, all_facets: Iterable[Facets]) -> Form:
    """B(φ, u) = -(φ, div u) + Σ∫ {φ}ω [u]ₙ, with the weights of μ."""
    form = -phi * body.div(u) * dx
    for facets in all_facets:
        form += facets.mean(mu, phi) * dot(facets.gap(u), facets.n) * facets.measure
    return form


def unpacked(eta: Expr) -> Expr:
    """Within the section, from xx, yy, zz, √2 xy, and in 3D √2 yz and √2 xz."""
    places, axes = [[0, 3, 5], [3, 1, 4], [5, 4, 2]], range(len(eta) // 2)
    return as_matrix([[eta[places[i][j]] / (1 if i == j else 2**0.5) for j in axes] for i in axes])


def lifted_strain(
    body: Geometry, mu: Expr, eta: Expr, u: Expr, all_facets: Iterable[Facets]
) -> Form:
    """(ε(u), η) - Σ∫ {η}ω:[u]."""
    tensor = unpacked(eta)
    hoop = 0 if body.radius is None else eta[2] * u[0] / body.radius
    form = (inner(tensor, grad(u)) + hoop) * dx
    for facets in all_facets:
        form -= dot(facets.mean(mu, tensor) * facets.n, facets.gap(u)) * facets.measure
    return form


def stabilisation(rho: Expr, phi: Expr, psi: Expr, facets: Interior) -> Form:
    """D(φ, ψ) = Σ∫ ϱ [φ]·[ψ]."""
    return rho("+") * facets.jump(phi) * facets.jump(psi) * facets.measure
