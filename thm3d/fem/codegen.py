"""Writes the C for each kind of integral in a UFL form."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from thm3d.arrays import Floats
from thm3d.fem.integrand import Integrand, Linear, Scalar, Value
from thm3d.fem.kernels import BOUNDARY, CELLS, INTERIOR, Written
from thm3d.fem.reference import facet_points, legendre, quadrature
from thm3d.fem.symbols import Symbols
from thm3d.forms.facets import Expr, Form

_INLINED = 4  # blocks; more would take long to compile, and gain little


def write(form: Form, symbols: Symbols, degree: int | None = None) -> Written:
    """Without a `degree` of quadrature, it is that which UFL estimates."""
    if any(each.subdomain_id() != "everywhere" or each.metadata() for each in form.integrals()):
        raise ValueError("the caller chooses facets and quadrature; name no subdomain or metadata")
    elements = [argument.ufl_element() for argument in form.arguments()]
    shapes = [(own.dim // own.block_size, own.block_size) for own in elements]
    written: Written = {"shapes": shapes, "kernels": {}}
    for kind in (CELLS, BOUNDARY, INTERIOR):
        if parts := [each.integrand() for each in form.integrals_by_type(kind)]:
            lowered = apply_derivatives(apply_algebra_lowering(sum(parts)))
            order = estimate_total_polynomial_degree(lowered) if degree is None else degree
            written["kernels"][kind] = _Kernel(symbols, kind, shapes).write(lowered, order)
    return written


class _Kernel:
    def __init__(self, symbols: Symbols, kind: str, shapes: list[tuple[int, int]]) -> None:
        self._d, self._kind, self._arguments = symbols.dimension, kind, shapes
        self._integrand = Integrand(symbols, 1 + (kind == INTERIOR))
        self._code = self._integrand.code
        self._factors: dict[Scalar, int] = {}  # those that vary, with their rows in the work
        self._shapes: dict[str, int] = {}  # likewise

    def write(self, expression: Expr, order: int) -> tuple[str, list[tuple[str, int]]]:
        weight = self._code.name("e->measure * FOUR(weights + 4 * four)", varies=True)
        sums, code = self._sums(self._integrand(expression), weight), self._code
        body = [
            *code.once,
            "for (int four = 0; four < FOURS(POINTS); four++) {",
            *code.at_points,
            *(f"FOUR(work->factors[{i}] + 4 * four) = {own};" for own, i in self._factors.items()),
            "}",
            "for (int q = 0; q < POINTS; q++) for (int m = 0; m < MODES; m += 4) {",
            *(f"FOUR(work->shapes[{i}][q] + m) = {own};" for own, i in self._shapes.items()),
            "}",
            *sums,
        ]
        source = [
            *self._head(order, len(sums)),
            Path(__file__).with_name("kernel.c").read_text(),
            "INLINE void element(const Entity *restrict e, const Target *restrict to, Work *restrict work) {",
            *body,
            "}",
        ]
        return "\n".join(source), self._integrand.inputs

    def _sums(self, value: Value, weight: str) -> list[str]:
        """The statements that add up the points."""
        code = self._code
        if isinstance(value, float | str):
            term = self._factor(code.times(value, weight))
            return [f"for (int q = 0; q < POINTS; q++) *to->block[0][0] += {term};"]
        if isinstance(value, Linear):
            blocks = self._blocks(code.combined([(weight, value)]))
            return [f"add_vector(to, work, {a}, {i}, {own});" for (a, i), own in blocks.items()]
        pairs: dict[tuple[int, ...], list[int]] = {}
        for test, trial in code.merged(value):
            tests, trials = self._blocks(code.combined([(weight, test)])), self._blocks(trial)
            for row, column in itertools.product(tests, trials):
                pairs.setdefault(row + column, []).extend((tests[row], trials[column]))
        return [
            f"add_matrix(to, work, {_listed(where)}, {len(own) // 2}, (const int[]){{{_listed(own)}}});"
            for where, own in sorted(pairs.items())
        ]

    def _factor(self, factor: Scalar) -> str:
        if factor not in self._code.varying:
            return str(factor)
        return f"work->factors[{self._factors.setdefault(factor, len(self._factors))}][q]"

    def _blocks(self, linear: Linear) -> dict[tuple[int, int], int]:
        """The number of its shape, for each side and component."""
        terms: dict[tuple[int, int], list[str]] = {}
        for (side, component, slope), factor in linear.factors:
            table = f"FOUR(by_point[e->facet[{side}]][{slope}][q] + m)"
            terms.setdefault((side, component), []).append(f"{self._factor(factor)} * {table}")
        return {
            block: self._shapes.setdefault(" + ".join(own), len(self._shapes))
            for block, own in terms.items()
        }

    def _head(self, order: int, blocks: int) -> list[str]:
        d, on_facets = self._d, self._kind != CELLS
        points, weights = quadrature(d - on_facets, order)
        points = facet_points(d, points) if on_facets else points[None]
        # (facet, slope, point, mode). A slope that is zero must be so exactly.
        table = legendre(d, self._integrand.degree, points, 1).swapaxes(0, 1)
        table = np.where(np.abs(table) < 1e-13, 0, table)
        (rows, row_width), (columns, column_width) = [*self._arguments, (1, 1), (1, 1)][:2]
        sizes = {
            "D": d,
            "ON_FACETS": int(on_facets),
            "SIDES": 1 + (self._kind == INTERIOR),
            "POINTS": len(weights),
            "RANK": len(self._arguments),
            "ROWS": rows,
            "ROW_WIDTH": row_width,
            "COLUMNS": columns,
            "COLUMN_WIDTH": column_width,
            "INPUTS": len(self._integrand.inputs),
            "FACTORS": len(self._factors),
            "SHAPES": len(self._shapes),
            "MAY_INLINE": "INLINE" if blocks <= _INLINED else "static __attribute__((noipa))",
        }
        return [
            *(f"#define {name} {value}" for name, value in sizes.items()),
            _array("weights", weights),
            _array("by_mode", table.swapaxes(2, 3)),
            _array("by_point", table),
        ]


def _listed(values: Any) -> str:
    return ", ".join(map(repr, values))


def _array(name: str, values: Floats) -> str:
    """Its last axis is filled up to a multiple of four."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % 4)]
    values = np.pad(values, padding, "edge")
    shape = "".join(f"[{size}]" for size in values.shape)
    return f"static const double {name}{shape} __attribute__((aligned(32))) = {{{_listed(values.ravel().tolist())}}};"
