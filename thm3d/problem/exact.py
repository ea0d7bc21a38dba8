"""A known solution: the sources that produce it, and its derivatives."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.checks import parts
from thm3d.case.values import Formula, Value
from thm3d.errors import InputError
from thm3d.fem.matrix import add_scaled
from thm3d.fem.space import Sites
from thm3d.parallel import anywhere
from thm3d.problem.domain import Domain
from thm3d.problem.initial import Initial
from thm3d.problem.materials import Pores, Solid
from thm3d.problem.step import Fields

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
        u = [self._symbolic(value) for value in domain.mesh.plane.in_plane(case.exact.displacement)]
        p, T = self._symbolic(case.exact.pressure), self._symbolic(case.exact.temperature)
        dp, dT = (
            p - self._symbolic(case.initial.pressure).subs(_T, 0),
            T - self._symbolic(case.initial.temperature).subs(_T, 0),
        )
        div_u = sum(component.diff(axis) for component, axis in zip(u, axes, strict=True))

        def grad(f: Any) -> list[Any]:
            return [f.diff(axis) for axis in axes]

        def rate(f: Any) -> Any:
            return f.diff(_T) if domain.transient else 0 * f if domain.steady else f

        self._solution = self._function({"u": u, "p": p, "T": T, "div_u": div_u})
        self._gradients = self._function({"u": [grad(c) for c in u], "p": grad(p), "T": grad(T)})
        self._terms = self._function(
            {
                "laplace_u": [sum(c.diff(axis, 2) for axis in axes) for c in u],
                "grad_div": grad(div_u),
                "grad_p": grad(p),
                "grad_T": grad(T),
                "grad_dp": grad(dp),
                "grad_dT": grad(dT),
                "hess_p": [grad(g) for g in grad(p)],
                "hess_T": [grad(g) for g in grad(T)],
                "rates": [rate(div_u), rate(dp), rate(dT)],
            }
        )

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

    def values(self, sites: Sites, t: float) -> Fields:
        return self._solution(sites, t)

    def gradients(self, sites: Sites, t: float) -> Fields:
        return self._gradients(sites, t)

    def start(self, solid: Solid, initial: Initial) -> Fields:
        """The state at time zero, as a change from the initial one."""
        domain, space = self._domain, self._domain.space
        state = {
            name: space.project(partial(self._at_start, name)) - getattr(initial, name)
            for name in ("p", "T")
        }
        state["u"] = space.project(partial(self._at_start, "u"), domain.mesh.dimension)
        state["phi"] = (
            domain.phi_space.project(partial(self._at_start, "div_u")) * solid.carried_lam[:, None]
        )
        for name, coefficient in (("p", solid.alpha), ("T", solid.beta)):
            add_scaled(state["phi"], np.array(coefficient), state[name], -1.0)
        return state

    def _at_start(self, name: str, sites: Sites) -> Floats:
        return self.values(sites, 0.0)[name]

    def loads(self, solid: Solid, pores: Pores, heating: float, t: float) -> Fields:
        """`heating` multiplies the mechanical terms of the heat equation."""
        space, d = self._domain.space, self._domain.mesh.dimension

        def sources(sites: Sites) -> Floats:
            terms, cells = self._terms(sites, t), sites.cells
            mu, lam, alpha, beta = (
                c[cells, None] for c in (solid.mu, solid.lam, solid.alpha, solid.beta)
            )
            a0, b0, c0, cf = (c[cells, None] for c in (pores.a0, pores.b0, pores.c0, pores.cf))
            dilation, compression, warming = np.moveaxis(terms["rates"], -1, 0)
            force = alpha[..., None] * terms["grad_dp"] + beta[..., None] * terms["grad_dT"]
            force -= mu[..., None] * terms["laplace_u"] + (lam + mu)[..., None] * terms["grad_div"]
            fluid = (
                c0 * compression
                - b0 * warming
                + alpha * dilation
                - np.einsum("sab,sqab->sq", pores.K[cells], terms["hess_p"])
            )
            heat = (
                a0 * warming
                + heating * (beta * dilation - b0 * compression)
                - np.einsum("sab,sqab->sq", solid.Theta[cells], terms["hess_T"])
            )
            heat -= cf * np.sum(terms["grad_p"] @ pores.K[cells] * terms["grad_T"], axis=-1)
            return np.concatenate([force, fluid[..., None], heat[..., None]], axis=-1)

        moments = space.project(sources, d + 2) * space.mass[:, None, None]
        if anywhere(self._domain.comm, ~np.isfinite(moments)):
            raise InputError(
                f"{self._domain.source.place(('exact',))}: it, or a derivative, is not finite somewhere on the mesh"
            )
        return {
            "u": moments[..., :d].copy(),
            "p": moments[..., d].copy(),
            "T": moments[..., d + 1].copy(),
        }
