"""Turns a UFL integrand into C statements, and into products of test and trial functions.

Such products are never multiplied out. A facet's term of a DG form is then one product of a jump and
a flux, where it would be 16 products of single derivatives.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from ufl import classes as kinds

from thm3d.fem.symbols import Symbols
from thm3d.forms.facets import Expr

Scalar = float | str  # a number, or the C for it
Slot = tuple[int, int, int]  # side, component, and 0 for the value or 1 + the reference axis


@dataclass(frozen=True)
class Linear:
    """A combination of the test function's slots (`number` 0), or of the trial function's (1)."""

    number: int
    factors: tuple[tuple[Slot, Scalar], ...]


Bilinear = tuple[tuple[Scalar, Linear, Linear], ...]  # Σ factor × test × trial
Value = Scalar | Linear | Bilinear


class Statements:
    """Each distinct operation once. Those that vary from point to point act on four at a time."""

    def __init__(self) -> None:
        self.once: list[str] = []
        self.at_points: list[str] = []
        self.varying: set[Scalar] = set()
        self._names: dict[str, str] = {}

    def name(self, code: str, *operands: Scalar, varies: bool = False) -> str:
        code = code.format(*(f"({own!r})" if isinstance(own, float) else own for own in operands))
        if code not in self._names:
            name = self._names[code] = f"t{len(self._names)}"
            if varies or self.varying.intersection(operands):
                self.varying.add(name)
                self.at_points.append(f"const Four {name} = {code};")
            else:
                self.once.append(f"const double {name} = {code};")
        return self._names[code]

    def call(self, function: str, *operands: Scalar) -> str:
        """Of one of C's functions, which kernel.c repeats for four numbers."""
        if not self.varying.intersection(operands):
            return self.name(f"{function}({', '.join(['{}'] * len(operands))})", *operands)
        return self.name(f"{function}4({', '.join(['ZERO + {}'] * len(operands))})", *operands)

    def times(self, a: Scalar, b: Scalar) -> Scalar:
        if isinstance(a, float) and isinstance(b, float):
            return a * b
        if 0 in (a, b):
            return 0.0
        return b if a == 1 else a if b == 1 else self.name("{} * {}", *sorted((a, b), key=str))

    def plus(self, a: Scalar, b: Scalar) -> Scalar:
        if isinstance(a, float) and isinstance(b, float):
            return a + b
        return b if a == 0 else a if b == 0 else self.name("{} + {}", a, b)

    def combined(self, parts: Iterable[tuple[Scalar, Linear]]) -> Linear:
        factors: dict[Slot, Scalar] = {}
        for scale, linear in parts:
            for slot, own in linear.factors:
                factors[slot] = self.plus(factors.get(slot, 0.0), self.times(scale, own))
        return Linear(linear.number, tuple(sorted(p for p in factors.items() if p[1] != 0)))

    def sum(self, a: Value, b: Value) -> Value:
        if a == 0 or b == 0:
            return b if a == 0 else a
        if isinstance(a, float | str) and isinstance(b, float | str):
            return self.plus(a, b)
        if isinstance(a, Linear) and isinstance(b, Linear) and a.number == b.number:
            return self.combined([(1.0, a), (1.0, b)])
        if isinstance(a, tuple) and isinstance(b, tuple):
            return a + b
        raise ValueError("the terms of a form must have the same arguments")

    def product(self, a: Value, b: Value) -> Value:
        a, b = (b, a) if isinstance(b, float | str) else (a, b)
        if isinstance(a, float | str):
            if isinstance(b, float | str):
                return self.times(a, b)
            if a == 0:
                return 0.0
            if isinstance(b, Linear):
                return self.combined([(a, b)])
            return tuple((self.times(a, factor), test, trial) for factor, test, trial in b)
        if isinstance(a, Linear) and isinstance(b, Linear) and a.number != b.number:
            return ((1.0, b, a),) if a.number else ((1.0, a, b),)
        raise ValueError("a form must be linear in its arguments")

    def merged(self, terms: Bilinear) -> list[tuple[Linear, Linear]]:
        """Fewer products: those that share a trial or a test function become one."""
        by_trial: dict[Linear, list[tuple[Scalar, Linear]]] = {}
        for factor, test, trial in terms:
            by_trial.setdefault(trial, []).append((factor, test))
        by_test: dict[Linear, list[tuple[Scalar, Linear]]] = {}
        for trial, tests in by_trial.items():
            factor, test = tests[0] if len(tests) == 1 else (1.0, self.combined(tests))
            by_test.setdefault(test, []).append((factor, trial))
        return [(test, self.combined(trials)) for test, trials in by_test.items()]


class Integrand:
    """Reads expressions whose algebra has been lowered, and whose derivatives have been applied."""

    def __init__(self, symbols: Symbols, sides: int) -> None:
        self._symbols, self._sides, self.code = symbols, sides, Statements()
        self.inputs: list[tuple[str, int]] = []  # name and width of each coefficient that it read
        self.degree = 0  # the highest of any function that it read
        self._value = functools.cache(self._evaluate)

    def __call__(self, expression: Expr) -> Value:
        return self._value(expression, (), frozenset(), None if self._sides == 2 else 0)

    def _evaluate(
        self, own: Expr, at: tuple[int, ...], bound: frozenset[tuple[int, int]], side: int | None
    ) -> Value:
        """The component `at`, with its free indices `bound` to values."""
        code, operands = self.code, own.ufl_operands

        def part(operand: Expr, component: tuple[int, ...] = at, more: Expr = ()) -> Value:
            indices = dict(bound) | {index.count(): value for index, value in more}
            needed = frozenset((i, indices[i]) for i in operand.ufl_free_indices)
            return self._value(operand, component, needed, side)

        def scalar(operand: Expr) -> Scalar:
            if isinstance(value := part(operand), float | str):
                return value
            raise ValueError("a form must be linear in its arguments")

        match own:
            case kinds.Zero():
                return 0.0
            case kinds.RealValue():
                return float(own.value())
            case kinds.Identity():
                return float(at[0] == at[1])
            case kinds.Sum():
                return code.sum(*map(part, operands))
            case kinds.Product():
                return code.product(*map(part, operands))
            case kinds.Division():
                top, bottom = part(operands[0]), scalar(operands[1])
                if isinstance(bottom, float):
                    return code.product(top, 1 / bottom)
                return code.product(top, code.name("1 / {}", bottom))
            case kinds.Abs() | kinds.MinValue() | kinds.MaxValue():
                names = {kinds.Abs: "fabs", kinds.MinValue: "least", kinds.MaxValue: "most"}
                return code.call(names[type(own)], *map(scalar, operands))
            case kinds.Conj() | kinds.Real():
                return part(operands[0])
            case kinds.Indexed():
                fixed, free = kinds.FixedIndex, dict(bound)
                where = (int(i) if isinstance(i, fixed) else free[i.count()] for i in operands[1])
                return part(operands[0], tuple(where))
            case kinds.ComponentTensor():
                return part(operands[0], (), zip(operands[1], at, strict=True))
            case kinds.IndexSum():
                terms = (part(operands[0], at, [(own.index(), i)]) for i in range(own.dimension()))
                return functools.reduce(code.sum, terms)
            case kinds.ListTensor():
                return part(operands[at[0]], at[1:])
            case kinds.Restricted():
                return self._value(operands[0], at, bound, "+-".index(own.side()))
            case kinds.Grad() if isinstance(operands[0], kinds.FormArgument):
                terms = (
                    code.product(
                        f"e->inverse[{side}][{axis}][{at[-1]}]",
                        self._function(operands[0], at[:-1], side, 1 + axis),
                    )
                    for axis in range(self._symbols.dimension)
                )
                return functools.reduce(code.sum, terms)
            case kinds.FormArgument():
                return self._function(own, at, side, 0)
            case kinds.FacetNormal() if side is not None:
                return code.times(1.0 - 2 * side, f"e->normal[{at[0]}]")
        raise ValueError(f"kernels know no {type(own).__name__} here; use coefficients")

    def _function(self, own: Expr, at: tuple[int, ...], side: int | None, slope: int) -> Value:
        if side is None:
            raise ValueError("on interior facets, each function must be taken on one side")
        width = math.prod(own.ufl_shape)
        component = int(np.ravel_multi_index(at, own.ufl_shape)) if at else 0
        degree = own.ufl_element().degree
        self.degree = max(self.degree, degree)
        if isinstance(own, kinds.Argument):
            return Linear(own.number(), (((side, component, slope), 1.0),))
        symbol, size = self._symbols.known[own], own.ufl_element().dim
        if (symbol.name, size) not in self.inputs:
            self.inputs.append((symbol.name, size))
        data = f"e->data[{self.inputs.index((symbol.name, size))}][{side}]"
        if symbol.degree is None:
            return 0.0 if slope else self.code.name(f"{data}[{component}]")
        given = f"{data} + {component}, {width}, {size // width}, e->facet[{side}], {slope}"
        if degree > bool(slope):
            return self.code.name(f"at_points({given}, four)", varies=True)
        return self.code.name(f"at_any_point({given})")
