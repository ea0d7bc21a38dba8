"""The arguments and named coefficients from which forms are written."""

import functools
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import ufl

from thm3d.forms.facets import Expr


@dataclass(frozen=True)
class Symbol:
    name: str
    degree: int | None  # None for a plain number, which is no coefficient of a mode


class Symbols:
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.cell = {2: "triangle", 3: "tetrahedron"}[dimension]
        self.domain = ufl.Mesh(basix.ufl.element("Lagrange", self.cell, 1, shape=(dimension,)))
        self.normal = ufl.FacetNormal(self.domain)
        self.known: dict[Expr, Symbol] = {}
        self._space = functools.cache(self._make_space)  # Basix is slow to make elements

    def space(self, degree: int, *shape: int) -> Any:
        """Polynomials in the orthonormal basis."""
        return self._space(degree, shape)

    def field(self, name: str, degree: int, *shape: int) -> Expr:
        return self._named(Symbol(name, degree), self.space(degree, *shape))

    def constant(self, name: str, *shape: int) -> Expr:
        """One value for each cell, or for each side of each facet."""
        return self._named(Symbol(name, None), self.space(0, *shape))

    def _make_space(self, degree: int, shape: tuple[int, ...]) -> Any:
        variant = basix.LagrangeVariant.legendre
        element = basix.ufl.element(
            "DG", self.cell, degree, lagrange_variant=variant, shape=shape or None
        )
        return ufl.FunctionSpace(self.domain, element)

    def _named(self, symbol: Symbol, space: Any) -> Expr:
        coefficient = ufl.Coefficient(space)
        self.known[coefficient] = symbol
        return coefficient
