"""Seams: the facets between a filling and the cells that were there before it."""

from dataclasses import dataclass

from ufl import dot

from thm3d.forms.facets import Expr, Form, Interior


@dataclass
class Seam(Interior):
    offset: Expr = None  # the jump at the time of filling, in the first side's basis

    def gap(self, u: Expr) -> Expr:
        return self.jump(u) - self.offset("+")


def tractions(mu: Expr, pulls: Expr, loads: Expr, v: Expr, facets: Interior) -> Form:
    """Σ∫ {pulls}ω·[v], which adds to the mean traction, and the work of each side's own load."""
    own = sum(dot(loads(side), v(side)) for side in "+-")
    return (dot(facets.mean(mu, pulls), facets.jump(v)) + own) * facets.measure
