"""A known solution, and its derivatives. A field that is not solved is zero."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.checks import parts
from thm3d.case.values import Formula, Value
from thm3d.errors import InputError
from thm3d.fem.space import Sites
from thm3d.problem.domain import Domain

Fields = dict[str, Floats]
_X = sympy.symbols("x y z", real=True)
_T = sympy.Symbol("t", real=True)


def _indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: sympy.Piecewise((1, test(*operands)), (0, True))


def _power(base: Any, exponent: Any) -> Any:
    # Exact arithmetic on a tower of whole powers would never end.
    return base ** (
        sympy.Float(exponent)
        if exponent.is_number and (base.is_number or abs(exponent) > 64)
        else exponent
    )


_SYMPY: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    **{
        name: _indicator(test)
        for name, test in {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge}.items()
    },
    "==": _indicator(sympy.Eq),
    "!=": _indicator(sympy.Ne),
    "not": _indicator(lambda a: sympy.Eq(a, 0)),
    "and": _indicator(lambda a, b: sympy.Ne(a * b, 0)),
    "or": _indicator(lambda a, b: sympy.Ne(a**2 + b**2, 0)),
    "negative": operator.neg,
    "positive": operator.pos,
    **{
        name: getattr(sympy, name)
        for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "erf")
    },
    "abs": lambda a: sympy.Piecewise((a, a >= 0), (-a, True)),
    "min": lambda a, b: sympy.Piecewise((a, a <= b), (b, True)),
    "max": lambda a, b: sympy.Piecewise((a, a >= b), (b, True)),
}


class Exact:
    def __init__(self, domain: Domain) -> None:
        self._domain, case, plane = domain, domain.case, domain.mesh.plane
        assert case.exact
        for keys, value in parts(case.materials):
            if isinstance(value, Value) and value.span is None and keys[-1] != "where":
                domain.notes.warn(
                    f"{value.place}: the sources for `exact` leave out how this varies, so the errors may not fall",
                    "exact",
                )
        self._axes = _X[: domain.mesh.dimension]
        placed = [plane.level, self._axes[1], plane.level]
        for axis, symbol in zip(plane.axes, self._axes, strict=True):
            placed[axis] = symbol
        self._names = dict(zip("xyz", map(sympy.sympify, placed), strict=True)) | {
            "t": _T,
            "pi": sympy.pi,
        }
        try:
            self._derive()
        except (
            TypeError,
            ValueError,
            NotImplementedError,
            ArithmeticError,
            RecursionError,
            KeyError,
        ):
            raise InputError(
                f"{domain.source.place(('exact',))}: its derivatives cannot be formed"
            ) from None

    def _symbolic(self, value: object) -> Any:
        if not isinstance(value, Formula):
            return sympy.Integer(0)
        # Rational numbers let a divergence cancel exactly, before λ multiplies it.
        return expressions.fold(
            value.tree,
            lambda leaf: self._names[leaf] if isinstance(leaf, str) else sympy.Rational(repr(leaf)),
            _SYMPY,
        )

    def _derive(self) -> None:
        domain, case, axes = self._domain, self._domain.case, self._axes
        assert case.exact
        given = domain.mesh.plane.in_plane(case.exact.displacement or [None] * 3)
        u = [self._symbolic(value if "mechanics" in case.physics else None) for value in given]
        (p, dp), (T, dT) = self._scalar("flow", "pressure"), self._scalar("heat", "temperature")
        curvature = 1 / axes[0] if domain.mesh.axisymmetric else 0
        div_u = sum(c.diff(axis) for c, axis in zip(u, axes, strict=True)) + curvature * u[0]
        laplace_u = [sum(c.diff(axis, 2) for axis in axes) + curvature * c.diff(axes[0]) for c in u]
        laplace_u[0] -= curvature**2 * u[0]

        def grad(f: Any) -> list[Any]:
            return [f.diff(axis) for axis in axes]

        def spread(f: Any) -> list[list[Any]]:
            """div(k∇f) is the sum of this tensor times k."""
            rows = [grad(slope) for slope in grad(f)]
            rows[0] = [own + curvature * slope for own, slope in zip(rows[0], grad(f), strict=True)]
            return rows

        def rate(f: Any) -> Any:
            return f.diff(_T) if domain.transient else 0 * f if domain.steady else f

        self.values = self._function({"u": u, "p": p, "T": T, "div_u": div_u})
        self.gradients = self._function({"u": [grad(c) for c in u], "p": grad(p), "T": grad(T)})
        self.terms = self._function(
            {
                "laplace_u": laplace_u,
                "grad_div": grad(div_u),
                "grad_p": grad(p),
                "grad_T": grad(T),
                "grad_dp": grad(dp),
                "grad_dT": grad(dT),
                "spread_p": spread(p),
                "spread_T": spread(T),
                "rates": [rate(div_u), rate(dp), rate(dT)],
            }
        )

    def _scalar(self, physics: str, name: str) -> tuple[Any, Any]:
        """The field, and its change from the initial state."""
        case = self._domain.case
        if physics not in case.physics:
            return sympy.Integer(0), sympy.Integer(0)
        whole = self._symbolic(getattr(case.exact, name))
        return whole, whole - self._symbolic(getattr(case.initial, name)).subs(_T, 0)

    def _function(self, named: dict[str, Any]) -> Callable[[Sites, float], Fields]:
        """SymPy prints these trees, which hold nothing of the user's text, as NumPy code."""
        arrays = {name: np.array(entries, dtype=object) for name, entries in named.items()}
        flat = [entry for array in arrays.values() for entry in array.ravel()]
        compiled = sympy.lambdify(
            [*self._axes, _T], flat, ["numpy", {"erf": expressions.erf}], cse=True
        )

        def evaluate(sites: Sites, t: float) -> Fields:
            with np.errstate(all="ignore"):
                values = iter(
                    compiled(*np.ascontiguousarray(np.moveaxis(sites.points, -1, 0)), np.float64(t))
                )
            columns = {
                name: [np.broadcast_to(np.real(next(values)), sites.shape) for _ in range(a.size)]
                for name, a in arrays.items()
            }
            return {
                name: np.stack(columns[name], axis=-1, dtype=float).reshape(*sites.shape, *a.shape)
                for name, a in arrays.items()
            }

        return evaluate
