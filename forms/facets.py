"""Jumps, weighted means and penalties, alike on interior and boundary facets."""

from dataclasses import dataclass
from typing import Any, Protocol

from ufl import dot, dS, ds

Expr = Any  # UFL's expressions are not typed
Form = Any


class Facets(Protocol):
    measure: Any

    @property
    def n(self) -> Expr:
        """The normal out of the first side."""

    def jump(self, v: Expr) -> Expr:
        """Of a test function."""

    def gap(self, u: Expr) -> Expr:
        """The jump of a solution; on the boundary, its distance from the given value."""

    def mean(self, k: Expr, a: Expr) -> Expr:
        """The mean of a, with the weights of k."""

    def penalty(self, k: Expr) -> Expr: ...


def _along(k: Expr, n: Expr) -> Expr:
    """δ = n·kn."""
    return dot(n, k * n) if k.ufl_shape else k


@dataclass
class Interior:
    normal: Expr
    trace: Expr  # t, the constant of the trace inequality on each side
    measure: Any = dS

    @property
    def n(self) -> Expr:
        return self.normal("+")

    def jump(self, v: Expr) -> Expr:
        return v("+") - v("-")

    def gap(self, u: Expr) -> Expr:
        return self.jump(u)

    def mean(self, k: Expr, a: Expr) -> Expr:
        """ω⁺a⁺ + ω⁻a⁻, with ω± = δ∓/(δ⁺ + δ⁻)."""
        plus, minus = self._deltas(k)
        return minus / (plus + minus) * a("+") + plus / (plus + minus) * a("-")

    def penalty(self, k: Expr) -> Expr:
        """γ {t}ω, with γ = δ⁺δ⁻/(δ⁺ + δ⁻)."""
        plus, minus = self._deltas(k)
        return plus * (minus / (plus + minus)) * self.mean(k, self.trace)

    def _deltas(self, k: Expr) -> tuple[Expr, Expr]:
        return _along(k("+"), self.n), _along(k("-"), self.n)


@dataclass
class Boundary:
    n: Expr
    trace: Expr
    held: Expr  # 1 or 0; for a vector, the projector on the components that are held
    given: Expr | None = None  # left out of bilinear forms
    measure: Any = ds

    def jump(self, v: Expr) -> Expr:
        return self.held * v

    def gap(self, u: Expr) -> Expr:
        return self.held * (u if self.given is None else u - self.given)

    def mean(self, k: Expr, a: Expr) -> Expr:
        return a

    def penalty(self, k: Expr) -> Expr:
        """δ t."""
        return _along(k, self.n) * self.trace


@dataclass
class Side:
    """One side of an interior facet, as a boundary that holds a value."""

    side: str
    interior: Interior
    given: Expr
    measure: Any = dS

    @property
    def n(self) -> Expr:
        return self.interior.normal(self.side)

    def jump(self, v: Expr) -> Expr:
        return v(self.side)

    def gap(self, u: Expr) -> Expr:
        return (u - self.given)(self.side)

    def mean(self, k: Expr, a: Expr) -> Expr:
        return a(self.side)

    def penalty(self, k: Expr) -> Expr:
        return _along(k(self.side), self.n) * self.interior.trace(self.side)
