"""Expressions in x, y, z, t and the state. They are parsed into a tree of known operations, never executed."""

import ast
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.units import plain_symbols
from thm3d.errors import choices, shown

VARIABLES = ("x", "y", "z", "t")
FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "erf", "abs", "min", "max")
STATE = ("p", "T", "mean_effective_stress", "volumetric_strain", "plastic_strain")
_SPELLINGS = {name.casefold(): name for name in STATE} | {"temperature": "T", "pressure": "p"}
_NOUNS = {"p": "pressure", "T": "temperature"}
_TOO_DEEP = f"an expression may be nested {limits.EXPRESSION_DEPTH} deep"
_RUN = 16
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.USub: "negative",
    ast.UAdd: "positive",
}


@dataclass(frozen=True)
class Operation:
    name: str
    operands: tuple["Node", ...]


Node = Operation | str | float


def erf(x: Any) -> Any:
    from scipy import special  # slow to import

    return special.erf(x)


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: 1.0 * test(*operands)


_NUMPY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    "==": _as_number(np.equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
    "!=": _as_number(np.not_equal),
    "not": _as_number(np.logical_not),
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "negative": np.negative,
    "positive": np.positive,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")},
    "abs": np.abs,
    "erf": erf,
    "table": lambda x, *rows: np.interp(x, rows[::2], rows[1::2]),  # no text is read as this
}


class NotAnExpression(ValueError):
    """The text does not have the syntax of an expression; it may be a number with a unit."""


def parse(text: str, constants: Mapping[str, float], state: Sequence[str] = ()) -> Node:
    """The expression's tree, which may use these names of the state. Raises ValueError with the cause."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ValueError(f"an expression may have {limits.EXPRESSION_CHARACTERS} characters")
    try:
        with warnings.catch_warnings(action="ignore"):
            source = " ".join(plain_symbols(text).replace("^", "**").split())
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise NotAnExpression(f"{shown(text)} is not an expression") from None
    if isinstance(tree, ast.Tuple) or "#" in text:
        raise NotAnExpression(f"{shown(text)} is not an expression")
    converted = _convert(tree, functools.partial(_named, constants, state), 0)
    level = [converted]
    for _ in range(limits.EXPRESSION_DEPTH + 1):
        level = [each for part in level if isinstance(part, Operation) for each in part.operands]
    if level:
        raise ValueError(_TOO_DEEP)
    return converted


def _chain(name: str, operands: list[Node]) -> Node:
    """One operation on many operands. Long runs are grouped, which keeps the tree shallow."""
    while len(operands) > _RUN:
        operands = [_chain(name, operands[i : i + _RUN]) for i in range(0, len(operands), _RUN)]
    return functools.reduce(lambda a, b: Operation(name, (a, b)), operands)


def _terms(node: ast.expr, kinds: tuple[type, ...]) -> list[ast.expr]:
    """The terms of a sum or the factors of a product, which Python nests to the left."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
        subtracted = isinstance(node.op, ast.Sub)
        terms.append(ast.UnaryOp(ast.USub(), node.right) if subtracted else node.right)
        node = node.left
    return [node, *reversed(terms)]


def _convert(node: ast.AST, named: Callable[[str], Node], depth: int) -> Node:
    if depth > limits.EXPRESSION_DEPTH:
        raise ValueError(_TOO_DEEP)

    def apply(name: str, *operands: ast.AST) -> Node:
        return Operation(name, tuple(_convert(each, named, depth + 1) for each in operands))

    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value) if abs(value) < 1e308 else math.inf
        case ast.Name(id=name):
            return named(name)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = _terms(node, (ast.Add, ast.Sub))
            return _chain("+", [_convert(each, named, depth + 1) for each in terms])
        case ast.BinOp(op=ast.Mult()):
            factors = _terms(node, (ast.Mult,))
            return _chain("*", [_convert(each, named, depth + 1) for each in factors])
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], operand)
        case ast.BoolOp(op, values):
            return _chain(_OPERATORS[type(op)], [_convert(v, named, depth + 1) for v in values])
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            sides = [_convert(side, named, depth + 1) for side in (left, *others)]
            if any(isinstance(side, ast.Compare) for side in others[:-1]):
                raise ValueError("a comparison cannot stand in the middle of another")
            pairs = zip(ops, sides, sides[1:], strict=False)
            return _chain("and", [Operation(_OPERATORS[type(op)], (a, b)) for op, a, b in pairs])
        case ast.Call(ast.Name(id=name), arguments, []):
            name = name.casefold()
            if name not in FUNCTIONS:
                raise ValueError(f"{shown(name)} is no function; {choices(name, FUNCTIONS)}")
            if name in ("min", "max") and len(arguments) >= 2:
                return _chain(name, [_convert(each, named, depth + 1) for each in arguments])
            if name in ("min", "max") or len(arguments) != 1:
                raise ValueError(f"{name} cannot take {len(arguments)} arguments")
            return apply(name, *arguments)
    raise ValueError(
        "an expression may hold only numbers, names, arithmetic, comparisons and "
        + ", ".join(FUNCTIONS)
    )


def _named(constants: Mapping[str, float], state: Sequence[str], name: str) -> Node:
    if name in constants:
        return constants[name]
    # T is not read as t: whoever writes it means the temperature.
    if name in VARIABLES or name in ("X", "Y", "Z"):
        return name.lower()
    if name.casefold() == "pi":
        return "pi"
    same = [known for known in constants if known.casefold() == name.casefold()]
    if len(same) == 1:
        return constants[same[0]]
    if (meant := _SPELLINGS.get(name.casefold())) and meant in state:
        return meant
    if meant:
        noun = f"{shown(name)} would be the {_NOUNS.get(meant, meant.replace('_', ' '))}"
        if state:
            raise ValueError(f"{noun}, but of the state this may use only {' and '.join(state)}")
        raise ValueError(
            f"{noun}, but this cannot follow the state; only a material's permeability and "
            "thermal_conductivity (K and Theta) can, and the fluid's viscosity, density and "
            "specific_heat. Other values may use x, y, z and the time t"
        )
    known = [*VARIABLES, *state, "pi", *constants]
    raise ValueError(f"the name {shown(name)} is not known; {choices(name, known)}")


def fold(
    node: Node, leaf: Callable[[Any], Any], operations: Mapping[str, Callable[..., Any]]
) -> Any:
    """Evaluate the tree with the given meaning of its leaves and operations."""
    if isinstance(node, Operation):
        return operations[node.name](*(fold(each, leaf, operations) for each in node.operands))
    return leaf(node)


def evaluate(
    node: Node, points: Floats, t: float | Floats, state: Mapping[str, Floats] | None = None
) -> Floats:
    """The value at points whose last axis holds x, y and z. A state that is not given is NaN."""
    names = {"x": points[..., 0], "y": points[..., 1], "z": points[..., 2], "t": t, "pi": math.pi}
    names |= dict.fromkeys(STATE, math.nan) | dict(state or {})
    with np.errstate(all="ignore"):
        value = fold(node, lambda leaf: names.get(leaf, leaf), _NUMPY)
    return np.broadcast_to(np.asarray(value, dtype=float), points.shape[:-1])


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from walk(operand)


def variables(node: Node) -> set[str]:
    return {part for part in walk(node) if isinstance(part, str) and part != "pi"}
